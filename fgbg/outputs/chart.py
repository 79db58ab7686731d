"""Charts as plain data. `templates/chart.html` draws them in SVG, and `plots.py` for a paper.

The pages do without matplotlib, which takes as long to load as a short clip takes to separate.
"""

import csv
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fgbg.analytics.lines import Crossing, Line
from fgbg.outputs.pages import format_time

SWEEP_FILE = "sweep.csv"
# The ending of the name of a sweep's results folder.
SWEEP_SUFFIX = "-sweep"
# Okabe and Ito's palette, whose colours stay distinct for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
# The approximate number of ticks on an axis.
TICKS = 6
# The allowed seconds between the ticks of a time axis, up to a day.
_CLOCK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400)
# The maximum number of bars in the activity chart.
ACTIVITY_BARS = 600


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    ticks: dict[float, str]
    """The text of each tick, by its value."""

    @classmethod
    def with_step(
        cls, label: str, low: float, high: float, step: float, text: Callable[[float], str]
    ) -> "Axis":
        """Return an axis with a tick at each multiple of `step`."""
        high = high if high > low else low + step
        multiples = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        return cls(label, low, high, {count * step: text(count * step) for count in multiples})

    @classmethod
    def of_values(cls, label: str, values: ArrayLike, min_step: float = 0) -> "Axis":
        """Return an axis between two round numbers that enclose the values."""
        low, high = float(np.asarray(values).min()), float(np.asarray(values).max())
        step = max(_round_step(max(high - low, 1e-3 * abs(high)) or 1), min_step)
        low, high = step * math.floor(low / step), step * math.ceil(high / step)
        return cls.with_step(label, low, high, step, "{:,.6g}".format)

    @classmethod
    def of_counts(cls, label: str, max_count: int) -> "Axis":
        return cls.of_values(label, [0, max_count], min_step=1)

    @classmethod
    def of_time(cls, first: float, last: float) -> "Axis":
        """Return an axis between two times in seconds, with ticks in minutes and seconds."""
        step = _round_step(last - first)
        if step > 1:
            days = 86400 * _round_step((last - first) / 86400)
            step = next((size for size in _CLOCK_STEPS if size * TICKS >= last - first), days)
        digits = max(0, math.ceil(-math.log10(step) - 1e-9))
        return cls.with_step(
            "Time in the source", first, last, step, lambda time: format_time(time, digits)
        )

    def percent(self, values: ArrayLike) -> np.ndarray:
        """Return the positions of values as percentages of the axis."""
        return np.round(100 * (np.asarray(values) - self.low) / (self.high - self.low), 2)


class Series(NamedTuple):
    """A line through some points, or the area under that line."""

    x: np.ndarray
    y: np.ndarray
    colour: str = COLOURS[0]
    style: Literal["line", "dashed", "points", "area"] = "line"
    label: str = ""
    """The series' entry in the legend, if any."""
    notes: Sequence[str] = ()
    """A text to show at each point, if any."""


class Chart(NamedTuple):
    x: Axis
    y: Axis
    series: list[Series]

    def svg_path(self, series: Series) -> str:
        """Return a path in a box of 100 × 100. Its last, empty step makes one point a dot."""
        points = zip(self.x.percent(series.x), 100 - self.y.percent(series.y), strict=True)
        return "M" + " ".join(f"{left:g},{top:.4g}" for left, top in points) + "h0"


def _round_step(span: float) -> float:
    """Return the smallest step of 1, 2 or 5 times a power of ten that covers `span` in TICKS."""
    power = 10 ** math.floor(math.log10(span / TICKS))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor * TICKS >= span)


def loss_chart(histories: Sequence[Sequence[float]]) -> Chart:
    """Return a chart of the loss by iteration, with a line for each segment."""
    lines = [1e6 * np.array(history) for history in histories if len(history)]
    x = Axis.of_counts("Iteration", max(map(len, lines), default=1))
    y = Axis.of_values("Loss per pixel (×10⁻⁶)", np.concatenate(lines or [np.zeros(1)]))
    return Chart(x, y, [Series(1 + np.arange(len(line)), line, style="points") for line in lines])


def weights_chart(segments: Sequence[tuple[np.ndarray, np.ndarray]]) -> Chart:
    """Return a chart of weights over time, from each segment's times and leading columns of D."""
    x = Axis.of_time(segments[0][0][0], segments[-1][0][-1])
    y = Axis.of_values("Weight", np.concatenate([D.ravel() for _, D in segments]))
    series = [
        Series(times, column, colour)
        for times, D in segments
        for column, colour in zip(D.T, COLOURS, strict=False)
    ]
    return Chart(x, y, series)


def activity_chart(times: np.ndarray, counts_by_colour: Mapping[str, np.ndarray]) -> Chart:
    """Return a bar chart of the peak number of objects, given each frame's number."""
    x = Axis.of_time(times[0], times[-1])
    y = Axis.of_counts("Objects in view", max(1, *map(np.max, counts_by_colour.values())))
    edges = np.unique(np.searchsorted(times, np.linspace(x.low, x.high, ACTIVITY_BARS + 1)[:-1]))
    starts, last_times = times[edges], times[np.append(edges[1:], len(times)) - 1]
    # A bar of the activity chart stops soon after its last frame, and does not reach across a break
    # in the recording.
    max_overhang = max((x.high - x.low) / ACTIVITY_BARS, 2 * np.median(np.diff(times)))
    stops = np.minimum(np.append(starts[1:], x.high), last_times + max_overhang)
    corners = np.column_stack([starts, starts, stops, stops]).ravel()
    series = [
        Series(corners, np.outer(np.maximum.reduceat(counts, edges), (0, 1, 1, 0)).ravel(), colour)
        for colour, counts in counts_by_colour.items()
    ]
    return Chart(x, y, [bars._replace(style="area") for bars in series])


def crossings_chart(
    lines: list[Line], crossings: list[Crossing], times: np.ndarray, names: Mapping[str, str]
) -> Chart:
    """Return a chart of running totals, with dashes for each line's second direction.

    `names` gives the text for any line whose own name cannot be drawn.
    """
    series = []
    for line, colour in zip(lines, cycle(COLOURS)):
        for direction in line.directions:
            at = [c.time for c in crossings if (c.line, c.direction) == (line.name, direction)]
            x, y = np.r_[times[0], np.repeat(at, 2), times[-1]], np.arange(len(at) + 1).repeat(2)
            label = f"{names.get(line.name, line.name)}, {direction}"
            is_first = direction == line.directions[0]
            series.append(Series(x, y, colour, "line" if is_first else "dashed", label))
    y_axis = Axis.of_counts("Crossings so far", max(1, *(totals.y[-1] for totals in series)))
    return Chart(Axis.of_time(times[0], times[-1]), y_axis, series)


def sweep_charts(table: Path) -> dict[str, Chart]:
    """Return the charts of a `sweep.csv`, by file stem."""
    with table.open(newline="") as file:
        rows = [(row["rank"], row["factor_bytes"], row["error"]) for row in csv.DictReader(file)]
    ranks, sizes, errors = np.array(rows, float).T
    kilobytes, notes = sizes / 1e3, [f"R = {rank:g}" for rank in ranks]
    size_axis = Axis.of_values("Factors on disk (kB)", [0, *kilobytes])
    by_rank = Series(ranks, kilobytes, style="points")
    by_size = Series(kilobytes, errors, style="points", notes=notes)
    error_axis = Axis.of_values("Error (grey levels)", errors)
    return {
        "size-against-rank": Chart(Axis.of_counts("Rank R", ranks.max()), size_axis, [by_rank]),
        "error-against-size": Chart(size_axis, error_axis, [by_size]),
    }
