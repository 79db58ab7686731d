"""Find the cells that differ from the background, and group them into region proposals."""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.core.images import Slices, halve, square_kernel
from fgbg.segmentation.residual import NOISE_PLANE_RATIOS, Reference, Residual
from fgbg.segmentation.settings import PROPOSALS

# The side of a tile in the network's pixels. A proposal consists of tiles with active cells, and
# their neighbours.
TILE_PIXELS = 8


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


class SceneLimits:
    """The limits of a scene, from which those of each frame follow."""

    def __init__(self, reference: Reference) -> None:
        background = reference.background
        _, high_noise, _, chroma_noise = cv2.split(reference.noise)
        scene = halve(background.image(background.empty, 255, reference.shape))
        slope = cv2.morphologyEx(scene, cv2.MORPH_GRADIENT, square_kernel(3)) / 2
        jitter = np.minimum(PROPOSALS.jitter_cells * slope, high_noise)
        self._luma = luma_limit(high_noise) + jitter
        self._chroma = PROPOSALS.chroma_ratio * chroma_noise + PROPOSALS.chroma_levels

    def for_frame(self, residual: Residual) -> Limits:
        """Return the limits for a frame's noise level, gain and camera shift."""
        min_limit = luma_limit(residual.noise_level * NOISE_PLANE_RATIOS[1]) / residual.gain
        luma = np.maximum(residual.align_to_frame(self._luma), np.float32(min_limit))
        chroma = residual.align_to_frame(self._chroma)
        gain = np.float32(residual.gain)
        # A codec's chroma errors do not shrink when the light dims.
        codec_allowance = PROPOSALS.chroma_levels * np.maximum(1 - gain, np.float32(0))
        return Limits(gain * luma, gain * chroma + codec_allowance)


class Proposal(NamedTuple):
    """A group of nearby active cells. All coordinates are in cells."""

    cells: Slices
    """The bounds of the active cells and of the context that the network needs."""
    cell_mask: np.ndarray
    """A uint8 mask of the `cells` that belong to this proposal and not to a neighbour."""
    core: Slices
    """The bounds of the active cells alone."""
    strength: float
    """The highest strength of the active cells."""


def propose(strength: np.ndarray, active: np.ndarray, zoom: float = 1) -> list[Proposal]:
    """Group the active cells for the network to see at a zoom. `active` is a uint8 mask of ones."""
    if not cv2.countNonZero(active):
        return []
    step = max(1, round(TILE_PIXELS / 2 / max(zoom, 1)))
    active_tiles = cv2.dilate(active, square_kernel(step), anchor=(0, 0))[::step, ::step]
    padded_tiles = cv2.dilate(active_tiles, square_kernel(3))
    _, tile_labels, stats, _ = cv2.connectedComponentsWithStats(padded_tiles)
    labels = tile_labels.repeat(step, axis=0).repeat(step, axis=1)
    proposals = []
    for label, (x, y, width, height, _) in enumerate(stats[1:].tolist(), 1):
        cells = np.s_[
            y * step : min((y + height) * step, len(active)),
            x * step : min((x + width) * step, active.shape[1]),
        ]
        left, top, columns, rows = cv2.boundingRect(active[cells] & (labels[cells] == label))
        core = np.s_[
            y * step + top : y * step + top + rows, x * step + left : x * step + left + columns
        ]
        peak = float(strength[core].max())
        if peak > PROPOSALS.obvious_limits:
            cells = _add_margin(core, PROPOSALS.obvious_margin_cells, cells)
        proposals.append(Proposal(cells, (labels[cells] == label).view(np.uint8), core, peak))
    return proposals


def _add_margin(box: Slices, margin: int, bounds: Slices) -> Slices:
    rows, columns = (
        slice(max(side.start - margin, bound.start), min(side.stop + margin, bound.stop))
        for side, bound in zip(box, bounds, strict=True)
    )
    return rows, columns
