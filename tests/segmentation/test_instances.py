"""How the blocks' votes for boxes divide a mask into objects."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fgbg.segmentation.instances import find_instances
from fgbg.segmentation.network import BOX_STRIDE, BOX_UNIT_PIXELS, Prediction
from fgbg.segmentation.settings import DetectorSettings

SHAPE = (96, 128)


def perfect_prediction(boxes, quality_logit=3):
    """Return the output of a faultless network for rectangles, of which the last is in front."""
    logits = np.full(SHAPE, -8, "f")
    y, x = (np.mgrid[: SHAPE[0] // BOX_STRIDE, : SHAPE[1] // BOX_STRIDE] + 0.5) * BOX_STRIDE
    votes = np.zeros((5, *y.shape), "f")
    for left, top, width, height in boxes:
        logits[top : top + height, left : left + width] = 8
        inside = (left < x) & (x < left + width) & (top < y) & (y < top + height)
        offsets = (left + width / 2 - x) / width, (top + height / 2 - y) / height
        sizes = np.log(np.divide((width, height), BOX_UNIT_PIXELS))
        for plane, value in zip(votes, (*offsets, *sizes, quality_logit), strict=True):
            np.copyto(plane, value, where=inside, casting="same_kind")
    return Prediction(logits, np.dstack(votes))


def instances_of(prediction):
    peaks = prediction.logits[::BOX_STRIDE, ::BOX_STRIDE].copy()
    possible, claimed = peaks > 0, np.zeros(peaks.shape, bool)
    return find_instances(peaks, prediction.boxes, possible, claimed, DetectorSettings())


@given(st.lists(st.integers(3, 7), min_size=1, max_size=4), st.integers(3, 20))
def test_objects_that_stand_side_by_side_are_separated(widths, height):
    lefts = 4 + 4 * np.cumsum([0, *widths[:-1]])
    boxes = [(left, 8, 4 * width, 4 * height) for left, width in zip(lefts, widths, strict=True)]
    instances = instances_of(perfect_prediction(boxes))
    corners = sorted(list(map(round, instance.box)) for instance in instances)
    assert corners == [[x, y, x + width, y + height] for x, y, width, height in boxes]
    assert sum(not instance.touches_better for instance in instances) == 1


def test_a_partly_hidden_object_keeps_its_whole_box_and_only_its_visible_pixels():
    prediction = perfect_prediction([(20, 20, 40, 40), (40, 36, 60, 48)])
    behind = min(instances_of(prediction), key=lambda instance: instance.box[0])
    np.testing.assert_allclose(behind.box, (20, 20, 60, 60), atol=0.01)
    assert behind.support.sum() * BOX_STRIDE**2 == 40 * 40 - 20 * 24


def test_the_pieces_on_both_sides_of_a_pole_are_one_object():
    prediction = perfect_prediction([(20, 20, 60, 32)])
    prediction.logits[:, 44:56] = -8
    (instance,) = instances_of(prediction)
    assert instance.blocks[1] == slice(20 // BOX_STRIDE, 80 // BOX_STRIDE)


def test_without_trusted_votes_the_connected_components_are_the_objects():
    prediction = perfect_prediction([(8, 8, 20, 20), (28, 8, 20, 20), (80, 60, 12, 12)], -3)
    assert [instance.box for instance in instances_of(prediction)] == [None, None]
