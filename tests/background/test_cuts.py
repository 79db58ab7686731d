"""Which changes of view begin a new segment, and which do not."""

from itertools import product

import cv2
import numpy as np
import pytest

import fgbg
from tests.footage import f_measure, part, planted, scenery

SHAPE = (60, 80)


def segment_starts(frames):
    """Separate the frames, and return each segment's first frame and the result."""
    result = fgbg.separate(frames, rank=4)
    return [segment.first_frame for segment in result.model.segments], result


def test_a_cut_begins_a_segment_at_the_exact_frame():
    clips = [planted(count, SHAPE, seed=count) for count in (47, 66, 40)]
    starts, result = segment_starts(np.concatenate([clip.frames for clip in clips]))
    assert starts == [0, 47, 113]
    assert f_measure(part(result, "mask"), np.concatenate([clip.masks for clip in clips])) > 0.93


def test_a_moved_camera_begins_a_segment():
    wide = planted(100, (66, 90)).frames
    assert segment_starts(np.concatenate([wide[:53, :60, :80], wide[53:, 6:, 10:]]))[0] == [0, 53]


@pytest.mark.parametrize("speed", [0, 3], ids=["stopped", "passing"])
def test_a_lorry_that_fills_the_view_begins_no_segment(speed):
    frames, lorry = planted(150, SHAPE).frames, scenery((60, 300), seed=5)
    for index in range(50):
        frames[50 + index] = lorry[:, speed * index : speed * index + 80]
    assert segment_starts(frames)[0] == [0]


@pytest.mark.parametrize("before", [0.0, 0.25])
def test_a_light_switched_on_begins_no_segment(before):
    starts, result = segment_starts(planted(100, SHAPE, gain=np.repeat([before, 1.2], 50)).frames)
    assert (starts, result.warnings) == ([0], [])


@pytest.mark.parametrize(("count", "speed"), [(24, 2), (90, 0.3), (90, 3)])
def test_a_pan_gets_a_warning(count, speed):
    wide = scenery((60, 400)).astype(np.uint8)
    frames = np.stack([wide[:, int(speed * index) :][:, :80] for index in range(count)])
    with pytest.warns(fgbg.FgbgWarning) as caught:
        fgbg.separate(frames, rank=4)
    assert any("does not suit" in str(warning.message) for warning in caught)


def test_a_switch_to_infrared_begins_a_segment_and_loses_no_frame():
    clip = planted(90, SHAPE, colour=True)
    frames = clip.frames.copy()
    frames[43:] = frames[43:, ..., :1]
    starts, result = segment_starts(frames)
    assert starts == [0, 43]
    assert f_measure(part(result, "mask"), clip.masks) > 0.93


@pytest.mark.parametrize("speed", [0.5, 2, 6])
@pytest.mark.parametrize("rows", [(225,), (25, 225)])
@pytest.mark.slow
def test_a_pan_under_a_fixed_caption_gets_a_warning(speed, rows):
    wide = scenery((240, 1100)).astype(np.uint8)
    frames = np.stack([wide[:, int(speed * index) :][:, :320] for index in range(120)])
    for frame, row in product(frames, rows):
        cv2.putText(frame, "CAMERA 01 2026-03-01", (5, row), 0, 0.8, 255, 2)
    with pytest.warns(fgbg.FgbgWarning) as caught:
        fgbg.separate(frames, rank=4)
    assert any("does not suit" in str(warning.message) for warning in caught)


def test_a_dark_field_whose_grain_a_codec_renews_stays_one_view():
    (y, x), rng = np.indices((120, 160)), np.random.default_rng(0)
    grains = rng.normal(20, 1.5, (2, 120, 160)).repeat(60, axis=0)
    spots = [
        sum(np.exp(-((x - 15 - r) ** 2 + (y - row) ** 2) / 8) for row in (30, 90))
        for r in range(120)
    ]
    starts, result = segment_starts(np.rint(grains + 160 * np.array(spots)).astype(np.uint8))
    assert starts == [0]
    assert all(frame.mask.any() for frame in result)


def test_a_lorry_that_stops_and_slowly_leaves_begins_no_segment():
    frames, lorry = planted(800, SHAPE).frames, scenery(SHAPE, seed=5)
    for index in range(400):
        width = min(80, (400 - index) // 4)
        frames[50 + index, :, :width] = lorry[:, :width]
    assert segment_starts(frames)[0] == [0]


@pytest.mark.slow
def test_a_switch_to_infrared_begins_a_segment_on_a_busy_road():
    frames = planted(120, SHAPE, colour=True, place=lambda _: None).frames
    traffic = scenery((30, 400), seed=3, colour=True)
    for index, frame in enumerate(frames):
        frame[30:] = traffic[:, 2 * index : 2 * index + 80]
    frames[63:] = frames[63:, ..., :1]
    assert segment_starts(frames)[0] == [0, 63]
