"""The results of the object half, in the form that the sinks and the library receive."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from fgbg.analytics.calibration import round_significant
from fgbg.analytics.event import Event, with_columns
from fgbg.analytics.kinematics import TrackSummary, measure_track
from fgbg.analytics.lines import AddedCrossing, Crossing
from fgbg.analytics.totals import (
    ALL_CLASSES,
    CountKey,
    Flow,
    IntervalCount,
    ZoneTotal,
    count_flows,
    divide_into_intervals,
    interval_rows,
    zone_totals,
)
from fgbg.analytics.zones import Entry, Visit
from fgbg.classify.labels import Label
from fgbg.core.analytics_options import UNKNOWN
from fgbg.io.clock import Clock
from fgbg.pipeline.analysis import Analysis, Footage, correct_crossings

Columns = dict[str, np.ndarray]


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
    arenas: Mapping[int, str] | None = None
    """The arena of each track in these results, or None without --arena."""

    def class_of(self, row: Crossing | Entry | Visit) -> str | None:
        """Return the class of the object in a crossing or a visit, or None without --classify."""
        if self.classes is None:
            return None
        if isinstance(row, AddedCrossing) and row.class_name:
            return row.class_name
        return self.classes.get(row.track, UNKNOWN)

    def count_key(self, crossing: Crossing) -> CountKey:
        """Return the line, direction and class under which `counts.csv` counts a crossing."""
        return crossing.line, crossing.direction, self.class_of(crossing) or ALL_CLASSES

    def crossing_table(self) -> np.ndarray:
        """Return the rows of `crossings.csv`, as a record array."""
        return self._passage_table(self.crossings, Crossing, "time", "x")

    def visit_table(self) -> np.ndarray:
        """Return the rows of `visits.csv`, as a record array."""
        return self._passage_table(self.visits, Visit, "first_time", None)

    def _passage_table(
        self, rows: Sequence[Crossing | Visit], kind: Any, time_column: str, before: str | None
    ) -> np.ndarray:
        """Return crossings or visits as a record array. Their classes go `before` that column."""
        table, classes = to_record_array(rows, kind), {}
        clock = self._clock_column(table[time_column])
        if self.classes is not None:
            classes["class_name"] = np.array(list(map(self.class_of, rows)), str)
        # The `clock` column has a different position in a watch's tables than in a recording's, so
        # that each keeps its released order of columns.
        if isinstance(self, LiveResults):
            return self._with_arena_column(_insert_columns(table, clock | classes, before))
        return self._with_arena_column(
            _insert_columns(_insert_columns(table, classes, before), clock)
        )

    def _clock_column(self, times: np.ndarray) -> Columns:
        """Return the `clock` column for these times, or no column if the clock is unknown."""
        if self.time_of_day is None:
            return {}
        distinct, indices = np.unique(times, return_inverse=True)
        return {"clock": np.array(list(map(self.time_of_day, distinct.tolist())), "U32")[indices]}

    def _with_arena_column(self, table: np.ndarray) -> np.ndarray:
        if self.arenas is None:
            return table
        names = [self.arenas.get(track, "") for track in table["track"].tolist()]
        return _insert_columns(table, {"arena": np.array(names, str)})


class LiveNotice(NamedTuple):
    """The start or the end of an event in a watch."""

    kind: Literal["start", "end"]
    event: Event
    peak_image: Callable[[], np.ndarray]
    """Returns the event's fullest frame so far."""


@dataclass(kw_only=True)
class LiveResults(Results):
    """The results that one frame of a watch confirms, and what has only just begun."""

    time_of_day: Callable[[float], str]
    time: float
    """The frame's seconds of video. With --classify, later frames may have arrived already."""
    has_clock: bool
    """Whether `time_of_day` gives when the frames were taken, and not when a file was read."""
    notices: list[LiveNotice]
    counts: list[Crossing | Entry | Visit]
    """The crossings, the entries to zones and the finished visits, in order."""


@dataclass(kw_only=True)
class RecordingResults(Results):
    """The results of a whole recording, which also has tracks."""

    footage: Footage
    analysis: Analysis
    analysed_frames: np.ndarray
    """The numbers of the analysed frames, which are the only ones that have rows of tracks."""
    clock: Clock | None
    removed: list[Crossing]
    """The crossings that corrections have removed from `crossings`."""

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        footage: Footage,
        events: list[Event],
        clock: Clock | None,
        analysed_frames: np.ndarray,
        is_joined: bool,
    ) -> "RecordingResults":
        """Return the results of an analysis, with the user's corrections and the time of day."""
        crossings, removed = correct_crossings(analysis, footage)
        labels, arenas, table = analysis.labels, footage.markings.arenas, analysis.table
        if clock:
            events = [with_columns(event, clock=clock.at(event.first_time)) for event in events]
        return cls(
            events=events,
            crossings=crossings,
            visits=analysis.visits,
            classes=None
            if labels is None
            else {track: name for track, (name, _) in labels.items()},
            time_of_day=clock.at if clock else None,
            is_joined=is_joined,
            arenas={n: arenas.name_of(rows) for n, rows in table.items()} if arenas else None,
            footage=footage,
            analysis=analysis,
            analysed_frames=analysed_frames,
            clock=clock,
            removed=removed,
        )

    def track_tables(self) -> Iterator[np.ndarray]:
        """Yield the rows of `tracks.csv` with its optional columns, some thousands at a time."""
        ground = self.footage.markings.ground
        for rows in self.analysis.table.rows():
            optional = self._clock_column(rows["time"])
            if ground.scale:
                world = round_significant(ground.to_ground_units(ground.source_points(rows)))
                optional["world_x"], optional["world_y"] = world.T
            yield self._with_arena_column(
                _insert_columns(rows, optional | self._class_label_columns(rows), "observed")
            )

    def summary_table(self) -> np.ndarray:
        """Return the rows of `summary.csv`, as a record array."""
        footage, summaries = self.footage, []
        for rows in self.analysis.table.values():
            # With --objects, an animal at the edge of its closed arena is not cut off by the view.
            cut = None if footage.options.objects else footage.options.cut_sides(rows)
            summaries.append(measure_track(rows, footage.markings.ground, footage.has_rate, cut))
        table = to_record_array(sorted(summaries), TrackSummary)
        return self._with_arena_column(
            _insert_columns(table, self._class_label_columns(table), "speed_unit")
        )

    def count_table(self) -> np.ndarray:
        """Return the rows of `counts.csv`, of which there are none without an interval."""
        footage, rows = self.footage, list[IntervalCount]()
        if seconds := footage.interval:
            intervals, indices = divide_into_intervals(footage.times, seconds, self.clock)
            counts = defaultdict[int, Counter[CountKey]](Counter)
            for crossing in self.crossings:
                index = indices[crossing.frame - footage.frames.start]
                counts[index][self.count_key(crossing)] += 1
            classes = {name for counter in counts.values() for _, _, name in counter}
            for index in sorted(range(len(intervals)), key=intervals.__getitem__):
                lines = footage.markings.lines
                rows += interval_rows(intervals[index], counts[index], lines, classes)
        return to_record_array(rows, IntervalCount)

    def zone_table(self) -> np.ndarray:
        """Return the rows of `zones.csv`. With arenas, a track has rows for its arena's zones."""
        _, zones, ground, arenas = self.footage.markings
        reach = {zone.name: arenas.names_under(zone.mask) if arenas else {""} for zone in zones}
        visits, rows = defaultdict[int, list[Visit]](list), list[ZoneTotal]()
        for visit in self.visits:
            visits[visit.track].append(visit)
        for track in sorted(self.analysis.table) if zones else ():
            arena = self.arenas[track] if self.arenas else ""
            names = [name for name, reached in reach.items() if arena in reached]
            rows += zone_totals(self.analysis.table[track], names, visits[track], ground)
        table = to_record_array(rows, ZoneTotal)
        return self._with_arena_column(_insert_columns(table, self._class_label_columns(table)))

    def flow_table(self) -> np.ndarray:
        """Return the rows of `flows.csv`, as a record array."""
        markings = self.footage.markings
        names = [line.name for line in markings.lines] + [zone.name for zone in markings.zones]
        return to_record_array(count_flows(names, self.crossings, self.visits), Flow)

    def _class_label_columns(self, table: np.ndarray) -> Columns:
        if (labels := self.analysis.labels) is None:
            return {}
        row_labels = to_record_array([labels[track] for track in table["track"].tolist()], Label)
        return {name: row_labels[name] for name in Label._fields}


def to_record_array(rows: Sequence[tuple[Any, ...]], kind: Any) -> np.ndarray:
    """Convert named tuples of the type `kind` to a record array."""
    types = kind.__annotations__.values()
    columns = [np.array([row[index] for row in rows], dtype) for index, dtype in enumerate(types)]
    return np.rec.fromarrays(columns, names=kind._fields)


def _insert_columns(rows: np.ndarray, optional: Columns, before: str | None = None) -> np.ndarray:
    """Return a table with more columns, which go before a named column or else at the end."""
    if not optional:
        return rows
    names = list(rows.dtype.names or ())
    columns = {name: rows[name] for name in names} | optional
    at = names.index(before) if before else len(names)
    names[at:at] = optional
    table = np.empty(len(rows), [(name, columns[name].dtype) for name in names])
    for name in names:
        table[name] = columns[name]
    return table.view(type(rows))
