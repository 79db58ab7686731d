"""Packing crops into a batch, and guarding against the network's errors."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import fgbg
from fgbg.segmentation.network import CROP_GAP, SIDE_MULTIPLE, pack_batch
from fgbg.segmentation.residual import Planes, cells_of
from tests.footage import part, planted
from tests.segmentation.fake_network import replace_network


@given(st.lists(st.tuples(st.integers(1, 60), st.integers(1, 60)), min_size=1, max_size=25))
def test_a_batch_holds_every_crop_intact_with_a_gap_around_it(shapes):
    crops = [
        Planes(np.full((2, 2 * rows, 2 * columns), -k, "f"), np.full((rows, columns, 8), -k, "f"))
        for k, (rows, columns) in enumerate(shapes, 1)
    ]
    (luma, cells), boxes = pack_batch(crops)
    assert luma.shape[1] % SIDE_MULTIPLE == luma.shape[2] % SIDE_MULTIPLE == 0
    for crop, box in zip(crops, boxes, strict=True):
        np.testing.assert_array_equal(luma[:, *box], crop.luma)
        np.testing.assert_array_equal(cells[cells_of(box)], crop.cells)
        around = luma[0][tuple(slice(max(s.start - CROP_GAP, 0), s.stop + CROP_GAP) for s in box)]
        assert np.count_nonzero(around < 0) == crop.luma[0].size


def test_nothing_is_detected_where_the_frame_equals_its_background(monkeypatch):
    def logits_with_false_corner(difference):
        logits = np.where(np.abs(difference) > 15, 8, -8)
        logits[:3, :3] = 8
        return logits

    replace_network(monkeypatch, logits_with_false_corner)
    clip = planted(place=lambda frame: 16 + frame)
    masks = part(fgbg.separate(clip.frames), "mask")
    assert masks[clip.masks].mean() > 0.9 and not masks[~clip.masks].any()
