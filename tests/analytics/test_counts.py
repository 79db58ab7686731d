"""Each object is counted once, and a count that cannot be trusted comes with a warning."""

import re

import cv2
import numpy as np
import pytest

from fgbg.core.errors import for_command
from tests.drawn import BLACK, Analysed, drawn

GATE = {"gate": (120, 0, 120, 119)}


def boxes(*rectangles):
    """Return an image of rectangles, each given as x, y, width and height."""
    image = BLACK.copy()
    for rectangle in rectangles:
        cv2.rectangle(image, np.int32(rectangle).tolist(), 200, -1)
    return image


def directions(crossings):
    return [crossing.direction for crossing in crossings]


def live_counts(result):
    return [count for update in result.updates for count in update.counts]


def doubts(result):
    return [for_command(warning) for warning in result.warnings if "doubtful" in warning]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("side", "fps"), [(3, 60), (3, 25), (12, 5), (12, 25), (28, 1), (28, 60)])
@pytest.mark.slow
def test_traffic_is_counted_exactly_at_any_size_and_frame_rate(side, fps, seed):
    """Vehicles pass both ways, and a tenth of their detections are missing."""
    rng = np.random.default_rng(seed)
    step = min(0.5 * side, 150 / fps) * rng.uniform(0.8, 1.2)
    fronts = -np.cumsum(rng.uniform(3, 5, (2, 3)), axis=1) * max(side, 12)
    images = []
    while fronts.min() < 280:
        fronts += step
        vehicles = [(x, 20, side, side) for x in fronts[0]]
        vehicles += [(240 - x, 80, side, side) for x in fronts[1]]
        images.append(boxes(*(vehicle for vehicle in vehicles if rng.random() > 0.1)))
    result = Analysed(images, fps, line=GATE)
    expected = ["left"] * 3 + ["right"] * 3
    assert sorted(directions(result.file.crossings)) == expected
    assert sorted(directions(live_counts(result))) == expected


def test_a_car_that_waits_and_creeps_on_the_line_counts_once():
    rng = np.random.default_rng(0)
    path = np.r_[0:116:3, np.linspace(116, 124, 250), 124:250:3]
    result = Analysed([drawn((x + rng.normal(0, 1), 60), radius=18) for x in path], line=GATE)
    assert directions(result.file.crossings) == directions(live_counts(result)) == ["right"]


@pytest.mark.parametrize("speed", [2, 0.6])
def test_a_crossing_counts_while_its_object_is_hidden(speed):
    path = np.arange(20, 220, speed)
    result = Analysed([drawn(None if 95 < x < 145 else (x, 60)) for x in path], line=GATE)
    (crossing,) = result.file.crossings
    assert path[crossing.frame] == pytest.approx(120, abs=3)


@pytest.mark.parametrize(
    ("width", "height", "gap", "count"),
    [(50, 16, 10, 1), (50, 16, 45, 2), (12, 36, 4, 2)],
    ids=["a car and its trailer", "two cars", "two people in line"],
)
def test_a_trailer_is_part_of_its_car_and_a_follower_is_not(width, height, gap, count):
    images = [
        boxes((x, 40, width, height), (x - width - gap, 40, width, height))
        for x in range(-60, 350, 4)
    ]
    result = Analysed(images, line=GATE)
    assert len(result.file.crossings) == len(live_counts(result)) == count


def test_a_van_that_a_post_cuts_in_two_before_the_line_counts_once():
    images = [boxes((x, 40, 44, 24)) for x in range(-44, 240, 2)]
    for image in images:
        image[:, 70:75] = 0
    result = Analysed(images, line=GATE)
    assert len(result.file.crossings) == len(live_counts(result)) == 1


def traffic(side_at=lambda x: 12, is_seen=lambda x: True):
    """Return six vehicles that pass from left to right, with their size and visibility by x."""
    return [
        boxes(*((x, 50, side_at(x), side_at(x)) for x in fronts if 0 <= x < 240 and is_seen(x)))
        for fronts in 3 * np.arange(240)[:, None] - 90 * np.arange(6) - 10
    ]


def test_a_sound_count_has_no_warning():
    result = Analysed(traffic(), line=GATE)
    assert len(result.file.crossings) == 6 and not result.warnings


@pytest.mark.parametrize(
    ("clip", "cause"),
    [
        ({"side_at": lambda x: max(4, 14 - x / 10)}, "are very small"),
        ({"is_seen": lambda x: x < 108}, "are lost"),
        ({"is_seen": lambda x: not 100 < x < 130}, "hide one another"),
    ],
)
def test_a_doubtful_count_says_why_and_suggests_a_line_that_counts_all(clip, cause):
    images = traffic(**clip)
    (warning,) = doubts(Analysed(images, line=GATE))
    assert "line gate is doubtful for 6 of the 6" in warning and cause in warning
    suggestion = re.search(r"Try --line gate=(\S+), where 0 of 6", warning)[1]
    again = Analysed(images, line={"gate": tuple(map(int, suggestion.split(",")))})
    assert len(again.file.crossings) == 6 and not doubts(again)


def test_no_line_is_suggested_where_none_is_better():
    result = Analysed(traffic(side_at=lambda x: 4), line=GATE)
    (warning,) = result.warnings
    assert "No parallel line is better" in warning
    assert len(live_counts(result)) == 6 and result.analyzer.warnings() == [warning]
