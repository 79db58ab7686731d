"""Errors in the background must not become objects."""

import numpy as np
import pytest

import fgbg
from fgbg.core.picture import Picture
from tests.footage import planted
from tests.segmentation.fake_network import replace_network


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("fault", [-127, -60, 40, 80])
def test_an_error_in_the_light_map_neither_creates_nor_hides_an_object(fault, colour):
    clip = planted(40, (96, 128), colour=colour, place=lambda frame: 8 if frame == 39 else None)
    separator = fgbg.separate(clip.frames)._provider.separator(0)
    frame = Picture(lambda: clip.frames[39])
    light = np.zeros((32, 42), np.int8)
    light[12:18, 28:34] = light[12:18, 4:8] = fault
    state = separator.background.states([frame])[0]._replace(light=light)
    (detection,) = separator.detect(frame, state)[0].object_masks
    assert clip.masks[39][detection.box.slices].mean() > 0.8


@pytest.mark.parametrize(
    ("gains", "is_marked"),
    [(0.9, False), (1.1, True), ((1, 0.85, 0.85), True)],
    ids=["shade", "a warm body", "a tinted object"],
)
def test_a_faint_patch_that_shows_the_scene_is_dropped_only_if_it_may_be_shade(
    monkeypatch, gains, is_marked
):
    replace_network(monkeypatch, lambda difference: np.where(np.abs(difference) > 6, 3, -8))
    frames = planted(12, (160, 200), colour=True, place=lambda frame: None).frames
    frames[11, 60:84, 90:114] = frames[11, 60:84, 90:114] * np.array(gains)
    assert fgbg.separate(frames)[11].mask.any() == is_marked
