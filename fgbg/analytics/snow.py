"""Recognises snow and heavy rain: many small objects that fall at once, across the whole frame.

A flake travels far, so the clutter map, which counts tracks that go nowhere, does not see it.
"""

import math
from collections import deque

from fgbg.tracking.track import Track

# A snowflake's size is under this share of the frame's mean side.
MAX_FLAKE_SHARE = 0.07
# A snowflake falls by more than this many times its size in a second, and its slope exceeds
# `MIN_SLOPE`. Traffic that is seen from above is slower.
MIN_SPEED_SIZES = 10
MIN_SLOPE = 0.6
# It is snowing once `MIN_FLAKES` objects have fallen within `WINDOW_SECONDS`, in most of the
# frame's `COLUMNS`.
MIN_FLAKES = 6
WINDOW_SECONDS = 3.0
COLUMNS = 6
# A small falling object counts as movement only after this many seconds, in case it turns out to be
# the first snowflake.
WAIT_SECONDS = 1.0
# While it snows, a detection of up to this many times a large flake's area may be a clump of
# snowflakes.
CLUMP_RATIO = 3.0
# The number of recent snowflakes that are remembered.
MAX_FLAKES = 64


class Snow:
    """Knows whether it is snowing, and how large the flakes are."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._width = shape[1]
        self._max_size = MAX_FLAKE_SHARE * math.sqrt(shape[0] * shape[1])
        self._flakes: deque[tuple[float, int, float, float]] = deque(maxlen=MAX_FLAKES)
        """The time, track id, x and area of each of the latest falling objects."""
        self._max_area, self._until = 0.0, -math.inf

    def update(self, seen: list[Track], time: float) -> None:
        """Take the tracks that are seen in a frame."""
        small = [track for track in seen if track.confirmed and track.size < self._max_size]
        falling = list(filter(self._is_falling, small))
        # It is not snowing unless most small objects fall, since a few jiggling particles always
        # seem to.
        if 2 * len(falling) < len(small):
            return
        known = {id for _, id, _, _ in self._flakes} if falling else ()
        if not (new := [track for track in falling if track.id not in known]):
            return
        self._flakes.extend((time, track.id, track.filter.x, track.size**2) for track in new)
        recent = [(x, area) for then, _, x, area in self._flakes if time - then <= WINDOW_SECONDS]
        columns = {int(COLUMNS * x / self._width) for x, _ in recent}
        if len(recent) >= MIN_FLAKES and len(columns) > COLUMNS / 2:
            self._max_area = CLUMP_RATIO * sorted(area for _, area in recent)[-2]
            self._until = time + 2 * WINDOW_SECONDS

    def may_be_snow(self, track: Track) -> bool:
        """Return whether it is snowing, and the track is small enough to be a clump of flakes."""
        return track.last_time <= self._until and track.size**2 <= self._max_area

    def may_begin_with(self, track: Track) -> bool:
        """Return whether a young track may turn out to be one of the first flakes."""
        return track.last_time - track.first_time < WAIT_SECONDS and self._is_falling(track)

    def _is_falling(self, track: Track) -> bool:
        """Return whether a track is small, fast and steep enough to be a snowflake."""
        is_fast = track.speed > MIN_SPEED_SIZES * track.size
        is_steep = track.filter.vy > MIN_SLOPE * abs(track.filter.vx)
        return track.size < self._max_size and is_fast and is_steep
