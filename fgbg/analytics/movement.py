"""Decides in which frames one tracked object is moving, and in which it is at rest."""

import math
from collections import deque
from itertools import pairwise

from fgbg.analytics.settings import MovementSettings
from fgbg.tracking.observation import Observation


def travel_pixels(start: Observation, end: Observation) -> float:
    """Return the pixels that an object has moved across, down, or towards the camera.

    Opposite sides of the box must agree, because one side moves whenever a mask gains or loses a
    piece. If a side is cut off by the edge of the view, the centre of the visible part is used.
    """
    moves, growths = [], []
    for low, high in ((0, 2), (1, 3)):
        first, second = end.box[low] - start.box[low], end.box[high] - start.box[high]
        cut = start.cut[low] or start.cut[high] or end.cut[low] or end.cut[high]
        moves.append((first + second) / 2 if cut else _agreed_displacement(first, second))
        growths.append(0 if cut else (second - first) / 2)
    return math.hypot(*moves, _agreed_displacement(*growths))


def _agreed_displacement(first: float, second: float) -> float:
    """Return the smaller of two displacements, or 0 if their directions differ."""
    return max(min(first, second), -max(first, second), 0)


class Strides:
    """Follows an object for as long as it keeps its pace, forwards or backwards in time."""

    def __init__(self, start: Observation, settings: MovementSettings) -> None:
        self._settings = settings
        self._recent: deque[tuple[float, float]] = deque(maxlen=settings.recent_strides)
        """The seconds and the pixels of each recent stride."""
        self.restart(start)

    def restart(self, start: Observation) -> None:
        """Measure the next strides from this observation, at the same pace."""
        self.latest = self._anchor = start
        self._farthest = 0.0

    @property
    def stop_timeout(self) -> float:
        """Seconds without a stride after which the object counts as stopped."""
        settings = self._settings
        longest = max((seconds for seconds, _ in self._recent), default=0)
        usual = longest + min(longest, settings.stride_seconds)
        return max(settings.min_stop_seconds, usual, settings.stop_pixels / self._speed)

    @property
    def _speed(self) -> float:
        """The recent speed in pixels a second, or infinity before the first stride."""
        if not self._recent:
            return math.inf
        seconds, pixels = map(sum, zip(*self._recent, strict=True))
        return pixels / seconds

    def update(self, now: Observation) -> bool:
        """Take an observation, and return whether the object has advanced by another stride."""
        settings, distance = self._settings, travel_pixels(self._anchor, now)
        stride = min(settings.stride_sizes * now.size, settings.stride_seconds * self._speed)
        if distance - self._farthest < max(stride, settings.min_stride_pixels):
            return False
        self._recent.append((abs(now.time - self.latest.time), distance - self._farthest))
        self.latest, self._farthest = now, distance
        if distance >= settings.turn_sizes * now.size:
            self.restart(now)
        return True


class Movement:
    """Takes one object's observations, and returns those in which it turns out to be moving."""

    def __init__(self, first: Observation, is_new: bool, settings: MovementSettings) -> None:
        """`is_new` is False for an object that was already there in the first frame."""
        self._settings = settings
        self.hull, self.latest = first.box, first
        self.moved_at = -math.inf
        self._pending: deque[Observation] = deque()
        """The observations that may still turn out to be moving."""
        self._appeared_at, self._vanished = first.time if is_new else -math.inf, False
        self._reset_travel(first)

    def _reset_travel(self, at: Observation) -> None:
        """Put the object at rest, and measure its travel from this observation on."""
        self._strides: Strides | None = None
        self._anchor, self._farthest, self._farthest_at = at, 0.0, at.time
        self._travel = 0.0
        """The travel since the object was last at rest, in sizes, without implausible steps."""

    def is_under_way(self, time: float) -> bool:
        """Return whether the object's latest stride is recent enough for it to be moving."""
        return bool(
            self._strides and time - self._strides.latest.time <= self._strides.stop_timeout
        )

    @property
    def has_moved(self) -> bool:
        return self.moved_at > -math.inf

    @property
    def oldest_pending(self) -> float:
        """The earliest frame that may still be returned as moving."""
        return self._pending[0].frame if self._pending else math.inf

    def update(
        self, now: Observation, min_travel: float, travel_hidden: bool, sparse: bool
    ) -> list[Observation]:
        """Take the next observation, and return those in which the object is now known to move.

        `min_travel` is how many sizes the object must travel from rest. With `travel_hidden`, as in
        a time-lapse, appearing or vanishing counts as movement.
        `sparse` says that new pictures are far apart, so that a leap is ordinary travel.
        """
        before, self.latest, self.hull = self.latest, now, self.hull.union(now.box)
        self._pending.append(now)
        if self._vanished:
            self._appeared_at, self._vanished = now.time, False
            # A track that reappears may be the next car, heading for where the last car vanished,
            # so measure its travel afresh.
            if self.has_moved:
                self._reset_travel(now)
        if self._strides and not self.is_under_way(before.time):
            self._reset_travel(before)
        if self._strides:
            return self._take_pending_since(-math.inf) if self._strides.update(now) else []
        self._add_travel(before, now, travel_hidden, sparse)
        appeared = travel_hidden and now.time - self._appeared_at <= self._settings.margin_seconds
        if self._travel < min_travel and not appeared:
            return []
        self._strides = Strides(now, self._settings)
        start = self._appeared_at if appeared else self._departure_time(self._strides)
        self._strides.restart(now)
        self._appeared_at = -math.inf
        return self._take_pending_since(start)

    def release_pending(self, min_travel: float) -> list[Observation]:
        """Return the pending observations, if the object has travelled this many sizes."""
        return self._take_pending_since(-math.inf) if self._travel >= min_travel else []

    def mark_vanished(self, travel_hidden: bool) -> list[Observation]:
        """Note that the object is out of sight, and return its last moving observations."""
        if self._vanished:
            return []
        strides, last, self._vanished = self._strides, self.latest, True
        self._reset_travel(last)
        if strides and last.time - strides.latest.time <= self._settings.margin_seconds:
            return self._take_pending_since(-math.inf)
        return self._take_pending_since(last.time) if travel_hidden else []

    def is_jump(self, before: Observation, now: Observation, jitter_area: float = 0) -> bool:
        """Return whether the area changed too fast for one object.

        A mask smaller than `jitter_area` may double by jitter alone.
        """
        less, more = sorted((before.area, now.area))
        return more >= self._settings.jump_area_ratio * max(less, min(2 * less, jitter_area))

    def _add_travel(
        self, before: Observation, now: Observation, travel_hidden: bool, sparse: bool
    ) -> None:
        """Add the step between two observations to the travel, unless it is implausible."""
        settings = self._settings
        if (step := travel_pixels(self._anchor, now) - self._farthest) > 0:
            self._farthest, self._farthest_at = self._farthest + step, now.time
            is_entering = any(before.cut) and now.area > before.area
            if travel_hidden:
                self._travel += step / now.size
            elif sparse:
                # With sparse frames, require two steps, since two lamps that flash in turn look
                # like one step.
                self._travel += min(step / now.size, settings.min_travel_sizes / 2)
            elif self._is_continuous(before, now, step) and (
                is_entering or not self.is_jump(before, now)
            ):
                self._travel += min(step / now.size, settings.max_step_sizes)
        elif -step > settings.backtrack_sizes * now.size:
            # The farthest point was a false jump, so measure the travel afresh from here.
            self._reset_travel(now)
        elif now.time - self._farthest_at > settings.slowest_seconds:
            self._reset_travel(now)
            while self._pending[0].time < now.time - settings.margin_seconds:
                self._pending.popleft()

    def _is_continuous(self, before: Observation, now: Observation, step: float) -> bool:
        """Return whether a step is one object's. After a miss, another may have appeared nearby."""
        is_brief = now.frame - before.frame - 1 <= self._settings.max_blink_frames
        return not now.regained or (is_brief and step <= self._settings.max_blink_sizes * now.size)

    def _departure_time(self, strides: Strides) -> float:
        """Return the time at which the object set off, by following its strides backwards."""
        now, first = strides.latest, self._pending[0]
        # Each observation is valid until the next, which matters where frames were skipped.
        for later, earlier in pairwise(reversed(self._pending)):
            has_pace = travel_pixels(strides.latest, now) >= self._settings.turn_sizes * now.size
            if has_pace and strides.latest.time - later.time > strides.stop_timeout:
                break
            strides.update(earlier)
        start = strides.latest.time
        return first.time if start - first.time <= strides.stop_timeout else start

    def _take_pending_since(self, time: float) -> list[Observation]:
        """Clear the pending observations, and return those from `time` on."""
        moving = [observation for observation in self._pending if observation.time >= time]
        self._pending.clear()
        self.moved_at = self.latest.time
        return moving
