"""The lines, the zones and the ground of one view, and what the tracks of a file do there."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fgbg.analytics.calibration import Ground, Position
from fgbg.analytics.kinematics import TrackSummary, measure_track
from fgbg.analytics.lines import Crossing, Line, LineCounter
from fgbg.analytics.zones import Entry, Visit, Zone, ZoneCounter

# Each call reads the rows of `tracks.csv` anew, some at a time.
Rows = Callable[[], Iterable[np.ndarray]]
CounterOutput = Crossing | Entry | Visit


class Markings(NamedTuple):
    lines: list[Line]
    zones: list[Zone]
    ground: Ground

    @property
    def counts_anything(self) -> bool:
        return bool(self.lines or self.zones)


class TrackCounters:
    """Those of one track, for every line and zone. Files and cameras both come through here."""

    def __init__(self, markings: Markings, track: int) -> None:
        self._all: list[LineCounter | ZoneCounter] = [
            *(LineCounter(line, track) for line in markings.lines),
            *(ZoneCounter(zone, track) for zone in markings.zones),
        ]

    def update(self, positions: list[Position]) -> list[CounterOutput]:
        return [answer for at in positions for one in self._all for answer in one.update(at)]

    def finish(self) -> list[CounterOutput]:
        return [answer for one in self._all for answer in one.finish()]


def crossings_and_visits(rows: Rows, markings: Markings) -> tuple[list[Crossing], list[Visit]]:
    """Each in the order in which they began."""
    found: list[CounterOutput] = []
    for own in by_track(rows) if markings.counts_anything else ():
        counters = TrackCounters(markings, int(own["track"][0]))
        found += counters.update(markings.ground.positions(own)) + counters.finish()
    visits = (one for one in found if isinstance(one, Visit))
    return (
        sorted(one for one in found if isinstance(one, Crossing)),
        sorted(visits, key=lambda one: (one.first_frame, one.track, one.zone)),
    )


def by_track(rows: Rows) -> Iterator[np.ndarray]:
    """All the rows of each track, as soon as it has ended, so that few are held at once."""
    lasts = {track: at for at, chunk in enumerate(rows()) for track in set(chunk["track"].tolist())}
    held = defaultdict[int, list[np.ndarray]](list)
    for at, chunk in enumerate(rows()):
        for track in np.unique(chunk["track"]).tolist():
            held[track].append(chunk[chunk["track"] == track])
            if lasts[track] == at:
                yield np.concatenate(held.pop(track))


def measure_tracks(rows: Rows, ground: Ground, has_rate: bool) -> list[TrackSummary]:
    return sorted(measure_track(own, ground, has_rate) for own in by_track(rows))


def horizon_warnings(rows: Rows, ground: Ground) -> list[str]:
    if not ground.scale:
        return []
    lost = sum(int(np.isnan(ground.world(ground.places(one))[:, 0]).sum()) for one in rows())
    return [
        f"In {lost:,} rows of the tracks an object is above the horizon of --ground. They have no "
        "place on the ground, and add no distance."
    ] * bool(lost)
