"""An object keeps its number."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fgbg.tracking.occlusion import resolve_occlusions
from fgbg.tracking.track import Track
from fgbg.tracking.tracker import Tracker
from tests.drawn import BLACK, SHAPE, detected, drawn, followed, rows_of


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
    assert_paths(rows, 120 - gap, 120 + gap, within=8)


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


@pytest.mark.parametrize("touching", [80, 8])
def test_two_who_come_in_side_by_side_are_split(touching):
    images = [BLACK.copy() for _ in range(80)]
    for frame, image in enumerate(images):
        for x in (30 + 2 * frame, 46 + 2 * frame):
            image[50:90, x - 8 : x + 8] = 200
            cv2.circle(image, (x, 45), 5, 200, -1)
        if frame >= touching:
            image[:, 38 + 2 * frame] = 0
    last = rows_of(images)[-2:]
    assert last["frame"].tolist() == [79, 79]
    np.testing.assert_allclose(last["centroid_x"], [188, 204], atol=2)


def test_two_who_come_nearer_while_they_touch_grow():
    images = [BLACK.copy() for _ in range(100)]
    for frame, image in enumerate(images):
        x, gap, height = 40 + frame, max(15 - frame, 0), 30 + max(frame - 30, 0) // 2
        image[20 : 20 + height, x - gap - height // 3 : x - gap] = 90
        image[20 : 20 + height, x + gap : x + gap + height // 3] = 230
    last = rows_of(images)[-2:]
    assert last["frame"].tolist() == [99, 99]
    np.testing.assert_allclose(last["height"], height, rtol=0.15)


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
    found = followed(images, fps)
    rows = found.rows
    pairs = rows[["frame", "track"]].tolist()
    assert pairs and pairs == sorted(set(pairs))
    assert set(rows["track"]) == set(range(1, rows["track"].max() + 1))
    for corner, side, room in (("x", "width", 240), ("y", "height", 120)):
        assert rows[corner].min() >= 0 and (rows[corner] + rows[side]).max() <= room
    ends = [
        end for one in found.events for end in (one.first_frame, one.peak_frame, one.last_frame)
    ]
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


def test_the_speed_of_one_that_darts_off_is_known_within_three_frames():
    tracker, path = Tracker(SHAPE), 30 + np.cumsum([0] * 30 + [6] * 3)
    for frame, x in enumerate(path):
        (track,), _ = tracker.update(detected(drawn((x, 60))), frame / 25)
    assert track.id == 0 and track.speed == pytest.approx(6 * 25, rel=0.25)


@pytest.mark.parametrize(("unseen", "tracks"), [(0.04, 2), (1.5, 1)])
def test_only_one_that_was_just_seen_has_merged_with_a_passer_by(unseen, tracks):
    (here,), (beside,) = detected(drawn((100, 60))), detected(drawn((104, 60), radius=14))
    both = [Track(0, here, 2 - unseen), Track(1, beside, 1.96)]
    for track in both:
        track.predict(2)
    ((group,), _) = resolve_occlusions(both, [beside], {1: 0})
    assert len(group.tracks) == tracks


@pytest.mark.parametrize("speed", [0.5, 2])
def test_one_that_drops_something_large_keeps_its_number_and_its_path(speed):
    path, images = 20 + speed * np.arange(200 / speed), []
    for frame, x in enumerate(path):
        image = BLACK.copy()
        if frame >= 60:
            cv2.circle(image, (int(path[60]), 60), 12, 230, -1)
        images.append(np.where(drawn((x, 60)) > 0, np.uint8(90), image))
    rows = rows_of(images)
    own = rows[rows["track"] == 1]
    assert own["frame"].tolist() == list(range(len(path)))
    np.testing.assert_allclose(own["centroid_x"], path, atol=5)


@pytest.mark.parametrize("back", [False, True], ids=["behind", "where it left"])
def test_one_that_comes_into_a_region_after_another_has_left_it_is_another(back):
    region, way = np.zeros(SHAPE, bool), np.arange(60, 180, 3)
    region[30:90, 90:150] = True
    images = [drawn((x, 60)) for x in (*way, *way[:: -1 if back else 1])]
    rows = followed(images, fps=10, region=region).rows
    firsts, seconds = (set(rows["track"][own]) for own in (rows["frame"] < 40, rows["frame"] > 40))
    assert (firsts, seconds) == ({1}, {2})


def test_one_that_comes_into_view_as_a_sliver_stays_one():
    images = [BLACK.copy() for _ in range(40)]
    for image, shown in zip(images, np.cumsum([2, 0, 1, 2, 9, 2, 5, 6] + [5] * 32), strict=True):
        image[30 : 30 + min(3 * shown + 3, 56), max(shown - 27, 0) : shown] = 200
    rows = rows_of(images, fps=10)
    assert set(rows["track"]) == {1} and len(rows) == 40
