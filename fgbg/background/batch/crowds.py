"""The scene behind a crowd. Whatever covers a pixel most of the time is still moving as it does.

The idea is LaBGen's (Laugraud, Piérard and Van Droogenbroeck).
"""

import cv2
import numpy as np

from fgbg.background.settings import INIT
from fgbg.core.images import kernel_size, resized, stack_map, temporal_quantile, to_uint8

# Motion is counted in these steps a grey level of difference, and a pixel of optical flow.
STEPS_A_LEVEL, STEPS_A_PIXEL = 4, 40
# OpenCV's optical flow needs images with at least this side.
FLOW_SIDE = 32


class Motion:
    """How much moves near each place of each sample."""

    def __init__(self, glimpses: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """Each pair is a uint8 sample and the frame next to it."""
        self._steps = stack_map(_difference, glimpses)
        # A frame that was only repeated says nothing of motion.
        repeated = np.array([np.array_equal(*pair) for pair in glimpses])
        if 0 < repeated.mean() < 0.75 and np.median(self._steps[~repeated]) > 1:
            self._steps[repeated] = temporal_quantile(self._steps[~repeated])
        if self._busy().mean() > INIT.crowded_share and min(self._steps.shape[1:]) >= FLOW_SIDE:
            # A dark coat differs little from one frame to the next, however fast it moves.
            self._steps = np.minimum(stack_map(_flow, glimpses), 192) + self._steps // 4

    def _busy(self) -> np.ndarray:
        least, usual = (
            temporal_quantile(self._steps, share) for share in (INIT.calm_quantile, 0.5)
        )
        return usual > 2.0 * least + INIT.busy_quarters

    def busy(self, shape: tuple[int, ...]) -> np.ndarray:
        """Where something moves most of the time, but not always."""
        return resized(self._busy().view(np.uint8), shape) > 0

    def restless(self, shape: tuple[int, ...]) -> np.ndarray:
        """For each sample, where it is clearly less calm than the calmest."""
        least = temporal_quantile(self._steps, INIT.calm_quantile)
        above = self._steps > np.minimum(1.25 * least + INIT.calm_quarters, 255).astype(np.uint8)
        return stack_map(lambda one: resized(one, shape), above.view(np.uint8)).view(bool)


def _difference(pair: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """With any flicker between the two taken out."""
    one, other = pair
    gain = (cv2.mean(one)[0] + 1) / (cv2.mean(other)[0] + 1)
    return _nearby(to_uint8(cv2.absdiff(one, to_uint8(other, gain)), STEPS_A_LEVEL))


def _flow(pair: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    estimator = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    estimator.setFinestScale(0)
    flow = estimator.calc(*pair, None)
    return _nearby(to_uint8(cv2.magnitude(*cv2.split(flow)), STEPS_A_PIXEL))


def _nearby(image: np.ndarray) -> np.ndarray:
    return cv2.blur(image, (kernel_size(image.shape, INIT.motion_window_share),) * 2)
