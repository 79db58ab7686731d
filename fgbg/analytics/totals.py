"""Totals of crossings and visits: by interval, by zone and track, and by origin and destination."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta
from itertools import product
from typing import NamedTuple

import numpy as np

from fgbg.analytics.calibration import Ground, round_significant
from fgbg.analytics.durations import round_duration, total_seconds
from fgbg.analytics.kinematics import distances_travelled
from fgbg.analytics.lines import Crossing, Line
from fgbg.analytics.zones import Visit
from fgbg.io.clock import Clock

# The class of every crossing in `counts.csv` if objects are not classified.
ALL_CLASSES = "all"

# The line, the direction and the class of a crossing.
CountKey = tuple[str, str, str]


class Interval(NamedTuple):
    """The part of one interval that was recorded, in seconds of the recording."""

    start_time: float
    end_time: float
    clock: str
    """The time of day at which the whole interval begins, or "" if that is unknown."""


class IntervalCount(NamedTuple):
    """A row of `counts.csv`."""

    start_time: float
    end_time: float
    clock: str
    line: str
    direction: str
    class_name: str
    count: int  # type: ignore[assignment]


class ZoneTotal(NamedTuple):
    """A row of `zones.csv`."""

    zone: str
    track: int
    entries: int
    seconds: float
    latency: float
    distance: float
    unit: str


class Flow(NamedTuple):
    """A row of `flows.csv`."""

    origin: str
    destination: str
    count: int  # type: ignore[assignment]


def divide_into_intervals(
    times: np.ndarray, seconds: float, clock: Clock | None
) -> tuple[list[Interval], np.ndarray]:
    """Return the intervals that hold frames, and the index of each frame's interval.

    Intervals are counted from the first midnight of a clock, and otherwise from time 0.
    """
    starts = clock.starts if clock else [(0.0, None)]
    first = next((moment for _, moment in starts if moment), None)
    midnight = first and first.replace(hour=0, minute=0, second=0, microsecond=0)
    # Between jumps of the clock, the time since midnight is the time in the recording plus a
    # constant offset.
    span_times = np.array([time for time, _ in starts])
    span_offsets = [
        (moment - midnight).total_seconds() - time if moment and midnight else math.nan
        for time, moment in starts
    ]
    spans = (np.searchsorted(span_times, times + 1e-6, "right") - 1).clip(0)
    offsets = np.take(span_offsets, spans)
    has_clock, offsets = ~np.isnan(offsets), np.nan_to_num(offsets)
    numbers = np.floor((times + offsets + 1e-6) / seconds)
    keys = 2 * numbers + has_clock
    _, firsts, indices = np.unique(keys, return_index=True, return_inverse=True)
    lasts = len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]

    span_ends = np.append(span_times[1:], math.inf)
    end_of_recording = 2 * times[-1] - times[-2]
    intervals = []
    for head, tail in zip(firsts.tolist(), lasts.tolist(), strict=True):
        since_midnight = numbers[head] * seconds
        start = max(since_midnight - offsets[head], span_times[spans[head]], times[0])
        end = min(
            since_midnight + seconds - offsets[tail], span_ends[spans[tail]], end_of_recording
        )
        label = ""
        if midnight and has_clock[head]:
            label = (midnight + timedelta(seconds=since_midnight)).isoformat("T", "milliseconds")
        intervals.append(Interval(round(float(start), 6), round(float(end), 6), label))
    return intervals, indices


def interval_rows(
    interval: Interval,
    counts: Counter[CountKey],
    lines: Sequence[Line],
    classes: Iterable[str],
) -> Iterator[IntervalCount]:
    """Yield an interval's rows, given its counts by line, direction and class."""
    names = sorted(classes) or [ALL_CLASSES]
    for line in lines:
        for direction, name in product(line.directions, names):
            count = counts[line.name, direction, name]
            yield IntervalCount(*interval, line.name, direction, name, count)


def zone_totals(
    rows: np.ndarray, zones: Iterable[str], visits: Sequence[Visit], ground: Ground
) -> Iterator[ZoneTotal]:
    """Yield one track's totals for each zone, given its rows and its visits in order."""
    times, distances = distances_travelled(rows, ground) if visits else (np.zeros(1), np.zeros(1))
    for zone in zones:
        spans = [(visit.first_time, visit.seconds) for visit in visits if visit.zone == zone]
        first_times, seconds = np.reshape(spans, (-1, 2)).T
        entered, left = np.interp([first_times, first_times + seconds], times, distances)
        yield ZoneTotal(
            zone,
            track=int(rows["track"][0]),
            entries=len(spans),
            seconds=total_seconds(seconds),
            latency=round_duration(first_times[0] - rows["time"][0]) if spans else math.nan,
            distance=float(round_significant(np.array(np.sum(left - entered)))),
            unit=ground.unit,
        )


def count_flows(
    names: Sequence[str], crossings: Iterable[Crossing], visits: Iterable[Visit]
) -> list[Flow]:
    """Count the tracks by their first and last line or zone, for every pair of these names.

    A track with only one crossing or visit has "" for its destination.
    """
    passages: dict[int, list[tuple[float, float, str]]] = {}
    for crossing in crossings:
        if crossing.track:
            passage = crossing.time, crossing.time, crossing.line
            passages.setdefault(crossing.track, []).append(passage)
    for visit in visits:
        passages.setdefault(visit.track, []).append((visit.first_time, visit.last_time, visit.zone))
    counts = Counter[tuple[str, str]]()
    for track_passages in passages.values():
        first, *others = sorted(track_passages)
        last = max(others, key=lambda passage: passage[1], default=(0, 0, ""))
        counts[first[2], last[2]] += 1
    return [Flow(*pair, counts[pair]) for pair in product(names, [*names, ""])]
