"""What the analyzer does with `Detections`."""

from dataclasses import replace

import numpy as np
import pytest

from fgbg.core.boxes import Box
from fgbg.segmentation.appearance import describe_objects
from fgbg.segmentation.masks import ObjectMask
from tests.drawn import BLACK, SHAPE, Analysed, components, detected, drawn


def test_detections_are_columns_that_a_mask_selects_from():
    image = BLACK.copy()
    image[10:20, 30:34] = image[50:53, 100:110] = 200
    detections = detected(image)
    assert len(detections) == 2 and detections.track.tolist() == [0, 0]
    large = detections[detections.area > 35]
    assert large.xyxy.tolist() == [[30, 10, 34, 20]] and large.centroid.tolist() == [[31.5, 14.5]]
    np.testing.assert_allclose(large.covariance[0], np.diag([4**2, 10**2]) / 12, atol=1e-5)


def test_the_box_of_a_partly_hidden_object_is_its_extent():
    image = drawn((100, 100))
    (mask,) = components(image > 0)
    mask.extent = Box(90, 94, 110, 120)
    assert describe_objects([mask], image, BLACK, SHAPE).xyxy.tolist() == [[90, 94, 110, 120]]


def test_pixels_far_outside_an_extent_do_not_move_the_centroid():
    image = BLACK.copy()
    image[60:80, 100:120] = image[10:20, 150:160] = 200
    mask = ObjectMask.trimmed(image > 0)
    mask.extent = Box(100, 60, 120, 80)
    detections = describe_objects([mask], image, BLACK, SHAPE)
    assert (detections.centroid.tolist(), detections.area.tolist()) == ([[109.5, 69.5]], [400])


def test_a_detection_has_a_track_number_once_its_object_has_moved():
    updates = Analysed(drawn((200, 20), (20 + 2 * frame, 60)) for frame in range(20)).updates
    numbers = [update.detections.track.tolist() for update in updates[:-1]]
    assert numbers[0] == [0, 0] and numbers[8:] == [[0, 1]] * 12


@pytest.mark.parametrize(("sure_frames", "rows"), [([], 0), (range(1), 40), (range(9, 12), 40)])
def test_unsure_detections_extend_a_track_but_make_none_alone(sure_frames, rows):
    frames = [
        replace(
            detected(drawn((20 + 2 * frame, 60))),
            confidence=np.array([0.9 if frame in sure_frames else 0.3]),
        )
        for frame in range(40)
    ]
    assert Analysed(frames).rows["observed"].tolist() == [1] * rows


def test_a_sure_detection_is_preferred_to_a_nearer_unsure_one():
    frames = [detected(drawn((20 + 2 * frame, 60))) for frame in range(30)]
    (mask,) = components(drawn((60, 60)) > 0)
    (other,) = components(drawn((60, 63)) > 0)
    mask.confidence = 0.3
    frames[20] = describe_objects([mask, other], drawn((60, 60), (60, 63)), BLACK, SHAPE)
    assert Analysed(frames).updates[20].detections.track.tolist() == [0, 1]
