"""Whole tracks: in an arena, through gaps, and without tails, mirror images or snow."""

import math

import cv2
import numpy as np
import pytest

import fgbg
from fgbg.boxes import Box
from fgbg.foreground.detections import Detection
from fgbg.tracking.census import Census
from fgbg.tracking.retracing import retrace
from fgbg.tracking.table import ROW
from fgbg.tracking.track import Track
from tests.drawn import BLACK, drawn, followed, rows_of, spans


def count(rows):
    return len(set(rows["track"]))


def filmed(images):
    noise = np.random.default_rng(0).normal(0, 1.5, np.shape(images))
    return (20.0 + np.array(images) + noise).clip(0, 255).astype(np.uint8)


def huddle(r):
    """Three animals that touch at first and in the end, and part in between."""
    apart = 12 + 26 * math.sin(math.pi * r / 120) ** 4
    return [(40 + 1.3 * r + 0.4 * k * apart, 60 + 0.9 * k * apart) for k in (-1, 0, 1)]


def test_an_arenas_tracks_are_whole_also_where_the_animals_touch():
    frames = filmed([drawn(*huddle(r)) for r in range(120)])
    tracks = fgbg.separate(frames, objects=3).tracks
    assert len(tracks) == 360
    places = np.c_[tracks["centroid_x"], tracks["centroid_y"]].reshape(120, 3, 2)
    places = places[:, np.argsort(places[0, :, 1])]
    assert np.abs(places - [huddle(r) for r in range(120)]).max() < 3


def test_another_number_than_the_footage_shows_is_warned_of():
    frames = filmed([drawn((20 + 2 * r, 30), (220 - 2 * r, 90)) for r in range(80)])
    for number, said in ((1, "too few.*most often 2"), (4, "too many.*most frames show 2")):
        with pytest.warns(fgbg.FgbgWarning, match=said):
            assert len(fgbg.separate(frames, objects=number).tracks) == 80 * number


def test_rows_in_which_an_animal_was_not_seen_are_said_to_be_guesses():
    frames = filmed([drawn(None if 30 < r < 50 else (20 + 2 * r, 60)) for r in range(90)])
    with pytest.warns(fgbg.FgbgWarning, match="not seen in 21%"):
        tracks = fgbg.separate(frames, objects=1).tracks
    np.testing.assert_allclose(tracks["centroid_x"], 20 + 2 * np.arange(90), atol=1)


def test_an_arena_is_known_unasked_and_that_is_said():
    """They touch for longer than a track can be followed back."""
    near = [(60 + r / 2, 50 + (12 + max(r - 200, 0) / 2) * k) for r in range(260) for k in (0, 1)]
    frames = filmed([drawn(*near[2 * r : 2 * r + 2]) for r in range(260)])
    with pytest.warns(fgbg.FgbgWarning, match="same 2 objects"):
        tracks = fgbg.separate(frames).tracks
    assert (count(tracks), len(tracks)) == (2, 520)


def test_a_track_is_joined_through_a_long_gap_but_not_to_another_object():
    def passing(later):
        return [
            drawn((10 + r, 60) if r < 50 else later(r) if r >= 135 else None) for r in range(200)
        ]

    rows = rows_of(passing(lambda r: (10 + r, 60)))
    np.testing.assert_allclose(rows["centroid_x"], 10 + np.arange(200), atol=1)
    assert count(rows) == 1 and count(rows_of(passing(lambda r: (280 - r, 60, 60)))) == 2


def test_one_who_came_in_with_another_is_followed_back_to_the_start():
    images = [drawn((20 + 2 * r, 50), (20 + 2 * r, 61 + max(r - 40, 0) / 2, 90)) for r in range(90)]
    rows = rows_of(images)
    assert count(rows) == 2 and len(rows) == 180
    assert sorted(rows[rows["frame"] == 10]["centroid_y"]) == pytest.approx([50, 61], abs=2.5)


def test_a_cable_does_not_drag_the_place():
    images = [
        cv2.line(drawn((30 + 2 * r, 90), radius=14), (120, 0), (30 + 2 * r, 90), 200, 2)
        for r in range(90)
    ]
    rows = rows_of(images)
    assert count(rows) == 1 and np.abs(rows["centroid_y"] - 90).max() < 1.5


def test_a_mirror_image_gets_no_track_but_a_companion_does():
    for level, tracks in ((40, 1), (150, 2)):
        images = [drawn((20 + 2 * r, 50), (20 + 2 * r, 72, level)) for r in range(90)]
        assert count(rows_of(images)) == tracks


def test_a_spot_that_blinks_has_one_track():
    rows = rows_of([drawn(None if r % 3 else (20 + r, 60), radius=4) for r in range(100)])
    assert (count(rows), len(rows)) == (1, 100)


def snowing(flakes, walker):
    rng = np.random.default_rng(0)
    falls = rng.uniform((-30, 0, 4), (150, 240, 8), (flakes, 3))
    for r in range(150):
        image = drawn((3 * (r - 50), 60), radius=18) if walker and 50 <= r < 130 else BLACK.copy()
        for born, x, speed in falls:
            cv2.circle(image, (round(x + r - born), round((r - born) * speed)), 2, 255, -1)
        yield image


def test_snow_makes_no_event_and_a_walker_in_it_does():
    assert not followed(snowing(90, walker=False)).events
    found = followed(snowing(90, walker=True))
    np.testing.assert_allclose(spans(found), [(50, 129)], atol=3)
    assert count(found.rows) == 1 and "taken for snow" in found.warnings[0]


def test_one_thing_that_falls_is_an_event():
    found = followed([drawn((100, 8 * (r - 20)) if r >= 20 else None, radius=3) for r in range(90)])
    np.testing.assert_allclose(spans(found), [(20, 35)], atol=1)


def test_two_tracks_with_one_id_in_a_frame_do_not_stop_the_retracing():
    def at(x):
        return Detection(Box(x, 0, x + 10, 10), x + 5, 5, 100, np.ones((10, 10), np.uint8))

    lost, heir, track = Track(0, at(0), 0), Track(0, at(12), 0), Track(1, at(24), 0)
    seen = {one: (one.detection, one.detection) for one in (track, lost, heir)}
    frames = [(time / 25, dict(seen)) for time in range(9, -1, -1)]
    retrace(track, frames, Box(0, 0, 100, 100))
    assert [own for _, own in frames] == [seen] * 10


@pytest.mark.parametrize(("apart", "animals"), [(70, 2), (20, None)])
def test_blobs_that_are_mostly_apart_are_animals_even_if_one_track_holds_them(apart, animals):
    census, rows = Census((100, 100)), np.zeros(100, ROW)
    rows["frame"] = range(100)
    for frame in range(100):
        lefts, area = ((30, 50), 100) if frame < apart else ((40,), 200)
        census.add([Detection(Box(x, 40, x + 10, 50), x + 5, 45, area, None) for x in lefts])
    assert census.count([rows]) == animals


def test_a_hand_that_reaches_in_over_the_edge_does_not_hide_an_arena():
    census, rows = Census((100, 100)), np.zeros(200, ROW)
    rows["frame"], rows["track"] = range(200), [1] * 100 + [2] * 100
    for frame in range(200):
        hand = [Detection(Box(0, 80, 15, 100), 7, 90, 300, None)] * (frame in range(2, 20, 2))
        census.add([Detection(Box(60, 20, 70, 30), 65, 25, 100, None), *hand])
    assert census.count([rows]) == 1


@pytest.mark.parametrize(("thickness", "tracks"), [(1, 1), (9, 2)])
def test_a_loose_piece_of_a_cable_gets_no_track_but_a_slim_animal_does(thickness, tracks):
    images = [drawn((30 + 2 * r, 100)) for r in range(80)]
    for r, image in enumerate(images):
        cv2.line(image, (30 + 2 * r, 10), (36 + 2 * r, 45), 200, thickness)
    assert count(rows_of(images)) == tracks
