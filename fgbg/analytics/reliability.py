"""Warns when the count at a line is doubtful, and looks for a better place for the line.

A passage is doubtful if its object is very small at the line, if it is hidden or shares a detection
there, or if its track stops short of a line that the object probably crossed.
"""

import numpy as np

from fgbg.analytics.lines import Line
from fgbg.analytics.markings import Markings
from fgbg.core.boxes import Box
from fgbg.core.errors import option
from fgbg.tracking.table import corners_of

# An object whose area is under this many pixels is often missed altogether.
MIN_AREA_PIXELS = 30
# To find missed crossings, an object whose track begins or ends inside the view is extrapolated
# along its course for this many seconds.
UNSEEN_SECONDS = 2.0
# The course along which a track is extrapolated is measured over this many seconds at the track's
# end.
COURSE_SECONDS = 1.0
# A line's count is doubtful if at least `MAX_DOUBTFUL_SHARE` of its passages, and at least
# `MIN_DOUBTFUL_PASSAGES`, are doubtful.
MAX_DOUBTFUL_SHARE = 1 / 3
MIN_DOUBTFUL_PASSAGES = 3
# To suggest a better counting line, parallel lines are tried at these distances, as shares of the
# view's extent across the line.
SHIFT_SHARES = np.array([0, *(way * step / 16 for step in range(1, 9) for way in (1, -1))])
# A suggested counting line must have at least this share of the reliable passages that the best
# parallel line has.
MIN_PASSAGE_SHARE = 0.9

_CAUSES = ("are very small", "touch or hide one another", "are lost or first found")


class DoubtTally:
    """Counts the sound and the doubtful passages at each line, and at lines parallel to it."""

    def __init__(self, markings: Markings, view: Box) -> None:
        self._lines, self._ground, self._view = markings.lines, markings.ground, view
        self._bounds = self._ground.to_source(np.array([view[:2], np.subtract(view[2:], 1)]))
        width, height = self._bounds[1] - self._bounds[0]
        self._shifts = [
            SHIFT_SHARES * (abs(line.normal.real) * width + abs(line.normal.imag) * height)
            for line in self._lines
        ]
        self._tallies = np.zeros((len(self._lines), len(SHIFT_SHARES), 1 + len(_CAUSES)), int)

    def add(self, rows: np.ndarray, was_found: bool, was_lost: bool) -> None:
        """Add a track's rows.

        `was_found` and `was_lost` say that the track began and ended while the footage went on.
        """
        loose_ends = [
            way
            for way, is_loose in ((-1, was_found), (1, was_lost))
            if is_loose and not _touches_view_edge(rows[::way][-1:], self._view)
        ]
        for line, shifts, tally in zip(self._lines, self._shifts, self._tallies, strict=True):
            tally += _judge_passages(
                rows,
                line.offsets(self._ground.source_points(rows)),
                line.length,
                shifts,
                loose_ends,
            )

    def warnings(self) -> list[str]:
        """Return a warning for each line whose count is doubtful."""
        lines = zip(self._lines, self._shifts, self._tallies, strict=True)
        return [
            warning for line in lines if (warning := _doubtful_line_warning(*line, self._bounds))
        ]


def _judge_passages(
    rows: np.ndarray, offsets: np.ndarray, length: float, shifts: np.ndarray, loose_ends: list[int]
) -> np.ndarray:
    """Classify one track's passage of each shifted line, as sound or by its cause of doubt.

    `offsets` are the track's from a line of this `length`. In `loose_ends`, -1 stands for its start
    and 1 for its end. The result has a row for each shift, which is true in at most one column.
    """
    across = offsets.imag - shifts[:, None]
    nearest = np.abs(across).argmin(axis=1)
    is_alongside = (offsets.real[nearest] >= 0) & (offsets.real[nearest] <= length)
    crosses = (across.min(axis=1) < 0) & (across.max(axis=1) > 0)

    reach = [offsets.imag.min(), offsets.imag.max()]
    reach += (_extrapolate_series(offsets.imag[::way], rows["time"][::way]) for way in loose_ends)
    is_lost = ~crosses & (min(reach) < shifts) & (shifts < max(reach))
    is_small = crosses & (rows["area"][nearest] < MIN_AREA_PIXELS)
    is_hidden = crosses & ~is_small & (rows["merged"] | (rows["observed"] == 0))[nearest]
    is_sound = crosses & ~is_small & ~is_hidden
    return np.column_stack([is_sound, is_small, is_hidden, is_lost]) & is_alongside[:, None]


def _touches_view_edge(rows: np.ndarray, view: Box) -> bool:
    return bool((np.abs(corners_of(rows) - view) <= 1).any())


def _extrapolate_series(values: np.ndarray, times: np.ndarray) -> float:
    """Continue a series for `UNSEEN_SECONDS` beyond its last value. Time may run backwards."""
    ages = np.abs(times - times[-1])
    start = int(np.argmax(ages <= COURSE_SECONDS))
    rate = (values[-1] - values[start]) / ages[start] if ages[start] else 0
    return float(values[-1] + rate * UNSEEN_SECONDS)


def _doubtful_line_warning(
    line: Line, shifts: np.ndarray, tally: np.ndarray, bounds: np.ndarray
) -> str | None:
    """Return a warning if too many of a line's passages are doubtful, or else None."""
    sound, doubtful, total = tally[:, 0], tally[:, 1:].sum(axis=1), tally.sum(axis=1)
    shares = doubtful / total.clip(1)
    if shares[0] < MAX_DOUBTFUL_SHARE or doubtful[0] < MIN_DOUBTFUL_PASSAGES:
        return None
    warning = (
        f"The count at line {line.name} is doubtful for {doubtful[0]:,} of the {total[0]:,} "
        f"objects that reach it, mostly because they {_CAUSES[tally[0, 1:].argmax()]} there."
    )
    is_busy = sound >= max(MIN_PASSAGE_SHARE * sound.max(), total[0] / 2)
    better = np.flatnonzero(is_busy & (shares < MAX_DOUBTFUL_SHARE))
    if not len(better):
        return f"{warning} No parallel line is better. A closer or steeper view would help."
    best = better[shares[better].argmin()]
    step = shifts[best] * line.normal
    ends = (np.reshape(line.ends, (2, 2)) + np.array([step.real, step.imag])).clip(*bounds)
    numbers = ",".join(str(round(number)) for number in ends.ravel().tolist())
    return (
        f"{warning} Try {option('--line')} {line.name}={numbers}, where {doubtful[best]:,} of "
        f"{total[best]:,} are doubtful."
    )
