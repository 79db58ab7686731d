"""How far and how fast one object went, and for how long it was still."""

import math
from typing import NamedTuple

import numpy as np

from fgbg.answers.ground import Ground, significant
from fgbg.answers.settings import ANSWERS


class Travel(NamedTuple):
    """A row of `summary.csv`. Speeds are in the unit a second."""

    track: int
    first_time: float
    last_time: float
    distance: float
    mean_speed: float
    top_speed: float
    still_seconds: float
    unit: str


def travel_of(rows: np.ndarray, ground: Ground) -> Travel:
    """From all the rows of one track."""
    times, size = rows["time"], float(np.median(ground.sizes(rows)))
    places = _smoothed(ground.places(rows), times)
    marks = _marks(places, max(ANSWERS.jitter_sizes * size, ANSWERS.least_jitter_pixels))
    waits = np.diff(times[marks], append=times[-1])
    if len(marks) > 1 and waits[-1] < ANSWERS.settled_seconds:  # It was still under way.
        marks[-1] = len(places) - 1
    steps = np.hypot(*np.diff(ground.world(places[marks]), axis=0).T)
    gone, seconds = np.nancumsum(np.r_[0, steps]), times[-1] - times[0]
    mean = gone[-1] / seconds if seconds else 0.0
    top = max(mean, _top_speed(places[marks] / size, times[marks], gone))
    still = round(float(waits[waits >= ANSWERS.settled_seconds].sum()), 3)
    figures = significant(np.array([gone[-1], mean, top])).tolist()
    ends = int(rows["track"][0]), float(times[0]), float(times[-1])
    return Travel(*ends, figures[0], figures[1], figures[2], still, ground.unit)


def _smoothed(places: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A running mean that reaches equally far each way, so that a steady walk is left as it is."""
    at, span = np.arange(len(times)), ANSWERS.smoothing_seconds + 1e-3
    before, behind = np.searchsorted(times, times - span), np.searchsorted(times, times + span)
    reach = np.minimum(at - before, behind - 1 - at)
    sums = np.cumsum(np.vstack([(0, 0), places]), axis=0)
    return (sums[at + reach + 1] - sums[at - reach]) / (2 * reach + 1)[:, None]


def _marks(places: np.ndarray, jitter: float) -> list[int]:
    """The first place, and each that lies beyond the jitter from the last of these."""
    marks, points = [0], places.tolist()
    for at, point in enumerate(points):
        if math.dist(point, points[marks[-1]]) > jitter:
            marks.append(at)
    return marks


def _top_speed(places: np.ndarray, times: np.ndarray, gone: np.ndarray) -> float:
    """`places` are in sizes, and `gone` is the distance up to each."""
    sizes = np.cumsum(np.r_[0, np.hypot(*np.diff(places, axis=0).T)])
    ends = np.searchsorted(sizes, sizes + ANSWERS.sprint_sizes).clip(
        np.searchsorted(times, times + ANSWERS.least_sprint_seconds - 1e-3),
        np.searchsorted(times, times + ANSWERS.most_sprint_seconds),
    )
    starts = np.flatnonzero(ends < len(times))
    ends = ends[starts]
    return float(np.max((gone[ends] - gone[starts]) / (times[ends] - times[starts]), initial=0))
