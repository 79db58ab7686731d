"""The tables of events, crossings, visits and tracks, and the totals of lines and zones."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, fields
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from fgbg.analytics.event import Event
from fgbg.analytics.lines import Crossing, Line
from fgbg.analytics.markings import Markings
from fgbg.analytics.zones import Visit
from fgbg.io.clock import round_seconds
from fgbg.outputs.sink import FinishedJob, Sink, is_formula
from fgbg.pipeline.tables import Results
from fgbg.tracking.table import ROW

# A table's column names and its rows.
Table = tuple[Sequence[str], Iterable[Sequence[Any]]]


class TableSink(Sink):
    """A CSV table that is made from results, in a job or in a watch.

    A watch also asks for the table of its unfinished results, and saves that in case of a crash.
    """

    def table(self, results: Results) -> Table:
        raise NotImplementedError

    def write_results(self, results: Results) -> None:
        self.folder.add_rows(self.name, *self.table(results))

    def with_clock_and_class(
        self, results: Results, columns: Sequence[str], records: Sequence[Any], time_column: str
    ) -> Table:
        """Return the table of records of tracks, with a watch's time of day and any classes."""
        columns, rows = list(columns), [list(record) for record in records]
        if self.folder.is_live and results.time_of_day:
            columns.append("clock")
            for row, record in zip(rows, records, strict=True):
                row.append(results.time_of_day(getattr(record, time_column)))
        if results.classes is not None:
            columns.append("class_name")
            for row, record in zip(rows, records, strict=True):
                row.append(results.classes[record.track])
        return columns, rows


class CrossingSink(TableSink):
    name = "crossings.csv"

    def table(self, results: Results) -> Table:
        return self.with_clock_and_class(results, Crossing._fields, results.crossings, "time")


class VisitSink(TableSink):
    name = "visits.csv"

    def table(self, results: Results) -> Table:
        return self.with_clock_and_class(results, Visit._fields, results.visits, "first_time")


class EventSink(TableSink):
    name = "events.csv"

    def table(self, results: Results) -> Table:
        optional = {
            "file": results.is_joined,
            "file_time": results.is_joined,
            "clock": results.time_of_day is not None,
            "picture": self.folder.is_live,
            "clip": self.folder.is_live,
            "classes": results.classes is not None,
        }
        columns = [field.name for field in fields(Event)]
        columns += [name for name, is_present in optional.items() if is_present]
        rows = map(self._cells, results.events)
        return columns, ([cells.get(name, "") for name in columns] for cells in rows)

    def _cells(self, event: Event) -> dict[str, Any]:
        cells = asdict(event)
        if event.classes is not None:
            cells["classes"] = ";".join(event.classes)
        if is_formula(cells.get("file", "")):  # Unlike an apostrophe, ./ keeps the name usable.
            cells["file"] = f"./{cells['file']}"
        for column, path in self.folder.event_files(event).items():
            cells[column] = path.relative_to(self.folder.path).as_posix()
        return cells


class TrackSink(Sink):
    name = "tracks.csv"
    every_frame = True

    def join(self, job: FinishedJob) -> None:
        for rows in chain([np.empty(0, ROW)], job.results.rows()):
            table = job.results.with_track_columns(rows)
            self.folder.add_rows(self.name, table.dtype.names or (), table.tolist())


class SummarySink(Sink):
    name = "summary.csv"
    every_frame = True

    def join(self, job: FinishedJob) -> None:
        table = job.results.summary()
        self.folder.add_rows(self.name, table.dtype.names or (), table.tolist())


class MotSink(Sink):
    """The tracks in MOTChallenge's format, which has no header and counts from 1."""

    name = "tracks.mot.txt"
    every_frame = True

    def join(self, job: FinishedJob) -> None:
        with self.path.open("w", newline="", encoding="utf-8") as file:
            for rows in job.results.rows():
                file.writelines(
                    f"{frame + 1},{track},{x + 1},{y + 1},{width},{height},1,-1,-1,-1\n"
                    for frame, _, track, x, y, width, height, *_ in rows.tolist()
                )


def line_and_zone_totals(results: Results, markings: Markings) -> dict[str, list[dict[str, Any]]]:
    """Return the entries `lines` and `zones` of `report.json`."""

    def total(name: str, rows: Sequence[Any], summarise: Callable[[Any], Any]) -> dict[str, Any]:
        if results.classes is None:
            return {"name": name, **summarise(rows)}
        by_class: dict[str, list[Any]] = {}
        for row in rows:
            by_class.setdefault(results.classes[row.track], []).append(row)
        classes = {class_name: summarise(by_class[class_name]) for class_name in sorted(by_class)}
        return {"name": name, **summarise(rows), "classes": classes}

    lines, zones = [], []
    for line in markings.lines:
        crossings = [crossing for crossing in results.crossings if crossing.line == line.name]
        lines.append(total(line.name, crossings, partial(_summarise_crossings, line)))
    for zone in markings.zones:
        visits = [visit for visit in results.visits if visit.zone == zone.name]
        zones.append(total(zone.name, visits, _summarise_visits))
    return {"lines": lines, "zones": zones}


def _summarise_crossings(line: Line, crossings: list[Crossing]) -> dict[str, Any]:
    counts = Counter(crossing.direction for crossing in crossings)
    return {"crossings": {direction: counts[direction] for direction in line.directions}}


def _summarise_visits(visits: list[Visit]) -> dict[str, Any]:
    tracks = {visit.track for visit in visits}
    seconds = sum(visit.seconds for visit in visits)
    return {"visits": len(visits), "tracks": len(tracks), "seconds": round_seconds(seconds)}
