"""`crossings.csv`, `visits.csv` and `summary.csv`, and their totals."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

from fgbg.answers.lines import Crossing
from fgbg.answers.markings import Markings, travels
from fgbg.answers.travel import Travel
from fgbg.answers.zones import Visit
from fgbg.outputs.event_files import csv_line, named_row
from fgbg.outputs.findings import Findings
from fgbg.outputs.writer import Pieces, Writer

CROSSINGS_FILE, VISITS_FILE = "crossings.csv", "visits.csv"


class _TableWriter(Writer):
    every_frame = True
    name: ClassVar[str]
    columns: ClassVar[Sequence[str]]

    def writes(self, name: str) -> bool:
        return name == self.name

    def rows(self, found: Findings) -> Iterable[tuple[Any, ...]]:
        raise NotImplementedError

    def join(self, pieces: Pieces) -> None:
        rows = b"".join(map(named_row, self.rows(pieces.found)))
        (pieces.results / self.name).write_bytes(csv_line(self.columns) + rows)


class CrossingsWriter(_TableWriter):
    name, columns = CROSSINGS_FILE, Crossing._fields

    def rows(self, found: Findings) -> list[Crossing]:
        return found.crossings


class VisitsWriter(_TableWriter):
    name, columns = VISITS_FILE, Visit._fields

    def rows(self, found: Findings) -> list[Visit]:
        return found.visits


class TravelWriter(_TableWriter):
    name, columns = "summary.csv", Travel._fields

    def rows(self, found: Findings) -> list[Travel]:
        return travels(found.rows, self.context.fitter.markings.ground)


def totals(found: Findings, markings: Markings) -> dict[str, list[dict[str, Any]]]:
    """The keys `lines` and `zones` of `report.json`."""
    crossed = Counter((one.line, one.direction) for one in found.crossings)
    lines = [
        {"name": one.name, "crossings": {way: crossed[one.name, way] for way in one.directions}}
        for one in markings.lines
    ]
    zones = []
    for zone in markings.zones:
        own = [one for one in found.visits if one.zone == zone.name]
        tracks, seconds = len({one.track for one in own}), round(sum(one.seconds for one in own), 3)
        zones.append({"name": zone.name, "visits": len(own), "tracks": tracks, "seconds": seconds})
    return {"lines": lines, "zones": zones}
