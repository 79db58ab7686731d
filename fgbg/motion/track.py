"""One object, as far as it has been followed: where it should be next, and what it looks like."""

import math
from copy import copy

import numpy as np

from fgbg.motion.groups import Share
from fgbg.motion.sightings import Box, Sighting, Spot

# Seconds over which velocity, size and colours are averaged: about a step, a stride and a turn.
VELOCITY_MEMORY, SIZE_MEMORY, COLOUR_MEMORY = 0.4, 0.3, 1.0
# A size that changes by more than this factor at once is a flaw of the mask, until it lasts.
SUDDEN = 1.3
# The Hellinger distance by which one object's colours differ from frame to frame.
COLOUR_SPREAD = 0.2


class Track:
    def __init__(self, key: int, time: float, sighting: Sighting) -> None:
        self.key = key
        """Tells it from all others. It takes that of a lost track which it turns out to be."""
        self.born = self.seen = self.alone = time
        """When it was first seen, last seen, and last seen apart from others."""
        self.spot = self.first = sighting.spot
        self.x, self.y = self.spot.box.middle
        self.width, self.height = self.spot.box.width, self.spot.box.height
        self.area = self.spot.area
        self.vx = self.vy = 0.0
        self.palette = sighting.palette
        self.light = sighting.light
        self.sightings = 1
        self.evidence = 0.0
        """Log odds that its sightings are of one thing, and not specks that happen to line up."""
        self.confirmed = False
        self.apart = 0.0
        """Seconds for which it was seen on its own."""
        self.hidden = 0.0
        """Seconds for which others have covered all of it."""
        self.double = 0.0
        """Seconds for which it has looked like two, less those for which it has not."""
        self.escort: tuple[int, float, tuple[float, float]] | None = None
        """The key of one that it is above or below in a blob, since when, and at what offset."""
        self.absorbed = False
        """Whether it turned out to be another track, or a piece of one."""

    @property
    def size(self) -> float:
        return math.sqrt(self.area)

    @property
    def speed(self) -> float:
        return math.hypot(self.vx, self.vy)

    def expected(self, time: float) -> Box:
        since = time - self.seen
        return Box.around(
            self.x + self.vx * since, self.y + self.vy * since, self.width, self.height
        )

    def unlikeness(self, palette: np.ndarray) -> float:
        """About 1 or less for the same object, as a squared error is."""
        return (1 - float(np.sqrt(self.palette * palette).sum())) / COLOUR_SPREAD**2

    def part(self, key: int, box: Box) -> "Track":
        """One of the objects that it turns out to be, which has come the same way."""
        part = copy(self)
        part.key, part.double, part.apart = key, 0.0, math.inf
        part.born = self.seen
        part.area = self.area * box.area / self.spot.box.area
        (part.x, part.y), part.width, part.height = box.middle, box.width, box.height
        part.spot = part.first = Spot(box, part.x, part.y, part.area)
        return part

    def see(self, time: float, spot: Spot, sighting: Sighting) -> None:
        """On its own. `sighting` is the largest of the pieces that make up `spot`."""
        step, box, expected = time - self.seen, spot.box, self.expected(time)
        gain = self._gain(step, SIZE_MEMORY)
        width, height = (
            _towards(self.width, box.width, gain),
            _towards(self.height, box.height, gain),
        )
        if self.confirmed:
            x = _middle(expected.left, expected.right, box.left, box.right, width)
            y = _middle(expected.top, expected.bottom, box.top, box.bottom, height)
            self.width, self.height = width, height
            self.area = _towards(self.area, spot.area, gain)
        else:
            (x, y), self.width, self.height, self.area = (
                box.middle,
                box.width,
                box.height,
                spot.area,
            )
        gain = self._gain(step, COLOUR_MEMORY)
        self.palette = self.palette + gain * (sighting.palette - self.palette)
        self.apart += min(step, SIZE_MEMORY)
        self.alone, self.hidden, self.light, self.escort = time, 0.0, sighting.light, None
        self._move(time, spot, x, y, self._gain(step, VELOCITY_MEMORY))

    def see_among_others(self, time: float, share: Share) -> None:
        """The less of it shows, the more it coasts."""
        step, (spot, visible, extent) = time - self.seen, share
        gain = self._gain(step, SIZE_MEMORY) * visible
        width = _towards(self.width, extent.width, gain)
        height = _towards(self.height, extent.height, gain)
        if height < self.height:  # It is going away, so it narrows too.
            width = min(width, self.width * height / self.height)
        self.area *= width * height / (self.width * self.height)
        self.width, self.height = width, height
        self._move(time, spot, *spot.box.middle, self._gain(step, VELOCITY_MEMORY) * visible)

    def resize(self, time: float, box: Box) -> None:
        gain = self._gain(time - self.seen, SIZE_MEMORY)
        self.width = _towards(self.width, box.width, gain)
        self.height = _towards(self.height, box.height, gain)

    def _move(self, time: float, spot: Spot, x: float, y: float, gain: float) -> None:
        step = time - self.seen
        self.vx += gain * ((x - self.x) / step - self.vx)
        self.vy += gain * ((y - self.y) / step - self.vy)
        self.x, self.y, self.spot, self.seen = x, y, spot, time
        self.sightings += 1

    def _gain(self, step: float, memory: float) -> float:
        return max(1 / self.sightings, 1 - math.exp(-step / memory))


def _towards(old: float, new: float, gain: float) -> float:
    return old + gain * (min(max(new, old / SUDDEN), old * SUDDEN) - old)


def _middle(low: float, high: float, seen_low: float, seen_high: float, length: float) -> float:
    """Along one axis. Where a part is hidden or something clings, only one edge tells the truth."""
    middle, slack = (seen_low + seen_high) / 2, abs(seen_high - seen_low - length) / 2
    return min(max((low + high) / 2, middle - slack), middle + slack)
