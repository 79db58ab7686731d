"""The boxes and track numbers of a frame's objects."""

import pickle

import numpy as np
import pytest

import fgbg
from tests.footage import scenery

LENGTH = 50


def true_boxes(index):
    """Return the boxes of two squares, of which the lower one sets off later."""
    upper, lower = (10 + 2 * index, 15), (160 - 2 * index, 70)
    corners = [upper] * (index >= 5) + [lower] * (index >= 15)
    return [(x, y, x + 20, y + 20) for x, y in corners]


@pytest.fixture(scope="module")
def frames():
    noise = np.random.default_rng(0).normal(0, 1.5, (LENGTH, 110, 180))
    clip = (0.6 * scenery((110, 180)) + noise).clip(0, 255).astype(np.uint8)
    for index, image in enumerate(clip):
        for left, top, right, bottom in true_boxes(index):
            image[top:bottom, left:right] = 240
    return clip


def test_a_clips_detections_have_the_true_boxes_and_the_numbers_of_its_tracks(frames):
    result = fgbg.separate(frames, fps=25, start=2)
    for frame in result:
        boxes, detections = true_boxes(frame.index), frame.detections
        np.testing.assert_allclose(detections.xyxy, np.reshape(boxes, (-1, 4)), atol=1.5)
        assert detections.track.tolist() == [1, 2][: len(boxes)]
    assert result.tracks[result.tracks.frame == 30].track.tolist() == [1, 2]
    np.testing.assert_allclose(result[30].detections.area, 400, rtol=0.1)
    assert pickle.loads(pickle.dumps(result[30])).detections.track.tolist() == [1, 2]
    assert repr(result[30]) == "<Frame 30 at 1.20 s: 180×110>"


def test_a_subtractor_numbers_an_object_once_it_has_moved_and_keeps_that_number(frames):
    numbers = [frame.detections.track.tolist() for frame in map(fgbg.Subtractor().apply, frames)]
    assert numbers[4] == [] and numbers[5] == [0] and numbers[15] == [1, 0]
    assert numbers[25:] == [[1, 2]] * (LENGTH - 25)


def test_a_model_gives_boxes_without_track_numbers(frames):
    detections = fgbg.separate(frames).model.apply(frames[30]).detections
    np.testing.assert_allclose(detections.centroid, [(79.5, 24.5), (109.5, 79.5)], atol=0.5)
    assert not detections.track.any()
