"""The columns that events and tracks gain from their source: its files, and its time of day."""

from dataclasses import asdict, dataclass

import numpy as np

from fgbg.events.event import Event
from fgbg.media.clock import Clock
from fgbg.media.joined import JoinedSource, part_at
from fgbg.separation.reader import Reader, Segment


@dataclass(frozen=True)
class JoinedEvent(Event):
    """With the file in which it begins, and its seconds from that file's first frame."""

    file: str
    file_time: float


@dataclass(frozen=True)
class ClockedEvent(Event):
    clock: str = ""  # type: ignore[assignment]


@dataclass(frozen=True)
class ClockedJoinedEvent(JoinedEvent):
    clock: str = ""  # type: ignore[assignment]


def event_type(reader: Reader, clock: Clock | None) -> type[Event]:
    if isinstance(reader.source, JoinedSource):
        return ClockedJoinedEvent if clock else JoinedEvent
    return ClockedEvent if clock else Event


def placed(
    events: list[Event], reader: Reader, segment: Segment, clock: Clock | None
) -> list[Event]:
    """Each with its file and its time of day, if it has them. Any segment of the source will do."""
    source, kind, found = reader.source, event_type(reader, clock), []
    labels = source.recording.labels() if isinstance(source, JoinedSource) else None
    for event in events:
        columns = asdict(event)
        if clock:
            columns["clock"] = clock.at(event.first_time)
        if labels:
            number = part_at(segment.parts, event.first_frame)
            time = max(0.0, round(event.first_time - segment.parts[number].time, 3))
            columns |= {"file": labels[number], "file_time": time}
        found.append(kind(**columns))
    return found


def with_clock(rows: np.ndarray, clock: Clock | None) -> np.ndarray:
    """The rows of `tracks.csv`, with a last column for the time of day if that is known."""
    if clock is None:
        return rows
    longer = np.empty(len(rows), [*rows.dtype.descr, ("clock", "U32")])
    longer[list(rows.dtype.names or ())] = rows
    times, places = np.unique(rows["time"], return_inverse=True)
    longer["clock"] = np.array([clock.at(time) for time in times.tolist()], "U32")[places]
    return longer
