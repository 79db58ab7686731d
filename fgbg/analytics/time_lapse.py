"""Recognises a time-lapse whose frames carry no times."""

from dataclasses import dataclass
from statistics import median

from fgbg.analytics.event import Event
from fgbg.analytics.settings import EVENTS
from fgbg.segmentation.detections import Detection
from fgbg.tracking.settings import TRACKER


@dataclass
class _Visit:
    """A run of frames that show an object."""

    first_frame: int
    frames: int = 0
    area: float = 0
    """The area of the largest detection."""
    leapt: bool = False
    """Whether the largest detection ever lay clear of that in the frame before."""

    def is_brief(self, events: list[Event]) -> bool:
        """Return whether the visit was too brief for the tracker to follow."""
        if self.frames < TRACKER.confirmed_detections:
            return True
        if not self.leapt or self.frames > EVENTS.max_lapse_visit_frames:
            return False
        stop = self.first_frame + self.frames
        return not any(e.first_frame < stop and self.first_frame <= e.last_frame for e in events)


class TimeLapseTest:
    """Collects the visits in a recording.

    In video, a visit lasts for many frames. In a time-lapse, most are too brief for a track.
    """

    def __init__(self) -> None:
        self._visits: list[_Visit] = []
        self._frames = self._occupied_frames = 0
        self._previous: Detection | None = None

    def add(self, detections: list[Detection], frame: int) -> None:
        """Take the next frame's detections."""
        objects = [one for one in detections if not one.light]
        self._frames += 1
        self._occupied_frames += bool(objects)
        sure = (one for one in objects if not one.unsure)
        largest = max(sure, key=lambda one: one.area, default=None)
        if largest:
            if self._previous is None:
                self._visits.append(_Visit(frame))
            visit = self._visits[-1]
            visit.frames += 1
            visit.area = max(visit.area, largest.area)
            visit.leapt |= not largest.box.intersection((self._previous or largest).box)
        self._previous = largest

    def is_time_lapse(self, events: list[Event]) -> bool:
        """Return whether brief visits prevail, and are neither rain nor specks of noise.

        `events` are those that were found by treating the frames as video.
        """
        brief, long = list[float](), list[float]()
        for visit in self._visits:
            (brief if visit.is_brief(events) else long).append(visit.area)
        if len(brief) <= len(long) or 2 * self._occupied_frames > self._frames:
            return False
        return median(brief) >= EVENTS.min_visitor_area_share * median(long or [0])
