"""Which regions are proposed to the network, and which of its detections are kept."""

import cv2
import numpy as np
import pytest

import fgbg
from tests.footage import planted
from tests.segmentation.fake_network import replace_network

SHAPE = (96, 128)


@pytest.fixture
def crop_shapes(monkeypatch):
    """Return a list that collects the shapes of the crops that the network receives."""
    return replace_network(monkeypatch, lambda difference: np.abs(difference) - 30)


def fit_model(frames):
    return fgbg.separate(np.rint(frames).astype(np.uint8), rank=4).model


def test_a_tiny_shift_of_an_edge_is_not_proposed(crop_shapes):
    scene = np.full(SHAPE, 60.0)
    scene[30:60, 40:80] = 200
    model = fit_model(scene + np.random.default_rng(0).normal(0, 2, (32, *SHAPE)))
    scene[30:60, 80] += 8
    assert not model.apply(scene.astype(np.uint8)).mask.any() and crop_shapes == []


def test_a_wide_faint_region_is_proposed_though_each_cell_is_below_its_limit(crop_shapes):
    """Pixel noise of 8 levels is 4 levels in a cell, which makes a cell's limit about 16."""
    scene = np.full(SHAPE, 120.0)
    model = fit_model(scene + np.random.default_rng(0).normal(0, 8, (32, *SHAPE)))
    for side, crop_count in ((2, 0), (8, 1)):
        scene[40 : 40 + side, 60 : 60 + side] = 133
        _ = model.apply(scene.astype(np.uint8)).mask
        assert len(crop_shapes) == crop_count


def test_a_faint_object_gets_more_context_than_an_obvious_one(crop_shapes):
    clip = planted(32, SHAPE, place=lambda _: None)
    model = fit_model(clip.frames)
    for levels in (8, 60):
        frame = clip.scene.copy()
        frame[40:48, 56:72] += levels
        _ = model.apply(frame.astype(np.uint8)).mask
    faint, obvious = crop_shapes
    assert faint[0] > obvious[0] > 8


def test_a_detection_is_kept_entirely_if_part_of_it_is_confident(monkeypatch):
    replace_network(monkeypatch, lambda d: np.select([d > 50, d > 20], [4, 1], -8))
    clip = planted(12, SHAPE, place=lambda _: None)
    frame = clip.scene.copy()
    frame[40:50, 40:50] += 30
    frame[40:50, 56:66] += 30
    frame[44:46, 44:46] += 30
    mask = fit_model(clip.frames).apply(frame.astype(np.uint8)).mask
    assert cv2.boundingRect(mask.view(np.uint8)) == (40, 40, 10, 10) and mask.sum() == 100


@pytest.mark.parametrize("busy", [False, True])
def test_an_object_below_the_limit_is_found_when_the_whole_frame_is_proposed(busy, monkeypatch):
    """The two rings' boxes add up to more than the frame. A cell's limit is about 17 levels."""
    replace_network(monkeypatch, lambda difference: difference - 5)
    scene = np.full((192, 256), 120, np.uint8)
    model = fit_model(scene + np.random.default_rng(0).normal(0, 8, (32, *scene.shape)))
    scene[94:98, 126:130] = 133
    if busy:
        for margin in (2, 36):
            cv2.rectangle(scene, (margin, margin), (255 - margin, 191 - margin), 200, 3)
    assert model.apply(scene).mask[96, 128] == busy


@pytest.mark.parametrize(("side", "stride"), [(12, 1), (56, 2), (110, 4), (400, 8)])
def test_an_object_is_seen_at_the_coarsest_level_that_suits_its_size(crop_shapes, side, stride):
    scene = np.full((720, 1280), 120, np.uint8)
    model = fit_model([scene] * 4)
    scene[200 : 200 + side, 400 : 400 + side] = 200
    assert model.apply(scene).mask.sum() == pytest.approx(side**2, rel=0.15)
    assert side / stride < max(map(max, crop_shapes)) < side / stride + 48


def test_objects_beyond_the_budget_of_a_finer_level_keep_their_coarse_masks(crop_shapes):
    """At full size, this crowd would cost the whole frame, which is over the budget."""
    scene = np.full((720, 1280), 120, np.uint8)
    model = fit_model([scene] * 4)
    truth = (np.indices(scene.shape) % 48 < 20).all(axis=0)
    mask = model.apply(np.where(truth, np.uint8(200), scene)).mask
    assert mask[truth].mean() > 0.8
    assert max(rows * columns for rows, columns in crop_shapes) < scene.size / 2
