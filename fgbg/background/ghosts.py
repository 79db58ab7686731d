"""Distinguishes a patch that an object has left from a patch at which an object has arrived.

A ghost is a patch where the scene wrongly holds an object. A ghost's outline is an edge in the
scene but not in the frame, whereas a real object's outline is an edge only in the frame.
"""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.illumination import PEDESTAL
from fgbg.background.settings import COVER
from fgbg.core.images import square_kernel

# The grade of a patch whose outline suggests a ghost.
LIKELY = 1
# The grade of a patch whose outline clearly shows a ghost.
PLAIN = 2

_LOG = np.log(np.arange(256, dtype=np.float32) + PEDESTAL)


class Outlines(NamedTuple):
    """Sums along the outline of each patch in which a frame differs from the scene."""

    length: np.ndarray
    lost: np.ndarray
    """Contrast that the scene has and the frame lacks."""
    gained: np.ndarray
    """Contrast that the frame has and the scene lacks."""

    @classmethod
    def of(
        cls,
        frame: np.ndarray,
        scene: np.ndarray,
        indices: np.ndarray,
        labels: np.ndarray,
        count: int,
    ) -> "Outlines":
        """Measure the outlines of `count` patches in a uint8 frame and scene.

        `indices` are the flat indices of the outlines' pixels, and `labels` gives each pixel's
        patch.
        """
        lost = _contrast(scene, indices) - _contrast(frame, indices)
        sums = (
            np.bincount(labels, weights, count) for weights in (None, lost.clip(0), (-lost).clip(0))
        )
        return cls(*sums)

    def are_ghosts(self, grade: int) -> np.ndarray:
        """Return whether each patch is a ghost of at least this grade, LIKELY or PLAIN."""
        chance = COVER.ghost_chance_logs[grade - 1] * np.sqrt(self.length)
        return self.lost > COVER.ghost_ratios[grade - 1] * self.gained + chance


def _contrast(image: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return the local contrast at these flat indices, in the channel that has the most.

    Contrast is a log ratio, so that shade does not weaken it.
    """
    high, low = (
        _LOG[extreme(image, square_kernel(3)).reshape(image.shape[0] * image.shape[1], -1)[indices]]
        for extreme in (cv2.dilate, cv2.erode)
    )
    return (high - low).max(axis=1)
