"""Counts the times that a track crosses a line."""

import math
from typing import NamedTuple

import numpy as np

from fgbg.analytics.calibration import MIN_JITTER_PIXELS, TrackPoint

# An object has crossed a line once its position is beyond the line by this share of its size, which
# is about when all of the object is across.
CROSSED_SIZES = 0.4
# If a track ends just beyond a line, this share of `CROSSED_SIZES` is enough to count a crossing.
ENDING_SHARE = 0.25


class Crossing(NamedTuple):
    """A row of `crossings.csv`. The frame is the first in which the object was across."""

    frame: int
    time: float
    track: int
    line: str
    direction: str
    x: float = math.nan
    y: float = math.nan
    """(x, y) is where the object's path meets the line, in the source's pixels."""
    speed: float = math.nan
    speed_unit: str = ""

    @property
    def is_added(self) -> bool:
        """Whether the user's corrections added this crossing."""
        return isinstance(self, AddedCrossing)


class AddedCrossing(Crossing):
    """A crossing that a correction has added. Its track is 0 unless the correction names one."""

    class_name: str | None = None


class Line:
    """A named line segment, with coordinates along it and across it."""

    def __init__(self, name: str, ends: tuple[float, ...]) -> None:
        self.name, self.ends = name, ends
        is_level = abs(ends[2] - ends[0]) > abs(ends[3] - ends[1])
        self.directions = ("up", "down") if is_level else ("left", "right")
        # Order the line's ends so that its positive side is below the line, or to its right.
        start, end = sorted((ends[:2], ends[2:]), key=lambda end: end[0] if is_level else -end[1])
        self._start, self.length = complex(*start), math.dist(start, end)
        self._rotation = (complex(*end) - self._start).conjugate() / self.length
        self.normal = 1j / self._rotation
        """The unit vector, as x + iy, that points to the positive side."""

    def offsets(self, points: np.ndarray) -> np.ndarray:
        """Return the `offset` of each row of x and y."""
        return (points @ (1, 1j) - self._start) * self._rotation

    def offset(self, position: TrackPoint) -> complex:
        """Return a position in pixels along the line (real part) and across it (imaginary part)."""
        return (complex(position.x, position.y) - self._start) * self._rotation

    def intersection(self, before: complex, after: complex) -> complex | None:
        """Return x + iy at which a step between offsets on opposite sides meets the line.

        The result is None if the step passes beyond an end.
        """
        share = before.imag / (before.imag - after.imag)
        along = before.real + share * (after.real - before.real)
        return self._start + along / self._rotation if 0 <= along <= self.length else None


class LineCounter:
    """Counts one track's crossings of one line, with hysteresis.

    A crossing counts once the object is well across, so wavering on the line counts nothing.
    """

    def __init__(self, line: Line, track: int) -> None:
        self._line, self._track = line, track
        self._latest: tuple[TrackPoint, complex] | None = None
        self._side = False
        """The side on which the object began or was last confirmed. True is the positive side."""
        self._crossed: Crossing | None = None
        """The object's latest change of sides, or None if it went around an end of the line."""

    def update(self, position: TrackPoint) -> list[Crossing]:
        """Take the track's next position, and return any crossing that it confirms."""
        offset = self._line.offset(position)
        side = offset.imag >= 0
        if self._latest is None:
            self._side = side
        else:
            _, previous = self._latest
            if side != (previous.imag >= 0):
                self._crossed = self._crossing_between(position, previous, offset)
        self._latest = position, offset
        return self._confirm_crossing(margin_share=1)

    def finish(self) -> list[Crossing]:
        """Return a last crossing if the track has ended just beyond the line."""
        return self._confirm_crossing(ENDING_SHARE)

    def _crossing_between(
        self, position: TrackPoint, before: complex, after: complex
    ) -> Crossing | None:
        """Return the crossing that a step between two offsets makes, or None if it misses."""
        if (point := self._line.intersection(before, after)) is None:
            return None
        line, direction = self._line.name, self._line.directions[after.imag >= 0]
        x, y = round(point.real, 1), round(point.imag, 1)
        return Crossing(position.frame, position.time, self._track, line, direction, x, y)

    def _confirm_crossing(self, margin_share: float) -> list[Crossing]:
        """Return the pending crossing, once the object is far enough beyond the line."""
        assert self._latest is not None
        position, offset = self._latest
        margin = max(CROSSED_SIZES * position.size, 2 * MIN_JITTER_PIXELS)
        if (offset.imag >= 0) == self._side or abs(offset.imag) < margin_share * margin:
            return []
        self._side = not self._side
        return [self._crossed] if self._crossed else []
