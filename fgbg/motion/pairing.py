"""Which tracks and blobs could be paired, and the best way to pair them."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator

import numpy as np

from fgbg.motion.sightings import Box, Sighting

Pair = tuple[int, int]

# Up to this many contested pairs are settled by trying every way, which spares importing SciPy.
FEW = 16


def best_pairs(gains: dict[Pair, float]) -> list[Pair]:
    """The pairs, no two with a member in common, whose gains add up to most. Gains are above 0."""
    lefts, rights = (Counter(pair[side] for pair in gains) for side in (0, 1))
    chosen = [pair for pair in gains if lefts[pair[0]] == rights[pair[1]] == 1]
    for knot in _knots([pair for pair in gains if lefts[pair[0]] + rights[pair[1]] > 2]):
        chosen += _by_trial(knot, gains)[1] if len(knot) <= FEW else _by_scipy(knot, gains)
    return chosen


def _knots(pairs: list[Pair]) -> list[list[Pair]]:
    """Sets of pairs that compete among themselves alone."""
    holding: dict[Pair, list[Pair]] = {}
    for pair in pairs:
        for member in enumerate(pair):
            holding.setdefault(member, []).append(pair)
    knots = []
    while holding:
        waiting, knot = [next(iter(holding))], set()
        while waiting:
            for pair in holding.pop(waiting.pop(), ()):
                knot.add(pair)
                waiting += enumerate(pair)
        knots.append(sorted(knot))
    return knots


def _by_trial(pairs: list[Pair], gains: dict[Pair, float]) -> tuple[float, list[Pair]]:
    if not pairs:
        return 0.0, []
    first, *rest = pairs
    free = [pair for pair in rest if pair[0] != first[0] and pair[1] != first[1]]
    total, chosen = _by_trial(free, gains)
    taken = total + gains[first], [first, *chosen]
    return taken if len(free) == len(rest) else max(taken, _by_trial(rest, gains))


def _by_scipy(pairs: list[Pair], gains: dict[Pair, float]) -> list[Pair]:
    from scipy.optimize import linear_sum_assignment

    lefts, rights = (sorted({pair[side] for pair in pairs}) for side in (0, 1))
    table = np.array([[gains.get((left, right), 0.0) for right in rights] for left in lefts])
    places = zip(*linear_sum_assignment(table, maximize=True), strict=True)
    return [(lefts[i], rights[j]) for i, j in places if table[i, j]]


class Nearby:
    """Finds sightings by place, so that a swarm does not cost the square of its number."""

    def __init__(self, sightings: list[Sighting]) -> None:
        self._boxes = [sighting.spot.box for sighting in sightings]
        self._order = sorted(range(len(sightings)), key=self._boxes.__getitem__)
        self._lefts = [self._boxes[j].left for j in self._order]
        self._widest = max(box.width for box in self._boxes)

    def within(self, box: Box, reach: float) -> Iterator[int]:
        first = bisect_left(self._lefts, box.left - reach - self._widest)
        for j in self._order[first : bisect_right(self._lefts, box.right + reach)]:
            _, top, right, bottom = self._boxes[j]
            if right > box.left - reach and box.top - reach < bottom and top < box.bottom + reach:
                yield j
