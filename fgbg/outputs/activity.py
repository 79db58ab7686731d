"""The strip of activity, which the report draws itself since a click on it plays the video."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fgbg.outputs.pages import clock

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
    def of_counts(cls, label: str, most: int) -> "Axis":
        """From 0 to a round number."""
        step = max(_round_step(most), 1)
        return cls.over(label, 0, step * math.ceil(most / step), step, "{:,.6g}".format)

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
    areas: list[tuple[str, str]]
    """Each is an SVG path in a box of 100 × 100, and its colour."""


def _round_step(span: float) -> float:
    power = 10 ** math.floor(math.log10(span / TICKS))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor * TICKS >= span)


def activity_chart(times: np.ndarray, counts: np.ndarray, moving: np.ndarray) -> Chart:
    """The most objects in each stretch of time: in blue during events, and otherwise in grey."""
    x = Axis.of_time(float(times[0]), float(times[-1]))
    y = Axis.of_counts("Objects", max(1, counts.max()))
    edges = np.unique(np.searchsorted(times, np.linspace(x.low, x.high, ACTIVITY_BARS + 1)[:-1]))
    # A bar stops soon after its last frame, and does not reach across a break in the recording.
    starts, linger = (
        times[edges],
        max((x.high - x.low) / ACTIVITY_BARS, 2 * np.median(np.diff(times))),
    )
    stops = np.minimum(
        np.append(starts[1:], x.high), times[np.append(edges[1:], len(times)) - 1] + linger
    )
    areas = []
    for values, colour in ((counts, "#c3cad3"), (counts * moving, "#1f6feb")):
        heights = 100 - y.percent(np.maximum.reduceat(values, edges))
        bars = zip(x.percent(starts), heights, x.percent(stops), strict=True)
        steps = "".join(f"H{start:g}V{top:.4g}H{stop:g}V100" for start, top, stop in bars)
        areas.append((f"M0 100{steps}V100Z", colour))
    return Chart(x, y, areas)


def peaks(counts: np.ndarray) -> list[int]:
    """The places of the highest counts that stand out, well apart and in order."""
    left, apart, usual = counts.copy(), len(counts) // (4 * PEAKS) + 1, max(1, np.median(counts))
    found: list[int] = []
    while len(found) < PEAKS and left.max() > usual:
        found.append(place := int(left.argmax()))
        lower = np.flatnonzero(left[place:] < left[place])
        left[max(0, place - apart) : place + (lower[0] if len(lower) else len(left)) + apart] = 0
    return sorted(found)
