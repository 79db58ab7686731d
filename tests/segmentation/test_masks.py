"""Masks of planted objects under difficult conditions, such as shadows, shake and noise."""

import warnings

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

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


def test_a_flat_dark_object_on_flat_ground_is_found_entirely():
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
    clip = planted(40, (104, 136))
    shifts = np.random.default_rng(0).integers(0, 7, (40, 2))
    frames, truth = (
        np.stack(
            [image[y : y + 96, x : x + 128] for image, (y, x) in zip(part, shifts, strict=True)]
        )
        for part in (clip.frames, clip.masks)
    )
    assert f_measure(masks(frames), truth) > 0.93


def test_swaying_leaves_are_not_objects():
    clip = planted(64, SHAPE)
    leaves = np.where(scenery((26, 140), seed=3) > 130, 230, 60)
    for index, frame in enumerate(clip.frames):
        frame[:26] = leaves[:, round(5 + 3 * np.sin(1.1 * index)) :][:, :128]
    assert f_measure(masks(clip.frames), clip.masks) > 0.93


@pytest.mark.parametrize("noise", [2, 12])
def test_noise_and_flicker_alone_give_no_mask(noise):
    flicker = 0.85 + 0.15 * np.sin(1.3 * np.arange(60))
    predicted = masks(
        planted(60, SHAPE, colour=True, gain=flicker, noise=noise, place=lambda _: None).frames
    )
    assert predicted.mean() < 1e-4


def test_a_large_frame_gets_masks_of_its_own_size():
    clip = planted(8, (486, 648), place=lambda frame: 75 * frame, noise=0)
    assert f_measure(masks(clip.frames), clip.masks) > 0.97


def test_min_area_and_roi_each_filter_detections():
    clip = planted(30, SHAPE)
    clip.frames[10, 80:88, 100:108] = 255

    def detected(**options):
        predicted = masks(clip.frames, **options)
        return [bool(predicted[pixel]) for pixel in ((10, 84, 104), (10, 48, 30))]

    assert detected() == [True, True]
    assert detected(min_area=150) == [False, True]
    assert detected(roi=(90, 70, 30, 20)) == [True, False]
    assert detected(roi=[np.indices(SHAPE)[1] < 60, (0, 0, 4, 4)]) == [False, True]


@pytest.fixture(scope="module")
def blotched():
    """Return a model of large frames, and two frames with blotches of many sizes and contrasts."""
    clip = planted(8, (486, 648), noise=2, place=lambda _: None)
    rng = np.random.default_rng(0)
    model = fgbg.separate(clip.frames, rank=4).model
    frames = clip.frames[:2].astype(float)
    for frame in frames:
        for y, x, side in rng.integers((0, 0, 1), (480, 640, 12), (25, 3)):
            frame[y : y + side**2 // 2 + 1, x : x + 2 * side] += rng.normal() * rng.choice([3, 30])
    return model, frames.clip(0, 255).astype(np.uint8)


@given(
    low=st.floats(0.05, 5),
    factor=st.floats(1, 4),
    min_area=st.integers(0, 400),
    index=st.integers(0, 1),
)
@pytest.mark.slow
def test_higher_sensitivity_never_finds_less_and_respects_min_area_and_roi(
    blotched, low, factor, min_area, index
):
    model, frames = blotched
    fewer, more = (
        model.apply(frames[index], sensitivity=s, min_area=min_area, roi=(41, 33, 500, 401)).mask
        for s in (low, low * factor)
    )
    assert not (fewer & ~more).any()
    assert more.sum() == more[33:434, 41:541].sum()
    assert (cv2.connectedComponentsWithStats(more.view(np.uint8))[2][1:, 4] >= min_area).all()


def test_sensitivity_spans_from_nothing_to_the_faintest(blotched):
    model, frames = blotched
    areas = [model.apply(frames[0], sensitivity=s).mask.sum() for s in (0.01, 0.5, 1, 2, 8)]
    assert areas[0] == 0 and (np.diff(areas) > 0).all()


@pytest.mark.parametrize(("dtype", "ground", "noise"), [("uint8", 1, 2), ("uint16", 200, 10)])
def test_five_pixels_at_six_times_the_noise_are_found_at_1080p(dtype, ground, noise):
    """In the 16-bit case, the object's contrast is a quarter of an 8-bit grey level."""
    rng = np.random.default_rng(0)
    scene = ground * cv2.resize(scenery((54, 96)), (1920, 1080))
    frames = scene.astype("f") + noise * rng.standard_normal((10, 1080, 1920), np.float32)
    for index, frame in enumerate(frames):
        frame[300 + 7 * index :, 200 + 131 * index :][:5, :5] += 6 * noise
    predicted = masks(np.rint(frames).astype(dtype))
    areas = [mask[300 + 7 * k :, 200 + 131 * k :][:5, :5].sum() for k, mask in enumerate(predicted)]
    # One miss is allowed: an object that straddles four cells is only just at their limit.
    assert sorted(areas)[1] > 12
    assert predicted.sum(axis=(1, 2)).max() < 80


@pytest.mark.parametrize(
    ("dtype", "dimmed", "level"), [("uint16", 1, 60_000), ("uint8", 0.03, 200)]
)
def test_what_is_far_brighter_than_its_scene_is_found(dtype, dimmed, level):
    clip = planted(12, SHAPE)
    model = fgbg.separate(clip.frames.astype(dtype), rank=4).model
    frame = np.where(clip.masks[5], level, dimmed * clip.frames[5].astype(float)).astype(dtype)
    with warnings.catch_warnings(action="ignore"):
        assert f_measure(model.apply(frame).mask, clip.masks[5]) > 0.9


def test_empty_masks_cause_a_warning_if_something_moves():
    with pytest.warns(fgbg.FgbgWarning, match="masks are empty.*near frame.*sensitivity=1"):
        frames = planted(40, SHAPE, place=lambda _: None).frames
        for index, frame in enumerate(frames):
            frame[40:44, 10 + 2 * index :][:, :4] += 30
        assert not masks(frames, sensitivity=0.01).any()


def test_masks_that_cover_the_frame_for_long_cause_a_warning():
    model = fgbg.separate(planted(10).frames, rank=4).model
    frames = planted(150).frames
    frames[30:, :, :56] = 255 - scenery(seed=4)[:, :56] / 3
    with pytest.warns(fgbg.FgbgWarning) as caught:
        part(fgbg.separate(frames, model=model), "mask")
    assert any("objects from frame 30 on" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("roi", "message"),
    [
        ((40, 0, 30, 10), "30×10 at 40,0.*64×48"),
        (np.ones((10, 20)), "20×10.*64×48"),
        (np.zeros((48, 64)), "all black"),
        ((1, 2), "x,y,width,height"),
    ],
)
def test_a_region_that_does_not_fit_is_refused(roi, message):
    with pytest.raises(fgbg.OptionError, match=message):
        fgbg.separate(planted().frames, roi=roi)


def test_an_object_reaches_the_edge_of_a_frame_that_has_shifted():
    clip = planted(40, (104, 136), place=lambda _: None)
    frames = np.concatenate([clip.frames[:30, :96, :128], clip.frames[30:, 3:99, :128]])
    frames[34:37, 70:, 40:80] = 10
    predicted = masks(frames)
    assert predicted[34:37, -6:, 42:78].all() and not predicted[37:].any()


def test_a_saturated_wall_is_not_an_object_in_dimmer_light():
    scene = scenery(SHAPE)
    scene[30:46, 50:70] = 340
    frames = np.array([scene] * 8 + [0.7 * scene]).clip(0, 255).astype(np.uint8)
    assert not fgbg.separate(frames[:8], rank=4).model.apply(frames[8]).mask.any()


@pytest.fixture(scope="module")
def smooth_scene():
    """Return a model of a large scene with little texture, and one more frame of it as floats."""
    rng = np.random.default_rng(0)
    scene = cv2.resize(scenery((12, 16)), (648, 486))
    frames = np.rint(scene + rng.normal(0, 2, (9, 486, 648)))
    return fgbg.separate(frames[:8].astype(np.uint8), rank=4).model, frames[8]


def test_a_small_blurred_object_gets_no_rim(smooth_scene):
    model, frame = smooth_scene
    bird = np.zeros((486, 648))
    bird[200:203, 300:307] = 1
    bird = cv2.GaussianBlur(bird, (0, 0), 0.8)
    mask = model.apply((frame - 100 * bird).astype(np.uint8)).mask
    assert mask[201, 303] and bird[mask].min() > 0.1


def test_small_objects_of_an_hd_frame_are_all_found_beside_a_large_one():
    rng = np.random.default_rng(0)
    scene = cv2.resize(scenery((36, 64)), (1280, 720))
    frames = scene.astype("f") + rng.normal(0, 2, (9, 720, 1280)).astype("f")
    boxes = [
        np.s_[y : y + 14, x : x + 20] for y in range(100, 260, 40) for x in range(300, 600, 50)
    ]
    for box in [*boxes, np.s_[300:600, 500:900]]:
        frames[8][box] = rng.choice([25, 235])
    frames = frames.clip(0, 255).astype(np.uint8)
    mask = fgbg.separate(frames[:8], rank=4).model.apply(frames[8]).mask
    assert min(mask[box].mean() for box in boxes) > 0.8 and mask[300:600, 500:900].mean() > 0.95
    assert mask.sum() < 1.1 * (300 * 400 + 14 * 20 * len(boxes))


@pytest.mark.slow
def test_a_slow_faint_figure_in_a_large_infrared_frame_is_found_in_most_frames():
    """The figure is 25×120 pixels, and differs by twice the sensor's noise."""
    rng = np.random.default_rng(0)
    scene = 0.5 * cv2.resize(scenery((54, 48)), (960, 1088)).astype("f")
    frames, truth = [], []
    for index in range(40):
        figure, x = np.zeros(scene.shape, "f"), 200 + 3 * index
        if index >= 16:
            cv2.ellipse(figure, (x, 345), (12, 34), 0, 0, 360, 1, -1)
            cv2.circle(figure, (x, 308), 8, 1, -1)
            for foot in (-7, 7):
                cv2.line(figure, (x + foot // 2, 365), (x + foot, 417), 1, 9)
        noise = 3 * rng.standard_normal(scene.shape, "f")
        frames.append(np.rint(scene + 6 * cv2.blur(figure, (3, 3)) + noise).astype(np.uint8))
        truth.append(figure > 0)
    predicted = masks(np.array(frames))
    shares = [mask[true].mean() for mask, true in zip(predicted[16:], truth[16:], strict=True)]
    assert np.mean(np.greater(shares, 0.5)) > 0.8 and not predicted[:16].any()
