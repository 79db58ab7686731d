"""An event is a period of movement with no long pause."""

from dataclasses import asdict, dataclass, make_dataclass
from functools import cache
from typing import Any, Literal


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


# Each event is reported twice: as far as it is known at its start, and complete at its end.
Notice = tuple[Literal["start", "end"], Event]
