"""Refines a recording's tracks with hindsight: fills gaps and steadies boxes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fgbg.tracking.settings import TrackerSettings
from fgbg.tracking.table import TABLE_ROW

_MEASURED_COLUMNS = ("x", "y", "width", "height", "centroid_x", "centroid_y", "area")


class Timeline(NamedTuple):
    """The analysed frames of a recording."""

    frames: np.ndarray
    times: np.ndarray
    breaks: Sequence[int]
    """The frames, in order, into which no track continues from the frame before."""

    def run_of(self, frame: int) -> int:
        """Return the index of the unbroken run of frames that holds a frame."""
        return int(np.searchsorted(self.breaks, frame, "right"))


def is_mostly_gaps(rows: np.ndarray, settings: TrackerSettings) -> bool:
    """Return whether most of a track's rows lie in gaps that are longer than a blink."""
    gaps = np.diff(np.flatnonzero(rows["observed"])) - 1
    return bool(gaps[gaps > settings.max_blink_frames].sum() > settings.max_gap_share * len(rows))


def fill_gaps(rows: np.ndarray, timeline: Timeline, max_seconds: float) -> np.ndarray:
    """Return a track's rows with interpolated ones in each gap of up to `max_seconds`."""
    places = np.searchsorted(timeline.frames, rows["frame"])
    is_gap = (np.diff(places) > 1) & (np.diff(rows["time"]) <= max_seconds)
    missing = [np.arange(places[i] + 1, places[i + 1]) for i in np.flatnonzero(is_gap)]
    return _interpolate_rows_at(rows, timeline, np.concatenate(missing)) if missing else rows


def fill_run(rows: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return an arena's track with a row in every frame between the breaks around it."""
    bounds = np.searchsorted(timeline.frames, [0, *timeline.breaks, np.inf])
    run = timeline.run_of(rows["frame"][0])
    places = np.arange(bounds[run], bounds[run + 1])
    return _interpolate_rows_at(
        rows, timeline, places[~np.isin(timeline.frames[places], rows["frame"])]
    )


def _interpolate_rows_at(rows: np.ndarray, timeline: Timeline, places: np.ndarray) -> np.ndarray:
    """Add unobserved rows at these indices of the timeline, by linear interpolation."""
    added = np.zeros(len(places), TABLE_ROW)
    added["frame"], added["time"] = timeline.frames[places], timeline.times[places]
    for name in _MEASURED_COLUMNS:
        values = np.interp(added["time"], rows["time"], rows[name])
        added[name] = values.round(2 if name.startswith("centroid") else 0)
    rows = np.concatenate([rows, added])
    return rows[np.argsort(rows["frame"])]


def smooth_boxes(rows: np.ndarray, shape: tuple[int, ...], settings: TrackerSettings) -> np.ndarray:
    """Return a track's rows with each box's size averaged over nearby frames, within the frame.

    A box's centre moves only so far that one of its edges stays in place.
    """
    rows, index, times = rows.copy(), np.arange(len(rows)), rows["time"]
    span = settings.smoothing_seconds + 1e-3
    first, stop = np.searchsorted(times, times - span), np.searchsorted(times, times + span)
    radius = np.minimum(index - first, stop - 1 - index).clip(max=settings.max_smoothing_frames)

    def running_mean(values: np.ndarray) -> np.ndarray:
        sums = np.cumsum(np.r_[0, values])
        return (sums[index + radius + 1] - sums[index - radius]) / (2 * radius + 1)

    for corner, side, limit in (("x", "width", shape[1]), ("y", "height", shape[0])):
        start, length = rows[corner], np.rint(running_mean(rows[side])).clip(max=limit)
        centred = np.rint(running_mean(2 * start + rows[side]) / 2 - length / 2)
        other = start + rows[side] - length
        centred = centred.clip(np.minimum(start, other), np.maximum(start, other))
        rows[corner], rows[side] = centred.clip(0, limit - length), length
    return rows
