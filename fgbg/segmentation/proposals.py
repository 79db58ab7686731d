"""Propose the regions that the network runs on, and their zoom, with a cheap threshold test."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.core.images import Slices, halve, square_kernel
from fgbg.segmentation.residual import NOISE_PLANE_RATIOS, Reference, Residual, cells_of
from fgbg.segmentation.settings import PROPOSALS

# The side of a tile in pixels. A region consists of tiles with active cells, and their neighbours.
TILE = 8


class Proposal(NamedTuple):
    """A region of a frame that is cropped for the network."""

    box: Slices
    """The region's bounds at the working size."""
    zoom: float
    """The crop's scale relative to the working size, which is a power of two."""
    cell_mask: np.ndarray | None
    """A uint8 mask of the cells in `box` that belong to the proposal, or None if all do."""


def luma_limit(high_noise: np.ndarray | np.floating) -> np.ndarray:
    """Return the luma difference above which a cell is active, given its noise's high quantile."""
    return np.minimum(
        PROPOSALS.gaussian_ratio * high_noise,
        PROPOSALS.dynamic_ratio * high_noise + PROPOSALS.dynamic_levels,
    )


class Limits(NamedTuple):
    """The luma and chroma differences above which each cell of a frame is active."""

    luma: np.ndarray
    chroma: np.ndarray

    def strength(self, luma: np.ndarray, chroma: np.ndarray | None) -> np.ndarray:
        """Return each cell's difference as a multiple of its limit. Cells above 1 are active."""
        local_mean = cv2.boxFilter(luma, -1, (3, 3))
        local_mean *= 1 / PROPOSALS.neighbourhood_share
        strength = cv2.max(np.abs(luma), np.abs(local_mean, out=local_mean))
        strength /= self.luma
        return strength if chroma is None else cv2.max(strength, chroma / self.chroma)


class Cluster(NamedTuple):
    """A group of nearby active cells. All coordinates are in cells."""

    cells: Slices
    """The bounds of the active cells and of the context that the network needs."""
    cell_mask: np.ndarray
    """A uint8 mask of the `cells` that belong to this cluster and not to a neighbour."""
    tiles: Slices
    """The bounds of the cluster's tiles, which limit its context."""
    core: tuple[int, int, int, int]
    """The x, y, width and height of the active cells alone."""


def find_clusters(strength: np.ndarray, active: np.ndarray) -> Iterator[Cluster]:
    """Yield the clusters of active cells. `active` is a uint8 mask of zeros and ones."""
    if not cv2.countNonZero(active):
        return
    step = TILE // 2
    active_tiles = cv2.dilate(active, square_kernel(step), anchor=(0, 0))[::step, ::step]
    padded_tiles = cv2.dilate(active_tiles, square_kernel(3))
    _, tile_labels, stats, _ = cv2.connectedComponentsWithStats(padded_tiles)
    labels = tile_labels.repeat(step, axis=0).repeat(step, axis=1)
    for label, (x, y, width, height, _) in enumerate(stats[1:].tolist(), 1):
        tiles = np.s_[
            y * step : min((y + height) * step, len(active)),
            x * step : min((x + width) * step, active.shape[1]),
        ]
        left, top, columns, rows = cv2.boundingRect(active[tiles] & (labels[tiles] == label))
        core = left + x * step, top + y * step, columns, rows
        obvious = strength[tiles].max() > PROPOSALS.obvious_limits
        cells = _add_margin(core, PROPOSALS.obvious_margin_cells, tiles) if obvious else tiles
        yield Cluster(cells, (labels[cells] == label).view(np.uint8), tiles, core)


class Proposer:
    """Turns the differences between a frame and its background into region proposals."""

    def __init__(self, reference: Reference, watched: np.ndarray | None) -> None:
        """`watched` is a uint8 mask of the cells to search, or None to search all cells."""
        background = reference.background
        _, high_noise, _, chroma_noise = cv2.split(reference.noise)
        scene = halve(background.image(background.empty, 255, reference.shape))
        slope = cv2.morphologyEx(scene, cv2.MORPH_GRADIENT, square_kernel(3)) / 2
        jitter = np.minimum(PROPOSALS.jitter_cells * slope, high_noise)
        self._luma_limit = luma_limit(high_noise) + jitter
        self._chroma_limit = PROPOSALS.chroma_ratio * chroma_noise + PROPOSALS.chroma_levels
        self.watched = watched
        self._shape = reference.shape
        self._full_size_zoom = round(background.shape[1] / reference.shape[1])

    def limits(self, residual: Residual) -> Limits:
        """Return the scene's limits, adjusted for a frame's noise level, gain and camera shift."""
        min_limit = luma_limit(residual.noise_level * NOISE_PLANE_RATIOS[1]) / residual.gain
        luma = np.maximum(residual.align_to_frame(self._luma_limit), np.float32(min_limit))
        chroma = residual.align_to_frame(self._chroma_limit)
        gain = np.float32(residual.gain)
        # A codec's chroma errors do not shrink when the light dims.
        codec_allowance = PROPOSALS.chroma_levels * np.maximum(1 - gain, np.float32(0))
        return Limits(gain * luma, gain * chroma + codec_allowance)

    def __call__(self, strength: np.ndarray) -> list[Proposal]:
        """Return proposals for the active cells. Small regions zoom in and thick ones zoom out."""
        active = (strength > 1).view(np.uint8)
        if self.watched is not None:
            active &= self.watched
        proposals, small = [], []
        for index, (cells, cell_mask, tiles, core) in enumerate(find_clusters(strength, active)):
            width, height = core[2:]
            proposal = Proposal(self._cells_to_pixels(cells), 1, cell_mask)
            if (zoom := self._zoom_for(max(width, height))) > 1:
                margin = math.ceil(PROPOSALS.zoomed_margin_pixels / (2 * zoom))
                context = _add_margin(core, margin, tiles)
                zoomed = Proposal(self._cells_to_pixels(context), zoom, None)
                small.append((-float(strength[context].max()), index, zoomed, proposal))
            elif (
                self._full_size_zoom > 1
                and min(width, height) >= PROPOSALS.thick_cells
                and _is_thick(strength[cells])
            ):
                proposals.append(proposal._replace(zoom=0.5))
            else:
                proposals.append(proposal)
        small.sort()  # The strongest regions come first.
        proposals += [proposal for *_, proposal in small[PROPOSALS.max_zoomed_proposals :]]
        proposals += [zoomed for _, _, zoomed, _ in small[: PROPOSALS.max_zoomed_proposals]]
        return self._merge_if_cheaper(proposals)

    def _zoom_for(self, span_cells: int) -> int:
        """Return the zoom for a region. Even a speck can span two cells, which get full size."""
        zoom = self._full_size_zoom
        while zoom > 1 and span_cells > 2 and 2 * span_cells * zoom > PROPOSALS.max_zoomed_pixels:
            zoom //= 2
        return zoom

    def _cells_to_pixels(self, cells: Slices) -> Slices:
        rows, columns = (
            slice(2 * side.start, min(2 * side.stop, length))
            for side, length in zip(cells, self._shape, strict=True)
        )
        return rows, columns

    def _merge_if_cheaper(self, proposals: list[Proposal]) -> list[Proposal]:
        """Replace the unzoomed proposals by the whole frame if their total area is larger.

        Boxes overlap, so this happens in busy frames. The network may then find objects outside
        the original proposals. Dense particles need that, because they raise the noise model
        where they linger.
        """
        limit = self._luma_limit
        cost = sum(limit[cells_of(box)].size for box, zoom, _ in proposals if zoom == 1)
        if cost <= limit.size:
            return proposals
        rescaled = [proposal for proposal in proposals if proposal.zoom != 1]
        remaining = np.ones(limit.shape, np.uint8)
        for box, _, cell_mask in rescaled:
            remaining[cells_of(box)] &= 0 if cell_mask is None else 1 - cell_mask
        return [Proposal(np.s_[0 : self._shape[0], 0 : self._shape[1]], 1, remaining), *rescaled]


def _add_margin(core: tuple[int, int, int, int], margin: int, bounds: Slices) -> Slices:
    """Return a rectangle (x, y, width, height) grown by a margin and clipped to `bounds`."""
    x, y, width, height = core
    rows, columns = bounds
    return (
        slice(max(y - margin, rows.start), min(y + height + margin, rows.stop)),
        slice(max(x - margin, columns.start), min(x + width + margin, columns.stop)),
    )


def _is_thick(strength: np.ndarray) -> bool:
    """Return whether a region is solid enough to be segmented at half the working size."""
    solid = cv2.morphologyEx(
        (strength > PROPOSALS.solid_limits).view(np.uint8), cv2.MORPH_CLOSE, square_kernel(3)
    )
    thick_area = cv2.countNonZero(
        cv2.morphologyEx(solid, cv2.MORPH_OPEN, square_kernel(PROPOSALS.thick_cells), borderValue=0)
    )
    if strength.size > PROPOSALS.costly_cells:
        return thick_area > 0
    return thick_area > cv2.countNonZero(solid) / 2
