"""The tables of events, crossings, visits and tracks, and their totals."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from fgbg.analytics.event import Event
from fgbg.outputs.sink import Sink, is_formula
from fgbg.pipeline.results import LiveResults, RecordingResults, Results

# A table's column names and its rows.
Table = tuple[Sequence[str], Iterable[Sequence[Any]]]


def _table_from_records(records: np.ndarray) -> Table:
    """Return a record array as a table, with an empty cell for each value that is not a number."""
    rows = ([cell if cell == cell else "" for cell in row] for row in records.tolist())
    return records.dtype.names or (), rows


class TableSink(Sink):
    """A CSV table that is made from results, in a job or in a watch.

    A watch also asks for the table of its unfinished results, and saves that in case of a crash.
    """

    def table(self, results: Results) -> Table:
        """Return the column names and the rows that these results add to the table."""
        raise NotImplementedError

    def write_results(self, results: Results) -> None:
        self.folder.add_rows(self.name, *self.table(results))


class CrossingSink(TableSink):
    name = "crossings.csv"

    def table(self, results: Results) -> Table:
        """Return the column names and the rows of `crossings.csv`."""
        return _table_from_records(results.crossing_table())


class VisitSink(TableSink):
    name = "visits.csv"

    def table(self, results: Results) -> Table:
        """Return the column names and the rows of `visits.csv`."""
        return _table_from_records(results.visit_table())


class EventSink(TableSink):
    name = "events.csv"

    def table(self, results: Results) -> Table:
        """Return the column names and the rows of `events.csv`."""
        optional = {
            "file": results.is_joined,
            "file_time": results.is_joined,
            "clock": results.time_of_day is not None,
            "picture": isinstance(results, LiveResults),
            "clip": isinstance(results, LiveResults),
            "classes": results.classes is not None,
        }
        columns = [field.name for field in fields(Event)]
        columns += [name for name, is_present in optional.items() if is_present]
        rows = map(self._event_cells, results.events)
        return columns, ([cells.get(name, "") for name in columns] for cells in rows)

    def _event_cells(self, event: Event) -> dict[str, Any]:
        cells = asdict(event)
        if event.classes is not None:
            cells["classes"] = ";".join(event.classes)
        # Prefix ./ to a file name that a spreadsheet would take for a formula. Unlike an
        # apostrophe, this keeps the name a valid path.
        if is_formula(cells.get("file", "")):
            cells["file"] = f"./{cells['file']}"
        for column, path in self.folder.event_files(event).items():
            cells[column] = path.relative_to(self.folder.path).as_posix()
        return cells


class RecordingTableSink(Sink):
    """A CSV table that needs the whole tracks of a recording."""

    every_frame = True
    records: Callable[[RecordingResults], np.ndarray]

    def write_results(self, results: Results) -> None:
        assert isinstance(results, RecordingResults)
        self.folder.add_rows(self.name, *_table_from_records(self.records(results)))


class SummarySink(RecordingTableSink):
    name = "summary.csv"
    records = staticmethod(RecordingResults.summary_table)


class CountSink(RecordingTableSink):
    name = "counts.csv"
    records = staticmethod(RecordingResults.count_table)


class ZoneSink(RecordingTableSink):
    name = "zones.csv"
    records = staticmethod(RecordingResults.zone_table)


class FlowSink(RecordingTableSink):
    name = "flows.csv"
    records = staticmethod(RecordingResults.flow_table)


class TrackSink(Sink):
    name = "tracks.csv"
    every_frame = True

    def write_results(self, results: Results) -> None:
        """Write the rows of `tracks.csv`."""
        assert isinstance(results, RecordingResults)
        for records in results.track_tables():
            self.folder.add_rows(self.name, records.dtype.names or (), records.tolist())


class MotSink(Sink):
    """The tracks in MOTChallenge's format, which has no header and counts from 1."""

    name = "tracks.mot.txt"
    every_frame = True

    def write_results(self, results: Results) -> None:
        """Write the tracks in the MOTChallenge text format."""
        assert isinstance(results, RecordingResults)
        with self.path.open("w", newline="", encoding="utf-8") as file:
            for rows in results.analysis.table.rows():
                file.writelines(
                    f"{frame + 1},{track},{x + 1},{y + 1},{width},{height},1,-1,-1,-1\n"
                    for frame, _, track, x, y, width, height, *_ in rows.tolist()
                )
