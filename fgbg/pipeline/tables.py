"""The results of the object half, in the form that the sinks and the library receive."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.analytics.calibration import Ground, round_significant
from fgbg.analytics.clutter import Clutter
from fgbg.analytics.event import Event, Notice
from fgbg.analytics.kinematics import TrackSummary
from fgbg.analytics.lines import Crossing
from fgbg.analytics.markings import measure_tracks
from fgbg.analytics.zones import Entry, Visit
from fgbg.classify.labels import Label
from fgbg.io.clock import Clock
from fgbg.tracking.table import ROWS_PER_READ

Labels = dict[int, Label] | None

# These columns end their tables, after whichever optional columns a run has.
_FINAL_COLUMNS = ("observed", "speed_unit")


@dataclass(kw_only=True)
class Results:
    """Finished events, crossings and visits: all those of a recording, or a camera's latest."""

    events: list[Event]
    crossings: list[Crossing]
    visits: list[Visit]
    classes: Mapping[int, str] | None
    """The class of each track in these results, or None without --classify."""
    time_of_day: Callable[[float], str] | None
    """Converts seconds of video to ISO 8601. It is None if the time of day is unknown."""
    is_joined: bool = False
    """Whether the source was joined from several files, in which case events name their file."""


@dataclass(kw_only=True)
class LiveResults(Results):
    """The results that one frame of a watch confirms, and what has only just begun."""

    time_of_day: Callable[[float], str]
    time: float
    """The frame's seconds of video. With --classify, later frames may have arrived already."""
    notices: list[Notice]
    """The starts and ends of events, in order."""
    counts: list[Crossing | Entry | Visit]
    """The crossings, the entries to zones and the finished visits, in order."""
    peak_images: Mapping[int, Callable[[], np.ndarray]]
    """By each notice's first frame, a function that returns the event's fullest frame so far."""


class StoredArray:
    """A long array, in a file if a path is given. It then passes cheaply between processes."""

    def __init__(self, blocks: Iterable[np.ndarray], dtype: np.dtype, path: Path | None) -> None:
        self._dtype = dtype
        self._content = path or np.concatenate([np.empty(0, dtype), *blocks])
        if path:
            with path.open("wb") as file:
                file.writelines(block.tobytes() for block in blocks)

    def view(self) -> np.ndarray:
        """Return the array. A file is mapped anew, so that pages that were read can be freed."""
        if not isinstance(self._content, Path):
            return self._content
        if not self._content.stat().st_size:
            return np.empty(0, self._dtype)
        return np.memmap(self._content, self._dtype, "r")


@dataclass(kw_only=True)
class RecordingResults(Results):
    """The results of a whole recording, which also has tracks."""

    stored_rows: StoredArray
    analysed_frames: StoredArray
    """The numbers of the analysed frames, which are the only ones that have rows."""
    track_count: int
    labels: Labels
    clock: Clock | None
    ground: Ground
    has_rate: bool
    set_aside: list[Clutter]
    unwanted: dict[str, int]
    """The number of tracks of each class that `--only` has dropped."""

    def rows(self, since: int = 0) -> Iterator[np.ndarray]:
        """Yield the tracks' rows from the frame `since` on, some thousands at a time."""
        frames = self.stored_rows.view()["frame"]
        for start in range(bisect_left(frames, since), len(frames), ROWS_PER_READ):
            yield np.array(self.stored_rows.view()[start : start + ROWS_PER_READ])

    def with_track_columns(self, rows: np.ndarray) -> np.ndarray:
        """Add the optional columns of `tracks.csv`: time of day, ground position and class."""
        optional: dict[str, np.ndarray] = {}
        if self.clock:
            times, indices = np.unique(rows["time"], return_inverse=True)
            optional["clock"] = np.array(list(map(self.clock.at, times.tolist())), "U32")[indices]
        if self.ground.scale:
            world = round_significant(self.ground.world(self.ground.places(rows)))
            optional["world_x"], optional["world_y"] = world.T
        return with_labels(_extended(rows, optional), self.labels)

    def summary(self) -> np.ndarray:
        """Return the rows of `summary.csv`, as a record array."""
        summaries = measure_tracks(self.rows, self.ground, self.has_rate)
        return with_labels(to_record_array(summaries, TrackSummary), self.labels)


def to_record_array(rows: Sequence[tuple[Any, ...]], kind: Any) -> np.ndarray:
    """Convert named tuples of the type `kind` to a record array."""
    types = kind.__annotations__
    columns = [
        np.array([row[index] for row in rows], dtype) for index, dtype in enumerate(types.values())
    ]
    return np.rec.fromarrays(
        columns, [(name, column.dtype) for name, column in zip(types, columns, strict=True)]
    )


def with_labels(rows: np.ndarray, labels: Labels, confidence: bool = True) -> np.ndarray:
    """Add each row's class to a table that has a column `track`, if there are classes."""
    if labels is None:
        return rows
    tracks, indices = np.unique(rows["track"], return_inverse=True)
    row_labels = to_record_array([labels[track] for track in tracks.tolist()], Label)[indices]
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
