"""An object keeps its number."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.drawn import BLACK, SHAPE, Analysed, drawn, rows_of, separated_rows


def assert_paths(rows, *paths, within=3):
    """`paths` give x for each frame, from track 1 on."""
    assert set(rows["track"]) == set(range(1, len(paths) + 1))
    for number, path in enumerate(paths, 1):
        own = rows[rows["track"] == number]
        assert own["frame"].tolist() == list(range(len(path)))
        np.testing.assert_allclose(own["centroid_x"], path, atol=within)


def test_a_row_holds_the_box_centroid_and_area_of_the_mask():
    images = [BLACK.copy() for _ in range(12)]
    for frame, image in enumerate(images):
        image[30:50, 3 * frame + 10 : 3 * frame + 14] = 200
        image[46:50, 3 * frame + 14 : 3 * frame + 34] = 200
    assert rows_of(images)[5].tolist() == (5, 0.2, 1, 25, 30, 24, 20, 32.5, 43.5, 160, 1)


@settings(max_examples=12)
@given(st.floats(1.5, 3), st.floats(1.5, 3), st.integers(0, 8))
def test_two_that_cross_keep_their_numbers(speed, other_speed, offset):
    one, other = 120 + speed * np.arange(-30, 30), 120 - other_speed * np.arange(-30, 30)
    images = [drawn((a, 60), (b, 60 + offset)) for a, b in zip(one, other, strict=True)]
    assert_paths(rows_of(images), one, other, within=6)


def test_two_that_meet_and_turn_back_are_told_apart_by_their_colours():
    gap = np.maximum(2 * np.abs(np.arange(-40, 40)), 20) - 18
    rows = rows_of(drawn((120 - way, 60, 90), (120 + way, 60, 230)) for way in gap)
    apart = gap > 9
    assert set(rows["track"]) == {1, 2}
    for track, path in ((1, 120 - gap), (2, 120 + gap)):
        own = rows[rows["track"] == track]
        np.testing.assert_allclose(own["centroid_x"][apart], path[apart], atol=1)


def test_one_that_hides_and_then_stands_still_has_a_row_in_every_frame():
    path = 20 + 2 * np.minimum(np.arange(200), 80)
    assert_paths(rows_of(drawn(None if 70 < x < 120 else (x, 60)) for x in path), path, within=1)


def test_one_that_rests_until_it_is_background_gets_its_number_back():
    path = np.r_[20:80:2, [80] * 300, 80:140:2]
    rows = rows_of(drawn(None if 60 < k < 330 else (x, 60)) for k, x in enumerate(path))
    assert set(rows["track"]) == {1} and rows["frame"][-1] == len(path) - 1


def test_one_that_comes_in_where_another_left_is_another():
    rows = rows_of(drawn((260 - 3 * abs(frame - 30), 60)) for frame in range(60))
    assert set(rows["track"]) == {1, 2}


def test_one_that_a_pole_cuts_in_two_stays_one():
    images = [drawn((20 + 2 * frame, 60), radius=18) for frame in range(90)]
    for image in images:
        image[:, 100:104] = 0
    assert_paths(rows_of(images), 20 + 2 * np.arange(90))


@pytest.mark.parametrize(("radius", "speed"), [(2, 14), (3, 0.1)])
def test_small_ones_are_followed_whether_fast_or_slow(radius, speed):
    path = np.arange(10, 230, speed)[:200]
    assert_paths(rows_of(drawn((x, 30), (x, 90), radius=radius) for x in path), path, path)


def test_rows_do_not_depend_on_how_many_are_read_at_once(monkeypatch):
    images = [drawn((20 + 2 * k, 30), (220 - 2 * k, 90), radius=9 + k % 3) for k in range(90)]
    whole = rows_of(images)
    assert set(whole["width"][20:-20]) == {21}
    monkeypatch.setattr("fgbg.tracking.table.ROWS_PER_READ", 7)
    np.testing.assert_array_equal(rows_of(images), whole)


@settings(max_examples=10)
@given(st.integers(0, 2**16), st.sampled_from([0.1, 4, 25]))
def test_a_jostling_flickering_crowd_gives_sound_rows_and_events(seed, fps):
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, 2, (6, 2)) + rng.normal(0, 1.5, (70, 6, 2))
    places = rng.uniform(0, (240, 120), (6, 2)) + steps.cumsum(axis=0)
    images = [
        drawn(*(tuple(one) for one in now if rng.random() > 0.1), radius=int(rng.integers(12, 16)))
        for now in places
    ]
    found = Analysed(images, fps)
    rows = found.rows
    pairs = rows[["frame", "track"]].tolist()
    assert pairs and pairs == sorted(set(pairs))
    assert set(rows["track"]) == set(range(1, rows["track"].max() + 1))
    for corner, side, room in (("x", "width", 240), ("y", "height", 120)):
        assert rows[corner].min() >= 0 and (rows[corner] + rows[side]).max() <= room
    for events in (found.file.events, [event for _, event in found.ends]):
        ends = [end for e in events for end in (e.first_frame, e.peak_frame, e.last_frame)]
        assert ends and ends == sorted(ends)


def test_a_tail_that_comes_off_the_mask_is_no_second_animal():
    path = 60 + 2 * np.arange(60)
    images = [drawn((x, 60), radius=15) for x in path]
    for x, image in zip(path[15:], images[15:], strict=True):
        image[59:62, x - 40 : x - 21] = 200
    assert set(rows_of(images)["track"]) == {1}


def test_a_small_one_that_a_large_one_passes_is_not_carried_off():
    path = np.r_[60:120:2, [120] * 70]
    images = [drawn((x, 60), radius=5) for x in path]
    for frame, image in enumerate(images):
        np.maximum(image, drawn((340 - 4 * frame, 60), radius=36), out=image)
    rows = rows_of(images)
    np.testing.assert_allclose(rows[rows["track"] == 1]["centroid_x"], path, atol=3)


@pytest.mark.parametrize("speed", [0.5, 2])
@pytest.mark.slow
def test_one_that_drops_something_large_keeps_its_number_and_its_path(speed):
    path, images = 20 + speed * np.arange(200 / speed), []
    for frame, x in enumerate(path):
        image = BLACK.copy()
        if frame >= 60:
            cv2.circle(image, (int(path[60]), 60), 12, 230, -1)
        images.append(np.where(drawn((x, 60)) > 0, np.uint8(90), image))
    rows = separated_rows(images)
    own = rows[rows["track"] == 1]
    assert own["frame"].tolist() == list(range(len(path)))
    is_apart = (np.arange(len(path)) < 60) | (path > path[60] + 21)
    np.testing.assert_allclose(own["centroid_x"][is_apart], path[is_apart], atol=2)


@pytest.mark.parametrize("back", [False, True], ids=["behind", "where it left"])
def test_one_that_comes_into_a_region_after_another_has_left_it_is_another(back):
    region, way = np.zeros(SHAPE, bool), np.arange(60, 180, 3)
    region[30:90, 90:150] = True
    images = [drawn((x, 60)) for x in (*way, *way[:: -1 if back else 1])]
    rows = Analysed(images, fps=10, region=region).rows
    firsts, seconds = (set(rows["track"][own]) for own in (rows["frame"] < 40, rows["frame"] > 40))
    assert (firsts, seconds) == ({1}, {2})


def test_one_that_comes_into_view_as_a_sliver_stays_one():
    images = [BLACK.copy() for _ in range(40)]
    for image, shown in zip(images, np.cumsum([2, 0, 1, 2, 9, 2, 5, 6] + [5] * 32), strict=True):
        image[30 : 30 + min(3 * shown + 3, 56), max(shown - 27, 0) : shown] = 200
    rows = rows_of(images, fps=10)
    assert set(rows["track"]) == {1} and len(rows) == 40


def test_a_sure_crowd_at_five_frames_a_second_is_followed_within_a_second():
    starts = [(x, y) for x in (25, 80, 135, 190) for y in (20, 60, 100)]
    images = [drawn(*((x + 6 * frame, y) for x, y in starts), radius=15) for frame in range(6)]
    assert [event.objects for event in Analysed(images, fps=5).events] == [len(starts)]
