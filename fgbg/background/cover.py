"""Roughly where objects hide the scene, so that learning can leave those pixels out.

It needs no noise model, since it serves to find one. It errs towards too much.
"""

import cv2
import numpy as np

from fgbg.background.settings import COVER
from fgbg.core.images import kernel_size, square_kernel, to_uint8


def usual_change(
    between: np.ndarray, from_scene: np.ndarray, everywhere: bool = False
) -> np.ndarray:
    """uint8: each pixel's change when no object is on it, from the median distance `between`
    samples and a low quantile of their distance `from_scene`.

    Where objects come and go all the time, change is usual, but so is the scene itself. With
    `everywhere`, the frame's median also holds where objects have hidden the scene so far.
    """
    usual = np.minimum(between, 2 * from_scene.clip(max=127))
    least = np.uint8(np.median(usual[::4, ::4]) if everywhere else 0)
    return np.maximum(
        cv2.blur(usual, (kernel_size(usual.shape, COVER.smoothing_share),) * 2), least
    )


def limit(floor: float, usual: np.ndarray) -> np.ndarray:
    """uint8: what a pixel's difference must pass, to be more than its usual change."""
    floors = np.full(usual.shape, floor, np.float32)
    return to_uint8(cv2.magnitude(floors, np.float32(COVER.usual_ratio) * usual))


class Cover:
    """Its methods take a frame's `distance` from the scene, and give uint8 masks of 1 and 0."""

    def __init__(self, usual: np.ndarray) -> None:
        self.usual, self.limit = usual, limit(COVER.floor_levels, usual)
        self._smoothing = (kernel_size(usual.shape, COVER.smoothing_share),) * 2
        self._margin = square_kernel(kernel_size(usual.shape, COVER.margin_share))

    def core(self, distance: np.ndarray, share: float = COVER.agreeing_share) -> np.ndarray:
        differs = cv2.blur(cv2.compare(distance, self.limit, cv2.CMP_GT), self._smoothing)
        return cv2.threshold(differs, int(255 * share), 1, cv2.THRESH_BINARY)[1]

    def widened(self, mask: np.ndarray) -> np.ndarray:
        return cv2.dilate(mask, self._margin)

    def __call__(self, distance: np.ndarray) -> np.ndarray:
        return self.widened(self.core(distance))
