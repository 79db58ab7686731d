"""Groups movements into events. An event is a period of movement with no long pause."""

from dataclasses import asdict, dataclass, make_dataclass
from functools import cache
from operator import attrgetter
from typing import Any, Literal, Protocol

from fgbg.analytics.clutter import ClutterLog
from fgbg.analytics.movement import Observation
from fgbg.core.options import Position
from fgbg.io.clock import round_seconds


@dataclass(frozen=True)
class Event:
    """A row of `events.csv`. Frames count from 0, and the box holds everything that moved."""

    first_frame: int
    last_frame: int
    first_time: float
    last_time: float
    peak_frame: int
    peak_area: int
    x: int
    y: int
    width: int
    height: int
    objects: int

    clock = None
    """The date and time of the first frame. This is a column only where the time is known."""
    classes = None
    """The sorted classes of the objects that moved. This is a column only with `--classify`."""


# The optional columns of an event, in order. With `--join`, `file` is the file in which the event
# begins, and `file_time` the seconds from that file's first frame.
_OPTIONAL = {"file": str, "file_time": float, "clock": str, "classes": tuple}


@cache
def event_type(columns: frozenset[str]) -> type[Event]:
    """Return the subclass of `Event` that has these optional columns."""
    more = [column for column in _OPTIONAL.items() if column[0] in columns]
    pickled = {"__reduce__": lambda event: (_event_of, (asdict(event),))}
    made = make_dataclass("Event", more, bases=(Event,), namespace=pickled, frozen=True)
    return made if more else Event


def with_columns(event: Event, **more: Any) -> Event:
    return _event_of(asdict(event) | more)


def _event_of(columns: dict[str, Any]) -> Event:
    return event_type(frozenset(columns.keys() & _OPTIONAL))(**columns)


class Named(Protocol):
    """Holds a track's class. In a watch, the class is None until the detector has answered."""

    @property
    def class_name(self) -> str | None: ...


# Each event is reported twice: as far as it is known at its start, and complete at its end.
Notice = tuple[Literal["start", "end"], Event]

_frame = attrgetter("frame")


class _OpenEvent:
    def __init__(self, first: Observation, classified: bool) -> None:
        self.first = self.last = first
        self.box, self.started = first.box, False
        self._peak, self._areas = (0.0, 0), dict[int, float]()
        self._ids, self._gone = dict[int, Named | None](), 0
        self._classes = set[str]() if classified else None
        """The classes of the objects whose tracks have been forgotten."""

    def add(self, track_id: int, moved: list[Observation], named: Named | None) -> None:
        self.first, self.last = (
            min(self.first, moved[0], key=_frame),
            max(self.last, moved[-1], key=_frame),
        )
        self._ids[track_id] = named or self._ids.get(track_id)
        for item in moved:
            self.box = self.box.union(item.box)
            area = self._areas[item.frame] = self._areas.get(item.frame, 0) + item.area
            self._peak = max(self._peak, (area, -item.frame))

    def forget(self, before: float, ids: set[int]) -> None:
        """Drop the state of frames before `before` and of tracks not in `ids`, to bound memory."""
        self._areas = {frame: area for frame, area in self._areas.items() if frame >= before}
        self._gone, self._classes = self._gone + len(self._ids.keys() - ids), self.classes
        self._ids = {id: named for id, named in self._ids.items() if id in ids}

    @property
    def classes(self) -> set[str] | None:
        names = {item.class_name for item in self._ids.values() if item and item.class_name}
        return None if self._classes is None else self._classes | names

    @property
    def objects(self) -> int:
        return self._gone + len(self._ids)

    def lasts(self, min_length: Position) -> bool:
        frames = self.last.frame - self.first.frame + 1
        seconds = (self.last.time - self.first.time) * frames / max(frames - 1, 1)
        return min_length.reached(frames, seconds)

    def event(self) -> Event:
        times = round_seconds(self.first.time), round_seconds(self.last.time)
        peak, objects = (-self._peak[1], round(self._peak[0])), self.objects
        event = Event(self.first.frame, self.last.frame, *times, *peak, *self.box.xywh(), objects)
        classes = self.classes
        return event if classes is None else with_columns(event, classes=tuple(sorted(classes)))


class EventGrouper:
    """Gathers the movements of all the objects into events, one after another."""

    def __init__(
        self, min_length: Position | None, gap: Position, set_aside: ClutterLog, classified: bool
    ) -> None:
        """`min_length` is the shortest event, and `gap` the longest pause within an event."""
        self._min_length, self._gap, self._set_aside = min_length, gap, set_aside
        self._classified = classified
        self.open: _OpenEvent | None = None
        self._closed: Observation | None = None

    def add(self, track_id: int, moved: list[Observation], named: Named | None) -> list[Notice]:
        if self._closed:  # A slow start may reach back to an event that has been reported.
            moved = [item for item in moved if self.is_pause(self._closed, item)]
        if not moved:
            return []
        self.open = event = self.open or _OpenEvent(moved[0], self._classified)
        event.add(track_id, moved, named)
        if event.started or (self._min_length and not event.lasts(self._min_length)):
            return []
        event.started = True
        return [("start", event.event())]

    def close(self, for_good: bool = False) -> list[Notice]:
        """End the open event. If it is closed `for_good`, the next frame may begin another."""
        event, self.open = self.open, None
        self._closed = None if for_good else event.last if event else self._closed
        if event is None:
            return []
        if event.started:
            return [("end", event.event())]
        self._set_aside.add("short", event.first.time, event.last.time, event.box)
        return []

    def is_pause(self, last: Observation, following: Observation) -> bool:
        """Return whether two observations are so far apart that they belong to two events."""
        between = following.frame - last.frame - 1
        length = between if self._gap.unit == "frames" else following.time - last.time
        return length > self._gap.amount and between > 0
