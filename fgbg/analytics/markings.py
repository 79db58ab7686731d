"""Applies a view's lines, zones and calibration to tracks."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import compress
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from fgbg.analytics.calibration import Ground, Position
from fgbg.analytics.kinematics import TrackSummary, measure_track
from fgbg.analytics.lines import Crossing, Line, LineCounter
from fgbg.analytics.zones import Entry, Visit, Zone, ZoneCounter
from fgbg.core.errors import option

# Each call reads the rows of `tracks.csv` from the start, in blocks.
Rows = Callable[[], Iterable[np.ndarray]]
CounterOutput = Crossing | Entry | Visit


class Markings(NamedTuple):
    """The lines, zones and calibration of one view."""

    lines: list[Line]
    zones: list[Zone]
    ground: Ground

    @property
    def counts_anything(self) -> bool:
        return bool(self.lines or self.zones)


class TrackCounters:
    """One track's counters for every line and zone. Files and cameras both count with these."""

    def __init__(self, markings: Markings, track: int) -> None:
        self._counters: list[LineCounter | ZoneCounter] = [
            *(LineCounter(line, track) for line in markings.lines),
            *(ZoneCounter(zone, track) for zone in markings.zones),
        ]

    def update(self, positions: list[Position]) -> list[CounterOutput]:
        outputs: list[CounterOutput] = []
        for position in positions:
            for counter in self._counters:
                outputs += counter.update(position)
        return outputs

    def finish(self) -> list[CounterOutput]:
        return [output for counter in self._counters for output in counter.finish()]


def crossings_and_visits(
    tracks: Iterable[np.ndarray], markings: Markings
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
            outputs += counters.update(used) + counters.finish()
    crossings = [output for output in outputs if isinstance(output, Crossing)]
    visits = [output for output in outputs if isinstance(output, Visit)]
    return sorted(crossings), sorted(visits, key=attrgetter("first_frame", "track", "zone"))


def by_track(rows: Rows) -> Iterator[np.ndarray]:
    """Yield all the rows of each track as soon as it has ended, so that few are held at once."""
    last_blocks = {
        track: index for index, block in enumerate(rows()) for track in set(block["track"].tolist())
    }
    pending = defaultdict[int, list[np.ndarray]](list)
    for index, block in enumerate(rows()):
        for track in np.unique(block["track"]).tolist():
            pending[track].append(block[block["track"] == track])
            if last_blocks[track] == index:
                yield np.concatenate(pending.pop(track))


def measure_tracks(rows: Rows, ground: Ground, has_rate: bool) -> list[TrackSummary]:
    """Return the rows of `summary.csv`."""
    return sorted(measure_track(track_rows, ground, has_rate) for track_rows in by_track(rows))


def horizon_warnings(tracks: Iterable[np.ndarray], ground: Ground) -> list[str]:
    """Return a warning if any object is above the horizon of `--ground`."""
    if not ground.scale:
        return []
    count = sum(int(np.isnan(ground.world(ground.places(rows))[:, 0]).sum()) for rows in tracks)
    if not count:
        return []
    return [
        f"In {count:,} rows of the tracks an object is above the horizon of {option('--ground')}. "
        "They have no position on the ground, and add no distance."
    ]
