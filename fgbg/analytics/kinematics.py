"""How far and how fast one object went, and for how long it was still."""

import math
from typing import NamedTuple

import numpy as np

from fgbg.analytics.calibration import (
    JITTER_SIZES,
    MIN_JITTER_PIXELS,
    SETTLED_SECONDS,
    Ground,
    round_significant,
)
from fgbg.io.clock import round_seconds

# A path is smoothed over this time to each side, and over at most this many frames. Without
# the second limit, a high-speed camera's paths would have their corners cut.
SMOOTHING_SECONDS = 0.12
MAX_SMOOTHING_FRAMES = 3
# A top speed is measured over a sprint of this distance, so that jitter adds little.
SPRINT_SIZES = 1.5
# A sprint lasts at least this time or this many frames, whichever is shorter.
MIN_SPRINT_SECONDS = 0.2
MIN_SPRINT_FRAMES = 6
# A slow object's sprint ends after this time, however far it has gone.
MAX_SPRINT_SECONDS = 2.0


class TrackSummary(NamedTuple):
    """A row of `summary.csv`."""

    track: int
    first_time: float
    last_time: float
    distance: float
    mean_speed: float
    top_speed: float
    still_seconds: float
    unit: str
    speed_unit: str


class _Path(NamedTuple):
    """The waypoints of a track, each of which is beyond the jitter from the one before."""

    rows: np.ndarray
    """The index of each waypoint among the rows."""
    points: np.ndarray
    """x and y in the source's pixels."""
    distances: np.ndarray
    """The distance from the first waypoint, in the ground's unit."""


def measure_track(rows: np.ndarray, ground: Ground, has_rate: bool) -> TrackSummary:
    """Measure one track from all its rows. Speeds are per frame unless the source `has_rate`."""
    size = float(np.median(ground.sizes(rows)))
    measured = rows[rows["observed"] > 0]
    # A frame that the recorder only repeated holds no new measurement.
    moved = np.diff(ground.places(measured), axis=0, prepend=np.nan).any(axis=1)
    distance = _path(measured[moved], ground, size).distances[-1]
    clock = "time" if has_rate else "frame"
    duration = np.ptp(rows[clock])
    mean_speed = distance / duration if duration else 0.0

    # After a gap, the track may have jumped. No speed is measured across such a step.
    steps = np.hypot(*np.diff(ground.places(measured), axis=0).T)
    gaps = np.diff(np.flatnonzero(rows["observed"])) > 1
    jumps = np.flatnonzero(gaps & (steps > size)) + 1
    runs = zip(np.split(measured, jumps), np.split(moved, jumps), strict=True)
    top_speed = max(_top_speed(run[is_new], ground, size, clock) for run, is_new in runs)
    if not len(jumps):
        top_speed = max(top_speed, mean_speed)

    distance, mean_speed, top_speed = round_significant(np.array([distance, mean_speed, top_speed]))
    return TrackSummary(
        track=int(rows["track"][0]),
        first_time=float(rows["time"][0]),
        last_time=float(rows["time"][-1]),
        distance=float(distance),
        mean_speed=float(mean_speed),
        top_speed=float(top_speed),
        still_seconds=_still_seconds(measured, ground, size),
        unit=ground.unit,
        speed_unit=f"{ground.unit}/{'s' if has_rate else 'frame'}",
    )


def _path(rows: np.ndarray, ground: Ground, size: float) -> _Path:
    times = rows["time"]
    points = _smoothed(ground.places(rows), times)
    jitter = max(JITTER_SIZES * size, MIN_JITTER_PIXELS)
    waypoints, listed = [0], points.tolist()
    for index, point in enumerate(listed):
        if math.dist(point, listed[waypoints[-1]]) > jitter:
            waypoints.append(index)
    if len(waypoints) > 1 and times[-1] - times[waypoints[-1]] < SETTLED_SECONDS:
        waypoints[-1] = len(rows) - 1  # The object was still moving when its track ended.
    steps = np.hypot(*np.diff(ground.world(points[waypoints]), axis=0).T)
    return _Path(np.array(waypoints), points[waypoints], np.nancumsum(np.r_[0, steps]))


def _smoothed(points: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return a centred running mean, which leaves a steady walk unchanged."""
    index, span = np.arange(len(times)), SMOOTHING_SECONDS + 1e-3
    first, stop = np.searchsorted(times, times - span), np.searchsorted(times, times + span)
    radius = np.minimum(index - first, stop - 1 - index).clip(max=MAX_SMOOTHING_FRAMES)
    sums = np.cumsum(np.vstack([(0, 0), points]), axis=0)
    return (sums[index + radius + 1] - sums[index - radius]) / (2 * radius + 1)[:, None]


def _top_speed(rows: np.ndarray, ground: Ground, size: float, clock: str) -> float:
    """Return the highest speed over any sprint, per unit of the column named `clock`."""
    path = _path(rows, ground, size)
    waypoints = rows[path.rows]
    times, frames = waypoints["time"], waypoints["frame"]
    sizes = np.cumsum(np.r_[0, np.hypot(*np.diff(path.points, axis=0).T)]) / size
    earliest = np.minimum(
        np.searchsorted(times, times + MIN_SPRINT_SECONDS - 1e-3),
        np.searchsorted(frames, frames + MIN_SPRINT_FRAMES),
    )
    latest = np.searchsorted(times, times + MAX_SPRINT_SECONDS)
    ends = np.searchsorted(sizes, sizes + SPRINT_SIZES).clip(earliest, latest)
    starts = np.flatnonzero(ends < len(times))
    ends = ends[starts]
    durations = waypoints[clock][ends] - waypoints[clock][starts]
    return float(np.max((path.distances[ends] - path.distances[starts]) / durations, initial=0))


def _still_seconds(rows: np.ndarray, ground: Ground, size: float) -> float:
    """Return the total length of the pauses. A pause lasts until the row before a waypoint."""
    starts = _path(rows, ground, size).rows
    ends = np.append(starts[1:] - 1, len(rows) - 1)
    pauses = rows["time"][ends] - rows["time"][starts]
    return round_seconds(pauses[pauses >= SETTLED_SECONDS].sum())
