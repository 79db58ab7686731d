"""Estimates how much brighter or darker frames are than a reference, overall and locally.

Frames come as stacks of float32 thumbnails in grey levels. No frame's result depends on another.
"""

import math

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fgbg.core.images import Slices, halve, square_kernel

# A frame whose brightness is below this share of the scene's counts as black, and shows nothing to
# compare with the scene.
BLACK_GAIN = 0.06
# An 8-bit pixel may have been clipped if any channel is at this level or above.
CLIPPED_LEVELS = 250
# A frame's overall brightness gain is estimated from about this many pixels.
GAIN_PIXELS = 600
# The grid on which local light is estimated has this many cells along the geometric mean of the
# frame's sides.
CELLS_PER_SIDE = 18
# The side of a cell of the light grid, in pixels of the thumbnail.
CELL_SIDE = 4
# Grey levels added before a logarithm, so that noise in the dark does not look like light.
PEDESTAL = 4
# A light map is stored as int8: the logarithm of each cell's gain, multiplied by this factor.
LIGHT_CODES_PER_LOG = 64

# A basis for the linear ramps over a cell's pixels.
_RAMPS = np.column_stack(
    [np.ones(CELL_SIDE**2), *np.indices((CELL_SIDE, CELL_SIDE)).reshape(2, -1)]
)
# The projection that removes the best-fitting ramp from a cell's pixels.
_WITHOUT_RAMPS = (np.eye(CELL_SIDE**2) - _RAMPS @ np.linalg.pinv(_RAMPS)).astype(np.float32)
# The weights that average a cell's pixels.
_MEAN = np.full(CELL_SIDE**2, 1 / CELL_SIDE**2, np.float32)

# A frame's overall gain is the centre of the tightest cluster that holds this share of the
# frame-to-scene pixel ratios. Unlike a median, it stays right when objects hide over half of the
# scene.
CLUSTER_SHARE = 0.35
# Light is estimated only from scene pixels brighter than `MIN_LIT_LEVELS` grey levels, and only if
# they make up enough of the picture. On a dark field, as under a microscope, whatever is bright is
# an object.
MIN_LIT_LEVELS = 8
MIN_LIT_SHARE = 0.25
# A cell of the light grid may show the scene in another light if the logarithm of its ratio to the
# scene is less rough than this value.
MAX_ROUGHNESS_LOG = 0.03
# A cell of the light grid is reliable evidence of its light if the scene's texture there is this
# many times rougher than the cell's ratio to the scene.
MIN_TEXTURE_RATIO = 3.0
# Local light is estimated only if this many reliable cells depart from the overall gain.
MIN_RELIABLE_CELLS = 4
# The radius of the median filter over the cells' gains. A median rejects objects, and leaves the
# edge of a patch of light in place.
MEDIAN_RADIUS_CELLS = 2
# A frame's light counts as uniform if the logarithm of its gain varies by less than `UNIFORM_LOG`,
# or varies in only a small share of the frame.
UNIFORM_LOG = 0.06
MIN_PATCH_SHARE = 0.03
# While a cloud shades the ground, smooth cells whose log brightness changes by less than
# `SKY_CHANGE_LOG` are taken for sky, provided that they make up enough of the frame.
SKY_CHANGE_LOG = 0.24
MIN_SKY_SHARE = 0.06


def grid_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the rows and columns of the light grid for frames of this shape."""
    side = (shape[0] * shape[1]) ** 0.5
    rows = max(1, round(CELLS_PER_SIDE * shape[0] / side))
    columns = max(1, round(CELLS_PER_SIDE * shape[1] / side))
    return rows, columns


def gain_map(light: np.ndarray, shape: tuple[int, ...], box: Slices | None = None) -> np.ndarray:
    """Expand a map of light to the float32 gain of each pixel of an image, or of a box in it."""
    gains = np.exp(light / np.float32(LIGHT_CODES_PER_LOG))
    if box is None:
        return cv2.resize(gains, (shape[1], shape[0]))
    box_rows = cv2.resize(gains, (light.shape[1], shape[0]))[box[0]]
    return cv2.resize(box_rows, (shape[1], len(box_rows)))[:, box[1]]


class LightEstimator:
    """Estimates frames' gains and maps of local light against a reference thumbnail."""

    def __init__(self, reference: np.ndarray, picture_share: float = 1.0) -> None:
        """Measure the reference, of which `picture_share` is picture and the rest is border."""
        self.grid = len(reference) // CELL_SIDE, reference.shape[1] // CELL_SIDE
        step = max(1, int((picture_share * reference.size / GAIN_PIXELS) ** 0.5))
        probes = np.arange(reference.size).reshape(reference.shape)[::step, ::step].ravel()
        probe_levels = reference.take(probes)
        lit = probe_levels > max(0.25 * np.abs(probe_levels).mean(), MIN_LIT_LEVELS)
        self._probes = probes[lit & (lit.mean() >= MIN_LIT_SHARE * picture_share)]
        self._probe_levels = reference.take(self._probes)
        self._reference_logs = self._log_cells(reference[None])
        self._texture = _roughness(self._reference_logs)[0]
        self._bright = np.exp(self._reference_logs[0].min(axis=1)) > MIN_LIT_LEVELS + PEDESTAL

    def __call__(self, frames: np.ndarray) -> list[tuple[float, np.ndarray | None]]:
        """Return each frame's gain, and its map of light or None if the light is uniform."""
        if not len(self._probes):
            return [(1.0, None)] * len(frames)
        gains = self.overall_gains(frames)
        relit = frames / np.maximum(gains, BLACK_GAIN)[:, None, None]
        ratio = self._log_cells(relit) - self._reference_logs
        level = ratio @ _MEAN
        roughness = _roughness(ratio)
        smooth = (roughness < MAX_ROUGHNESS_LOG) & self._bright
        reliable = smooth & (self._texture > MIN_TEXTURE_RATIO * roughness + MAX_ROUGHNESS_LOG / 2)
        departs = reliable & (np.abs(level) > UNIFORM_LOG / 2)
        has_local_light = departs.sum(axis=1) >= MIN_RELIABLE_CELLS
        # While a cloud shades the ground, the sky keeps its brightness. The sky has no texture, so
        # its cells are never reliable and need a test of their own.
        unchanged = -np.log(np.maximum(gains, BLACK_GAIN))[:, None]
        sky = np.abs(level - unchanged) < SKY_CHANGE_LOG
        sky &= unchanged > 1.5 * SKY_CHANGE_LOG
        sky &= (roughness < 2 * MAX_ROUGHNESS_LOG) & self._bright
        sky &= sky.mean(axis=1, keepdims=True) > MIN_SKY_SHARE
        has_local_light |= sky.any(axis=1) & (reliable.sum(axis=1) >= 2 * MIN_RELIABLE_CELLS)
        has_local_light &= gains >= BLACK_GAIN
        results: list[tuple[float, np.ndarray | None]] = [(gain, None) for gain in gains.tolist()]
        for i in np.flatnonzero(has_local_light).tolist():
            cells = ratio[i], smooth[i], reliable[i], sky[i]
            results[i] = self._estimate_local_light(float(gains[i]), *cells)
        return results

    def overall_gains(self, frames: np.ndarray) -> np.ndarray:
        """Return each frame's rough gain: the centre of the tightest cluster of pixel ratios."""
        if not len(self._probes):
            return np.ones(len(frames), np.float32)
        ratios = frames.reshape(len(frames), -1)[:, self._probes] / self._probe_levels
        ratios = np.sort(np.maximum(ratios, 0), axis=1)
        span = int(CLUSTER_SHARE * ratios.shape[1])
        low, high = ratios[:, : ratios.shape[1] - span], ratios[:, span:]
        widths = (high - low + 0.01) / (high + 0.01)
        return ratios[np.arange(len(frames)), widths.argmin(axis=1) + span // 2]

    def _log_cells(self, frames: np.ndarray) -> np.ndarray:
        """Return the frames' log brightness, of shape (frames, cells, pixels of a cell)."""
        cells = frames.reshape(-1, self.grid[0], CELL_SIDE, self.grid[1], CELL_SIDE).swapaxes(2, 3)
        cells = cells.reshape(len(frames), -1, CELL_SIDE * CELL_SIDE)
        return np.log(np.maximum(cells, 0) + PEDESTAL)

    def _estimate_local_light(
        self,
        gain: float,
        ratio: np.ndarray,
        smooth: np.ndarray,
        reliable: np.ndarray,
        sky: np.ndarray,
    ) -> tuple[float, np.ndarray | None]:
        """Return one frame's refined gain, and its map of light or None if that is uniform.

        `ratio` is the log ratio of each cell's pixels to the reference. The boolean arrays mark the
        cells whose ratio is smooth, those that are reliable evidence of light, and the sky.
        """
        # A textureless object on textureless ground also has a smooth ratio to the scene, so a
        # cell's gain is accepted only within the range of the reliable cells' gains.
        level = ratio @ _MEAN
        reliable_levels = np.sort(level[reliable])
        trim = max(MIN_RELIABLE_CELLS // 2, len(reliable_levels) // 25)
        low, middle, high = reliable_levels[[trim, len(reliable_levels) // 2, -1 - trim]].tolist()
        if np.mean(np.abs(level[self._bright]) < UNIFORM_LOG / 2) > CLUSTER_SHARE / 2:
            low = min(low, 0)
            high = max(high, 0)
            middle = 0
        gain *= float(np.exp(middle))
        if high - low < UNIFORM_LOG and not sky.any():
            return gain, None
        accepted = smooth & (level > low - UNIFORM_LOG) & (level < high + UNIFORM_LOG)
        cells = np.where(accepted | sky, level - middle, np.inf).reshape(self.grid)
        filtered = _neighbourhood_median(cells)
        departs = np.abs(filtered - filtered.mean()) > 0.7 * UNIFORM_LOG
        if departs.mean() < MIN_PATCH_SHARE:
            return gain * float(np.exp(np.median(filtered))), None
        consistent = np.abs(cells - filtered) < 2 * UNIFORM_LOG
        consistent &= reliable.reshape(self.grid)
        blocks = ratio.reshape(*self.grid, CELL_SIDE, CELL_SIDE).swapaxes(1, 2)
        pixels = blocks.reshape(len(cells) * CELL_SIDE, -1)
        light = _upsample_along_edges(np.where(consistent, cells, filtered), pixels - middle)
        return gain, np.rint(LIGHT_CODES_PER_LOG * light).clip(-127, 127).astype(np.int8)


def _upsample_along_edges(cells: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """Double the resolution of a grid of log gains, following the edges of patches of light.

    Near such an edge, the gains come from the pixels' log `ratio`. Elsewhere, and under objects,
    they are interpolated.
    """
    size = (2 * cells.shape[1], 2 * cells.shape[0])
    low, high = (
        cv2.resize(extreme(cells, square_kernel(5)), size, interpolation=cv2.INTER_NEAREST)
        for extreme in (cv2.erode, cv2.dilate)
    )
    filtered = cv2.medianBlur(ratio, 5)
    roughness = halve(cv2.blur(cv2.absdiff(ratio, filtered), (3, 3)))
    measured = halve(filtered)
    trusted = measured > low - MAX_ROUGHNESS_LOG
    trusted &= measured < high + MAX_ROUGHNESS_LOG
    trusted &= (roughness < MAX_ROUGHNESS_LOG / 2) & (high - low > 2 * UNIFORM_LOG)
    return np.where(trusted, measured, cv2.resize(cells, size))


def _roughness(cells: np.ndarray) -> np.ndarray:
    """Return a multiple of each cell's mean absolute deviation from a linear ramp of light."""
    return np.abs(cells @ _WITHOUT_RAMPS) @ (1.6 * _MEAN)


def _neighbourhood_median(cells: np.ndarray, previous_unknown: float = math.inf) -> np.ndarray:
    """Return the median filter of a grid in which infinite cells are unknown.

    Cells with too few known neighbours are filled by filtering again, for as long as each round
    leaves fewer of them. Any that remain get the median of the rest.
    """
    width = 2 * MEDIAN_RADIUS_CELLS + 1
    padded = cv2.copyMakeBorder(cells, *[MEDIAN_RADIUS_CELLS] * 4, cv2.BORDER_REPLICATE)
    ordered = np.sort(sliding_window_view(padded, (width, width)).reshape(cells.size, -1), axis=1)
    counts = np.isfinite(ordered).sum(axis=1)
    medians = ordered[np.arange(cells.size), counts // 2].reshape(cells.shape)
    unknown = counts.reshape(cells.shape) < width
    if unknown.all():
        return np.zeros_like(cells)
    if not (count := int(unknown.sum())):
        return medians
    if count >= previous_unknown:
        return np.where(unknown, np.median(medians[~unknown]), medians)
    filled = _neighbourhood_median(np.where(unknown, np.inf, medians), count)
    return np.where(unknown, filled, medians)
