"""The report's strip of activity, on which a click plays the video."""

import numpy as np

from fgbg.outputs.chart import Axis, Chart

# Bars in the strip of activity, and how many of its peaks are named.
ACTIVITY_BARS, PEAKS = 600, 5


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
