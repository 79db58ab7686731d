"""The columns that events and tracks gain: the source's files, the time of day and the scale."""

from dataclasses import asdict, dataclass

import numpy as np

from fgbg.answers.ground import Ground, significant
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


def track_columns(rows: np.ndarray, clock: Clock | None, ground: Ground) -> np.ndarray:
    """The rows of `tracks.csv`, with the time of day and the place on the ground if known."""
    more: dict[str, np.ndarray] = {}
    if clock:
        times, places = np.unique(rows["time"], return_inverse=True)
        more["clock"] = np.array([clock.at(time) for time in times.tolist()], "U32")[places]
    if ground.scale:
        more["world_x"], more["world_y"] = significant(ground.world(ground.places(rows))).T
    if not more:
        return rows
    longer = np.empty(
        len(rows), [*rows.dtype.descr, *((name, one.dtype) for name, one in more.items())]
    )
    longer[list(rows.dtype.names or ())] = rows
    for name, column in more.items():
        longer[name] = column
    return longer
