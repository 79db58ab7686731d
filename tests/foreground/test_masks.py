"""Masks against planted objects, under what makes them hard."""

import cv2
import numpy as np
import pytest

import fgbg
from tests.footage import f_measure, part, planted, scenery

SHAPE = (96, 128)


def masks(frames, **options):
    return part(fgbg.separate(frames, rank=4, **options), "mask")


def test_a_shadow_is_not_an_object():
    clip = planted(40, SHAPE, colour=True)
    shadows = [cv2.blur(np.roll(mask, 34, axis=0) * 1.0, (9, 9)) for mask in clip.masks]
    frames = (clip.frames * (1 - 0.3 * np.array(shadows))[..., None]).astype(np.uint8)
    assert f_measure(masks(frames), clip.masks) > 0.95


def test_a_flat_dark_object_on_flat_ground_is_whole():
    frames, truth = np.full((30, *SHAPE), 150, np.uint8), np.zeros((30, *SHAPE), bool)
    truth[20:24, 30:60, 40:80] = True
    frames[truth] = 90
    assert f_measure(masks(frames), truth) > 0.9


def test_colour_finds_what_grey_cannot():
    clip = planted(30, SHAPE)
    frames = np.stack([clip.frames] * 3, axis=3).astype(int)
    frames[clip.masks] = np.broadcast_to(clip.scene, clip.masks.shape)[clip.masks, None] + [
        50,
        -25,
        0,
    ]
    assert f_measure(masks(frames.astype(np.uint8)), clip.masks) > 0.9


def test_half_the_frame_may_be_dimmed():
    gain = np.ones((40, 1, 128))
    gain[20:] = 0.6 + 0.4 / (1 + np.exp(-(np.arange(128) - 64) / 4))
    clip = planted(40, SHAPE, gain=gain)
    assert f_measure(masks(clip.frames), clip.masks) > 0.93


def test_a_shaking_camera_is_allowed_for():
    clip, shifts = planted(40, (104, 136)), np.random.default_rng(0).integers(0, 7, (40, 2))
    frames, truth = (
        np.stack(
            [image[y : y + 96, x : x + 128] for image, (y, x) in zip(part, shifts, strict=True)]
        )
        for part in (clip.frames, clip.masks)
    )
    with pytest.warns(fgbg.FgbgWarning, match="shakes"):
        assert f_measure(masks(frames), truth) > 0.93


def test_swaying_leaves_are_not_objects():
    clip, leaves = planted(64, SHAPE), np.where(scenery((26, 140), seed=3) > 130, 230, 60)
    for index, frame in enumerate(clip.frames):
        frame[:26] = leaves[:, round(5 + 3 * np.sin(1.1 * index)) :][:, :128]
    assert f_measure(masks(clip.frames), clip.masks) > 0.93


@pytest.mark.parametrize("noise", [2, 12])
def test_noise_and_flicker_alone_give_no_mask(noise):
    flicker = 0.85 + 0.15 * np.sin(1.3 * np.arange(60))
    found = masks(
        planted(60, SHAPE, colour=True, gain=flicker, noise=noise, place=lambda _: None).frames
    )
    assert found.mean() < 1e-4


def test_a_large_frame_gets_masks_of_its_own_size():
    clip = planted(8, (486, 648), place=lambda frame: 75 * frame, noise=0)
    assert f_measure(masks(clip.frames), clip.masks) > 0.97


def test_sensitivity_area_and_region_each_do_their_job():
    clip = planted(30, SHAPE)
    clip.frames[10, 4:24, 4:24] += 25  # Faint.
    clip.frames[10, 80:88, 100:108] = 255  # Small.
    faint, small, box = (10, 14, 14), (10, 84, 104), (10, 48, 30)

    def seen(**options):
        found = masks(clip.frames, **options)
        return [bool(found[at]) for at in (faint, small, box)]

    assert seen() == [False, True, True]
    assert seen(sensitivity=2.5) == [True, True, True]
    assert seen(min_area=150) == [False, False, True]
    assert seen(roi=(90, 70, 30, 20)) == [False, True, False]
    assert seen(roi=[np.indices(SHAPE)[1] < 60, (0, 0, 4, 4)]) == [False, False, True]


@pytest.mark.parametrize(
    ("roi", "message"),
    [
        ((40, 0, 30, 10), "30×10 at 40,0.*64×48"),
        (np.ones((10, 20)), "20×10.*64×48"),
        (np.zeros((48, 64)), "all black"),
        ((1, 2, 3), "x,y,width,height"),
    ],
)
def test_a_region_that_does_not_fit_is_refused(roi, message):
    with pytest.raises(fgbg.OptionError, match=message):
        fgbg.separate(planted().frames, roi=roi)
