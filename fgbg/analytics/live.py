"""Crossings and visits from a camera's tracks, as they happen."""

from collections import deque
from copy import deepcopy
from itertools import count

import numpy as np

from fgbg.analytics.calibration import Position
from fgbg.analytics.markings import CounterOutput, Markings, TrackCounters
from fgbg.tracking.table import ROW, row_of
from fgbg.tracking.track import Track

# A track that has not moved yet keeps this many of its latest positions.
MAX_HELD_POSITIONS = 250


class LiveCounters:
    """A `TrackSink` that counts as the tracks come, and numbers them from `first`."""

    def __init__(self, markings: Markings, first: int = 1) -> None:
        self._markings, self._numbers = markings, count(first)
        self._counters: dict[int, TrackCounters] = {}
        self._held: dict[Track, deque[Position]] = {}
        self._outputs: list[tuple[int, CounterOutput]] = []

    def add(self, frame: int, time: float, seen: list[Track]) -> None:
        rows = np.array([row_of(frame, time, item.id, item.detection) for item in seen], ROW)
        for track, position in zip(seen, self._markings.ground.positions(rows), strict=True):
            self._held.setdefault(track, deque(maxlen=MAX_HELD_POSITIONS)).append(position)
            self._count(track)

    def keep(self, track: Track) -> None:
        if track.id not in self._counters and self._held.get(track):
            self._counters[track.id] = TrackCounters(self._markings, next(self._numbers))
            self._count(track)

    def end(self, track: Track) -> None:
        self._held.pop(track, None)
        if not any(item.id == track.id for item in self._held) and track.id in self._counters:
            self._outputs += ((track.id, item) for item in self._counters.pop(track.id).finish())

    def cut(self) -> None:
        """Do nothing, since every track has already ended at a cut."""

    def take(self) -> list[tuple[int, CounterOutput]]:
        """Return the crossings, entries and visits since the last call, with their tracks' ids."""
        outputs, self._outputs = self._outputs, []
        return outputs

    def unfinished(self) -> list[tuple[int, CounterOutput]]:
        """Return what `take` would gain if every track ended now, such as the open visits."""
        # The counters are copied so that they can go on. Their lines and zones are shared.
        shared = {id(item): item for item in (*self._markings.lines, *self._markings.zones)}
        copies = deepcopy(self._counters, shared)
        return [(track, item) for track, counters in copies.items() for item in counters.finish()]

    def _count(self, track: Track) -> None:
        if counters := self._counters.get(track.id):
            self._outputs += ((track.id, item) for item in counters.update(list(self._held[track])))
            self._held[track].clear()
