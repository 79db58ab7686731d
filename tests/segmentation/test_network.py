"""The mosaic in which a frame's places are shown to the network."""

from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import fgbg
from fgbg.segmentation import detector
from fgbg.segmentation.network import GAP, MULTIPLE, WEIGHTS, chosen_weights, pack_batch
from fgbg.segmentation.residual import Planes, cells_of
from tests.footage import f_measure, part, planted


@given(st.lists(st.tuples(st.integers(1, 60), st.integers(1, 60)), min_size=1, max_size=25))
def test_every_place_lies_whole_and_apart_in_it(shapes):
    places = [
        Planes(np.full((2, 2 * rows, 2 * columns), -k, "f"), np.full((rows, columns, 8), -k, "f"))
        for k, (rows, columns) in enumerate(shapes, 1)
    ]
    (luma, cells), boxes = pack_batch(places)
    assert luma.shape[1] % MULTIPLE == luma.shape[2] % MULTIPLE == 0
    for place, box in zip(places, boxes, strict=True):
        np.testing.assert_array_equal(luma[:, *box], place.luma)
        np.testing.assert_array_equal(cells[cells_of(box)], place.cells)
        around = luma[0][tuple(slice(max(s.start - GAP, 0), s.stop + GAP) for s in box)]
        assert np.count_nonzero(around < 0) == place.luma[0].size


def test_no_blob_stands_where_the_frame_is_as_its_background(monkeypatch):
    def mistaken(places):
        odds = [np.full(place.luma.shape[1:], -8, "f") for place in places]
        for one, place in zip(odds, places, strict=True):
            one[np.abs(place.luma[0] - place.luma[1]) > 15] = one[:3, :3] = 8
        return odds

    monkeypatch.setattr(detector, "predict_logits", mistaken)
    clip = planted(place=lambda frame: 16 + frame)
    masks = part(fgbg.separate(clip.frames), "mask")
    assert masks[clip.masks].mean() > 0.9 and not masks[~clip.masks].any()


def test_the_synthetic_weights_are_others_and_find_a_plain_object(monkeypatch):
    clip = planted()
    monkeypatch.setenv("FGBG_NETWORK", "synthetic")
    assert Path(chosen_weights()).read_bytes() != WEIGHTS.read_bytes()
    assert f_measure(part(fgbg.separate(clip.frames), "mask"), clip.masks) > 0.9
