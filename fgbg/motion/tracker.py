"""Which blob is which object, frame after frame."""

import math
from itertools import count
from typing import NamedTuple

from fgbg.motion.following import GATE, INSIDE, SIZE_ERROR, WAY_ERROR, Following
from fgbg.motion.pairing import Nearby, best_pairs
from fgbg.motion.sightings import Box, Sighting
from fgbg.motion.track import Track

# Seconds, and at least frames, for which an object that is out of sight is still expected.
PATIENCE, PATIENCE_FRAMES = 2.0, 2
# An object that vanished at rest may have joined the background. This many of them are remembered.
RESTING = 64
# The farthest first step, in the object's own sizes. Distant birds fly five a frame.
FIRST_STEP = 8.0
# Log odds at which a track is believed: specks get there about once in 100,000 tries.
BELIEVED = 11.5
# Seconds over which the rate of specks is averaged.
SPECK_MEMORY = 2.0
# With this many specks a frame, a lost object must be seen afresh before it gets its number back,
# unless it has this many times their area.
SPECKLED, ABOVE_SPECKS = 0.5, 20


class Step(NamedTuple):
    """What one frame did to the tracks."""

    seen: list[Track]
    """Each has its `spot` in this frame. Those that are not `confirmed` may yet be specks."""
    ended: list[Track]


class Tracker:
    """Its memory and its work follow the number of objects in view."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._frame = Box(0, 0, shape[1], shape[0])
        self._tracks: list[Track] = []
        self._resting: list[Track] = []
        self._keys, self._time = count(), -math.inf
        self._specks = self._speck_area = 0.0
        """How many blobs a frame come to nothing, and their area."""

    def add(self, time: float, sightings: list[Sighting]) -> Step:
        """Times must rise."""
        step, before, self._time, left = time - self._time, self._time, time, sightings
        least = ABOVE_SPECKS * self._speck_area / self._specks if self._specks > SPECKLED else 0
        known = [t for t in self._tracks if t.confirmed and (t.seen == before or t.area > least)]
        if known and sightings:
            left, parts = Following(known, sightings, before, time).settle(self._keys)
            self._tracks += parts
        left = self._try_out([track for track in self._tracks if not track.confirmed], left)
        self._tracks += (Track(next(self._keys), time, sighting) for sighting in left)

        tracks, self._tracks, ended = self._tracks, [], list[Track]()
        for track in tracks:
            (ended if self._is_over(track, step) else self._tracks).append(track)
        specks = [track.area for track in ended if not track.confirmed]
        gain = max(0.1, 1 - math.exp(-step / SPECK_MEMORY))
        self._specks += gain * (len(specks) - self._specks)
        self._speck_area += gain * (sum(specks) - self._speck_area)
        return Step(
            [track for track in self._tracks if track.seen == time and not track.hidden], ended
        )

    def finish(self) -> Step:
        ended, self._tracks = self._tracks, []
        return Step([], ended)

    def _try_out(self, tracks: list[Track], sightings: list[Sighting]) -> list[Sighting]:
        """Gives the unconfirmed tracks their blobs. Returns the blobs that are left."""
        if not tracks or not sightings:
            return sightings
        time, near, odds = self._time, Nearby(sightings), {}
        crowding = max(self._specks + 0.01, len(sightings) - 1) / self._frame.area
        for i, track in enumerate(tracks):
            box, errors = track.expected(time), self._errors(track)
            x, y = box.middle
            for j in near.within(box, math.sqrt(GATE) * errors[-1]):
                spot = sightings[j].spot
                far = math.dist((x, y), spot.box.middle)
                # A size may change fast if the blobs overlap, as when something comes into view.
                unlike = math.log(spot.area / track.area) ** 2 / (
                    1 if box.shared(spot.box) else 0.2
                )
                fits = [
                    -math.log(2 * math.pi * error**2 * crowding) - misfit / 2
                    for error in errors
                    if (misfit := (far / error) ** 2 + unlike) < GATE
                ]
                if fits:
                    odds[i, j] = max(fits)
        # A longer run of sightings has the first claim.
        gains = {
            (i, j): max(value + tracks[i].evidence, 0) + math.exp(min(value, 0))
            for (i, j), value in odds.items()
        }
        left = dict(enumerate(sightings))
        for i, j in best_pairs(gains):
            track, sighting = tracks[i], left.pop(j)
            track.see(time, sighting.spot, sighting)
            track.evidence += odds[i, j]
            if track.evidence >= BELIEVED and track.sightings >= 3:
                self._confirm(track)
        return list(left.values())

    def _errors(self, track: Track) -> tuple[float, ...]:
        """How far off its prediction may be. At first it may be slow, or very fast."""
        near = 0.5 + SIZE_ERROR * track.size
        if track.sightings == 1:
            return near, FIRST_STEP * track.size / math.sqrt(GATE)
        return (near + WAY_ERROR / 2 * track.speed * (self._time - track.seen),)

    def _confirm(self, track: Track) -> None:
        """It takes the place of the lost track that it most likely is."""
        track.confirmed = True
        lost = [one for one in self._tracks if one.confirmed and one.seen < track.born]
        misfits = [(self._misfit_as(track, one), one) for one in lost + self._resting]
        misfit, earlier = min(misfits, key=lambda pair: pair[0], default=(GATE, track))
        if misfit < GATE:
            track.key, track.apart = earlier.key, earlier.apart
            earlier.absorbed = True
            if earlier in self._resting:
                self._resting.remove(earlier)

    def _misfit_as(self, track: Track, earlier: Track) -> float:
        if earlier.absorbed:
            return math.inf
        since = 0 if earlier in self._resting else track.born - earlier.seen
        start = track.first.box.middle
        far = min(math.dist(start, earlier.expected(earlier.seen + t).middle) for t in (0, since))
        error = 2 * SIZE_ERROR * earlier.size + WAY_ERROR * max(earlier.speed, track.speed) * since
        misfit = (far / error) ** 2 + (2 * math.log(track.area / earlier.area)) ** 2
        return misfit + min(earlier.unlikeness(track.palette), GATE / 2)

    def _is_over(self, track: Track, step: float) -> bool:
        if track.absorbed or track.hidden > max(PATIENCE, PATIENCE_FRAMES * step):
            return True
        if track.seen == self._time:
            return False
        if not track.confirmed:  # One that has been seen twice may miss a frame.
            return track.sightings < 2 or self._time - track.seen > 1.5 * step
        box = track.expected(self._time)
        if box.shared(self._frame) < INSIDE * box.area:
            return True
        if self._time - track.seen <= max(PATIENCE, PATIENCE_FRAMES * step):
            return False
        travelled = math.dist(track.first.box.middle, (track.x, track.y)) > track.size
        if travelled and track.speed * PATIENCE < track.size:
            self._resting = [*self._resting[1 - RESTING :], track]
        return True
