"""Recognises the frames that a recorder has repeated to fill up its frame rate.

To a tracker, such footage shows objects that freeze and then leap. Without the repeats it is
ordinary footage at a lower rate.
"""

import math

import numpy as np

from fgbg.segmentation.detections import Detection
from fgbg.tracking.settings import TRACKER


class RepeatFilter:
    """Decides, from the detections alone, whether a frame repeats the latest new picture.

    Frames count as repeats only after a leap that followed a freeze. So an object that slows down
    or stops in ordinary footage is not mistaken for a repeated picture.
    """

    def __init__(self) -> None:
        self._picture: list[Detection] = []
        self._picture_time = -math.inf
        self._frozen, self._repeating = True, False
        self._tolerance = TRACKER.repeat_sizes[0]
        self.held_seconds = 0.0
        """How long the previous picture was repeated, if the latest one leapt from it; else 0."""

    def is_repeat(self, detections: list[Detection], time: float) -> bool:
        """Take the next frame, and return whether the tracker should skip it."""
        typical, largest = _displacements(self._picture, detections)
        unchanged = typical < self._tolerance and largest < TRACKER.leap_sizes
        seconds = time - self._picture_time
        was_frozen, self._frozen = self._frozen, unchanged
        if unchanged and self._repeating and seconds < TRACKER.max_repeat_seconds:
            return True
        leapt = was_frozen and largest >= TRACKER.leap_sizes
        self.held_seconds = seconds if leapt and self._repeating else 0.0
        self._repeating = leapt and bool(detections)
        low, high = TRACKER.repeat_sizes
        self._tolerance = min(max(TRACKER.repeat_share * typical, low), high) if leapt else low
        self._picture, self._picture_time = detections, time
        return False


def _displacements(before: list[Detection], after: list[Detection]) -> tuple[float, float]:
    """Return the median and the largest distance, in sizes, between two frames' detections.

    Each detection is compared with the nearest in the other frame, in position and size. Small
    and unsure detections jitter with a codec's noise, so the median is weighted by area, and the
    largest distance is between sure detections.
    """
    if not (before and after):
        return (math.inf, math.inf) if before or after else (0.0, 0.0)
    values = np.array([(one.x, one.y, math.sqrt(one.area), one.unsure) for one in before + after])
    states, unsure = values[:, :3], values[:, 3]
    gaps = np.linalg.norm(states[: len(before), None] - states[len(before) :], axis=2)
    distances = np.concatenate([gaps.min(axis=1), gaps.min(axis=0)]) / states[:, 2]
    nearest = np.concatenate([len(before) + gaps.argmin(axis=1), gaps.argmin(axis=0)])
    order = np.argsort(distances)
    areas = np.cumsum(states[order, 2] ** 2)
    median = float(distances[order[np.searchsorted(areas, areas[-1] / 2, "right")]])
    return median, float(distances[unsure + unsure[nearest] == 0].max(initial=median))
