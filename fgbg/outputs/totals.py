"""The totals and speeds of each line and zone, as `report.json` holds them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fgbg.analytics.calibration import Ground
from fgbg.analytics.durations import total_seconds
from fgbg.analytics.lines import Crossing, Line
from fgbg.analytics.zones import Visit
from fgbg.pipeline.results import RecordingResults


def line_and_zone_totals(results: RecordingResults) -> dict[str, list[dict[str, Any]]]:
    """Return the entries `lines` and `zones` of `report.json`."""
    markings, is_corrected = results.footage.markings, bool(results.footage.corrections)

    def summarise_by_class(
        name: str, summarise: Callable[..., Any], *tables: list[Any]
    ) -> dict[str, Any]:
        """Summarise some lists of rows, as a whole and for each class."""
        entry = {"name": name, **summarise(*tables)}
        if results.classes is not None:
            names = sorted({str(results.class_of(row)) for rows in tables for row in rows})
            entry["classes"] = {
                each: summarise(
                    *([r for r in rows if results.class_of(r) == each] for rows in tables)
                )
                for each in names
            }
        return entry

    lines, zones = [], []
    for line in markings.lines:
        crossings = [crossing for crossing in results.crossings if crossing.line == line.name]
        tables = [crossings]
        if is_corrected:
            tables.append([c for c in results.analysis.crossings if c.line == line.name])
        summarise = partial(_summarise_crossings, line, markings.ground)
        lines.append(summarise_by_class(line.name, summarise, *tables))
    for zone in markings.zones:
        visits = [visit for visit in results.visits if visit.zone == zone.name]
        zones.append(summarise_by_class(zone.name, _summarise_visits, visits))
    return {"lines": lines, "zones": zones}


def _summarise_crossings(
    line: Line, ground: Ground, crossings: list[Crossing], automatic: list[Crossing] | None = None
) -> dict[str, Any]:
    def summarise_by_direction(
        rows: list[Crossing], summarise: Callable[[Any], Any]
    ) -> dict[str, Any]:
        return {way: summarise([c for c in rows if c.direction == way]) for way in line.directions}

    entry: dict[str, Any] = {"crossings": summarise_by_direction(crossings, len)}
    if automatic is not None:
        entry["automatic"] = summarise_by_direction(automatic, len)
    if ground.scale:
        entry["speeds"] = summarise_by_direction(crossings, _summarise_speeds)
        entry["speed_unit"] = ground.speed_unit
    return entry


def _summarise_speeds(crossings: list[Crossing]) -> dict[str, Any]:
    if not (speeds := [c.speed for c in crossings if np.isfinite(c.speed)]):
        return {"mean": None, "p85": None, "measured": 0}
    mean, high = (float(f"{v:.4g}") for v in (np.mean(speeds), np.percentile(speeds, 85)))
    return {"mean": mean, "p85": high, "measured": len(speeds)}


def _summarise_visits(visits: list[Visit]) -> dict[str, Any]:
    tracks = {visit.track for visit in visits}
    seconds = total_seconds(visit.seconds for visit in visits)
    return {"visits": len(visits), "tracks": len(tracks), "seconds": seconds}
