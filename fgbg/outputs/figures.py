"""Charts, as the numbers from which `templates/chart.html` draws them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fgbg.outputs.pages import clock

COLOURS = ("#1f6feb", "#e8590c", "#2f9e44", "#9c36b5", "#868e96")
# About this many ticks on an axis.
TICKS = 6
# Bars in the strip of activity, and how many of its peaks are named.
ACTIVITY_BARS, PEAKS = 600, 5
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
    def of_numbers(cls, label: str, values: np.ndarray, whole: bool = False) -> "Axis":
        """From one round number to another."""
        low, high = float(values.min()), float(values.max())
        step = max(_round_step(high - low or abs(high) or 1), whole)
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


class Line(NamedTuple):
    path: str
    """SVG, in a box of 100 × 100."""
    colour: str
    filled: bool = False


class Dot(NamedTuple):
    x: float
    y: float
    text: str
    colour: str


class Chart(NamedTuple):
    x: Axis
    y: Axis
    lines: list[Line]
    dots: Sequence[Dot] = ()


def _round_step(span: float) -> float:
    power = 10 ** math.floor(math.log10(span / TICKS))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor * TICKS >= span)


def _line(x: Axis, y: Axis, xs: np.ndarray, ys: np.ndarray, colour: str) -> Line:
    points = zip(x.percent(xs), 100 - y.percent(ys), strict=True)
    return Line("M" + "L".join(f"{across:g} {down:.4g}" for across, down in points), colour)


def loss_chart(histories: Sequence[Sequence[float]]) -> Chart:
    """One line per segment."""
    losses = [1e6 * np.array(history or [0]) for history in map(list, histories)]
    x = Axis.of_numbers("Iteration", np.array([1, max(map(len, losses))]), whole=True)
    y = Axis.of_numbers("Loss per pixel (×10⁻⁶)", np.concatenate(losses))
    return Chart(x, y, [_line(x, y, 1 + np.arange(len(one)), one, COLOURS[0]) for one in losses])


def factor_chart(segments: Sequence[tuple[np.ndarray, np.ndarray]]) -> Chart:
    """Each segment's times and the leading columns of its D."""
    x = Axis.of_time(float(segments[0][0][0]), float(segments[-1][0][-1]))
    y = Axis.of_numbers("Weight", np.concatenate([D.ravel() for _, D in segments]))
    lines = [
        _line(x, y, times, column, colour)
        for times, D in segments
        for column, colour in zip(D.T, COLOURS, strict=False)
    ]
    return Chart(x, y, lines)


def trade_off_chart(
    ranks: Sequence[int], sizes: Sequence[int], errors: Sequence[float], chosen: int
) -> Chart:
    xs, ys = np.array(sizes) / 1e3, np.array(errors)
    x, y = Axis.of_numbers("Factors on disk (kB)", xs), Axis.of_numbers("Error (grey levels)", ys)
    dots = [
        Dot(across, up, f"R = {rank}", COLOURS[rank == chosen])
        for rank, across, up in zip(ranks, x.percent(xs), y.percent(ys), strict=True)
    ]
    return Chart(x, y, [_line(x, y, xs, ys, COLOURS[0])], dots)


def activity_chart(times: np.ndarray, counts: np.ndarray, moving: np.ndarray) -> Chart:
    """The most objects in each stretch of time: in blue during events, and otherwise in grey."""
    x = Axis.of_time(float(times[0]), float(times[-1]))
    y = Axis.of_numbers("Objects", np.array([0, max(1, counts.max())]), whole=True)
    edges = np.unique(np.searchsorted(times, np.linspace(x.low, x.high, ACTIVITY_BARS + 1)[:-1]))
    # A bar stops soon after its last frame, and does not reach across a break in the recording.
    starts, linger = (
        times[edges],
        max((x.high - x.low) / ACTIVITY_BARS, 2 * np.median(np.diff(times))),
    )
    stops = np.minimum(
        np.append(starts[1:], x.high), times[np.append(edges[1:], len(times)) - 1] + linger
    )
    lines = []
    for values, colour in ((counts, "#c3cad3"), (counts * moving, COLOURS[0])):
        heights = 100 - y.percent(np.maximum.reduceat(values, edges))
        bars = zip(x.percent(starts), heights, x.percent(stops), strict=True)
        steps = "".join(f"H{start:g}V{top:.4g}H{stop:g}V100" for start, top, stop in bars)
        lines.append(Line(f"M0 100{steps}V100Z", colour, filled=True))
    return Chart(x, y, lines)


def peaks(counts: np.ndarray) -> list[int]:
    """The places of the highest counts that stand out, well apart and in order."""
    left, apart, usual = counts.copy(), len(counts) // (4 * PEAKS) + 1, max(1, np.median(counts))
    found: list[int] = []
    while len(found) < PEAKS and left.max() > usual:
        found.append(place := int(left.argmax()))
        lower = np.flatnonzero(left[place:] < left[place])
        left[max(0, place - apart) : place + (lower[0] if len(lower) else len(left)) + apart] = 0
    return sorted(found)
