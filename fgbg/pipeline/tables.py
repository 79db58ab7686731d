"""The columns that events and tracks gain: the source's files, time of day, scale and classes."""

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
    """The optional ones that a source's events have."""
    joined = ["file", "file_time"] * isinstance(reader.source, JoinedSource)
    return frozenset(joined + ["clock"] * bool(clock) + ["classes"] * (labels is not None))


def with_file_and_clock(
    events: list[Event], reader: Reader, segment: Segment, clock: Clock | None
) -> list[Event]:
    """Each with its file and its time of day, if it has them. Any segment of the source will do."""
    source, found = reader.source, []
    names = source.recording.labels() if isinstance(source, JoinedSource) else None
    for event in events:
        columns: dict[str, object] = {"clock": clock.at(event.first_time)} if clock else {}
        if names:
            number = part_at(segment.parts, event.first_frame)
            time = max(0.0, round_seconds(event.first_time - segment.parts[number].time))
            columns |= {"file": names[number], "file_time": time}
        found.append(with_columns(event, **columns))
    return found


def track_columns(
    rows: np.ndarray, clock: Clock | None, ground: Ground, labels: Labels
) -> np.ndarray:
    """The rows of `tracks.csv`, with the time of day, the place on the ground and the class."""
    more: dict[str, np.ndarray] = {}
    if clock:
        times, places = np.unique(rows["time"], return_inverse=True)
        more["clock"] = np.array([clock.at(time) for time in times.tolist()], "U32")[places]
    if ground.scale:
        more["world_x"], more["world_y"] = round_significant(ground.world(ground.places(rows))).T
    return with_labels(_extended(rows, more), labels)


def to_record_array(rows: Sequence[tuple[Any, ...]], kind: Any) -> np.ndarray:
    """A structured array, from named tuples of that kind."""
    types = kind.__annotations__
    columns = [np.array([row[at] for row in rows], of) for at, of in enumerate(types.values())]
    return np.rec.fromarrays(
        columns, [(name, one.dtype) for name, one in zip(types, columns, strict=True)]
    )


def with_labels(rows: np.ndarray, labels: Labels, confidence: bool = True) -> np.ndarray:
    """Any table with a column `track`, with the class of each row's track if there are classes."""
    if labels is None:
        return rows
    tracks, places = np.unique(rows["track"], return_inverse=True)
    own = to_record_array([labels[track] for track in tracks.tolist()], Label)[places]
    return _extended(rows, {name: own[name] for name in Label._fields[: 1 + confidence]})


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
