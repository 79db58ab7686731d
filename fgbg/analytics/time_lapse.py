"""Recognises a time-lapse whose frames carry no times."""

from statistics import median

from fgbg.analytics.settings import EVENTS
from fgbg.segmentation.detections import Detection
from fgbg.tracking.settings import TRACKER


class TimeLapseTest:
    """Collects the visits in a recording, which are the runs of frames that show an object.

    In video, a visit lasts for many frames. In a time-lapse, most are too brief for a track.
    """

    def __init__(self) -> None:
        self._visits: list[tuple[int, float]] = []
        """Each visit's length in frames, and the area of its largest detection."""
        self._frames = self._occupied_frames = 0
        self._in_visit = False

    def add(self, detections: list[Detection]) -> None:
        """Take the next frame's detections."""
        objects = [one for one in detections if not one.light]
        self._frames += 1
        self._occupied_frames += bool(objects)
        area = max((one.area for one in objects if not one.unsure), default=0)
        if area:
            frames, largest = self._visits.pop() if self._in_visit else (0, 0.0)
            self._visits.append((frames + 1, max(largest, area)))
        self._in_visit = bool(area)

    def is_time_lapse(self) -> bool:
        """Return whether brief visits prevail, and are neither rain nor specks of noise."""
        brief = [area for frames, area in self._visits if frames < TRACKER.confirmed_detections]
        long = [area for frames, area in self._visits if frames >= TRACKER.confirmed_detections]
        if len(brief) <= len(long) or 2 * self._occupied_frames > self._frames:
            return False
        return median(brief) >= EVENTS.min_visitor_area_share * median(long or [0])
