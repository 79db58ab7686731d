"""Crossings and visits from a camera's tracks, as they happen."""

from collections import deque
from copy import deepcopy
from itertools import count

import numpy as np

from fgbg.analytics.calibration import Position
from fgbg.analytics.markings import CounterOutput, Markings, TrackCounters
from fgbg.tracking.table import ROW, row_of
from fgbg.tracking.track import Track

# The latest positions that are held of a track which has not yet moved.
HELD = 250


class LiveCounters:
    """It stands where a file has its table of tracks. It numbers them from `first`."""

    def __init__(self, markings: Markings, first: int = 1) -> None:
        self._markings, self._numbers = markings, count(first)
        self._counters: dict[int, TrackCounters] = {}
        self._held: dict[Track, deque[Position]] = {}
        self._answers: list[tuple[int, CounterOutput]] = []

    def add(self, frame: int, time: float, seen: list[Track]) -> None:
        rows = np.array([row_of(frame, time, one.id, one.detection) for one in seen], ROW)
        for track, at in zip(seen, self._markings.ground.positions(rows), strict=True):
            self._held.setdefault(track, deque(maxlen=HELD)).append(at)
            self._count(track)

    def keep(self, track: Track) -> None:
        if track.id not in self._counters and self._held.get(track):
            self._counters[track.id] = TrackCounters(self._markings, next(self._numbers))
            self._count(track)

    def end(self, track: Track) -> None:
        self._held.pop(track, None)
        if not any(one.id == track.id for one in self._held) and track.id in self._counters:
            self._answers += ((track.id, one) for one in self._counters.pop(track.id).finish())

    def cut(self) -> None:
        """Every track has already ended."""

    def take(self) -> list[tuple[int, CounterOutput]]:
        """Those that have come since the last call, each after its track's id."""
        answers, self._answers = self._answers, []
        return answers

    def unfinished(self) -> list[tuple[int, CounterOutput]]:
        """Return what `take` would gain if every track ended now, such as the open visits."""
        # The counters are copied so that they can go on. Their lines and zones are shared.
        shared = {id(one): one for one in (*self._markings.lines, *self._markings.zones)}
        copies = deepcopy(self._counters, shared)
        return [(track, one) for track, counters in copies.items() for one in counters.finish()]

    def _count(self, track: Track) -> None:
        if counters := self._counters.get(track.id):
            self._answers += ((track.id, one) for one in counters.update(list(self._held[track])))
            self._held[track].clear()
