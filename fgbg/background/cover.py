"""A rough mask of where objects hide the scene, so that learning can leave those pixels out.

The mask needs no noise model, because it is used to measure the noise. It errs on the large side.
"""

import cv2
import numpy as np

from fgbg.core.images import kernel_size, square_kernel, to_uint8

# A pixel differs from the scene if it is off by more than the hypotenuse of two terms:
# `FLOOR_LEVELS` grey levels, and a multiple of the pixel's usual change.
FLOOR_LEVELS = 16
USUAL_RATIO = 3.0
# An object covers a pixel if more than this share of its neighbourhood differs from the scene.
AGREEING_SHARE = 0.5
# The side of the neighbourhood over which differences are smoothed, and the width of the object
# mask's margin, as shares of the frame's side.
SMOOTHING_SHARE = 0.018
MARGIN_SHARE = 0.035


def usual_change(
    between: np.ndarray, from_scene: np.ndarray, everywhere: bool = False
) -> np.ndarray:
    """Return, as uint8, how much each pixel changes when no object is on it.

    `between` is the median distance between successive samples, and `from_scene` is a low quantile
    of their distance from the scene. Both are needed: where objects keep coming and going,
    successive samples differ, but the scene itself is often seen. With `everywhere`, no pixel gets
    less than the frame's median, which covers the pixels that objects have hidden so far.
    """
    usual = np.minimum(between, 2 * from_scene.clip(max=127))
    floor_level = np.uint8(np.median(usual[::4, ::4]) if everywhere else 0)
    return np.maximum(
        cv2.blur(usual, (kernel_size(usual.shape, SMOOTHING_SHARE),) * 2), floor_level
    )


def change_limit(floor: float, usual: np.ndarray) -> np.ndarray:
    """Return, as uint8, the difference above which a pixel has changed by more than usual."""
    floors = np.full(usual.shape, floor, np.float32)
    return to_uint8(cv2.magnitude(floors, np.float32(USUAL_RATIO) * usual))


class Cover:
    """Turns a frame's distance from the scene into a rough uint8 object mask of 1 and 0."""

    def __init__(self, usual: np.ndarray) -> None:
        self.usual = usual
        self.limit = change_limit(FLOOR_LEVELS, usual)
        self._smoothing = (kernel_size(usual.shape, SMOOTHING_SHARE),) * 2
        self._margin = square_kernel(kernel_size(usual.shape, MARGIN_SHARE))

    def mask_without_margin(
        self, distance: np.ndarray, share: float = AGREEING_SHARE
    ) -> np.ndarray:
        """Return the mask without a margin: where over `share` of the nearby pixels differ."""
        differs = cv2.blur(cv2.compare(distance, self.limit, cv2.CMP_GT), self._smoothing)
        return cv2.threshold(differs, int(255 * share), 1, cv2.THRESH_BINARY)[1]

    def add_margin(self, mask: np.ndarray) -> np.ndarray:
        """Return a mask with a safety margin around it."""
        return cv2.dilate(mask, self._margin)

    def __call__(self, distance: np.ndarray) -> np.ndarray:
        return self.add_margin(self.mask_without_margin(distance))
