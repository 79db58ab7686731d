"""Writers of `crossings.csv`, `visits.csv` and `summary.csv`, and the totals for the report."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from fgbg.analytics.kinematics import TrackSummary
from fgbg.analytics.lines import Crossing, Line
from fgbg.analytics.markings import Markings, measure_tracks
from fgbg.analytics.zones import Visit
from fgbg.io.clock import round_seconds
from fgbg.outputs.analysis_result import AnalysisResult
from fgbg.outputs.event_files import csv_line, escaped_csv_line
from fgbg.outputs.writer import PartialResults, Writer
from fgbg.pipeline.tables import to_record_array, with_labels

CROSSINGS_FILE = "crossings.csv"
VISITS_FILE = "visits.csv"


class _TableWriter(Writer):
    """A writer of one CSV file, called `name`, from the record array that `table` returns."""

    every_frame = True
    name: ClassVar[str]

    def writes(self, name: str) -> bool:
        return name == self.name

    def table(self, analysis: AnalysisResult) -> np.ndarray:
        raise NotImplementedError

    def join(self, partials: PartialResults) -> None:
        table = self.table(partials.analysis)
        rows = b"".join(map(escaped_csv_line, table.tolist()))
        (partials.results / self.name).write_bytes(csv_line(table.dtype.names or ()) + rows)


class CrossingsWriter(_TableWriter):
    name = CROSSINGS_FILE

    def table(self, analysis: AnalysisResult) -> np.ndarray:
        return with_labels(
            to_record_array(analysis.crossings, Crossing), analysis.labels, confidence=False
        )


class VisitsWriter(_TableWriter):
    name = VISITS_FILE

    def table(self, analysis: AnalysisResult) -> np.ndarray:
        return with_labels(
            to_record_array(analysis.visits, Visit), analysis.labels, confidence=False
        )


class TrackSummaryWriter(_TableWriter):
    name = "summary.csv"

    def table(self, analysis: AnalysisResult) -> np.ndarray:
        fitter = self.context.fitter
        rows = measure_tracks(analysis.rows, fitter.markings.ground, fitter.has_rate)
        return with_labels(to_record_array(rows, TrackSummary), analysis.labels)


def line_and_zone_totals(
    analysis: AnalysisResult, markings: Markings
) -> dict[str, list[dict[str, Any]]]:
    """Return the entries `lines` and `zones` of `report.json`."""

    def total(name: str, rows: Sequence[Any], summarise: Callable[[Any], Any]) -> dict[str, Any]:
        if (labels := analysis.labels) is None:
            return {"name": name, **summarise(rows)}
        by_class: dict[str, list[Any]] = {}
        for row in rows:
            by_class.setdefault(labels[row.track].class_name, []).append(row)
        classes = {class_name: summarise(by_class[class_name]) for class_name in sorted(by_class)}
        return {"name": name, **summarise(rows), "classes": classes}

    lines, zones = [], []
    for line in markings.lines:
        crossings = [crossing for crossing in analysis.crossings if crossing.line == line.name]
        lines.append(total(line.name, crossings, partial(_summarise_crossings, line)))
    for zone in markings.zones:
        visits = [visit for visit in analysis.visits if visit.zone == zone.name]
        zones.append(total(zone.name, visits, _summarise_visits))
    return {"lines": lines, "zones": zones}


def _summarise_crossings(line: Line, crossings: list[Crossing]) -> dict[str, Any]:
    counts = Counter(crossing.direction for crossing in crossings)
    return {"crossings": {direction: counts[direction] for direction in line.directions}}


def _summarise_visits(visits: list[Visit]) -> dict[str, Any]:
    tracks = {visit.track for visit in visits}
    seconds = sum(visit.seconds for visit in visits)
    return {"visits": len(visits), "tracks": len(tracks), "seconds": round_seconds(seconds)}
