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
from fgbg.analytics.durations import total_seconds

# A track's path is smoothed over `SMOOTHING_SECONDS` to each side, but over a limited number of
# frames. Without that limit, a high-speed camera's paths would have their corners cut.
SMOOTHING_SECONDS = 0.12
MAX_SMOOTHING_FRAMES = 3
# A top speed is measured over a sprint: a part of the path that is this many times the object's
# size long, so that jitter adds little.
SPRINT_SIZES = 1.5
# The part of a path over which a top speed is measured lasts at least `MIN_SPRINT_SECONDS` or a
# minimum number of frames, whichever is shorter.
MIN_SPRINT_SECONDS = 0.2
MIN_SPRINT_FRAMES = 6
# A top speed is measured over at most this many seconds, however short a distance a slow object
# covers in that time.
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


def measure_track(
    rows: np.ndarray, ground: Ground, has_rate: bool, cut_sides: np.ndarray | None = None
) -> TrackSummary:
    """Measure one track from all its rows. Speeds are per frame unless the source `has_rate`.

    `cut_sides` marks the sides of each row's box beyond which the object may be out of view.
    """
    ground = ground if has_rate else ground.per_frame()
    size = float(np.median(ground.sizes(rows)))
    distance = distances_travelled(rows, ground)[1][-1]
    is_precise = ground.is_precise(rows)
    if ground.in_perspective and cut_sides is not None:
        is_precise &= ~ground.is_displaced(rows, cut_sides)
    speeds = _mean_and_top_speed(rows, is_precise, ground, size) * ground.speed_factor
    distance, mean_speed, top_speed = round_significant(np.r_[distance, speeds]).tolist()
    return TrackSummary(
        track=int(rows["track"][0]),
        first_time=float(rows["time"][0]),
        last_time=float(rows["time"][-1]),
        distance=distance,
        mean_speed=mean_speed,
        top_speed=top_speed,
        still_seconds=_still_seconds(rows[rows["observed"] > 0], ground, size),
        unit=ground.unit,
        speed_unit=ground.speed_unit,
    )


def distances_travelled(rows: np.ndarray, ground: Ground) -> tuple[np.ndarray, np.ndarray]:
    """Return times along a track, and the distance that it has gone by each of them.

    In perspective, steps in the far distance add nothing, since each pixel there is a long way.
    """
    measured = _measured_rows(rows, ground)
    path = _waypoint_path(measured, ground, float(np.median(ground.sizes(rows))))
    waypoints = measured[path.rows]
    counts = ground.is_precise(waypoints) | ground.is_in_rectangle(path.points)
    steps = np.diff(path.distances) * (counts[:-1] & counts[1:])
    return waypoints["time"], np.cumsum(np.r_[0, steps])


def _measured_rows(rows: np.ndarray, ground: Ground) -> np.ndarray:
    """Return the observed rows, without the frames that the recorder only repeated."""
    rows = rows[rows["observed"] > 0]
    return rows[np.diff(ground.source_points(rows), axis=0, prepend=np.nan).any(axis=1)]


def _mean_and_top_speed(
    rows: np.ndarray, is_precise: np.ndarray, ground: Ground, size: float
) -> np.ndarray:
    """Return the mean and the top speed over the precise parts of a track, or nan without any."""
    bounds = np.flatnonzero(np.diff(is_precise, prepend=False, append=False)).reshape(-1, 2)
    parts = [rows[start:stop] for start, stop in bounds if rows["observed"][start:stop].any()]
    duration = sum(np.ptp(part[ground.clock]) for part in parts)
    if not duration:
        return np.full(2, 0.0 if is_precise.all() else np.nan)
    distance = sum(
        _waypoint_path(_measured_rows(part, ground), ground, size).distances[-1] for part in parts
    )
    runs = [run for part in parts for run in _split_at_jumps(part, ground, size)]
    top_speed = max(_top_speed(_measured_rows(run, ground), ground, size) for run in runs)
    if len(runs) == len(parts):
        top_speed = max(top_speed, distance / duration)
    return np.array([distance / duration, top_speed])


def _split_at_jumps(rows: np.ndarray, ground: Ground, size: float) -> list[np.ndarray]:
    """Split the observed rows where a track has jumped after a gap, which gives no true speed."""
    observed = rows[rows["observed"] > 0]
    steps = np.hypot(*np.diff(ground.source_points(observed), axis=0).T)
    gaps = np.diff(np.flatnonzero(rows["observed"])) > 1
    return np.split(observed, np.flatnonzero(gaps & (steps > size)) + 1)


def _waypoint_path(rows: np.ndarray, ground: Ground, size: float) -> _Path:
    """Return a track's path as waypoints that are farther apart than its jitter."""
    times = rows["time"]
    points = _smooth_points(ground.source_points(rows), times)
    jitter = max(JITTER_SIZES * size, MIN_JITTER_PIXELS)
    waypoints, listed = [0], points.tolist()
    for index, point in enumerate(listed):
        if math.dist(point, listed[waypoints[-1]]) > jitter:
            waypoints.append(index)
    if len(waypoints) > 1 and times[-1] - times[waypoints[-1]] < SETTLED_SECONDS:
        # The object was still moving when its track ended, so its path ends at the last row.
        waypoints[-1] = len(rows) - 1
    steps = np.hypot(*np.diff(ground.to_ground_units(points[waypoints]), axis=0).T)
    return _Path(np.array(waypoints), points[waypoints], np.nancumsum(np.r_[0, steps]))


def _smooth_points(points: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return a centred running mean, which leaves a steady walk unchanged."""
    index, span = np.arange(len(times)), SMOOTHING_SECONDS + 1e-3
    first, stop = np.searchsorted(times, times - span), np.searchsorted(times, times + span)
    radius = np.minimum(index - first, stop - 1 - index).clip(max=MAX_SMOOTHING_FRAMES)
    sums = np.cumsum(np.vstack([(0, 0), points]), axis=0)
    return (sums[index + radius + 1] - sums[index - radius]) / (2 * radius + 1)[:, None]


def _top_speed(rows: np.ndarray, ground: Ground, size: float) -> float:
    """Return the highest speed over any sprint."""
    path = _waypoint_path(rows, ground, size)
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
    durations = waypoints[ground.clock][ends] - waypoints[ground.clock][starts]
    return float(np.max((path.distances[ends] - path.distances[starts]) / durations, initial=0))


def _still_seconds(rows: np.ndarray, ground: Ground, size: float) -> float:
    """Return the total length of the pauses. A pause lasts until the row before a waypoint."""
    starts = _waypoint_path(rows, ground, size).rows
    ends = np.append(starts[1:] - 1, len(rows) - 1)
    pauses = rows["time"][ends] - rows["time"][starts]
    return total_seconds(pauses[pauses >= SETTLED_SECONDS])
