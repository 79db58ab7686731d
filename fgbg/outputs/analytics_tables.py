"""`crossings.csv`, `visits.csv` and `summary.csv`, and their totals."""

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
from fgbg.outputs.event_files import csv_line, named_row
from fgbg.outputs.writer import PartialResults, Writer
from fgbg.pipeline.tables import to_record_array, with_labels

CROSSINGS_FILE, VISITS_FILE = "crossings.csv", "visits.csv"


class _TableWriter(Writer):
    every_frame = True
    name: ClassVar[str]

    def writes(self, name: str) -> bool:
        return name == self.name

    def table(self, found: AnalysisResult) -> np.ndarray:
        raise NotImplementedError

    def join(self, partials: PartialResults) -> None:
        table = self.table(partials.found)
        rows = b"".join(map(named_row, table.tolist()))
        (partials.results / self.name).write_bytes(csv_line(table.dtype.names or ()) + rows)


class CrossingsWriter(_TableWriter):
    name = CROSSINGS_FILE

    def table(self, found: AnalysisResult) -> np.ndarray:
        return with_labels(
            to_record_array(found.crossings, Crossing), found.labels, confidence=False
        )


class VisitsWriter(_TableWriter):
    name = VISITS_FILE

    def table(self, found: AnalysisResult) -> np.ndarray:
        return with_labels(to_record_array(found.visits, Visit), found.labels, confidence=False)


class TravelWriter(_TableWriter):
    name = "summary.csv"

    def table(self, found: AnalysisResult) -> np.ndarray:
        fitter = self.context.fitter
        rows = measure_tracks(found.rows, fitter.markings.ground, fitter.has_rate)
        return with_labels(to_record_array(rows, TrackSummary), found.labels)


def totals(found: AnalysisResult, markings: Markings) -> dict[str, list[dict[str, Any]]]:
    """The keys `lines` and `zones` of `report.json`."""

    def total(name: str, rows: Sequence[Any], sums: Callable[[Any], Any]) -> dict[str, Any]:
        if (labels := found.labels) is None:
            return {"name": name, **sums(rows)}
        by_class: dict[str, list[Any]] = {}
        for one in rows:
            by_class.setdefault(labels[one.track].class_name, []).append(one)
        classes = {name: sums(own) for name, own in sorted(by_class.items())}
        return {"name": name, **sums(rows), "classes": classes}

    lines, zones = [], []
    for line in markings.lines:
        crossings = [one for one in found.crossings if one.line == line.name]
        lines.append(total(line.name, crossings, partial(_crossed, line)))
    for zone in markings.zones:
        visits = [one for one in found.visits if one.zone == zone.name]
        zones.append(total(zone.name, visits, _visited))
    return {"lines": lines, "zones": zones}


def _crossed(line: Line, crossings: list[Crossing]) -> dict[str, Any]:
    counts = Counter(one.direction for one in crossings)
    return {"crossings": {way: counts[way] for way in line.directions}}


def _visited(visits: list[Visit]) -> dict[str, Any]:
    tracks, seconds = {one.track for one in visits}, sum(one.seconds for one in visits)
    return {"visits": len(visits), "tracks": len(tracks), "seconds": round_seconds(seconds)}
