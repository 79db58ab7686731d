"""Turns a camera's detections into tracks, events and counts, frame by frame.

A recording is analysed with hindsight instead, in `pipeline/analysis.py`.
"""

from collections.abc import Callable
from typing import NamedTuple

from fgbg.analytics.clutter import ClutterLog
from fgbg.analytics.event import Event, Notice
from fgbg.analytics.grouping import EventGrouper
from fgbg.analytics.live import LiveCounters
from fgbg.analytics.markings import CounterOutput, Markings
from fgbg.analytics.motion import Motion, MotionTracker
from fgbg.analytics.options import AnalyzerOptions
from fgbg.core.detections import Detections

__all__ = ["Analyzer", "AnalyzerOptions", "Update"]

# A function that returns the class of a track, given its number, or None if the class is not known
# yet.
ClassOf = Callable[[int], str | None]


class Update(NamedTuple):
    """What the analyzer has learnt from one frame."""

    frame: int
    time: float
    detections: Detections
    """The frame's detections, with their track numbers."""
    notices: list[Notice]
    """The starts and ends of events. Either may lie some frames in the past."""
    counts: list[CounterOutput]
    """The crossings of lines, the entries to zones and the finished visits."""
    moving_area: float
    """The total area of the objects that move in this frame."""


class Analyzer:
    """Tracks detections, and reports events, crossings and visits as they happen.

    Its memory depends on the number of objects in view, however long an event lasts.
    """

    def __init__(
        self,
        options: AnalyzerOptions,
        markings: Markings | None = None,
        *,
        first_track: int = 1,
        classified: bool = False,
    ) -> None:
        """Create an analyzer.

        Parameters
        ----------
        options : AnalyzerOptions
            The watched area, the user's options and the thresholds.
        markings : Markings, optional
            The lines and zones to count at.
        first_track : int
            The number of the first track.
        classified : bool
            Whether events list classes. `report` then needs its `class_of`.
        """
        self._options = options
        self.set_aside = ClutterLog()
        """The tracks and short events that were discarded."""
        self._tracker = MotionTracker(options, self.set_aside, first_track)
        self._grouper = EventGrouper(options, self.set_aside, classified)
        self._counters = None
        if markings and markings.counts_anything:
            self._counters = LiveCounters(markings, options)

    def update(self, detections: Detections, time: float, frame: int) -> Update:
        """Take one frame. Frames need not be evenly spaced, but their times and numbers rise."""
        return self.report(self.track(detections, time, frame))

    def finish(self) -> Update:
        """End all the tracks and the open event. Later frames start afresh."""
        return self.report(self.end_tracks())

    def track(self, detections: Detections, time: float, frame: int) -> Motion:
        """Update the tracks with one frame, and return their motion, which `report` takes."""
        return self._tracker.update(detections, time, frame)

    def end_tracks(self) -> Motion:
        """End all the tracks, and return their last motion, which `report` takes."""
        return self._tracker.finish()

    def report(self, motion: Motion, class_of: ClassOf = lambda track: None) -> Update:
        """Turn the next result of `track` or `end_tracks` into events and counts."""
        wanted = {
            id: number
            for id, number in motion.numbers.items()
            if self._options.wants(class_of(number))
        }
        notices = self._group_into_events(motion, wanted, class_of)
        counts = self._counters.update(motion, wanted) if self._counters else []
        moving = {id for id, _ in motion.moved if id in wanted and id in motion.seen}
        area = sum(motion.seen[id].area for id in moving)
        return Update(motion.frame, motion.time, motion.detections, notices, counts, area)

    @property
    def open_event(self) -> Event | None:
        """The event in progress, as far as it has got."""
        return self._grouper.open.event() if self._grouper.open else None

    def open_counts(self) -> list[CounterOutput]:
        """Return the counts that `finish` would give now, such as the visits in progress."""
        return self._counters.unfinished() if self._counters else []

    def warnings(self) -> list[str]:
        """Return the warnings so far, about an arena's number of animals and doubtful counts."""
        doubts = self._counters.doubts.warnings() if self._counters else []
        return self._tracker.warnings() + doubts

    def _group_into_events(
        self, motion: Motion, wanted: dict[int, int], class_of: ClassOf
    ) -> list[Notice]:
        """Add a frame's movements to the open event, and return any starts and ends."""
        grouper, notices = self._grouper, list[Notice]()
        under_way = (wanted.keys() & motion.under_way) - {id for id, _ in motion.moved}
        if motion.ends_event:
            grouper.barrier = motion.frame

        def close_event_if_paused(frame: int, time: float) -> list[Notice]:
            """End the open event if it has paused until a frame, and nothing is under way."""
            if (event := grouper.open) and grouper.is_pause(event.last, frame, time):
                return grouper.close() if motion.ends_event or not under_way else []
            return []

        for id, moved in sorted(motion.moved, key=lambda entry: entry[1][0].frame):
            if id in wanted:
                notices += close_event_if_paused(moved[0].frame, moved[0].time)
                notices += grouper.add(wanted[id], moved, class_of(wanted[id]))
        if event := grouper.open:
            for number in wanted.values():
                event.add_class(number, class_of(number))
            event.forget(motion.oldest_pending, [wanted[id] for id in wanted.keys() & motion.ended])
            wait = motion.gap_seconds + self._options.movement.margin_seconds
            if motion.ends_event or motion.time - event.last.time >= wait - 1e-6:
                notices += close_event_if_paused(motion.frame + 1, motion.time)
        return notices
