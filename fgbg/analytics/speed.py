"""The speed of an object as it crosses a line."""

import math
from bisect import bisect_left

import numpy as np

from fgbg.analytics.calibration import Ground
from fgbg.analytics.lines import Crossing
from fgbg.analytics.options import AnalyzerOptions

# A crossing's speed is fitted to the track's rows within this many seconds of the crossing.
WINDOW_SECONDS = 0.5
# For a slow or distant object, the window in which a crossing's speed is fitted grows until the
# object covers `WINDOW_PIXELS`, or until a time limit.
WINDOW_PIXELS = 16
MAX_WINDOW_SECONDS = 3.0
# A crossing gets no speed if its object moves by fewer pixels than this while the speed is
# measured. One pixel of error would change the speed by over an eighth.
MIN_TRAVEL_PIXELS = 8


def with_speed(
    crossing: Crossing,
    rows: np.ndarray,
    ground: Ground,
    options: AnalyzerOptions,
    is_smoothed: bool = True,
) -> Crossing:
    """Return a crossing with its speed, from the rows of its track."""
    span = crossing.time - MAX_WINDOW_SECONDS, crossing.time + MAX_WINDOW_SECONDS
    rows = rows[slice(*(bisect_left(rows["time"], time) for time in span))]
    rows = rows[rows["observed"] > 0]
    if len(rows):
        # Drop the rows of frames that the video recorder only repeated, since they hold no new
        # measurement.
        centroids = np.column_stack([rows["centroid_x"], rows["centroid_y"]])
        is_usable = np.diff(centroids, axis=0, prepend=np.nan).any(axis=1)
        is_usable &= ~ground.is_displaced(rows, options.cut_sides(rows, is_smoothed))
        rows = rows[
            is_usable & np.isfinite(ground.to_ground_units(ground.source_points(rows))[:, 0])
        ]
    speed = _speed_at(crossing.time, rows, ground) if len(rows) else math.nan
    return crossing._replace(speed=float(f"{speed:.4g}"), speed_unit=ground.speed_unit)


def _speed_at(time: float, rows: np.ndarray, ground: Ground) -> float:
    """Return the speed in a window around the row that is nearest to a time."""
    places, nearest = ground.source_points(rows), np.abs(rows["time"] - time).argmin()
    ages = np.abs(rows["time"] - rows["time"][nearest])
    is_far = np.hypot(*(places - places[nearest]).T) >= WINDOW_PIXELS
    is_near = ages <= max(WINDOW_SECONDS, ages[is_far].min(initial=MAX_WINDOW_SECONDS)) + 1e-6
    rows, places = rows[is_near], places[is_near]
    if np.hypot(*np.ptp(places, axis=0)) < MIN_TRAVEL_PIXELS:
        return math.nan
    velocity = _median_slope(rows[ground.clock], ground.to_ground_units(places))
    return float(np.hypot(*velocity)) * ground.speed_factor


def _median_slope(times: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the median velocity between rows that are far apart, as in Theil and Sen's estimator.

    A few rows in which the object's box has jumped do not affect it.
    """
    # Subsample to at most 64 rows, so that the number of pairs is bounded at any frame rate.
    step = math.ceil(len(times) / 64)
    times, points = times[::step], points[::step]
    first, last = np.triu_indices(len(times), max(1, len(times) // 3))
    return np.median((points[last] - points[first]) / (times[last] - times[first])[:, None], axis=0)
