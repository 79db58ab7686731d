"""Measures motion in the samples, so that the scene can be found behind a crowd.

A crowd may cover a pixel most of the time, but it is moving while it does. The idea is LaBGen's
(Laugraud, Piérard and Van Droogenbroeck).
"""

import cv2
import numpy as np

from fgbg.background.settings import INIT
from fgbg.core.images import kernel_size, resize_to, stack_map, temporal_quantile, to_uint8

# Motion is a uint8 score. A frame difference of one grey level scores this much.
SCORE_PER_LEVEL = 4
# An optical flow of one pixel adds this much to the motion score.
SCORE_PER_FLOW_PIXEL = 40
# OpenCV's optical flow needs images with at least this side.
MIN_FLOW_SIDE = 32


class Motion:
    """The amount of motion around each pixel of each sample."""

    def __init__(self, pairs: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """Measure motion from pairs of uint8 thumbnails: a sample and the frame next to it."""
        self._scores = stack_map(_difference_score, pairs)
        # A repeated frame says nothing about motion, so it gets the other samples' median.
        repeated = np.array([np.array_equal(*pair) for pair in pairs])
        if 0 < repeated.mean() < 0.75 and np.median(self._scores[~repeated]) > 1:
            self._scores[repeated] = temporal_quantile(self._scores[~repeated])
        if (
            self._busy().mean() > INIT.crowded_share
            and min(self._scores.shape[1:]) >= MIN_FLOW_SIDE
        ):
            # Optical flow is added because a dark coat differs little from one frame to the next,
            # however fast it moves.
            self._scores = np.minimum(stack_map(_flow_score, pairs), 192) + self._scores // 4

    def _busy(self) -> np.ndarray:
        calm_level, usual = (
            temporal_quantile(self._scores, share) for share in (INIT.calm_quantile, 0.5)
        )
        return usual > 2.0 * calm_level + INIT.busy_quarters

    def busy(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return a mask of where something moves most of the time, but not always."""
        return resize_to(self._busy().view(np.uint8), shape) > 0

    def restless(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return a mask for each sample of where it has clearly more motion than the calmest."""
        calm_level = temporal_quantile(self._scores, INIT.calm_quantile)
        above = self._scores > np.minimum(1.25 * calm_level + INIT.calm_quarters, 255).astype(
            np.uint8
        )
        return stack_map(lambda mask: resize_to(mask, shape), above.view(np.uint8)).view(bool)


def _difference_score(pair: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Return the motion score of two frames' difference, with any flicker removed."""
    first, second = pair
    gain = (cv2.mean(first)[0] + 1) / (cv2.mean(second)[0] + 1)
    return _local_mean(to_uint8(cv2.absdiff(first, to_uint8(second, gain)), SCORE_PER_LEVEL))


def _flow_score(pair: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Return the motion score of the optical flow between two frames."""
    estimator = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    estimator.setFinestScale(0)
    flow = estimator.calc(*pair, None)
    return _local_mean(to_uint8(cv2.magnitude(*cv2.split(flow)), SCORE_PER_FLOW_PIXEL))


def _local_mean(image: np.ndarray) -> np.ndarray:
    return cv2.blur(image, (kernel_size(image.shape, INIT.motion_window_share),) * 2)
