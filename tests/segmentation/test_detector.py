"""Errors in the background must not become objects."""

import numpy as np
import pytest

from fgbg.core.options import Options
from fgbg.core.picture import Picture
from fgbg.pipeline.fitting import Fitter
from tests.footage import planted


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("fault", [-127, -60, 40, 80])
def test_an_error_in_the_light_map_neither_creates_nor_hides_an_object(fault, colour):
    clip = planted(40, (96, 128), colour=colour, place=lambda frame: 8 if frame == 39 else None)
    fitter = Fitter(clip.frames, Options())
    separator = fitter.separator(fitter.segments()[0])
    frame = Picture(lambda: clip.frames[39])
    light = np.zeros((32, 42), np.int8)
    light[12:18, 28:34] = light[12:18, 4:8] = fault
    state = separator.background.states([frame])[0]._replace(light=light)
    (detection,) = separator.detect(frame, state)[0].detections
    assert clip.masks[39][detection.box.slices].mean() > 0.8
