"""`--objects N`: every animal that is seen has one whole track, and nothing is invented."""

import math

import cv2
import numpy as np
import pytest

import fgbg
from fgbg.segmentation.masks import merge_touching, paint_mask
from tests.drawn import SHAPE, Analysed, components, drawn, filmed


def huddle(frame):
    """Return the positions of three animals that touch at first and at the end."""
    apart = 12 + 26 * math.sin(math.pi * frame / 120) ** 4
    return [(40 + 1.3 * frame + 0.4 * k * apart, 60 + 0.9 * k * apart) for k in (-1, 0, 1)]


def test_tracks_are_whole_even_where_the_animals_touch():
    tracks = fgbg.separate(filmed([drawn(*huddle(r)) for r in range(120)]), objects=3).tracks
    assert len(tracks) == 360 and tracks["observed"].all()
    points = np.c_[tracks["centroid_x"], tracks["centroid_y"]].reshape(120, 3, 2)
    points = points[:, np.argsort(points[0, :, 1])]
    assert np.abs(points - [huddle(r) for r in range(120)]).max() < 3


def test_a_room_is_no_arena_unless_it_is_declared_one():
    resident = [(50 + 30 * math.sin(r / 14), 35 + 10 * math.sin(r / 23)) for r in range(400)]
    visitor = [(11 * (r - 352), 95) for r in range(400)]
    tracks = fgbg.separate(filmed(list(map(drawn, resident, visitor)))).tracks
    assert np.bincount(tracks["track"])[1:].tolist() == pytest.approx([400, 23], abs=2)


def test_too_few_declared_animals_give_a_warning():
    frames = filmed([drawn((20 + 2 * r, 30), (220 - 2 * r, 90)) for r in range(80)])
    with pytest.warns(fgbg.FgbgWarning, match="too few.*most often 2"):
        assert len(fgbg.separate(frames, objects=1).tracks) == 80


@pytest.mark.parametrize("visible", [0, 1, 2])
def test_an_animal_that_is_never_seen_has_no_track(visible):
    paths = [[(20 + 2 * r, 30), (220 - 2 * r, 90)][:visible] for r in range(80)]
    result = fgbg.separate(filmed([drawn(*points) for points in paths]), objects=3)
    with pytest.warns(fgbg.FgbgWarning, match=f"more than the {visible} that could be seen"):
        assert len(result.tracks) == 80 * visible
    assert result.summary.distance.tolist() == pytest.approx([158] * visible, abs=2)


def test_unseen_rows_are_marked_and_add_nothing_to_the_top_speed():
    """The animal walks at 25 pixels a second, and comes out of a tunnel far from its entrance."""
    hidden = range(50, 70)
    path = [None if r in hidden else (20 + r + 90 * (r >= 70), 60) for r in range(120)]
    result = fgbg.separate(filmed(list(map(drawn, path))), objects=1, fps=25)
    with pytest.warns(fgbg.FgbgWarning, match="not seen in 17%"):
        assert result.tracks["observed"].tolist() == [r not in hidden for r in range(120)]
    assert result.tracks["centroid_x"][60] == pytest.approx(69 + 111 * 11 / 21, abs=1)
    assert result.summary.top_speed[0] == pytest.approx(25, rel=0.05)


def test_a_hand_at_the_start_does_not_take_the_track():
    images = [drawn((80 + r, 40)) for r in range(120)]
    for r in range(12):
        cv2.circle(images[r], (20 - r, 100), 28, 200, -1)
    result = fgbg.separate(filmed(images), objects=1, fps=25)
    np.testing.assert_allclose(result.tracks["centroid_x"], 80 + np.arange(120), atol=1)
    assert result.summary.top_speed[0] == pytest.approx(25, rel=0.05)


def test_a_hidden_animals_track_does_not_move_to_another_animal():
    second = [None if 30 <= r < 70 else (200 - r / 2, 95) for r in range(100)]
    frames = filmed([drawn((20 + 2 * r, 30), second[r]) for r in range(100)])
    with pytest.warns(fgbg.FgbgWarning, match="not seen in 20%"):
        tracks = fgbg.separate(frames, objects=2).tracks
    assert max(np.ptp(tracks["centroid_y"][tracks["track"] == n]) for n in (1, 2)) < 2


def test_a_hidden_animals_track_does_not_jump_to_something_far_away():
    images = [
        drawn(None if 30 <= r < 40 else (20 + r, 30), (220, 100) if 32 <= r < 38 else None)
        for r in range(80)
    ]
    np.testing.assert_allclose(
        Analysed(images, objects=1).rows["centroid_x"], 20 + np.arange(80), atol=1
    )


def test_the_touching_parts_of_an_animal_are_one_detection():
    body = drawn((60, 60), radius=15) > 0
    is_left = np.arange(SHAPE[1]) < 55
    parts = components(body & is_left) + components(body & ~is_left)
    parts[0].confidence, parts[1].confidence = 0.2, 0.9
    (whole,) = merge_touching(parts, SHAPE)
    np.testing.assert_array_equal(paint_mask([whole], SHAPE), body)
    assert whole.confidence == 0.9
