"""Lists the visits of one object to a zone."""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.analytics.calibration import Position
from fgbg.analytics.settings import MEASUREMENT
from fgbg.io.clock import round_seconds


class Visit(NamedTuple):
    """A row of `visits.csv`. `seconds` includes the last frame's own time."""

    zone: str
    track: int
    first_frame: int
    last_frame: int
    first_time: float
    last_time: float
    seconds: float


class Entry(NamedTuple):
    """The start of a visit, which a watch tells before it knows the end."""

    zone: str
    track: int
    first_frame: int
    first_time: float


class Zone:
    def __init__(self, name: str, inside: np.ndarray) -> None:
        """`inside` is boolean, at the source's size."""
        self.name = name
        within, without = (
            cv2.distanceTransform(one.view(np.uint8), cv2.DIST_L2, 3).clip(max=127).astype(np.int8)
            for one in (inside, ~inside)
        )
        self._depths, self.deepest = within - without, int(within.max())

    def depth(self, at: Position) -> int:
        """Pixels from its edge: above 0 inside, and below 0 outside."""
        rows, columns = self._depths.shape
        y, x = min(max(round(at.y), 0), rows - 1), min(max(round(at.x), 0), columns - 1)
        return int(self._depths[y, x])

    def outlines(self) -> list[np.ndarray]:
        """Each is (corners, 2)."""
        inside = (self._depths > 0).view(np.uint8)
        found = cv2.findContours(inside, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
        return [cv2.approxPolyDP(one, 1, closed=True)[:, 0] for one in found]


class ZoneCounter:
    """Jitter on the edge neither begins nor ends a visit. Each still runs from the very frame in
    which the object came in to the last in which it was there."""

    def __init__(self, zone: Zone, track: int) -> None:
        self._zone, self._track, self._step = zone, track, 0.0
        self._latest: Position | None = None
        self._entered: Position | None = None
        self._changed: tuple[Position, Position] | None = None
        """The positions before and after it crossed the edge, while that is not yet believed."""

    def update(self, at: Position) -> list[Entry | Visit]:
        before, self._latest, depth = self._latest or at, at, self._zone.depth(at)
        self._step = (at.time - before.time) / max(at.frame - before.frame, 1)
        if (depth > 0) == (self._entered is not None):
            self._changed = None
            return []
        self._changed = self._changed or (before, at)
        margin = min(at.jitter, self._zone.deepest / 2)
        stayed = at.time - self._changed[1].time >= MEASUREMENT.settled_seconds
        return self._believe() if abs(depth) > margin or stayed else []

    def finish(self) -> list[Entry | Visit]:
        if self._entered is None or self._latest is None:
            return []
        last = self._latest
        self._changed = self._changed or (last, last._replace(time=last.time + self._step))
        return self._believe()

    def _believe(self) -> list[Entry | Visit]:
        assert self._changed is not None
        (last, after), first, self._changed = self._changed, self._entered, None
        self._entered, whose = None if first else after, (self._zone.name, self._track)
        if first is None:
            return [Entry(*whose, after.frame, after.time)]
        # A track can be lost for long between two positions, and so can a recording pause.
        own = min(after.time - last.time, max(self._step, 0))
        seconds = round_seconds(last.time + own - first.time)
        return [Visit(*whose, first.frame, last.frame, first.time, last.time, seconds)]
