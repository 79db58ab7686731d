"""Adds the optional columns of the tables: the file, time of day, ground position and class."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fgbg.analytics.calibration import Ground, round_significant
from fgbg.analytics.event import Event, with_columns
from fgbg.classify.labels import Label
from fgbg.io.clock import Clock, round_seconds
from fgbg.io.joined import JoinedSource
from fgbg.io.recording import part_at
from fgbg.pipeline.reader import Reader, Segment

Labels = dict[int, Label] | None

# These columns end their tables, after whichever optional columns a run has.
_FINAL_COLUMNS = ("observed", "speed_unit")


def event_columns(reader: Reader, clock: Clock | None, labels: Labels) -> frozenset[str]:
    """Return the optional columns that a source's events have."""
    joined = isinstance(reader.source, JoinedSource)
    columns = {"file": joined, "file_time": joined, "clock": clock, "classes": labels is not None}
    return frozenset(name for name, present in columns.items() if present)


def with_file_and_clock(
    events: list[Event], reader: Reader, segment: Segment, clock: Clock | None
) -> list[Event]:
    """Add each event's file and time of day, where known. `segment` is any of the source's."""
    source, extended = reader.source, []
    names = source.recording.labels() if isinstance(source, JoinedSource) else None
    for event in events:
        columns: dict[str, object] = {"clock": clock.at(event.first_time)} if clock else {}
        if names:
            number = part_at(segment.parts, event.first_frame)
            time = max(0.0, round_seconds(event.first_time - segment.parts[number].time))
            columns |= {"file": names[number], "file_time": time}
        extended.append(with_columns(event, **columns))
    return extended


def track_columns(
    rows: np.ndarray, clock: Clock | None, ground: Ground, labels: Labels
) -> np.ndarray:
    """Add the time of day, the ground position and the class to rows of `tracks.csv`."""
    optional: dict[str, np.ndarray] = {}
    if clock:
        times, places = np.unique(rows["time"], return_inverse=True)
        optional["clock"] = np.array([clock.at(time) for time in times.tolist()], "U32")[places]
    if ground.scale:
        optional["world_x"], optional["world_y"] = round_significant(
            ground.world(ground.places(rows))
        ).T
    return with_labels(_extended(rows, optional), labels)


def to_record_array(rows: Sequence[tuple[Any, ...]], kind: Any) -> np.ndarray:
    """Convert named tuples of the type `kind` to a record array."""
    types = kind.__annotations__
    columns = [np.array([row[at] for row in rows], of) for at, of in enumerate(types.values())]
    return np.rec.fromarrays(
        columns, [(name, column.dtype) for name, column in zip(types, columns, strict=True)]
    )


def with_labels(rows: np.ndarray, labels: Labels, confidence: bool = True) -> np.ndarray:
    """Add each row's class to a table that has a column `track`, if there are classes."""
    if labels is None:
        return rows
    tracks, places = np.unique(rows["track"], return_inverse=True)
    row_labels = to_record_array([labels[track] for track in tracks.tolist()], Label)[places]
    return _extended(rows, {name: row_labels[name] for name in Label._fields[: 1 + confidence]})


def _extended(rows: np.ndarray, optional: dict[str, np.ndarray]) -> np.ndarray:
    """Return the table with these optional columns, placed before any of `_FINAL_COLUMNS`."""
    if not optional:
        return rows
    columns = {name: rows[name] for name in rows.dtype.names or ()} | optional
    names = sorted(columns, key=lambda name: name in _FINAL_COLUMNS)
    table = np.empty(len(rows), [(name, columns[name].dtype) for name in names])
    for name in names:
        table[name] = columns[name]
    return table.view(type(rows))
