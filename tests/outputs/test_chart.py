"""The report's SVG charts draw each value at its position on the axes."""

import subprocess
import sys

import numpy as np
import pytest

from fgbg.outputs.chart import loss_chart, weights_chart
from tests.footage import planted, write_video


def line_values(chart, line):
    """Return the x and y values of a chart's line, read from its SVG path and its axes."""
    path = chart.svg_path(chart.series[line])
    pairs = [point.split(",") for point in path[1:].removesuffix("h0").split()]
    across, down = np.array(pairs, float).T / 100
    x, y = chart.x, chart.y
    return x.low + across * (x.high - x.low), y.high - down * (y.high - y.low)


def test_each_segment_has_a_line_through_its_losses():
    chart = loss_chart([[9e-4, 5e-4, 4e-4], [7e-4]])
    np.testing.assert_allclose(line_values(chart, 0), [[1, 2, 3], [900, 500, 400]], rtol=1e-3)
    np.testing.assert_allclose(line_values(chart, 1), [[1], [700]], rtol=1e-3)


@pytest.mark.parametrize("weights", [[0, 0, 0], [7, 7, 7], [-3, 40, 2], [1e-9, 2e-9, 0]])
def test_weights_of_any_range_lie_inside_their_axis(weights):
    chart = weights_chart([(np.array([5.0, 6, 8]), np.array([weights], float).T)])
    times, values = line_values(chart, 0)
    np.testing.assert_allclose(times, [5, 6, 8], rtol=1e-3)
    np.testing.assert_allclose(values, weights, atol=1e-3 * (chart.y.high - chart.y.low))
    assert chart.y.low <= min(weights) <= max(weights) <= chart.y.high and chart.y.ticks


@pytest.mark.slow
def test_a_count_does_not_import_matplotlib(tmp_path):
    video = write_video(tmp_path / "clip.mkv", planted(20).frames)
    words = [sys.executable, "-X", "importtime", "-m", "fgbg", "separate", video, "-o", tmp_path]
    words += ["--line", "gate=20,0,20,40", "--zone", "door=0,0,20,40"]
    imported = subprocess.run(words, check=True, capture_output=True, text=True).stderr
    assert "fgbg.outputs.chart" in imported and "matplotlib" not in imported
