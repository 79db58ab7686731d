"""One frame's blobs, shared out among the objects that are known."""

import math
from collections.abc import Iterator
from functools import reduce

from fgbg.motion.couples import side_by_side
from fgbg.motion.groups import split
from fgbg.motion.pairing import Nearby, Pair, best_pairs
from fgbg.motion.sightings import Box, Sighting, Spot
from fgbg.motion.track import Track

# A prediction is off by about this share of the object's size, and this share of its way since.
SIZE_ERROR, WAY_ERROR = 0.25, 0.3
# Seconds among others, or out of sight, after which its place is in doubt by half its size more.
MINGLING = 0.5
# A pair whose squared errors, each in its usual units, add up to more than this is no pair.
GATE = 16.0
# Seconds out of sight that halve an object's claim on a blob.
FADING = 2.0
# An object joins a blob that holds this share of its box, and a piece joins an object likewise.
INSIDE = 0.5
# An object is hidden if less than this share of it shows, or if it has less than this share of the
# area of another in its blob.
HIDDEN = 0.2
# A blob of which the objects that join it make up less than this share is something else.
EXPLAINED = 0.3
# A new blob is a limb of an object if it has under this share of its area, and lies within that
# many of its sizes.
LIMB, LIMB_GAP = 0.25, 0.8
# Seconds on its own after which a track is an object in its own right, and not a piece of another.
OWN_RIGHT = 0.25
# One is a piece after all if it keeps within this share of another's width of its middle, in one
# blob, for as long as it was on its own, within these bounds in seconds.
STACKED, TOGETHER = 0.35, (1.0, 3.0)
# Seconds for which a blob must look like two figures to be taken as two. A raised arm is briefer.
DOUBLE = 0.5


class Following:
    """Tracks are numbered i, and sightings j. `before` is the time of the frame before."""

    def __init__(
        self, tracks: list[Track], sightings: list[Sighting], before: float, time: float
    ) -> None:
        self._tracks, self._sightings, self._before, self._time = tracks, sightings, before, time
        self._boxes = [track.expected(time) for track in tracks]

    def settle(self, keys: Iterator[int]) -> tuple[list[Sighting], list[Track]]:
        """Moves the tracks on. Returns the blobs that are left, and the parts of any that split."""
        gains, touching = self._candidates()
        homes = dict(best_pairs(gains))
        members = self._members(homes, touching)
        pieces = {j: [self._sightings[j]] for j in members}
        left = {j: sighting for j, sighting in enumerate(self._sightings) if j not in members}
        for (i, j), shared in touching:
            if j in left and homes.get(i) in members and shared > INSIDE * left[j].spot.box.area:
                box, home = self._boxes[i], self._sightings[homes[i]].spot.box
                fits = box.overlap(home.union(left[j].spot.box)) >= box.overlap(home)
                if fits or len(members[homes[i]]) > 1:
                    pieces[homes[i]].append(left.pop(j))
        parts = []
        for j, group in members.items():
            if len(shown := self._shown([self._tracks[i] for i in group])) == 1:
                parts += self._place_one(shown[0], pieces[j], keys)
            else:
                self._place_several(shown, pieces[j])
        held = [self._sightings[j].spot for j in members]
        return [one for one in left.values() if not _is_limb(one.spot, held)], parts

    def _candidates(self) -> tuple[dict[Pair, float], list[tuple[Pair, float]]]:
        """What each possible pair gains, and the area shared by those that touch, largest first."""
        gains, touching, near = {}, [], Nearby(self._sightings)
        for i, (track, box) in enumerate(zip(self._tracks, self._boxes, strict=True)):
            unseen, among = self._time - track.seen, (self._before - track.alone) / MINGLING
            middle, size = box.middle, track.size
            doubt = WAY_ERROR * track.speed * unseen + min(1, among) * size / 2
            errors = [SIZE_ERROR * max(side, size) + doubt for side in (track.width, track.height)]
            for j in near.within(box, math.sqrt(GATE) * (SIZE_ERROR * size + doubt)):
                if (gain := GATE - _misfit(track, middle, errors, self._sightings[j])) > 0:
                    gains[i, j] = gain / (1 + unseen / FADING)
                if shared := box.shared(self._sightings[j].spot.box):
                    touching.append(((i, j), shared))
        return gains, sorted(touching, key=lambda item: -item[1])

    def _members(
        self, homes: dict[int, int], touching: list[tuple[Pair, float]]
    ) -> dict[int, list[int]]:
        """The tracks in each blob. Those that are not paired join one, and are added to `homes`."""
        members = {j: [i] for i, j in homes.items()}
        for (i, j), shared in touching:
            spot = self._sightings[j].spot
            least = min(self._boxes[i].area, math.inf if j in members else spot.box.area)
            # A speck where a lost object should be is not that object.
            is_speck = spot.area <= HIDDEN * self._tracks[i].area
            if i not in homes and shared > INSIDE * least and not is_speck:
                members.setdefault(j, []).append(i)
                homes[i] = j
        return {
            j: group
            for j, group in members.items()
            if len(group) == 1
            or sum(self._tracks[i].area for i in group) >= EXPLAINED * self._sightings[j].spot.area
        }

    def _shown(self, group: list[Track]) -> list[Track]:
        """Those of one blob's tracks that can be found in it, the chief of them first."""
        if len(group) == 1:
            return group
        chief, *others = sorted(group, key=lambda one: -min(one.apart, OWN_RIGHT) * one.area)
        for track in others:
            track.absorbed = track.apart < OWN_RIGHT or self._is_piece(track, group)
        # One that a much larger passes in front of is out of sight, and is not carried off.
        return [chief, *(t for t in others if not t.absorbed and t.area > HIDDEN * chief.area)]

    def _is_piece(self, track: Track, group: list[Track]) -> bool:
        """Whether it has long kept its place above or below a larger one, as legs do a coat."""
        larger = (one for one in group if one.area > track.area)
        over = [one for one in larger if abs(one.x - track.x) < STACKED * one.width]
        if not over:
            track.escort = None
            return False
        other, escort = max(over, key=lambda one: one.area), track.escort
        offset = track.x - other.x, track.y - other.y
        if not escort or escort[0] != other.key or math.dist(offset, escort[2]) > other.size / 2:
            track.escort = escort = other.key, self._time, offset
        return self._time - escort[1] > min(max(track.apart, TOGETHER[0]), TOGETHER[1])

    def _place_one(self, track: Track, pieces: list[Sighting], keys: Iterator[int]) -> list[Track]:
        step = min(self._time - track.seen, DOUBLE / 2)
        track.see(self._time, reduce(Spot.union, (piece.spot for piece in pieces)), pieces[0])
        halves = side_by_side(pieces)
        track.double = max(0, track.double + (step if halves else -step))
        if not halves or track.double <= DOUBLE:
            return []
        parts = list(map(track.part, (track.key, next(keys)), halves))
        track.absorbed = True
        return parts

    def _place_several(self, group: list[Track], pieces: list[Sighting]) -> None:
        time = self._time
        if len(group) == 2 and (halves := side_by_side(pieces)):
            in_order = sorted(group, key=lambda track: track.expected(time).middle)
            for track, half in zip(in_order, halves, strict=True):
                track.resize(time, half)
        boxes, palettes = [one.expected(time) for one in group], [one.palette for one in group]
        for track, share in zip(group, split(pieces, boxes, palettes), strict=True):
            if share:
                hidden = share.visible < HIDDEN and track is not group[0]
                track.hidden = track.hidden + time - track.seen if hidden else 0.0
                track.see_among_others(time, share)


def _is_limb(spot: Spot, objects: list[Spot]) -> bool:
    """A tail or a foot that the mask has cut off, and which must not become a track."""
    for other in objects:
        if spot.area < LIMB * other.area:
            margin = 2 * LIMB_GAP * math.sqrt(other.area)
            near = Box.around(
                *other.box.middle, other.box.width + margin, other.box.height + margin
            )
            if near.shared(spot.box):
                return True
    return False


def _misfit(
    track: Track, middle: tuple[float, float], errors: list[float], sighting: Sighting
) -> float:
    """`middle` is where it is expected, and `errors` how far off that may be, across and down."""
    x, y = sighting.spot.box.middle
    misfit = ((x - middle[0]) / errors[0]) ** 2 + ((y - middle[1]) / errors[1]) ** 2
    misfit += (2 * math.log(sighting.spot.area / track.area)) ** 2
    # Colours alone never rule a pair out: the light changes, and so does the side that is seen.
    return misfit if misfit >= GATE else misfit + min(track.unlikeness(sighting.palette), GATE / 2)
