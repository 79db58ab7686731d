"""How much brighter or darker a frame is than a reference, overall and place by place."""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fgbg.images import grey_thumbnail, resized, to_grey

# Pixels from which the overall gain is taken.
GAIN_PIXELS = 600
# The gain is the middle of the tightest cluster that holds this share of the pixels' ratios.
# Unlike a median, it stays right when objects hide more than half of the scene.
CLUSTER = 0.35
# Light is judged by pixels above this share of white, and only if this share of the image is.
# On a dark field, as under a microscope, whatever is bright is an object and the gain is 1.
DARKEST, LEAST_LIT = 0.03, 0.25
# Cells along the frame's mean side, each of CELL × CELL averaged pixels.
CELLS, CELL = 18, 4
# A cell shows the scene, relit, if its log ratio to the reference is this even ...
EVEN = 0.03
# ... and proves it if the reference has this many times more texture there than the ratio has.
PROOF = 3.0
# The gain of a cell is the median over this many cells each way. Objects are outvoted, while
# the edge of a patch of light stays where it is.
REACH = 3
# Light that varies by less than this, as a log ratio, is taken to be the same everywhere.
UNIFORM = 0.06
# Grey levels added before a logarithm, so that noise in the dark does not look like light.
PEDESTAL = 4

_LOG = np.log(np.arange(256, dtype=np.float32) + PEDESTAL)


def log_levels(image: np.ndarray) -> np.ndarray:
    return cv2.LUT(image, _LOG)


class OverallLight:
    """Finds one gain between frames and a reference image, all grey or all RGB."""

    def __init__(self, reference: np.ndarray, white: float = 255) -> None:
        rows, columns = reference.shape[:2]
        step = max(1, min(int((rows * columns / GAIN_PIXELS) ** 0.5), rows, columns))
        self._lattice = np.s_[:, step // 2 :: step, step // 2 :: step]
        base = self._probe(reference[None])[0]
        lit = base > max(0.25 * np.abs(base).mean(), DARKEST * white)
        self._lit = np.flatnonzero(lit & (lit.mean() >= LEAST_LIT))
        self._base = base[self._lit].astype(np.float32)

    def _probe(self, frames: np.ndarray) -> np.ndarray:
        probes = frames[self._lattice]
        if frames.ndim == 4:
            probes = to_grey(np.vstack(list(probes)))
        return probes.reshape(len(frames), -1)

    def gains(self, frames: np.ndarray) -> np.ndarray:
        """One for each frame of a stack, in the reference's units."""
        if not len(self._base):
            return np.ones(len(frames), np.float32)
        ratios = self._probe(frames)[:, self._lit] / self._base
        ratios = np.sort(np.maximum(ratios, 0), axis=1)
        span = int(CLUSTER * ratios.shape[1])
        low, high = ratios[:, : ratios.shape[1] - span], ratios[:, span:]
        start = ((high - low + 0.01) / (high + 0.01)).argmin(axis=1)
        return ratios[np.arange(len(frames)), start + span // 2]


class LocalLight:
    """Finds a smooth map of gains between frames and one uint8 reference image."""

    def __init__(self, reference: np.ndarray) -> None:
        rows, columns = self._shape = reference.shape[:2]
        side = (rows * columns) ** 0.5
        self._grid = tuple(max(1, round(CELLS * length / side)) for length in self._shape)
        self._log = self._coarse_log(reference)
        self._texture = self._roughness(self._log)

    def _coarse_log(self, image: np.ndarray) -> np.ndarray:
        return log_levels(grey_thumbnail(image, (self._grid[0] * CELL, self._grid[1] * CELL)))

    def _roughness(self, image: np.ndarray) -> np.ndarray:
        """Per cell. A ramp of light is not rough."""
        return resized(cv2.absdiff(image, cv2.blur(image, (3, 3))), self._grid) * 2

    def gains(self, frame: np.ndarray) -> np.ndarray | None:
        """The map, for a frame already divided by its overall gain; None if it is flat."""
        ratio = self._coarse_log(frame) - self._log
        level, roughness = resized(ratio, self._grid), self._roughness(ratio)
        even = roughness < EVEN
        proven = np.sort(level[even & (self._texture > PROOF * roughness + EVEN / 2)])
        if len(proven) < CELLS / 2:
            return None
        # A flat object on flat ground is even too, so only gains proven somewhere are believed.
        spare = max(2, len(proven) // 20)
        low, high = min(proven[spare], 0), max(proven[-1 - spare], 0)
        if high - low < UNIFORM:
            return None
        believed = even & (level > low - UNIFORM) & (level < high + UNIFORM)
        smooth = _neighbourhood_median(np.where(believed, level, np.inf))
        return resized(np.exp(smooth), self._shape)


def _neighbourhood_median(cells: np.ndarray) -> np.ndarray:
    """Infinite cells do not count. Where all are, the answer comes from further away."""
    width = 2 * REACH + 1
    windows = sliding_window_view(np.pad(cells, REACH, mode="edge"), (width, width))
    ordered = np.sort(windows.reshape(cells.size, -1), axis=1)
    counts = np.isfinite(ordered).sum(axis=1)
    medians = ordered[np.arange(cells.size), counts // 2].reshape(cells.shape)
    unknown = counts.reshape(cells.shape) < width
    if unknown.all():
        return np.zeros_like(cells)
    if unknown.any():
        return np.where(unknown, _neighbourhood_median(np.where(unknown, np.inf, medians)), medians)
    return medians


def divided(frame: np.ndarray, gain: float | np.ndarray) -> np.ndarray:
    """A uint8 frame with its light taken out."""
    if isinstance(gain, np.ndarray):
        gains = gain if frame.ndim == 2 else cv2.merge([gain] * 3)
        return cv2.divide(frame, gains, dtype=cv2.CV_8U)
    return frame if abs(gain - 1) < 0.002 else cv2.convertScaleAbs(frame, alpha=1 / gain)
