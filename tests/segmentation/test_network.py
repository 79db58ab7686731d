"""Packing crops into a batch, and guarding against the network's errors."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import fgbg
from fgbg.segmentation.encoding import Crop
from fgbg.segmentation.network import CROP_GAP, SIDE_MULTIPLE, pack_batch
from tests.footage import part, planted
from tests.segmentation.fake_network import replace_network


@given(st.lists(st.tuples(st.integers(1, 60), st.integers(1, 60)), min_size=1, max_size=25))
def test_a_batch_holds_every_crop_intact_with_a_gap_around_it(shapes):
    rng = np.random.default_rng(0)
    crops = [
        Crop(
            *rng.uniform(140, 255, (2, 2 * rows, 2 * columns)).astype("f"),
            *np.split(rng.uniform(1, 9, (rows, columns, 8)).astype("f"), [2, 4], axis=2),
        )
        for rows, columns in shapes
    ]
    codes, boxes = pack_batch(crops)
    assert len(codes) % SIDE_MULTIPLE == codes.shape[1] % SIDE_MULTIPLE == 0
    for crop, box in zip(crops, boxes, strict=True):
        difference = crop.frame - crop.background
        squashed = difference / (np.abs(difference) + 20)
        np.testing.assert_allclose(codes[box][..., 2], 128 + 127 * squashed, atol=0.51)
        around = codes[tuple(slice(max(s.start - CROP_GAP, 0), s.stop + CROP_GAP) for s in box)]
        assert np.count_nonzero(around[..., 0] > 128) == crop.frame.size


def test_nothing_is_detected_where_the_frame_equals_its_background(monkeypatch):
    def logits_with_false_corner(difference):
        logits = np.where(np.abs(difference) > 15, 8, -8)
        logits[:3, :3] = 8
        return logits

    replace_network(monkeypatch, logits_with_false_corner)
    clip = planted(place=lambda frame: 16 + frame)
    masks = part(fgbg.separate(clip.frames), "mask")
    assert masks[clip.masks].mean() > 0.9 and not masks[~clip.masks].any()
