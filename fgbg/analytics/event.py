"""An event is a period of movement with no long pause."""

from dataclasses import asdict, dataclass, fields, make_dataclass
from functools import cache
from typing import Any, Literal

import numpy as np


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
    pickled = {"__reduce__": lambda event: (event_from_columns, (asdict(event),))}
    made = make_dataclass("Event", more, bases=(Event,), namespace=pickled, frozen=True)
    return made if more else Event


def with_columns(event: Event, **more: Any) -> Event:
    """Return a copy of an event with more optional columns."""
    return event_from_columns(asdict(event) | more)


def event_from_columns(columns: dict[str, Any]) -> Event:
    return event_type(frozenset(columns.keys() & _OPTIONAL))(**columns)


class EventList(list[Event]):
    """A list of events that also gives its columns, as `events.objects` or `events["objects"]`."""

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        if key not in {field.name for field in fields(self[0] if self else Event)}:
            raise KeyError(key)
        values = [getattr(event, key) for event in self]
        return np.fromiter(values, object) if key == "classes" else np.array(values)

    def __getattr__(self, name: str) -> np.ndarray:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"The events have no column named {name}.") from None


# Each event is reported twice: as far as it is known at its start, and complete at its end.
Notice = tuple[Literal["start", "end"], Event]
