"""The charts that every report has. It draws them itself, since loading matplotlib would take as
long as separating a short clip does."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fgbg.outputs.pages import clock

# Okabe and Ito's, which people who are colour-blind can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
# About this many ticks on an axis.
TICKS = 6
# Seconds between the ticks of a clock, up to a day.
_CLOCK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400)


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    ticks: list[tuple[float, str]]
    """Each one's place, in percent of the axis, and its text."""

    @classmethod
    def over(
        cls, label: str, low: float, high: float, step: float, text: Callable[[float], str]
    ) -> "Axis":
        high = high if high > low else low + step
        counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        ticks = [(round(100 * (k * step - low) / (high - low), 2), text(k * step)) for k in counts]
        return cls(label, low, high, ticks)

    @classmethod
    def of_counts(cls, label: str, most: int) -> "Axis":
        """From 0 to a round number."""
        step = max(_round_step(most), 1)
        return cls.over(label, 0, step * math.ceil(most / step), step, "{:,.6g}".format)

    @classmethod
    def of_values(cls, label: str, values: np.ndarray) -> "Axis":
        """Between two round numbers."""
        low, high = float(values.min()), float(values.max())
        step = _round_step(max(high - low, 1e-3 * abs(high)) or 1)
        low, high = step * math.floor(low / step), step * math.ceil(high / step)
        return cls.over(label, low, high, step, "{:,.6g}".format)

    @classmethod
    def of_time(cls, first: float, last: float) -> "Axis":
        step = _round_step(last - first)
        if step > 1:
            days = 86400 * _round_step((last - first) / 86400)
            step = next((one for one in _CLOCK_STEPS if one * TICKS >= last - first), days)
        digits = max(0, math.ceil(-math.log10(step) - 1e-9))
        return cls.over("Time in the source", first, last, step, lambda time: clock(time, digits))

    def percent(self, values: np.ndarray) -> np.ndarray:
        return np.round(100 * (values - self.low) / (self.high - self.low), 2)


class Chart(NamedTuple):
    x: Axis
    y: Axis
    areas: Sequence[tuple[str, str]] = ()
    """Like a line, each is an SVG path in a box of 100 × 100, and its colour."""
    lines: Sequence[tuple[str, str]] = ()


def _round_step(span: float) -> float:
    power = 10 ** math.floor(math.log10(span / TICKS))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor * TICKS >= span)


def _line(x: Axis, y: Axis, across: np.ndarray, up: np.ndarray) -> str:
    """It ends in a step of no length, so that a single point shows as a dot."""
    points = zip(x.percent(across), 100 - y.percent(up), strict=True)
    return "M" + " ".join(f"{left:g},{top:.4g}" for left, top in points) + "h0"


def loss_chart(histories: Sequence[Sequence[float]]) -> Chart:
    """One line for each segment."""
    lines = [1e6 * np.array(history) for history in histories if len(history)]
    x = Axis.of_counts("Iteration", max(map(len, lines), default=1))
    y = Axis.of_values("Loss per pixel (×10⁻⁶)", np.concatenate(lines or [[0]]))
    paths = [_line(x, y, 1 + np.arange(len(line)), line) for line in lines]
    return Chart(x, y, lines=[(path, COLOURS[0]) for path in paths])


def weights_chart(segments: Sequence[tuple[np.ndarray, np.ndarray]]) -> Chart:
    """From each segment's times and the leading columns of its D."""
    x = Axis.of_time(float(segments[0][0][0]), float(segments[-1][0][-1]))
    y = Axis.of_values("Weight", np.concatenate([D.ravel() for _, D in segments]))
    lines = [
        (_line(x, y, times, column), colour)
        for times, D in segments
        for column, colour in zip(D.T, COLOURS, strict=False)
    ]
    return Chart(x, y, lines=lines)
