"""Counts the times that one object crosses a line."""

import math
from typing import NamedTuple

from fgbg.analytics.calibration import Position
from fgbg.analytics.settings import MEASUREMENT


class Crossing(NamedTuple):
    """A row of `crossings.csv`. The frame is the first in which the object was across."""

    frame: int
    time: float
    track: int
    line: str
    direction: str


class Line:
    def __init__(self, name: str, ends: tuple[float, ...]) -> None:
        self.name, self.ends = name, ends
        level = abs(ends[2] - ends[0]) > abs(ends[3] - ends[1])
        self.directions = ("up", "down") if level else ("left", "right")
        # The ends are put in the order in which the positive side is below, or to the right.
        start, end = sorted((ends[:2], ends[2:]), key=lambda end: end[0] if level else -end[1])
        self._start, self._length = complex(*start), math.dist(start, end)
        self._turn = (complex(*end) - self._start).conjugate() / self._length

    def offset(self, at: Position) -> complex:
        """Pixels along the line, as the real part, and across it."""
        return (complex(at.x, at.y) - self._start) * self._turn

    def is_met(self, before: complex, after: complex) -> bool:
        """Whether a step from one side to the other passes between the ends."""
        share = before.imag / (before.imag - after.imag)
        return 0 <= before.real + share * (after.real - before.real) <= self._length


class LineCounter:
    """A crossing counts once the object is well across, so wavering on the line counts nothing."""

    def __init__(self, line: Line, track: int) -> None:
        self._line, self._track = line, track
        self._latest: tuple[Position, complex] | None = None
        self._side = False
        """The side that it was last well on, or else began on."""
        self._crossed: Position | None = None
        """Where it last came across from there, unless that was around an end."""

    def update(self, at: Position) -> list[Crossing]:
        latest, offset = self._latest, self._line.offset(at)
        self._latest, side = (at, offset), offset.imag >= 0
        if latest is None:
            self._side = side
        elif side != (latest[1].imag >= 0):
            self._crossed = at if self._line.is_met(latest[1], offset) else None
        return self._settle(1)

    def finish(self) -> list[Crossing]:
        return self._settle(MEASUREMENT.ending_share)

    def _settle(self, share: float) -> list[Crossing]:
        assert self._latest is not None
        at, offset = self._latest
        margin = share * max(
            MEASUREMENT.crossed_sizes * at.size, 2 * MEASUREMENT.least_jitter_pixels
        )
        if (offset.imag >= 0) == self._side or abs(offset.imag) < margin:
            return []
        self._side, crossed, line = not self._side, self._crossed, self._line
        way = line.directions[self._side]
        return (
            [Crossing(crossed.frame, crossed.time, self._track, line.name, way)] if crossed else []
        )
