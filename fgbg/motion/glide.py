"""Tells an object's own steps from the jumps of its mask."""

import math
from dataclasses import dataclass

from fgbg.motion.sightings import Spot

# Pixels. Smaller objects count as this large, since a mask's edge jitters by a pixel or so.
LEAST_SIZE = 6
# A step is a jump if it is this many sizes both from standing still and from keeping pace.
JUMP = 0.3
# Frames for which a jump may last and be overlooked, as when a drop of rain touches the object.
GLITCH = 3
# Recorders repeat frames to fill up a rate, and frogs hop. So after a long step, those under this
# share of it are passed over, for up to that many frames.
HALT, HALTED = 0.1, 30


@dataclass(slots=True)
class Point:
    """A place, or a step. Growing is the third way to move: towards the camera."""

    x: float
    y: float
    radius: float

    @classmethod
    def of(cls, spot: Spot) -> "Point":
        return cls(spot.x, spot.y, math.sqrt(spot.area) / 2)

    def __sub__(self, other: "Point") -> "Point":
        return Point(self.x - other.x, self.y - other.y, self.radius - other.radius)

    def __mul__(self, factor: float) -> "Point":
        return Point(self.x * factor, self.y * factor, self.radius * factor)

    @property
    def suddenness(self) -> float:
        """As a step. A change of size tells more against one than a change of place does."""
        return math.hypot(self.x, self.y, 3 * self.radius)


_STILL = Point(0, 0, 0)


class Glide:
    """An object's latest run of smooth steps."""

    def __init__(self, spot: Spot) -> None:
        self.point = self._last = Point.of(spot)
        """Where the run has got to."""
        self.steps = 0
        self.began: Point | None = None
        """Where the run began, if the latest spot broke the one before."""
        self.jumped = False
        """Whether the latest spot was of another size, and followed from nothing."""
        self._step: Point | None = None
        self._pace, self._glitch, self._halted = _STILL, 0, 0

    def follows(self, spot: Spot) -> bool:
        point, last, before = Point.of(spot), self._last, self._step
        step, way, frames = point - last, point - self.point, self._glitch + 1
        leeway = JUMP * max(2 * min(point.radius, self.point.radius), LEAST_SIZE)
        self.began, self.jumped = None, False
        long = before.suddenness if before and before.suddenness > leeway else 0
        if step.suddenness < HALT * long and self._halted < HALTED:
            self._halted += 1
            return False
        self._last, self._step, self._halted = point, step, 0
        near = way.suddenness <= leeway or _keeps_pace(way, self._pace * frames, leeway)
        # Two long steps that agree are a fast object's.
        paced = before is not None and _keeps_pace(step, before, leeway)
        paced = paced and (not self._glitch or step.suddenness > leeway)
        reshaped = abs(step.radius) > JUMP / 3 * point.radius  # A diffusing particle is not.
        self.jumped = reshaped and not (near or paced) and before is not None
        if near or paced:
            if not near and self._glitch > 1:
                self.began, self.steps = last, 0
            self.steps += 1 if near else 2
            self.point, self._pace, self._glitch = point, way * (1 / frames) if near else step, 0
            return True
        self._glitch += 1
        if self._glitch > GLITCH:
            self.point = self.began = point
            self._pace, self._glitch, self.steps = _STILL, 0, 0
        return False


def _keeps_pace(step: Point, pace: Point, leeway: float) -> bool:
    return (step - pace).suddenness <= leeway + JUMP * min(step.suddenness, pace.suddenness)
