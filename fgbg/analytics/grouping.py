"""Groups the movements of all the objects into events, for files and cameras alike."""

from collections.abc import Collection, Mapping, Sequence
from operator import attrgetter

from fgbg.analytics.clutter import ClutterLog
from fgbg.analytics.event import Event, Notice, with_columns
from fgbg.analytics.options import AnalyzerOptions
from fgbg.core.boxes import Box
from fgbg.core.options import Position
from fgbg.io.clock import round_seconds
from fgbg.tracking.observation import Observation
from fgbg.tracking.table import TrackTable

_frame = attrgetter("frame")


class OpenEvent:
    """The running totals of an event in progress."""

    def __init__(self, first: Observation, classified: bool) -> None:
        self.first = self.last = first
        self.box = first.box
        self.started = False
        """Whether the event is long enough to have been reported."""
        self._peak = (0.0, 0)
        """The largest moving area in a frame, and the negated number of the first such frame."""
        self._areas: dict[int, float] = {}
        self._tracks: set[int] = set()
        self._forgotten_tracks = 0
        self._classes = set[str]() if classified else None

    def add(self, track: int, moved: list[Observation]) -> None:
        """Extend the event with the observations in which a track moved."""
        self.first = min(self.first, moved[0], key=_frame)
        self.last = max(self.last, moved[-1], key=_frame)
        self._tracks.add(track)
        for observation in moved:
            frame = observation.frame
            self.box = self.box.union(observation.box)
            self._areas[frame] = self._areas.get(frame, 0) + observation.area
            self._peak = max(self._peak, (self._areas[frame], -frame))

    def add_class(self, track: int, class_name: str | None) -> None:
        """Record a track's class, if the track has moved in this event."""
        if class_name and track in self._tracks and self._classes is not None:
            self._classes.add(class_name)

    def forget(self, before: float, ended: Collection[int] = ()) -> None:
        """Drop the state of the frames before `before` and of ended tracks, to bound memory."""
        while self._areas and (frame := next(iter(self._areas))) < before:
            del self._areas[frame]
        self._forgotten_tracks += len(self._tracks.intersection(ended))
        self._tracks.difference_update(ended)

    def lasts(self, min_length: Position) -> bool:
        """Return whether the event is at least `min_length` long."""
        frames = self.last.frame - self.first.frame + 1
        seconds = (self.last.time - self.first.time) * frames / max(frames - 1, 1)
        return min_length.reached(frames, seconds)

    def event(self) -> Event:
        """Return the `Event` as far as it has got."""
        times = round_seconds(self.first.time), round_seconds(self.last.time)
        peak = -self._peak[1], round(self._peak[0])
        objects = self._forgotten_tracks + len(self._tracks)
        event = Event(self.first.frame, self.last.frame, *times, *peak, *self.box.xywh(), objects)
        if self._classes is None:
            return event
        return with_columns(event, classes=tuple(sorted(self._classes)))


class EventGrouper:
    """Gathers moving observations into events, one event after another."""

    def __init__(self, options: AnalyzerOptions, set_aside: ClutterLog, classified: bool) -> None:
        """`set_aside` receives the events that are too short."""
        self._options, self._set_aside, self._classified = options, set_aside, classified
        self.open: OpenEvent | None = None
        self._closed: Observation | None = None
        self.barrier = -1
        """The latest frame into which no event may continue from earlier frames."""

    def add(self, track: int, moved: list[Observation], class_name: str | None) -> list[Notice]:
        """Add a track's moving observations to the open event, or begin one."""
        # Drop observations that belong to the event already reported, since a slow movement's start
        # is dated backwards.
        if closed := self._closed:
            moved = [seen for seen in moved if self.is_pause(closed, seen.frame, seen.time)]
        if not moved:
            return []
        self.open = event = self.open or OpenEvent(moved[0], self._classified)
        event.add(track, moved)
        event.add_class(track, class_name)
        min_length = self._options.min_event
        if event.started or (min_length and not event.lasts(min_length)):
            return []
        event.started = True
        return [("start", event.event())]

    def close(self) -> list[Notice]:
        """End the open event, if there is one."""
        event, self.open = self.open, None
        if event is None:
            return []
        self._closed = event.last
        if event.started:
            return [("end", event.event())]
        self._set_aside.add("short", event.first.time, event.last.time, event.box)
        return []

    def is_pause(self, last: Observation, frame: int, time: float) -> bool:
        """Return whether a movement in this frame would be in another event than `last`."""
        gap, between = self._options.event_gap, frame - last.frame - 1
        length = between if gap.unit == "frames" else time - last.time
        return (length > gap.amount and between > 0) or last.frame < self.barrier <= frame


def find_events(
    table: TrackTable,
    options: AnalyzerOptions,
    barriers: Sequence[int],
    set_aside: ClutterLog,
    classes: Mapping[int, str] | None = None,
) -> list[Event]:
    """Return the events in a table of tracks. None continues into a frame in `barriers`."""
    grouper = EventGrouper(options, set_aside, classes is not None)
    notices, coming = list[Notice](), sorted(barriers, reverse=True)
    for rows in table.by_frame():
        for frame, time, track, x, y, width, height, _, _, area, *_ in rows[
            rows["moving"]
        ].tolist():
            while coming and coming[-1] <= frame:
                grouper.barrier = coming.pop()
            if event := grouper.open:
                event.forget(frame)
                if grouper.is_pause(event.last, frame, time):
                    notices += grouper.close()
            observation = Observation(frame, time, Box(x, y, x + width, y + height), area)
            notices += grouper.add(track, [observation], (classes or {}).get(track))
    return [event for kind, event in notices + grouper.close() if kind == "end"]
