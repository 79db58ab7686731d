"""Joins the tracklets of a file that belong to one object."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fgbg.core.boxes import Box
from fgbg.tracking.association import colour_misfit
from fgbg.tracking.settings import TRACKER
from fgbg.tracking.track import Track


class End(NamedTuple):
    """A track's state at its start or its end."""

    time: float
    box: Box
    velocity: complex
    area: float
    histogram: np.ndarray

    @classmethod
    def of(cls, track: Track, box: Box, time: float) -> "End":
        velocity = complex(track.filter.vx, track.filter.vy)
        return cls(time, box, velocity, track.area, track.histogram.astype(np.float16))


@dataclass
class Tracklet:
    first: End
    last: End
    view: int
    """The number of the view. A scene change or a gap starts a new one, and no join crosses it."""


def joined_ids(tracklets: dict[int, Tracklet], view: Box) -> dict[int, int]:
    """Map each tracklet that continues an earlier one to the first id of their chain.

    The likeliest pairs are joined first.
    """
    order = sorted(tracklets, key=lambda id: tracklets[id].first.time)
    starts, pairs = [tracklets[id].first.time for id in order], list[tuple[float, int, int]]()
    for id, one in tracklets.items():
        soon = (bisect_right(starts, one.last.time + wait) for wait in (0, TRACKER.joining_seconds))
        if not _at_edge(one.last, view, 1):
            others = (other for other in order[slice(*soon)] if tracklets[other].view == one.view)
            pairs += (
                (_misfit(one.last, tracklets[other].first, view), id, other) for other in others
            )
    before, taken = dict[int, int](), set[int]()
    for misfit, id, other in sorted(pairs):
        if misfit < TRACKER.joining_variances and id not in taken and other not in before:
            before[other] = id
            taken.add(id)
    for id in order:
        if id in before:
            before[id] = before.get(before[id], before[id])
    return before


def _at_edge(end: End, view: Box, way: int) -> bool:
    """Return whether a track leaves the view at this end, or enters it if `way` is -1."""
    step = way * end.velocity * TRACKER.merging_seconds
    x, y = end.box.centre
    ahead = Box.around(x + step.real, y + step.imag, end.box.width, end.box.height)
    return ahead.intersection(view) < (1 - TRACKER.hidden_share) * ahead.area


def _misfit(last: End, first: End, view: Box) -> float:
    """Return the squared error of a join, in variances, over position, area, turn and colour."""
    seconds, size = first.time - last.time, math.sqrt((last.area + first.area) / 2)
    way = (last.velocity + first.velocity) / 2 * seconds
    miss = abs(complex(*first.box.centre) - complex(*last.box.centre) - way)
    near = TRACKER.return_sizes * size
    variance = near**2 + (TRACKER.return_way_share * abs(way)) ** 2
    variance += (TRACKER.straying_sizes * size) ** 2 * seconds
    misfit = miss**2 / variance + 2 * math.log(variance / near**2)
    if misfit > TRACKER.joining_variances or _at_edge(first, view, -1):
        return math.inf
    turn = abs(first.velocity - last.velocity) / (abs(first.velocity) + abs(last.velocity) + size)
    misfit += (math.log(first.area / last.area) / TRACKER.area_log) ** 2 + (2 * turn) ** 2
    return misfit + float(colour_misfit(*(one.histogram.astype("f") for one in (last, first)))) / 2
