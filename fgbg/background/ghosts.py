"""Tells a place that someone has left from a place to which someone has come.

A ghost is where the scene wrongly holds an object. Its outline is an edge in the scene and not in
the frame, and a real object's is the other way about.
"""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.illumination import PEDESTAL
from fgbg.background.settings import COVER
from fgbg.core.images import square_kernel

LIKELY, PLAIN = 1, 2

_LOG = np.log(np.arange(256, dtype=np.float32) + PEDESTAL)


class Outlines(NamedTuple):
    """For each patch in which a frame differs from the scene, sums along its outline."""

    length: np.ndarray
    lost: np.ndarray
    """Contrast that the scene has and the frame lacks."""
    gained: np.ndarray

    @classmethod
    def of(
        cls, frame: np.ndarray, scene: np.ndarray, at: np.ndarray, labels: np.ndarray, count: int
    ) -> "Outlines":
        """The images are uint8. `at` are the flat indices of the outlines' pixels, and `labels`
        says to which of the `count` patches each belongs."""
        lost = _contrast(scene, at) - _contrast(frame, at)
        sums = (np.bincount(labels, one, count) for one in (None, lost.clip(0), (-lost).clip(0)))
        return cls(*sums)

    def show_ghosts(self, grade: int) -> np.ndarray:
        """Boolean for each patch. `grade` is LIKELY or PLAIN."""
        chance = COVER.ghost_chance_logs[grade - 1] * np.sqrt(self.length)
        return self.lost > COVER.ghost_ratios[grade - 1] * self.gained + chance


def _contrast(image: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Around the pixels with these flat indices, in the channel that has most. It is a log ratio,
    so that shade does not weaken it."""
    high, low = (
        _LOG[extreme(image, square_kernel(3)).reshape(image.shape[0] * image.shape[1], -1)[at]]
        for extreme in (cv2.dilate, cv2.erode)
    )
    return (high - low).max(axis=1)
