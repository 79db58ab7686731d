"""An event is a stretch of time in which something moves, with no long pause."""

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
    """Frames count from 0 in the source, and the box holds everything that moved."""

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
    """The date and time of its first frame. It is a column only where that is known."""
    classes = None
    """Those of the objects that moved, by the alphabet. It is a column only if asked for."""


# The columns that only some events have, in their order. With `--join`, the first two are the file
# in which it begins, and its seconds from that file's first frame.
_OPTIONAL = {"file": str, "file_time": float, "clock": str, "classes": tuple}


@cache
def event_type(columns: frozenset[str]) -> type[Event]:
    """That of events with these optional columns."""
    more = [column for column in _OPTIONAL.items() if column[0] in columns]
    pickled = {"__reduce__": lambda event: (_event_of, (asdict(event),))}
    made = make_dataclass("Event", more, bases=(Event,), namespace=pickled, frozen=True)
    return made if more else Event


def with_columns(event: Event, **more: Any) -> Event:
    return _event_of(asdict(event) | more)


def _event_of(columns: dict[str, Any]) -> Event:
    return event_type(frozenset(columns.keys() & _OPTIONAL))(**columns)


class Named(Protocol):
    """Whatever says a track's class. A camera's gives None until that is known."""

    @property
    def class_name(self) -> str | None: ...


# An event is given twice: as far as it is known once it has begun, and whole once it has ended.
Notice = tuple[Literal["start", "end"], Event]

_frame = attrgetter("frame")


class _OpenEvent:
    def __init__(self, first: Observation, classified: bool) -> None:
        self.first = self.last = first
        self.box, self.started = first.box, False
        self._peak, self._areas = (0.0, 0), dict[int, float]()
        self._ids, self._gone = dict[int, Named | None](), 0
        self._classes = set[str]() if classified else None
        """Those of the objects that are gone."""

    def add(self, track_id: int, moved: list[Observation], named: Named | None) -> None:
        self.first, self.last = (
            min(self.first, moved[0], key=_frame),
            max(self.last, moved[-1], key=_frame),
        )
        self._ids[track_id] = named or self._ids.get(track_id)
        for one in moved:
            self.box = self.box.union(one.box)
            area = self._areas[one.frame] = self._areas.get(one.frame, 0) + one.area
            self._peak = max(self._peak, (area, -one.frame))

    def forget(self, before: float, ids: set[int]) -> None:
        """Keeps only what frames from `before` on, and the tracks with these ids, can add to."""
        self._areas = {frame: area for frame, area in self._areas.items() if frame >= before}
        self._gone, self._classes = self._gone + len(self._ids.keys() - ids), self.classes
        self._ids = {id: named for id, named in self._ids.items() if id in ids}

    @property
    def classes(self) -> set[str] | None:
        names = {one.class_name for one in self._ids.values() if one and one.class_name}
        return None if self._classes is None else self._classes | names

    @property
    def objects(self) -> int:
        return self._gone + len(self._ids)

    def lasts(self, least: Position) -> bool:
        frames = self.last.frame - self.first.frame + 1
        seconds = (self.last.time - self.first.time) * frames / max(frames - 1, 1)
        return least.reached(frames, seconds)

    def event(self) -> Event:
        times = round_seconds(self.first.time), round_seconds(self.last.time)
        peak, objects = (-self._peak[1], round(self._peak[0])), self.objects
        event = Event(self.first.frame, self.last.frame, *times, *peak, *self.box.xywh(), objects)
        classes = self.classes
        return event if classes is None else with_columns(event, classes=tuple(sorted(classes)))


class EventGrouper:
    """Gathers the movements of all the objects into events, one after another."""

    def __init__(
        self, least: Position | None, gap: Position, set_aside: ClutterLog, classified: bool
    ) -> None:
        """`least` is the shortest event, and `gap` the longest pause in one."""
        self._least, self._gap, self._set_aside = least, gap, set_aside
        self._classified = classified
        self.open: _OpenEvent | None = None
        self._closed: Observation | None = None

    def add(self, track_id: int, moved: list[Observation], named: Named | None) -> list[Notice]:
        if self._closed:  # A slow start may reach back to an event that has been given out.
            moved = [one for one in moved if self.is_pause(self._closed, one)]
        if not moved:
            return []
        self.open = event = self.open or _OpenEvent(moved[0], self._classified)
        event.add(track_id, moved, named)
        if event.started or (self._least and not event.lasts(self._least)):
            return []
        event.started = True
        return [("start", event.event())]

    def close(self, for_good: bool = False) -> list[Notice]:
        """After one that is closed `for_good`, the very next frame may begin another."""
        event, self.open = self.open, None
        self._closed = None if for_good else event.last if event else self._closed
        if event is None:
            return []
        if event.started:
            return [("end", event.event())]
        self._set_aside.add("short", event.first.time, event.last.time, event.box)
        return []

    def is_pause(self, last: Observation, following: Observation) -> bool:
        """Whether one comes so long after the other that they are in two events."""
        between = following.frame - last.frame - 1
        length = between if self._gap.unit == "frames" else following.time - last.time
        return length > self._gap.amount and between > 0
