"""Where the network is asked to look, and which of its answers stand."""

import cv2
import numpy as np
import pytest

import fgbg
from fgbg.segmentation import detector
from tests.footage import planted

SHAPE = (96, 128)


@pytest.fixture
def asked(monkeypatch):
    """The shapes of the places that the network is given."""
    shapes, logits = [], detector.predict_logits

    def noting(places):
        shapes.extend(place.luma.shape[1:] for place in places)
        return logits(places)

    monkeypatch.setattr(detector, "predict_logits", noting)
    return shapes


def model_of(frames):
    return fgbg.separate(np.rint(frames).astype(np.uint8), rank=4).model


def test_an_edge_that_moves_by_a_hair_costs_no_look(asked):
    scene = np.full(SHAPE, 60.0)
    scene[30:60, 40:80] = 200
    model = model_of(scene + np.random.default_rng(0).normal(0, 2, (32, *SHAPE)))
    scene[30:60, 80] += 8
    assert not model.apply(scene.astype(np.uint8)).mask.any() and asked == []


def test_a_wide_patch_is_looked_at_though_no_cell_of_it_stands_out(asked):
    """Noise of 8 levels is 4 in a cell, and a cell stands out at about 4 times that."""
    scene = np.full(SHAPE, 120.0)
    model = model_of(scene + np.random.default_rng(0).normal(0, 8, (32, *SHAPE)))
    for side, looks in ((2, 0), (8, 1)):
        scene[40 : 40 + side, 60 : 60 + side] = 133
        _ = model.apply(scene.astype(np.uint8)).mask
        assert len(asked) == looks


def test_a_faint_thing_is_shown_with_more_around_it_than_a_plain_one(asked):
    clip = planted(32, SHAPE, place=lambda _: None)
    model = model_of(clip.frames)
    for levels in (8, 60):
        frame = clip.scene.copy()
        frame[40:56, 56:72] += levels
        _ = model.apply(frame.astype(np.uint8)).mask
    faint, plain = asked
    assert faint[0] > plain[0] > 16


def test_a_detection_stands_whole_if_the_network_is_sure_of_some_of_it(monkeypatch):
    def hesitant(places):
        differences = [place.luma[0] - place.luma[1] for place in places]
        return [
            np.select([one > 50, one > 20, one > 8], [4, 1, -2], -8).astype("f")
            for one in differences
        ]

    monkeypatch.setattr(detector, "predict_logits", hesitant)
    clip = planted(12, SHAPE, place=lambda _: None)
    frame = clip.scene.copy()
    frame[40:50, 40:50] += 30
    frame[40:50, 54:64] += 30
    frame[44:46, 44:46] += 30
    frame[47, 47] -= 16
    mask = model_of(clip.frames).apply(frame.astype(np.uint8)).mask
    assert cv2.boundingRect(mask.view(np.uint8)) == (40, 40, 10, 10) and mask.sum() == 100


@pytest.mark.parametrize("busy", [False, True])
def test_what_is_just_under_the_limit_is_found_in_a_frame_that_is_seen_whole(busy, monkeypatch):
    """The boxes of two rings cost more than the frame. A cell stands out at about 17 levels."""
    monkeypatch.setattr(
        detector, "predict_logits", lambda places: [np.subtract(*one.luma) - 5 for one in places]
    )
    scene = np.full((192, 256), 120, np.uint8)
    model = model_of(scene + np.random.default_rng(0).normal(0, 8, (32, *scene.shape)))
    scene[94:98, 126:130] = 133
    for margin in (2, 36) if busy else ():
        cv2.rectangle(scene, (margin, margin), (255 - margin, 191 - margin), 200, 3)
    assert model.apply(scene).mask[96, 128] == busy
