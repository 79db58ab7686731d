"""Recognises snow and heavy rain: many small objects that fall at once, across the whole frame."""

from collections import deque

from fgbg.analytics.settings import EVENTS
from fgbg.tracking.track import Track


class Snow:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self._width, self._largest = shape[1], EVENTS.flake_share * (shape[0] * shape[1]) ** 0.5
        self._flakes: deque[tuple[float, int, float, float]] = deque(maxlen=EVENTS.kept_flakes)
        """The time, track id, x and area of each of the latest falling objects."""
        self._area, self._until = 0.0, -1.0

    def falls(self, track: Track) -> bool:
        down, across = track.filter.vy, abs(track.filter.vx)
        fast = track.speed > EVENTS.falling_sizes * track.size
        return track.size < self._largest and fast and down > EVENTS.falling_slope * across

    def update(self, seen: list[Track], time: float) -> None:
        small = [one for one in seen if one.confirmed and one.size < self._largest]
        falling = list(filter(self.falls, small))
        if 2 * len(falling) < len(small):  # Of particles that jiggle, a few always seem to fall.
            return
        known = {id for _, id, _, _ in self._flakes} if falling else ()
        new = [one for one in falling if one.id not in known]
        self._flakes.extend((time, one.id, one.filter.x, one.area) for one in new)
        if not new:
            return
        recent = [one for one in self._flakes if time - one[0] <= EVENTS.snow_seconds]
        columns = {int(EVENTS.snow_columns * x / self._width) for _, _, x, _ in recent}
        if len(recent) >= EVENTS.snow_flakes and len(columns) > EVENTS.snow_columns / 2:
            self._area = EVENTS.clump_ratio * sorted(one[3] for one in recent)[-2]
            self._until = time + 2 * EVENTS.snow_seconds

    def hides(self, track: Track) -> bool:
        """Return whether it is snowing, and the track is small enough to be a clump of flakes."""
        return track.seen <= self._until and track.area <= self._area
