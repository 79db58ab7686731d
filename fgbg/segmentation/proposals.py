"""Find the cells that differ from the background, and group them into region proposals.

A cell's limit is the difference above which it is active. Its strength is its difference divided by
its limit.
"""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.core.images import Slices, block_maximum, halve, square_kernel
from fgbg.segmentation.encoding import NOISE_PLANE_RATIOS
from fgbg.segmentation.residual import Reference, Residual

# The side of a tile, in pixels of the network's input. A region proposal consists of tiles with
# active cells, and their neighbours.
TILE_PIXELS = 8
# The difference from the background above which a cell is active, as a multiple of the noise's high
# quantile. Gaussian noise exceeds this limit in one cell out of 300,000.
GAUSSIAN_RATIO = 3.2
# The noise of leaves and water has lighter tails than a Gaussian, so a cell's limit is capped
# at this multiple of the high quantile, plus `DYNAMIC_LEVELS`.
DYNAMIC_RATIO = 1.3
# The constant term, in grey levels, of the threshold for active cells on a dynamic background such
# as leaves or water.
DYNAMIC_LEVELS = 8
# The chroma difference above which a cell is active is this multiple of the chroma noise, plus
# `CHROMA_LEVELS`. Chroma noise is far from Gaussian.
CHROMA_RATIO = 2.0
# The constant term, in 8-bit levels, of the chroma difference above which a cell is active.
CHROMA_LEVELS = 2.5
# A cell is also proposed to the network if the mean difference over its 3×3 neighbourhood exceeds
# this share of its threshold. The rule finds wide, faint objects.
NEIGHBOURHOOD_SHARE = 0.7
# At an edge in the scene, the threshold for active cells allows for camera jitter of this many
# cells, but grows by no more than the noise.
JITTER_CELLS = 0.08
# A region whose difference from the background exceeds this many times its threshold is obvious.
# The network needs less context around it than around a faint region.
OBVIOUS_STRENGTH = 6
# The margin of context, in cells, that the network sees around an obvious region.
OBVIOUS_MARGIN_CELLS = 3


def luma_limit(high_noise: np.ndarray | np.floating) -> np.ndarray:
    """Return the luma difference above which a cell is active, given its noise's high quantile."""
    return np.minimum(
        GAUSSIAN_RATIO * high_noise,
        DYNAMIC_RATIO * high_noise + DYNAMIC_LEVELS,
    )


def chroma_limit(chroma_noise: np.ndarray) -> np.ndarray:
    """Return the chroma difference above which a cell is active."""
    return CHROMA_RATIO * chroma_noise + CHROMA_LEVELS


class Limits(NamedTuple):
    """The luma and chroma differences above which each cell of a frame is active."""

    luma: np.ndarray
    chroma: np.ndarray

    def strength(self, luma: np.ndarray, chroma: np.ndarray | None) -> np.ndarray:
        """Return each cell's difference as a multiple of its limit. Cells above 1 are active."""
        local_mean = cv2.boxFilter(luma, -1, (3, 3))
        local_mean *= 1 / NEIGHBOURHOOD_SHARE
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
        jitter = np.minimum(JITTER_CELLS * slope, high_noise)
        self._luma = luma_limit(high_noise) + jitter
        self._chroma = chroma_limit(chroma_noise)

    def for_frame(self, residual: Residual) -> Limits:
        """Return the limits for a frame's noise level, gain and camera shift."""
        min_limit = luma_limit(residual.noise_level * NOISE_PLANE_RATIOS[1]) / residual.gain
        luma = np.maximum(residual.align_to_frame(self._luma), np.float32(min_limit))
        chroma = residual.align_to_frame(self._chroma)
        gain = np.float32(residual.gain)
        # Keep the allowance for a codec's chroma errors at its full size in dim light, since those
        # errors do not shrink with the gain.
        codec_allowance = CHROMA_LEVELS * np.maximum(1 - gain, np.float32(0))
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


def propose_regions(strength: np.ndarray, active: np.ndarray, zoom: float = 1) -> list[Proposal]:
    """Group the active cells for the network to see at a zoom. `active` is a uint8 mask of ones."""
    if not cv2.countNonZero(active):
        return []
    step = max(1, round(TILE_PIXELS / 2 / max(zoom, 1)))
    active_tiles = block_maximum(active, step)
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
        if peak > OBVIOUS_STRENGTH:
            cells = _add_margin(core, OBVIOUS_MARGIN_CELLS, cells)
        proposals.append(Proposal(cells, (labels[cells] == label).view(np.uint8), core, peak))
    return proposals


def _add_margin(box: Slices, margin: int, bounds: Slices) -> Slices:
    rows, columns = (
        slice(max(side.start - margin, bound.start), min(side.stop + margin, bound.stop))
        for side, bound in zip(box, bounds, strict=True)
    )
    return rows, columns
