"""Whether a tracked object is going anywhere.

It has moved once it has glided some way from where it was. If its mask is too ragged to glide, as
a flapping bird's is, it has moved once its box has gained much new ground, a little at a time. If
it fills much of what is watched, and so is cut off by the edges, once a side of it has rushed on.
If what is watched is a strip that it reaches across, it moves whenever it fills more or less of it.
"""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

from fgbg.motion.glide import LEAST_SIZE, Glide, Point
from fgbg.motion.sightings import Box, Spot
from fgbg.motion.unrest import Unrest

# A glide must reach this many of the object's own sizes, in this many steps. Where things keep
# changing without going anywhere, as a clock's digits do, it takes more of both.
REACH, RESTLESS_REACH = 0.5, 1.5
STEPS, RESTLESS_STEPS = 2, 5
# Sizes of new ground on one side that are a move, and the most of them that one frame can add.
GROUND, GROUND_A_FRAME = 2.0, 0.25
# Where blobs of its size seethe, nothing less than this many sizes of new ground is a first move.
SEETHING_GROUND = 8.0
# A side rushes if it advances this many sizes within that many frames, no faster than new ground.
RUSH, RUSH_FRAMES = 1.0, 6
# What reaches across a strip has moved once its area is this many times as large, or as small.
SWELL = 1.5
# Progress is timed in strides of this many sizes, which is above the jitter of a mask.
STRIDE = 0.1
# The most strides that are remembered: enough for the longest way to a move.
STRIDES = round(SEETHING_GROUND / STRIDE)
# Seconds, and at least frames, in which the slowest movement makes a stride.
SLOWEST, SLOWEST_FRAMES = 30.0, 10
# Seconds. An object that moves about this soon after it appears, or before it goes, never stopped.
MARGIN = 1.0


class Moment(NamedTuple):
    frame: int
    time: float
    spot: Spot


class _Ground:
    """All that an object's box has covered, and how gradually."""

    def __init__(self, box: Box) -> None:
        self.hull, self._gains = box, [0.0] * 4
        self.gained = 0.0
        """Sizes, on the side that has gained most."""
        self.strides: deque[float] = deque(maxlen=STRIDES)

    def add(self, moment: Moment, size: float) -> float:
        """Returns the pixels by which the box stuck out."""
        sides = _beyond(moment.spot.box, self.hull)
        if max(sides) > 0:
            self.hull, before = self.hull.union(moment.spot.box), self.gained
            for side, pixels in enumerate(sides):
                self._gains[side] += min(max(pixels / size, 0), GROUND_A_FRAME)
            self.gained = max(self._gains)
            self.strides.extend([moment.time] * int(self.gained // STRIDE - before // STRIDE))
        return max(sides)


class Movement:
    """Takes one object's spots, and gives them back once it is clear that it moved in them."""

    def __init__(self, first: Moment, largest: float, new: bool) -> None:
        """Objects larger than `largest` pixels count as that large: they have no room to go far.
        One that is not `new` was there in the first frame."""
        self._largest, self._born = largest, first.time
        self._waiting, self._time = deque([first]), first.time
        self.glide, self.ground = Glide(first.spot), _Ground(first.spot.box)
        self.moved = False
        self.until = -math.inf
        """It counts as under way until this time, by which it must have moved again."""
        self._credited, self._took, self._seethed = first.time, 0.0, -math.inf
        self._home = self.glide.point
        self._home_ground, self._leap = self.ground.hull, 0.0
        self._strides = [first.time]
        self._latest = deque([first], maxlen=RUSH_FRAMES + 1)
        self.across = False
        """Whether it has reached across what is watched, so that only a slice of it shows."""
        self._area = 0 if new else first.spot.area

    @property
    def oldest(self) -> float:
        """The first frame that it may yet give back."""
        return self._waiting[0].frame if self._waiting else math.inf

    def add(self, moment: Moment, unrest: Unrest, trusted: bool) -> list[Moment]:
        """Nothing is given back until the object is `trusted` to be one."""
        found, step = [], moment.time - self._time
        if -math.inf < self.until < moment.time:
            # It begins afresh, or jitter could complete a move that it left half done.
            found, self.ground = self.stop(), _Ground(self._latest[-1].spot.box)
            self._settle(self.glide.point)
        self._time = moment.time
        self._waiting.append(moment)
        self._forget(max(SLOWEST, SLOWEST_FRAMES * step))
        size = max(min(math.sqrt(moment.spot.area), self._largest), LEAST_SIZE)
        self._leap = max(self._leap, self.ground.add(moment, size))
        glided = self._has_glided(moment, size, unrest > Unrest.CALM)
        if unrest is Unrest.SEETHING:
            self._seethed = moment.time
        rushed = self._has_rushed(moment, size)
        if moment.time - self._seethed < MARGIN / 2 and not (self.moved or rushed):
            trusted = trusted and self.ground.gained >= SEETHING_GROUND
        swelled = self.across and not self._area / SWELL < moment.spot.area < self._area * SWELL
        if not trusted or not (glided or rushed or swelled or self.ground.gained >= GROUND):
            return found

        start = self._credited
        if self.until < moment.time:
            strides = self._strides if glided else self.ground.strides
            start = self._start([] if self.across and self.moved else list(strides), step)
            if self.ground.strides and self.ground.strides[-1] >= start:
                start = min(start, self._start(list(self.ground.strides), step))
            if rushed or swelled:
                start = min(start, self._latest[0].time)
        found += (one for one in self._waiting if one.time >= start)
        self._waiting.clear()
        self.moved, self._credited, self._took = True, moment.time, moment.time - start
        self.until = moment.time + max(MARGIN, 3 * self._took)
        self.ground, self._area = _Ground(moment.spot.box), moment.spot.area
        self._settle(self.glide.point)
        return found

    def claim(self) -> list[Moment]:
        """Gives back the latest moment, which is movement by some other rule."""
        found, self.moved = [self._waiting[-1]], True
        self._waiting.clear()
        return found

    def stop(self, vanished: bool = False) -> list[Moment]:
        """The last of a movement that has not got as far again."""
        if self.until == -math.inf:
            return []
        end, self.until = self._credited, -math.inf
        for time in sorted([*self._strides, *self.ground.strides]):
            if time - end <= max(MARGIN, self._took) / 2:
                end = max(end, time)
        if vanished and self._time - end <= MARGIN:
            end = self._time
        found = []
        while self._waiting and self._waiting[0].time <= end:
            found.append(self._waiting.popleft())
        return found

    def _has_glided(self, moment: Moment, size: float, restless: bool) -> bool:
        follows = self.glide.follows(moment.spot)
        if self.glide.began:
            self._settle(self.glide.began)
        if not follows:
            return False
        way = self.glide.point - self._home
        far = math.hypot(way.x, way.y, way.radius) / size
        # A stride that is taken back was jitter. The first entry is when it settled.
        count = 1 + min(int(far / STRIDE), STRIDES)
        self._strides[count:] = []
        self._strides += [moment.time] * (count - len(self._strides))
        reach, steps = (RESTLESS_REACH, RESTLESS_STEPS) if restless else (REACH, STEPS)
        if far < reach or self.glide.steps < steps:
            return False
        # A shape that churns, or gains a digit at one leap, shifts its centroid and goes nowhere.
        gained = max(_beyond(moment.spot.box, self._home_ground)) - self._leap
        return self.moved or gained >= reach * size / 3

    def _has_rushed(self, moment: Moment, size: float) -> bool:
        if moment.frame > self._latest[-1].frame + 1:
            self._latest.clear()
        self._latest.append(moment)
        if size < self._largest or self.until >= moment.time:
            return False
        most, steps = GROUND_A_FRAME * size, pairwise(one.spot.box for one in self._latest)
        sides = zip(*(_beyond(later, earlier) for earlier, later in steps), strict=True)
        return any(sum(min(step, most) for step in side) >= RUSH * size for side in sides)

    def _settle(self, home: Point) -> None:
        self._home = home
        self._home_ground, self._leap = self.ground.hull, 0.0
        self._strides = [self._time]

    def _forget(self, slowest: float) -> None:
        """Drops the moments that no movement could still reach back to."""
        if self._time - self._strides[-1] > slowest:
            self._settle(self.glide.point)
        gaining = self.ground.strides
        if gaining and self._time - gaining[-1] > slowest:
            gaining.clear()
        if self.until < self._time:
            first = min(self._strides[0], gaining[0] if gaining else math.inf)
            while self._waiting[0].time < first - MARGIN:
                self._waiting.popleft()

    def _start(self, strides: list[float], step: float) -> float:
        """When it set off: a stride before the first that belongs with the latest. Only the last
        two set the pace, since those before may be the jitter of a long rest."""
        times = strides or [self._time]
        gaps = [later - earlier for earlier, later in pairwise(times)]
        pace = max(sum(gaps[-2:]) / 2 if gaps[1:] else 0, step)
        first = len(times) - 1
        while first > 0 and gaps[first - 1] <= max(4 * pace, MARGIN / 4):
            first -= 1
        start = times[first] - pace if first else max(times[0], times[:2][-1] - 2 * pace)
        return self._born if start - self._born <= MARGIN / 2 else start


def _beyond(box: Box, hull: Box) -> tuple[float, ...]:
    """Pixels by which each side sticks out."""
    return hull[0] - box[0], hull[1] - box[1], box[2] - hull[2], box[3] - hull[3]
