"""Tracks stay whole through gaps and merges, and snow gets none."""

import cv2
import numpy as np
import pytest

from tests.drawn import BLACK, Analysed, drawn, rows_of, spans


def count(rows):
    return len(set(rows["track"]))


def test_a_track_is_joined_through_a_long_gap_but_not_to_another_object():
    def passing(later):
        return [
            drawn((10 + r, 60) if r < 50 else later(r) if r >= 135 else None) for r in range(200)
        ]

    rows = rows_of(passing(lambda r: (10 + r, 60)))
    np.testing.assert_allclose(rows["centroid_x"], 10 + np.arange(200), atol=1)
    assert count(rows) == 1 and count(rows_of(passing(lambda r: (280 - r, 60, 60)))) == 2


def test_a_cable_does_not_drag_the_place():
    images = [
        cv2.line(drawn((30 + 2 * r, 90), radius=14), (120, 0), (30 + 2 * r, 90), 200, 2)
        for r in range(90)
    ]
    rows = rows_of(images)
    assert count(rows) == 1 and np.abs(rows["centroid_y"] - 90).max() < 1.5


@pytest.mark.parametrize(("level", "radius"), [(40, 9), (150, 9), (200, 4)])
def test_a_pale_or_small_companion_has_a_track_of_its_own(level, radius):
    images = [
        drawn((20 + 2 * r, 50)) | drawn((20 + 2 * r, 76, level), radius=radius) for r in range(90)
    ]
    assert count(rows_of(images)) == 2


def test_a_spot_that_blinks_has_one_track():
    rows = rows_of([drawn(None if r % 3 else (20 + r, 60), radius=4) for r in range(100)])
    assert (count(rows), len(rows)) == (1, 100)
    assert rows["observed"].tolist() == [r % 3 == 0 for r in range(100)]


def snowing(flakes, walker):
    rng = np.random.default_rng(0)
    falls = rng.uniform((-30, 0, 4), (150, 240, 8), (flakes, 3))
    for r in range(150):
        image = drawn((3 * (r - 50), 60), radius=18) if walker and 50 <= r < 130 else BLACK.copy()
        for born, x, speed in falls:
            cv2.circle(image, (round(x + r - born), round((r - born) * speed)), 2, 255, -1)
        yield image


def test_snow_makes_no_event_and_a_walker_in_it_does():
    assert not Analysed(snowing(90, walker=False)).events
    found = Analysed(snowing(90, walker=True))
    np.testing.assert_allclose(spans(found), [(50, 129)], atol=3)
    assert count(found.rows) == 1 and "taken for snow" in found.warnings[0]


def test_one_thing_that_falls_is_an_event():
    found = Analysed([drawn((100, 8 * (r - 20)) if r >= 20 else None, radius=3) for r in range(90)])
    np.testing.assert_allclose(spans(found), [(20, 35)], atol=1)


def car_with(speck_at):
    """Return the images of a passing car, and of a speck at `speck_at(x of the car's nose)`."""
    images = np.zeros((100, *BLACK.shape), np.uint8)
    for image, nose in zip(images, range(0, 300, 3), strict=True):
        cv2.rectangle(image, (nose - 60, 50, 60, 24), 200, -1)
        cv2.rectangle(image, (*speck_at(nose), 10, 10), 255, -1)
    return images


@pytest.mark.parametrize(
    ("speck_at", "tracks"),
    [
        (lambda nose: (nose - 20, 75), 1),
        (lambda nose: (nose - 20, 85), 2),
        (lambda nose: (nose // 3, 75), 2),
    ],
    ids=["a wheel", "a companion", "a slower neighbour"],
)
def test_a_fragment_that_never_leaves_its_object_has_no_track_of_its_own(speck_at, tracks):
    assert count(rows_of(car_with(speck_at))) == tracks


def test_a_car_is_joined_across_a_post_although_its_beam_shows_there_at_first():
    images = np.zeros((140, *BLACK.shape), np.uint8)
    for image, nose in zip(images, range(0, 280, 2), strict=True):
        beam = 80 if 106 <= nose < 140 else 0
        cv2.rectangle(image, (nose - 60, 50, 60 + beam, 24), 200, -1)
        image[:, 90:105] = 0
    assert count(rows_of(images)) == 1
