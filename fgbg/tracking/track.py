"""The state of one tracked object: its motion, shape and colours."""

import math

from fgbg.core.boxes import Box
from fgbg.tracking.kalman import KalmanFilter
from fgbg.tracking.measurement import Measurement
from fgbg.tracking.settings import TrackerSettings


class Track:
    """One object. Its Kalman filter follows the centre of its box."""

    def __init__(self, id: int, first: Measurement, time: float, settings: TrackerSettings) -> None:
        self.id = id
        self._settings = settings
        self.first_time = self.last_time = self._predicted_time = time
        self.latest = first
        self.width, self.height = first.box.width, first.box.height
        self.fill = first.area / first.box.area
        """The share of the box that the object's pixels covered when it was last seen alone."""
        self.colours = first.colours
        self.filter = KalmanFilter(*first.box.centre, self._measurement_variance)
        self.hits = 1
        self.was_sure = first.sure
        """Whether any of the detections was sure."""
        self.mean_confidence = first.confidence
        self.score = 0.0
        """The log odds that the detections are of one object, and are not clutter."""
        self.confirmed = False
        self._light_votes = 1 if first.light else -1

    @property
    def size(self) -> float:
        """The square root of the box's area, in pixels."""
        return math.sqrt(self.width * self.height)

    @property
    def speed(self) -> float:
        """The filter's speed, in pixels a second."""
        return math.hypot(self.filter.vx, self.filter.vy)

    @property
    def box(self) -> Box:
        """The box around the filter's position."""
        return Box.around(self.filter.x, self.filter.y, self.width, self.height)

    @property
    def is_light(self) -> bool:
        """Whether most of the latest detections looked like a change of light."""
        return self._light_votes > 0

    @property
    def unseen_seconds(self) -> float:
        return self._predicted_time - self.last_time

    @property
    def _measurement_variance(self) -> float:
        return (0.5 + self._settings.measurement_sizes * self.size) ** 2

    def predict(self, time: float) -> None:
        """Advance the track to a later time."""
        settings, seconds = self._settings, time - self._predicted_time
        if self.hits == 1 and not self.unseen_seconds:
            self.filter.velocity_variance = (settings.first_step_sizes * self.size / seconds) ** 2
        rate = (settings.acceleration_sizes * self.size) ** 2
        rate += (settings.acceleration_share * self.speed) ** 2
        damping = min(1, settings.max_step_seconds / seconds) ** 3
        self.filter.predict(seconds, rate * seconds * damping)
        self._predicted_time = time

    def update(self, measurement: Measurement, resize_freely: bool = False) -> None:
        """Correct the track with a measurement at the time of the latest prediction.

        With `resize_freely`, the box takes the measured size at once.
        """
        box = measurement.box
        if self.confirmed and not resize_freely:
            self.width = self._smooth_side(self.width, box.width)
            self.height = self._smooth_side(self.height, box.height)
        else:
            self.width, self.height = box.width, box.height
        x = _nearest_centre(self.filter.x, box.left, box.right, self.width)
        y = _nearest_centre(self.filter.y, box.top, box.bottom, self.height)
        if self.confirmed and not measurement.merged:
            self.filter.detect_manoeuvre(x, y, self._measurement_variance, self.unseen_seconds)
        self.update_at(x, y, measurement)

    def update_at(self, x: float, y: float, measurement: Measurement) -> None:
        """Correct the filter with a position, and all but the box's size with a measurement."""
        settings = self._settings
        self.filter.update(x, y, self._measurement_variance)
        if not measurement.merged:
            gain = self._smoothing_gain(settings.colour_seconds)
            self.colours = self.colours + gain * (measurement.colours - self.colours)
            self.fill = measurement.area / measurement.box.area
            votes = self._light_votes + (1 if measurement.light else -1)
            limit = settings.light_detections
            self._light_votes = min(max(votes, -limit), limit)
        self.latest, self.last_time = measurement, self._predicted_time
        self.hits += 1
        self.was_sure |= measurement.sure
        self.mean_confidence += (measurement.confidence - self.mean_confidence) / self.hits

    def _smooth_side(self, side: float, measured: float) -> float:
        """Return a side of the box, moved a limited step towards its measured length."""
        ratio = self._settings.max_resize_ratio
        target = min(max(measured, side / ratio), side * ratio)
        return side + self._smoothing_gain(self._settings.shape_seconds) * (target - side)

    def _smoothing_gain(self, time_constant: float) -> float:
        """Return the weight of the newest value in a running mean."""
        return max(1 / self.hits, 1 - math.exp(-self.unseen_seconds / time_constant))


def _nearest_centre(predicted: float, low: float, high: float, length: float) -> float:
    """Estimate an object's centre along one axis from the edges of its detection.

    If the detection is shorter or longer than the object, only one of its edges is the object's.
    Of the centres that this allows, the nearest to the prediction is taken.
    """
    centre, slack = (low + high) / 2, abs(high - low - length) / 2
    return min(max(predicted, centre - slack), centre + slack)
