"""Whether a frame shows anything that an earlier one did not, with no background of its own."""

import cv2
import numpy as np

from fgbg.background.levels import Levels
from fgbg.core.images import halved, square_kernel, to_rgb, to_uint8
from fgbg.core.picture import Picture
from fgbg.segmentation.proposals import Limits
from fgbg.segmentation.residual import Residual


class ChangeTest:
    """The test that proposes places to the network, with the earlier frame's background. Whatever
    stood out in that frame counts as a part of it."""

    def __init__(
        self,
        earlier: Residual,
        levels: Levels,
        limits: Limits,
        share: float,
        watched: np.ndarray | None,
    ) -> None:
        """A cell has changed at that `share` of the `limits`, if it is `watched`."""
        self._levels, self._limits, self._share, self._watched = levels, limits, share, watched
        stood_out = (limits.strength(earlier.difference, None) > share).view(np.uint8)
        self._luma = halved(earlier.luma)
        np.subtract(
            self._luma,
            earlier.difference,
            self._luma,
            where=cv2.dilate(stood_out, square_kernel(5)) == 0,
        )
        self._colours = None
        if earlier.chromas:
            # Less a level for rounding. Brightness is judged more finely, and so is left free.
            slack = to_rgb(to_uint8(limits.chroma, share, -1)) | np.array([255, 0, 0], np.uint8)
            colours = self._colours_of(earlier.picture)
            self._colours = cv2.subtract(colours, slack), cv2.add(colours, slack)

    def __call__(self, picture: Picture) -> tuple[bool, tuple[float, float]]:
        """Whether it has changed, and where its brightness has most."""
        luma = halved(self._levels.unit(picture.luma, 255))
        luma -= self._luma
        most, where = strongest(self._limits.strength(luma, None), self._watched)
        if most <= self._share and self._colours:
            same = cv2.inRange(self._colours_of(picture), *self._colours)
            return cv2.minMaxLoc(same, self._watched)[0] == 0, where
        return most > self._share, where

    def _colours_of(self, picture: Picture) -> np.ndarray:
        cells = to_rgb(self._levels.as_bytes(halved(picture.small)))
        return cv2.cvtColor(cells, cv2.COLOR_RGB2YCrCb)


def strongest(
    strength: np.ndarray, watched: np.ndarray | None
) -> tuple[float, tuple[float, float]]:
    """The greatest strength, and its x and y in shares of the frame's sides."""
    _, most, _, (x, y) = cv2.minMaxLoc(strength, watched)
    return most, (x / strength.shape[1], y / len(strength))
