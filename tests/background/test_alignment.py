"""Backgrounds under local light, camera shake and a border."""

import cv2
import numpy as np
import pytest

import fgbg
from fgbg.background.alignment import Warper
from fgbg.background.batch.aligned_samples import align_samples
from fgbg.background.batch.empty_scene import empty_scene
from fgbg.background.camera_motion import MotionEstimator, apply_shift
from tests.footage import f_measure, part, planted, scenery

SHAPE = (120, 160)


def mean_residual(frames, masks):
    """Return the mean absolute foreground of the pixels that are well clear of objects."""
    near = np.array([cv2.dilate(mask.view(np.uint8), np.ones((5, 5))) for mask in masks])
    return np.abs(part(fgbg.separate(frames, rank=8), "foreground"))[near == 0].mean()


@pytest.fixture(scope="module")
def steady_residual():
    return mean_residual(*planted(40, SHAPE, noise=2)[:2])


def dimmed():
    """Return frames and masks of a clip whose left side dims from frame 20 on."""
    gain = np.ones((40, 1, 160))
    gain[20:] = np.interp(range(160), (70, 90), (0.55, 1))
    return planted(40, SHAPE, gain=gain, noise=2)[:2]


def shaken():
    """Return frames and masks of a clip whose camera shakes from frame 10 on."""
    clip = planted(40, (126, 166), noise=2)
    shifts = np.random.default_rng(0).integers(0, 7, (40, 2))
    shifts[:10] = 3
    return [
        np.stack(
            [image[y : y + 120, x : x + 160] for image, (y, x) in zip(images, shifts, strict=True)]
        )
        for images in clip[:2]
    ]


def fisheye():
    """Return frames and masks of a fading clip inside a dark circular border."""
    clip = planted(40, SHAPE, gain=np.linspace(1, 0.4, 40), noise=2)
    inside = np.hypot(*(np.indices(SHAPE) - [[[60]], [[80]]])) < 52
    return np.where(inside, clip.frames, np.uint8(16)), clip.masks & inside


@pytest.mark.parametrize("make", [dimmed, shaken, fisheye])
@pytest.mark.slow
def test_light_shake_and_a_border_hardly_raise_the_residual(steady_residual, make):
    frames, truth = make()
    assert mean_residual(frames, truth) < 1.5 * steady_residual
    assert f_measure(part(fgbg.separate(frames, rank=8), "mask"), truth) > 0.93


@pytest.mark.parametrize("level", [0, 16])
def test_a_border_stays_put_while_the_picture_in_it_shakes(level):
    (frames, truth), inside = shaken(), np.hypot(*(np.indices(SHAPE) - [[[60]], [[80]]])) < 70
    result = fgbg.separate(np.where(inside, frames, np.uint8(level)), rank=8)
    assert np.abs(part(result, "foreground")[:, ~inside]).mean() < 0.5
    assert (part(result, "mask") & ~truth).mean() < 0.003


def test_frames_with_neither_light_nor_shake_store_nothing(tmp_path, monkeypatch):
    """Modes are turned off, because a mode could also explain the local light."""
    monkeypatch.setattr("fgbg.pipeline.fitting.with_modes", lambda fitted, _: fitted[0])
    fgbg.separate(dimmed()[0], rank=8).model.save(tmp_path / "a.npz")
    stored = np.load(tmp_path / "a.npz")
    assert stored["light_frames"].tolist() == list(range(20, 40))
    assert stored["shift"].size == stored["border"].size == 0


def test_the_papers_fit_applies_neither_local_light_nor_shift():
    result = fgbg.separate(shaken()[0], rank=8, fit_frames="all", detail=False)
    model = result.model
    plain = 255 * np.einsum("lr,mr,nr->lmn", model.D, model.U, model.V)
    np.testing.assert_allclose(part(result, "background"), plain, atol=0.01)
    assert f_measure(part(result, "mask"), shaken()[1]) > 0.93


def test_small_objects_are_found_in_large_shaken_frames():
    scene = planted(1, (492, 654), noise=0, place=lambda _: None).frames[0]
    rng = np.random.default_rng(0)
    frames = np.stack([scene[y : y + 486, x : x + 648] for y, x in rng.integers(0, 7, (12, 2))])
    frames = (frames + rng.normal(0, 1.5, frames.shape)).astype(np.uint8)
    truth = np.zeros(frames.shape, bool)
    for index in range(12):
        truth[index, 200:206, 50 + 40 * index :][:, :6] = True
    frames[truth] = 10
    assert f_measure(part(fgbg.separate(frames, rank=8), "mask"), truth) > 0.8


@pytest.mark.parametrize("seed", range(4))
def test_a_drift_is_found_on_bare_ground_whose_tones_have_changed(seed):
    rng, ground = np.random.default_rng(seed), np.full((200, 300), 110, np.float32)
    ground[rng.integers(0, 200, 150), rng.integers(0, 300, 150)] = 400
    ground = cv2.GaussianBlur(ground, (0, 0), 1.2)
    drift = np.array([[1, 0, 1.0], [0, 1, -0.5]])
    frame = apply_shift(ground, drift) + np.linspace(-11, 11, 300)
    shift = MotionEstimator(ground.astype(np.uint8)).shift(frame.astype(np.uint8))
    assert shift is not None
    pixels = [*np.indices((300, 200)), np.ones((300, 200))]
    errors = np.hypot(*np.tensordot(shift - drift, pixels, 1))
    assert errors.mean() < 0.15 and errors.max() < 0.25


def test_a_shift_is_found_though_a_rolling_shutter_bends_the_frame():
    scene, (y, x) = scenery((200, 300)).astype(np.uint8), np.indices((200, 300), np.float32)
    frame = cv2.remap(scene, x - 6 + 2 * np.sin(y / 9), y + 2 * np.sin(x / 9), cv2.INTER_LINEAR)
    shift = MotionEstimator(scene).shift(frame)
    assert shift is not None
    np.testing.assert_allclose(shift @ (150, 100, 1), (156, 100), atol=1.5)


def test_samples_are_aligned_again_once_the_objects_in_their_first_reference_are_gone():
    clip, lorry = planted(32, (96, 128), place=lambda _: None), np.zeros((32, 96, 128), bool)
    for r in range(32):
        lorry[r, 33 * (r % 3) :, 14:][:30, :100] = True
    frames = np.where(lorry, np.uint8(20), clip.frames)
    frames[::2, :, :50] = 0.7 * frames[::2, :, :50]
    aligned = align_samples(frames, Warper((96, 128), None)).images
    scene = empty_scene(aligned, list(zip(frames, frames, strict=True))).scene
    assert (np.abs(aligned.astype(int) - scene)[~lorry] > 15).mean() < 0.0075
