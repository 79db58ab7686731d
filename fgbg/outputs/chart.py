"""The charts that every report has, as SVG paths.

They are drawn without matplotlib, which takes as long to load as a short clip takes to separate.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fgbg.outputs.pages import format_time

# Okabe and Ito's palette, whose colours stay distinct for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
# The approximate number of ticks on an axis.
TICKS = 6
# The allowed seconds between the ticks of a time axis, up to a day.
_CLOCK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400)

# Bars in the activity chart.
ACTIVITY_BARS = 600
# The maximum number of peaks that the chart's caption lists.
MAX_PEAKS = 5


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    ticks: list[tuple[float, str]]
    """Each tick's position, as a percentage of the axis, and its text."""

    @classmethod
    def with_step(
        cls, label: str, low: float, high: float, step: float, text: Callable[[float], str]
    ) -> "Axis":
        """Return an axis with a tick at each multiple of `step`."""
        high = high if high > low else low + step
        multiples = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        values = [multiple * step for multiple in multiples]
        ticks = [(round(100 * (value - low) / (high - low), 2), text(value)) for value in values]
        return cls(label, low, high, ticks)

    @classmethod
    def of_counts(cls, label: str, max_count: int) -> "Axis":
        """Return an axis from 0 to a round number that is at least `max_count`."""
        step = max(_round_step(max_count), 1)
        return cls.with_step(label, 0, step * math.ceil(max_count / step), step, "{:,.6g}".format)

    @classmethod
    def of_values(cls, label: str, values: np.ndarray) -> "Axis":
        """Return an axis between two round numbers that enclose the values."""
        low, high = float(values.min()), float(values.max())
        step = _round_step(max(high - low, 1e-3 * abs(high)) or 1)
        low, high = step * math.floor(low / step), step * math.ceil(high / step)
        return cls.with_step(label, low, high, step, "{:,.6g}".format)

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

    def percent(self, values: np.ndarray) -> np.ndarray:
        """Return the positions of values as percentages of the axis."""
        return np.round(100 * (values - self.low) / (self.high - self.low), 2)


class Chart(NamedTuple):
    x: Axis
    y: Axis
    areas: Sequence[tuple[str, str]] = ()
    """Filled shapes, each an SVG path in a box of 100 × 100 and a colour."""
    lines: Sequence[tuple[str, str]] = ()
    """Stroked shapes, in the same form as `areas`."""


def _round_step(span: float) -> float:
    """Return the smallest step of 1, 2 or 5 times a power of ten that covers `span` in TICKS."""
    power = 10 ** math.floor(math.log10(span / TICKS))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor * TICKS >= span)


def _line_path(x: Axis, y: Axis, x_values: np.ndarray, y_values: np.ndarray) -> str:
    """Return an SVG path through the points.

    The path ends in a step of zero length, so that a single point shows as a dot.
    """
    points = zip(x.percent(x_values), 100 - y.percent(y_values), strict=True)
    return "M" + " ".join(f"{left:g},{top:.4g}" for left, top in points) + "h0"


def loss_chart(histories: Sequence[Sequence[float]]) -> Chart:
    """Return a chart of the loss by iteration, with a line for each segment."""
    lines = [1e6 * np.array(history) for history in histories if len(history)]
    x = Axis.of_counts("Iteration", max(map(len, lines), default=1))
    y = Axis.of_values("Loss per pixel (×10⁻⁶)", np.concatenate(lines or [np.zeros(1)]))
    paths = [_line_path(x, y, 1 + np.arange(len(line)), line) for line in lines]
    return Chart(x, y, lines=[(path, COLOURS[0]) for path in paths])


def weights_chart(segments: Sequence[tuple[np.ndarray, np.ndarray]]) -> Chart:
    """Return a chart of weights over time, from each segment's times and leading columns of D."""
    x = Axis.of_time(float(segments[0][0][0]), float(segments[-1][0][-1]))
    y = Axis.of_values("Weight", np.concatenate([D.ravel() for _, D in segments]))
    lines = [
        (_line_path(x, y, times, column), colour)
        for times, D in segments
        for column, colour in zip(D.T, COLOURS, strict=False)
    ]
    return Chart(x, y, lines=lines)


def activity_chart(times: np.ndarray, counts: np.ndarray, in_event: np.ndarray) -> Chart:
    """Return a bar chart of the peak object count, in blue during events and otherwise in grey."""
    x = Axis.of_time(float(times[0]), float(times[-1]))
    y = Axis.of_counts("Objects", max(1, counts.max()))
    edges = np.unique(np.searchsorted(times, np.linspace(x.low, x.high, ACTIVITY_BARS + 1)[:-1]))
    starts = times[edges]
    last_times = times[np.append(edges[1:], len(times)) - 1]
    # A bar stops soon after its last frame, and does not reach across a break in the recording.
    max_overhang = max((x.high - x.low) / ACTIVITY_BARS, 2 * np.median(np.diff(times)))
    stops = np.minimum(np.append(starts[1:], x.high), last_times + max_overhang)
    areas = []
    for values, colour in ((counts, "#c3cad3"), (counts * in_event, "#1f6feb")):
        heights = 100 - y.percent(np.maximum.reduceat(values, edges))
        bars = zip(x.percent(starts), heights, x.percent(stops), strict=True)
        steps = "".join(f"H{start:g}V{top:.4g}H{stop:g}V100" for start, top, stop in bars)
        areas.append((f"M0 100{steps}V100Z", colour))
    return Chart(x, y, areas)


def find_peaks(counts: np.ndarray) -> list[int]:
    """Return the sorted indices of the highest counts that are well apart and above the median."""
    remaining = counts.copy()
    min_distance = len(counts) // (4 * MAX_PEAKS) + 1
    baseline = max(1, np.median(counts))
    peaks: list[int] = []
    while len(peaks) < MAX_PEAKS and remaining.max() > baseline:
        peak = int(remaining.argmax())
        peaks.append(peak)
        lower = np.flatnonzero(remaining[peak:] < remaining[peak])
        plateau_length = lower[0] if len(lower) else len(remaining)
        remaining[max(0, peak - min_distance) : peak + plateau_length + min_distance] = 0
    return sorted(peaks)
