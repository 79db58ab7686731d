"""Whether a frame shows anything that an earlier one did not, with no background of its own."""

import cv2
import numpy as np

from fgbg.background.levels import Levels
from fgbg.foreground.proposals import Limits
from fgbg.foreground.residual import Residual
from fgbg.images import halved, square
from fgbg.picture import Picture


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
            self._luma, earlier.difference, self._luma, where=cv2.dilate(stood_out, square(5)) == 0
        )
        self._chroma = earlier.picture.chroma if earlier.chromas else None

    def __call__(self, picture: Picture) -> tuple[bool, tuple[float, float]]:
        """Whether it has changed, and where most."""
        luma, chroma = halved(self._levels.unit(picture.luma, 255)), None
        luma -= self._luma
        if self._chroma is not None and picture.chroma is not None:
            chroma = cv2.max(*cv2.split(cv2.absdiff(picture.chroma, self._chroma)))
            chroma *= 255 / self._levels.scale
        most, where = strongest(self._limits.strength(luma, chroma), self._watched)
        return most > self._share, where


def strongest(
    strength: np.ndarray, watched: np.ndarray | None
) -> tuple[float, tuple[float, float]]:
    """The greatest strength, and its x and y in shares of the frame's sides."""
    _, most, _, (x, y) = cv2.minMaxLoc(strength, watched)
    return most, (x / strength.shape[1], y / len(strength))
