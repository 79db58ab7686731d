"""The state of one tracked object: its motion, shape and colours."""

import math
from copy import copy
from typing import NamedTuple

from fgbg.core.boxes import Box
from fgbg.segmentation.appearance import colour_histogram
from fgbg.segmentation.detections import Detection
from fgbg.tracking.kalman import KalmanFilter
from fgbg.tracking.settings import TRACKER


class Share(NamedTuple):
    """One track's part of a detection that holds several objects."""

    detection: Detection
    visible: float
    """The fraction of the share that lies in no other track's box."""
    overflow: float
    """The unclaimed mask just above and below the share, as a fraction of the share's own mask."""


class Track:
    def __init__(self, id: int, detection: Detection, time: float) -> None:
        self.id = id
        """Replaced by a lost track's id if this track is re-identified as that one."""
        self.born = self.seen = self._predicted = time
        self.first = self.detection = detection
        """`detection` is the latest detection, or this track's share of a merged one."""
        self.whole = detection
        """The latest detection before any splitting between tracks."""
        box = detection.box
        self.width, self.height, self.area = box.width, box.height, detection.area
        self.filter = KalmanFilter(*box.centre, self._measurement_variance)
        self.histogram = colour_histogram(detection)
        self.hits, self.score, self.confirmed = 1, 0.0, False
        """`score` is the log odds that the detections are of one object, and are not clutter."""
        self.light = 1 if detection.light else -1
        """Positive if most of the latest detections looked like a change of light."""
        self.hidden = 0.0
        """Seconds for which other objects have covered this one."""
        self.double = 0.0
        """Seconds for which the object has looked like two, less those as one."""
        self.absorbed = False
        """Whether other tracks have replaced this one."""

    @property
    def size(self) -> float:
        return math.sqrt(self.area)

    @property
    def speed(self) -> float:
        return math.hypot(self.filter.vx, self.filter.vy)

    @property
    def box(self) -> Box:
        """The box around the filter's position."""
        return Box.around(self.filter.x, self.filter.y, self.width, self.height)

    @property
    def _measurement_variance(self) -> float:
        return (0.5 + TRACKER.measurement_sizes * self.size) ** 2

    @property
    def unseen(self) -> float:
        """Seconds from the latest detection to the latest prediction."""
        return self._predicted - self.seen

    def predict(self, time: float) -> None:
        seconds, self._predicted = time - self._predicted, time
        if self.hits == 1 and self.unseen == seconds:
            self.filter.velocity_variance = (TRACKER.first_step_sizes * self.size / seconds) ** 2
        rate = (TRACKER.acceleration_sizes * self.size) ** 2
        rate += (TRACKER.acceleration_share * self.speed) ** 2
        slowed = min(1, TRACKER.max_step_seconds / seconds) ** 3
        self.filter.predict(seconds, rate * seconds * slowed)

    def update(self, detection: Detection, time: float, entering: bool = False) -> None:
        """Correct the track with a detection of its object alone.

        While the object is `entering` the view, its size may grow without limit.
        """
        seen, expected, gain = detection.box, self.box, self._gain(time, TRACKER.shape_seconds)
        if self.confirmed and not entering:
            self._resize(seen, gain)
            self.area = _towards(self.area, detection.area, gain)
        else:
            self.width, self.height, self.area = seen.width, seen.height, detection.area
        x = _centre(expected.centre[0], seen.left, seen.right, self.width)
        y = _centre(expected.centre[1], seen.top, seen.bottom, self.height)
        if self.confirmed:
            self.filter.detect_manoeuvre(x, y, self._measurement_variance, time - self.seen)
        self.filter.update(x, y, self._measurement_variance)
        gain = self._gain(time, TRACKER.colour_seconds)
        self.histogram = self.histogram + gain * (colour_histogram(detection) - self.histogram)
        most = TRACKER.light_detections
        self.light = min(max(self.light + (1 if detection.light else -1), -most), most)
        self.detection, self.seen, self.hits, self.hidden = detection, time, self.hits + 1, 0.0
        self.whole = detection

    def update_occluded(self, share: Share, time: float) -> None:
        """Correct the track with its share of a merged detection, weighted by its visibility.

        A share is never larger than the track's box, so only its overflow can show that the object
        is approaching.
        """
        (own, visible, overflow), before = share, self.width * self.height
        gain = self._gain(time, TRACKER.shape_seconds) * visible
        self._resize(own.box, gain)
        growth = 1 + gain * overflow
        self.width, self.height = growth * self.width, growth * self.height
        self.area *= self.width * self.height / before
        variance = self._measurement_variance / max(visible, 0.05) ** 2
        self.filter.update(*own.box.centre, variance)
        self.detection, self.seen, self.hits = own, time, self.hits + 1

    def _resize(self, box: Box, gain: float) -> None:
        self.width = _towards(self.width, box.width, gain)
        self.height = _towards(self.height, box.height, gain)

    def part(self, id: int, box: Box) -> "Track":
        """Return a new track for one of several objects that this track turns out to hold."""
        part = copy(self)
        part.id, part.born, part.double, part.filter = id, self.seen, 0.0, copy(self.filter)
        part.area = self.area * box.area / self.detection.box.area
        (part.filter.x, part.filter.y), part.width, part.height = box.centre, box.width, box.height
        part.first = part.detection = Detection(box, *box.centre, part.area, self.detection.mask)
        return part

    def _gain(self, time: float, memory: float) -> float:
        """Return the gain of a running mean with a time constant of `memory` seconds."""
        return max(1 / self.hits, 1 - math.exp((self.seen - time) / memory))


def _towards(old: float, new: float, gain: float) -> float:
    """Move `old` towards `new`, by a limited step, since a jump is usually a mask error."""
    return old + gain * (
        min(max(new, old / TRACKER.sudden_ratio), old * TRACKER.sudden_ratio) - old
    )


def _centre(expected: float, low: float, high: float, length: float) -> float:
    """Estimate an object's centre along one axis from the edges of its detection.

    If the detection is shorter or longer than the object, only one edge is reliable, so the centre
    may stay near the `expected` one.
    """
    centre, slack = (low + high) / 2, abs(high - low - length) / 2
    return min(max(expected, centre - slack), centre + slack)
