"""Applies a view's lines, zones and calibration to tracks."""

from collections.abc import Iterable
from itertools import compress
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from fgbg.analytics.arenas import Arenas
from fgbg.analytics.calibration import Ground, TrackPoint
from fgbg.analytics.lines import Crossing, Line, LineCounter
from fgbg.analytics.options import AnalyzerOptions
from fgbg.analytics.speed import with_speed
from fgbg.analytics.zones import Entry, Visit, Zone, ZoneCounter
from fgbg.core.errors import option

CounterOutput = Crossing | Entry | Visit


class Markings(NamedTuple):
    """The lines, zones, calibration and arenas of one view."""

    lines: list[Line]
    zones: list[Zone]
    ground: Ground
    arenas: Arenas | None = None

    @property
    def counts_anything(self) -> bool:
        """Whether there is any line or zone."""
        return bool(self.lines or self.zones)


class TrackCounters:
    """One track's counters for every line and zone. Files and cameras both count with these."""

    def __init__(self, markings: Markings, track: int) -> None:
        self._counters: list[LineCounter | ZoneCounter] = [
            *(LineCounter(line, track) for line in markings.lines),
            *(ZoneCounter(zone, track) for zone in markings.zones),
        ]

    def update(self, positions: list[TrackPoint]) -> list[CounterOutput]:
        """Give a track's next positions to every counter, and return the counts confirmed."""
        outputs: list[CounterOutput] = []
        for position in positions:
            for counter in self._counters:
                outputs += counter.update(position)
        return outputs

    def finish(self) -> list[CounterOutput]:
        """Return the counts that the end of the track confirms."""
        return [output for counter in self._counters for output in counter.finish()]


def crossings_and_visits(
    tracks: Iterable[np.ndarray], markings: Markings, options: AnalyzerOptions
) -> tuple[list[Crossing], list[Visit]]:
    """Return the crossings and the visits of a file's tracks, each in the order they began.

    A crossing may lie in an interpolated row, between two sightings. A visit must be observed.
    """
    if not markings.counts_anything:
        return [], []
    lines_only, zones_only = markings._replace(zones=[]), markings._replace(lines=[])
    outputs: list[CounterOutput] = []
    for track_rows in tracks:
        positions = markings.ground.positions(track_rows)
        observed = list(compress(positions, track_rows["observed"].tolist()))
        for counted, used in ((lines_only, positions), (zones_only, observed)):
            counters = TrackCounters(counted, int(track_rows["track"][0]))
            outputs += (
                with_speed(output, track_rows, markings.ground, options)
                if isinstance(output, Crossing)
                else output
                for output in counters.update(used) + counters.finish()
            )
    crossings = [output for output in outputs if isinstance(output, Crossing)]
    visits = [output for output in outputs if isinstance(output, Visit)]
    return sorted(crossings), sorted(visits, key=attrgetter("first_frame", "track", "zone"))


def horizon_warnings(tracks: Iterable[np.ndarray], ground: Ground) -> list[str]:
    """Return a warning if any object is above the horizon of `--ground`."""
    if not ground.scale:
        return []
    count = sum(
        int(np.isnan(ground.to_ground_units(ground.source_points(rows))[:, 0]).sum())
        for rows in tracks
    )
    if not count:
        return []
    return [
        f"In {count:,} rows of the tracks an object is above the horizon of {option('--ground')}. "
        "They have no position on the ground, and add no distance."
    ]
