"""Recognises the frames that a recorder has repeated to fill up its frame rate.

To a tracker, such footage shows objects that freeze and then leap. Without the repeats it is
ordinary footage at a lower rate.
"""

import math

import numpy as np

from fgbg.core.detections import Detections

# A frame is a new picture, and not a repeat of the previous frame, if any object has moved by this
# share of its size.
LEAP_SIZES = 0.1
# A frame repeats the previous picture if its median object has moved by less than this share of the
# movement at the latest new picture. The threshold is kept within `JITTER_SIZES`. It is not zero,
# because a codec makes the masks of repeated frames jitter.
JITTER_SHARE = 0.1
JITTER_SIZES = 0.02, 0.07
# A picture that stays unchanged for more than this many seconds shows objects at rest, and is not a
# repeated frame.
MAX_REPEAT_SECONDS = 2.1


class RepeatFilter:
    """Decides, from the detections alone, whether a frame repeats the latest new picture.

    Frames count as repeats only after a leap that followed a freeze. So an object that slows down
    or stops in ordinary footage is not mistaken for a repeated picture.
    """

    def __init__(self) -> None:
        self._picture = Detections.from_records()
        self._picture_time = -math.inf
        self._frozen = self._repeating = False
        self._tolerance = JITTER_SIZES[0]
        self.held_seconds = 0.0
        """How long the previous picture was repeated, if the latest one leapt from it; else 0."""

    def is_repeat(self, detections: Detections, time: float) -> bool:
        """Take the next frame, and return whether the tracker should skip it."""
        typical, largest, leap = _measure_displacements(self._picture, detections)
        was_frozen = self._frozen
        self._frozen = typical < self._tolerance and largest < LEAP_SIZES
        if self._frozen and self._repeating and time - self._picture_time < MAX_REPEAT_SECONDS:
            return True
        leapt = was_frozen and leap >= LEAP_SIZES
        self.held_seconds = time - self._picture_time if leapt and self._repeating else 0.0
        self._repeating = leapt and len(detections) > 0
        low, high = JITTER_SIZES
        self._tolerance = min(max(JITTER_SHARE * typical, low), high) if leapt else low
        self._picture, self._picture_time = detections, time
        return False


def _measure_displacements(before: Detections, after: Detections) -> tuple[float, ...]:
    """Return the median and largest distance that detections moved, and their leap.

    Each detection is compared with the nearest in the other frame, in position and size. Small
    and unsure detections jitter with a codec's noise, so the median is weighted by area, and the
    largest distance is between sure detections. The leap is the largest distance that both frames
    have, since an object that merely appears or vanishes has not leapt. All are in sizes.
    """
    if not (len(before) and len(after)):
        return (math.inf if len(before) or len(after) else 0.0,) * 3
    areas = np.concatenate([before.area, after.area])
    sure = np.concatenate([before.sure, after.sure])
    states = np.column_stack([np.concatenate([before.centroid, after.centroid]), np.sqrt(areas)])
    gaps = np.linalg.norm(states[: len(before), None] - states[len(before) :], axis=2)
    distances = np.concatenate([gaps.min(axis=1), gaps.min(axis=0)]) / states[:, 2]
    nearest = np.concatenate([len(before) + gaps.argmin(axis=1), gaps.argmin(axis=0)])
    order = np.argsort(distances)
    median = float(
        distances[order[np.searchsorted(areas[order].cumsum(), areas.sum() / 2, "right")]]
    )
    counted = np.where(sure & sure[nearest], distances, 0)
    leap, largest = sorted(float(part.max()) for part in np.split(counted, [len(before)]))
    return median, max(largest, median), leap if counted.any() else median
