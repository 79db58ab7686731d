"""`crossings.csv`, `visits.csv` and `summary.csv`, and their totals."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from fgbg.answers.lines import Crossing, Line
from fgbg.answers.markings import Markings, travels
from fgbg.answers.travel import Travel
from fgbg.answers.zones import Visit
from fgbg.media.clock import round_seconds
from fgbg.outputs.event_files import csv_line, named_row
from fgbg.outputs.findings import Findings
from fgbg.outputs.writer import Pieces, Writer
from fgbg.separation.events import records, with_labels

CROSSINGS_FILE, VISITS_FILE = "crossings.csv", "visits.csv"


class _TableWriter(Writer):
    every_frame = True
    name: ClassVar[str]

    def writes(self, name: str) -> bool:
        return name == self.name

    def table(self, found: Findings) -> np.ndarray:
        raise NotImplementedError

    def join(self, pieces: Pieces) -> None:
        table = self.table(pieces.found)
        rows = b"".join(map(named_row, table.tolist()))
        (pieces.results / self.name).write_bytes(csv_line(table.dtype.names or ()) + rows)


class CrossingsWriter(_TableWriter):
    name = CROSSINGS_FILE

    def table(self, found: Findings) -> np.ndarray:
        return with_labels(records(found.crossings, Crossing), found.labels, confidence=False)


class VisitsWriter(_TableWriter):
    name = VISITS_FILE

    def table(self, found: Findings) -> np.ndarray:
        return with_labels(records(found.visits, Visit), found.labels, confidence=False)


class TravelWriter(_TableWriter):
    name = "summary.csv"

    def table(self, found: Findings) -> np.ndarray:
        fitter = self.context.fitter
        rows = travels(found.rows, fitter.markings.ground, fitter.has_rate)
        return with_labels(records(rows, Travel), found.labels)


def totals(found: Findings, markings: Markings) -> dict[str, list[dict[str, Any]]]:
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
