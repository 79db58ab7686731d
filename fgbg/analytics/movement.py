"""Decides in which frames a tracked object is moving, and in which it is at rest."""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

from fgbg.analytics.settings import EVENTS
from fgbg.core.boxes import Box
from fgbg.tracking.settings import TRACKER


class Observation(NamedTuple):
    """One object in one frame."""

    frame: int
    time: float
    box: Box
    area: float
    size: float
    """The object's size in pixels, which is the unit of its travel."""
    cut: tuple[bool, ...]
    """For each side of the box, whether the watched area's edge may hide part of the object."""
    regained: bool
    """Whether the object was missed in the previous analysed frame."""
    centroid: tuple[float, float] | None = None
    """Set only for a crowd, whose box stays in place while people come and go at its ends."""
    age: int = 1
    """The number of frames in which the track has been seen so far."""


def travel(one: Observation, other: Observation) -> float:
    """Return the pixels that an object has moved across, down, or towards the camera.

    Opposite sides of the box must agree, because one side moves whenever a mask gains or loses a
    piece. If a side is cut off by the edge of the view, the centre of the visible part is used.
    """
    moves, growths = [], []
    for low, high in ((0, 2), (1, 3)):
        first, second = other.box[low] - one.box[low], other.box[high] - one.box[high]
        cut = one.cut[low] or one.cut[high] or other.cut[low] or other.cut[high]
        moves.append((first + second) / 2 if cut else _agreed(first, second))
        growths.append(0 if cut else (second - first) / 2)
    within = math.dist(one.centroid, other.centroid) if one.centroid and other.centroid else 0
    return max(math.hypot(*moves, _agreed(*growths)), within)


def _agreed(one: float, other: float) -> float:
    """Return the smaller of two displacements, or 0 if their directions differ."""
    return max(min(one, other), -max(one, other), 0)


class Strides:
    """Follows an object for as long as it keeps its pace, forwards or backwards in time."""

    def __init__(self, start: Observation) -> None:
        self.latest = self._anchor = start
        self._farthest = 0.0
        self._recent: deque[tuple[float, float]] = deque(maxlen=EVENTS.recent_strides)
        """The seconds and the pixels of each recent stride."""

    @property
    def patience(self) -> float:
        """Seconds without a stride after which the object counts as stopped."""
        longest = max((seconds for seconds, _ in self._recent), default=0)
        usual = longest + min(longest, EVENTS.stride_seconds)
        return max(EVENTS.min_patience_seconds, usual, EVENTS.patience_pixels / self._speed)

    @property
    def _speed(self) -> float:
        """The recent speed in pixels a second, or infinity before the first stride."""
        if not self._recent:
            return math.inf
        seconds, pixels = map(sum, zip(*self._recent, strict=True))
        return pixels / seconds

    def update(self, now: Observation) -> bool:
        """Take an observation, and return whether it is a stride beyond the farthest so far."""
        far = travel(self._anchor, now)
        stride = min(EVENTS.stride_sizes * now.size, EVENTS.stride_seconds * self._speed)
        if far - self._farthest < max(stride, EVENTS.min_stride_pixels):
            return False
        self._recent.append((abs(now.time - self.latest.time), far - self._farthest))
        self.latest, self._farthest = now, far
        if far >= EVENTS.turn_sizes * now.size:
            self.restart(now)
        return True

    def restart(self, start: Observation) -> None:
        self.latest = self._anchor = start
        self._farthest = 0.0


class Movement:
    """Takes one object's observations, and returns those in which it turns out to be moving."""

    def __init__(self, first: Observation, new: bool) -> None:
        """`new` is False for an object that was already there in the first frame."""
        self.moved_at, self.hull, self.latest = -math.inf, first.box, first
        self.across = False
        """Whether the object has spanned a narrow region, so that only a slice of it shows."""
        self.waits = False
        """Whether the movement is held back because the object may be the first snowflake."""
        self._pending: deque[Observation] = deque()
        self._appeared, self._vanished = first.time if new else -math.inf, False
        self._rest(first)

    def _rest(self, at: Observation) -> None:
        self._strides: Strides | None = None
        self._anchor, self._farthest = at, 0.0
        self.gained, self._gained_at = 0.0, at.time
        """The travel since the object was last at rest, in sizes, without implausible steps."""

    def is_under_way(self, time: float) -> bool:
        return bool(self._strides and time - self._strides.latest.time <= self._strides.patience)

    @property
    def moved(self) -> bool:
        return self.moved_at > -math.inf

    @property
    def oldest(self) -> float:
        """The earliest frame that may still be returned as moving."""
        return self._pending[0].frame if self._pending else math.inf

    def update(
        self, now: Observation, reach: float, blind: bool, sparse: bool = False
    ) -> list[Observation]:
        """Take the next observation, and return those in which the object is now known to move.

        `reach` is how many sizes the object must travel from rest. `blind` says that travel cannot
        be seen, as in a time-lapse, so that appearing or vanishing counts as movement. `sparse`
        says that new pictures are far apart, so that a leap is ordinary travel.
        """
        before, self.latest, self.hull = self.latest, now, self.hull.union(now.box)
        self._pending.append(now)
        if self._vanished:
            self._appeared, self._vanished = now.time, False
            if self.moved:  # It may be the next car, on its way to where the last one vanished.
                self._rest(now)
        if self._strides and not self.is_under_way(before.time):
            self._rest(before)
        if self._strides:
            return self._moving_since(-math.inf) if self._strides.update(now) else []
        self._gain(before, now, blind, sparse)
        appeared = blind and now.time - self._appeared <= EVENTS.margin_seconds
        if self.gained < reach and not appeared:
            return []
        self._strides = Strides(now)
        start = self._appeared if appeared else self._start(self._strides)
        self._strides.restart(now)
        self._appeared = -math.inf
        return self._moving_since(start)

    def release(self, reach: float) -> list[Observation]:
        """Return the observations that were held back, once the track has ended without snow."""
        return self._moving_since(-math.inf) if self.waits and self.gained >= reach else []

    def vanish(self, blind: bool) -> list[Observation]:
        """Note that the object is out of sight, and return its last moving observations."""
        if self._vanished:
            return []
        strides, last, self._vanished = self._strides, self.latest, True
        self._rest(last)
        if strides and last.time - strides.latest.time <= EVENTS.margin_seconds:
            return self._moving_since(-math.inf)
        return self._moving_since(last.time) if blind else []

    def _gain(self, before: Observation, now: Observation, blind: bool, sparse: bool) -> None:
        if (step := travel(self._anchor, now) - self._farthest) > 0:
            self._farthest, self._gained_at = self._farthest + step, now.time
            if blind:
                self.gained += step / now.size
            elif sparse:  # Two leaps are needed, since lamps that flash in turn make one.
                self.gained += min(step / now.size, EVENTS.reach_sizes / 2)
            elif now.regained and not _is_blink(before, now, step):
                pass  # It may as well be another thing that has appeared there.
            elif not is_jump(before, now) or (any(before.cut) and now.area > before.area):
                self.gained += min(step / now.size, EVENTS.max_step_sizes)
        elif now.time - self._gained_at > EVENTS.slowest_seconds:
            self._rest(now)
            while self._pending[0].time < now.time - EVENTS.margin_seconds:
                self._pending.popleft()

    def _start(self, strides: Strides) -> float:
        """Return the time at which the object set off, by following its strides backwards."""
        now, first = strides.latest, self._pending[0]
        # An observation holds until the next one, which matters where frames were skipped.
        for later, earlier in pairwise(reversed(self._pending)):
            paced = travel(strides.latest, now) >= EVENTS.turn_sizes * now.size
            if paced and strides.latest.time - later.time > strides.patience:
                break
            strides.update(earlier)
        start = strides.latest.time
        return first.time if start - first.time <= strides.patience else start

    def _moving_since(self, time: float) -> list[Observation]:
        found, self.moved_at = [one for one in self._pending if one.time >= time], self.latest.time
        self._pending.clear()
        return found


def _is_blink(before: Observation, now: Observation, step: float) -> bool:
    missed = now.frame - before.frame - 1
    return missed <= TRACKER.blink_frames and step <= EVENTS.blinking_sizes * now.size


def is_jump(before: Observation, now: Observation, jitter_area: float = 0) -> bool:
    """Return whether the area changed too fast for one object.

    A mask smaller than `jitter_area` may double by jitter alone.
    """
    less, more = sorted((before.area, now.area))
    return more >= EVENTS.jump_area_ratio * max(less, min(2 * less, jitter_area))
