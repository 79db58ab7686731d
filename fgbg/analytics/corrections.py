"""Applies a user's corrections to the crossings that were found automatically."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from fgbg.analytics.lines import AddedCrossing, Crossing, Line
from fgbg.core.corrections import Correction
from fgbg.core.errors import OptionError

# The maximum number of seconds between a correction's time and the time of the crossing that it
# removes.
TOLERANCE_SECONDS = 1.0
# A correction's time counts as equal to a crossing's within this many seconds, since a spreadsheet
# may have rounded it.
ROUNDING_SECONDS = 0.0051

_time = attrgetter("time")


def check_corrections(
    corrections: Sequence[Correction], lines: Sequence[Line], times: np.ndarray
) -> None:
    """Make the checks that need no tracks. `times` are those of the recording's frames."""
    directions = {line.name: line.directions for line in lines}
    first, last = times[[0, -1]].tolist()
    for correction in corrections:
        if correction.direction not in (None, *directions[correction.line]):
            raise OptionError(
                f"{correction.row}: line {correction.line} is crossed "
                f"{' or '.join(directions[correction.line])}, not {correction.direction}."
            )
        time = first if correction.time is None else correction.time
        if not first - TOLERANCE_SECONDS <= time <= last + TOLERANCE_SECONDS:
            raise OptionError(
                f"{correction.row}: {time:g} s is outside the recording, which runs from "
                f"{first:g} to {last:g} s."
            )


def find_removed(crossings: list[Crossing], corrections: Sequence[Correction]) -> list[Crossing]:
    """Return the crossings that the corrections remove. `crossings` are in order of time."""
    by_track: dict[int | None, list[Crossing]] = {None: crossings}
    for crossing in crossings:
        by_track.setdefault(crossing.track, []).append(crossing)
    removed: dict[Crossing, Correction] = {}
    for correction in corrections:
        if correction.action == "remove":
            crossing = _find_matching_crossing(correction, by_track.get(correction.track, []))
            if crossing in removed:
                raise OptionError(
                    f"{correction.row} removes the same crossing as {removed[crossing].row}."
                )
            removed[crossing] = correction
    return sorted(removed)


def _find_matching_crossing(correction: Correction, crossings: list[Crossing]) -> Crossing:
    """Return the only one of these crossings that fits a correction."""
    _, line, direction, time, track, _, row = correction
    for tolerance in (ROUNDING_SECONDS, TOLERANCE_SECONDS):
        near = crossings
        if time is not None:
            start = bisect_left(crossings, time - tolerance, key=_time)
            near = crossings[start : bisect_right(crossings, time + tolerance, key=_time)]
        if matches := [c for c in near if c.line == line and direction in (None, c.direction)]:
            break
    if len(matches) == 1:
        return matches[0]
    if matches:
        choices = " or ".join(f"track {c.track} at {c.time:g} s" for c in matches[:3])
        raise OptionError(f"{row} could mean {choices}. Give the track and the exact time.")
    details = [
        f" going {direction}" if direction else "",
        f" by track {track}" if track else "",
        "" if time is None else f" within {TOLERANCE_SECONDS:g} s of {time:g} s",
    ]
    raise OptionError(f"{row}: line {line} has no crossing{''.join(details)} to remove.")


def added_crossing(
    correction: Correction, frames: range, times: np.ndarray, speed_unit: str
) -> AddedCrossing:
    """Return the crossing that a correction adds, in the frame that is nearest to its time."""
    assert correction.time is not None and correction.direction
    after = int(np.searchsorted(times, correction.time).clip(1, len(times) - 1))
    index = min(after - 1, after, key=lambda index: abs(times[index] - correction.time))
    time, track = round(float(times[index]), 9), correction.track or 0
    line, direction = correction.line, correction.direction
    crossing = AddedCrossing(frames[index], time, track, line, direction, speed_unit=speed_unit)
    crossing.class_name = correction.class_name
    return crossing
