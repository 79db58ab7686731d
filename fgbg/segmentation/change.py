"""Test whether a frame has changed since an earlier frame, without computing its background."""

import cv2
import numpy as np

from fgbg.background.levels import Levels
from fgbg.core.images import halve, square_kernel, to_rgb, to_uint8
from fgbg.core.picture import Picture
from fgbg.segmentation.proposals import Limits
from fgbg.segmentation.residual import Residual


class ChangeTest:
    """The region-proposal test, applied to later frames with an earlier frame's background.

    Whatever differed from the background in the earlier frame is treated as background too.
    """

    def __init__(
        self,
        earlier: Residual,
        levels: Levels,
        limits: Limits,
        threshold: float,
        watched: np.ndarray | None,
    ) -> None:
        """A `watched` cell has changed if its strength under `limits` exceeds `threshold`."""
        self._levels = levels
        self._limits = limits
        self._threshold = threshold
        self._watched = watched
        differed = (limits.strength(earlier.difference, None) > threshold).view(np.uint8)
        self._expected_luma = halve(earlier.luma)
        np.subtract(
            self._expected_luma,
            earlier.difference,
            self._expected_luma,
            where=cv2.dilate(differed, square_kernel(5)) == 0,
        )
        self._colour_range = None
        if earlier.chromas:
            # The chroma tolerance is reduced by one level to allow for rounding.
            tolerance = to_rgb(to_uint8(limits.chroma, threshold, -1))
            # Accept any luma in the colour test, because luma has a more precise test of its own.
            tolerance = tolerance | np.array([255, 0, 0], np.uint8)
            colours = self._ycrcb_cells(earlier.picture)
            self._colour_range = cv2.subtract(colours, tolerance), cv2.add(colours, tolerance)

    def __call__(self, picture: Picture) -> tuple[bool, tuple[float, float]]:
        """Return whether a frame has changed, and the position of its largest change in luma."""
        difference = halve(self._levels.unit(picture.luma, 255))
        difference -= self._expected_luma
        peak, position = find_peak(self._limits.strength(difference, None), self._watched)
        if peak <= self._threshold and self._colour_range:
            unchanged = cv2.inRange(self._ycrcb_cells(picture), *self._colour_range)
            return cv2.minMaxLoc(unchanged, self._watched)[0] == 0, position
        return peak > self._threshold, position

    def _ycrcb_cells(self, picture: Picture) -> np.ndarray:
        """Return a frame at half the working size, as uint8 Y, Cr and Cb."""
        cells = to_rgb(self._levels.as_bytes(halve(picture.small)))
        return cv2.cvtColor(cells, cv2.COLOR_RGB2YCrCb)


def find_peak(
    strength: np.ndarray, watched: np.ndarray | None
) -> tuple[float, tuple[float, float]]:
    """Return the highest watched strength, and its (x, y) as fractions of the frame's sides."""
    _, peak, _, (x, y) = cv2.minMaxLoc(strength, watched)
    return peak, (x / strength.shape[1], y / len(strength))
