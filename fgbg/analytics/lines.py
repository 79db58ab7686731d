"""Counts the times that a track crosses a line."""

import math
from typing import NamedTuple

import numpy as np

from fgbg.analytics.calibration import MIN_JITTER_PIXELS, Position

# An object has crossed a line once it is this far beyond it, which is about when all of it is.
CROSSED_SIZES = 0.4
# If a track ends just beyond a line, this share of `CROSSED_SIZES` is enough.
ENDING_SHARE = 0.25


class Crossing(NamedTuple):
    """A row of `crossings.csv`. The frame is the first in which the object was across."""

    frame: int
    time: float
    track: int
    line: str
    direction: str


class Line:
    """A named line segment, with coordinates along it and across it."""

    def __init__(self, name: str, ends: tuple[float, ...]) -> None:
        self.name, self.ends = name, ends
        is_level = abs(ends[2] - ends[0]) > abs(ends[3] - ends[1])
        self.directions = ("up", "down") if is_level else ("left", "right")
        # The ends are ordered so that the positive side is below the line, or to its right.
        start, end = sorted((ends[:2], ends[2:]), key=lambda end: end[0] if is_level else -end[1])
        self._start, self.length = complex(*start), math.dist(start, end)
        self._rotation = (complex(*end) - self._start).conjugate() / self.length
        self.normal = 1j / self._rotation
        """The unit vector, as x + iy, that points to the positive side."""

    def offsets(self, points: np.ndarray) -> np.ndarray:
        """Return the `offset` of each row of x and y."""
        return (points @ (1, 1j) - self._start) * self._rotation

    def offset(self, position: Position) -> complex:
        """Return a position in pixels along the line (real part) and across it (imaginary part)."""
        return (complex(position.x, position.y) - self._start) * self._rotation

    def intersects(self, before: complex, after: complex) -> bool:
        """Return whether a step between offsets on opposite sides passes between the ends."""
        share = before.imag / (before.imag - after.imag)
        return 0 <= before.real + share * (after.real - before.real) <= self.length


class LineCounter:
    """Counts one track's crossings of one line, with hysteresis.

    A crossing counts once the object is well across, so wavering on the line counts nothing.
    """

    def __init__(self, line: Line, track: int) -> None:
        self._line, self._track = line, track
        self._latest: tuple[Position, complex] | None = None
        self._side = False
        """The side on which the object began or was last confirmed. True is the positive side."""
        self._crossed: Position | None = None
        """Where the object last changed sides, or None if it went around an end of the line."""

    def update(self, position: Position) -> list[Crossing]:
        """Take the track's next position, and return any crossing that it confirms."""
        offset = self._line.offset(position)
        side = offset.imag >= 0
        if self._latest is None:
            self._side = side
        else:
            _, previous = self._latest
            if side != (previous.imag >= 0):
                self._crossed = position if self._line.intersects(previous, offset) else None
        self._latest = position, offset
        return self._confirm(margin_share=1)

    def finish(self) -> list[Crossing]:
        """Return a last crossing if the track has ended just beyond the line."""
        return self._confirm(ENDING_SHARE)

    def _confirm(self, margin_share: float) -> list[Crossing]:
        assert self._latest is not None
        position, offset = self._latest
        margin = max(CROSSED_SIZES * position.size, 2 * MIN_JITTER_PIXELS)
        if (offset.imag >= 0) == self._side or abs(offset.imag) < margin_share * margin:
            return []
        self._side = not self._side
        if self._crossed is None:
            return []
        line, crossed = self._line, self._crossed
        direction = line.directions[self._side]
        return [Crossing(crossed.frame, crossed.time, self._track, line.name, direction)]
