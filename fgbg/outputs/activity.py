"""The report's chart of objects over time, on which a click seeks the video."""

import numpy as np

from fgbg.outputs.chart import Axis, Chart

# Bars in the activity chart.
ACTIVITY_BARS = 600
# The maximum number of peaks that the chart's caption lists.
MAX_PEAKS = 5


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
