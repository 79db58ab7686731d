"""A changing scene gets modes, a steady scene gets none, and no object ends up in the modes."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest

import fgbg
from fgbg.pipeline.model import iter_segments
from tests.footage import f_measure, part, planted, read_images, scenery, write_video

pytestmark = pytest.mark.slow

SHAPE = (72, 96)
# Written from `fog_and_a_parcel()` at rank 4, with rest=10. Never write it again.
FORMAT_3 = Path(__file__).with_name("format-3.npz")


def crossing_position(frame):
    return 3 * (frame - 60) if 60 <= frame < 86 else None


def with_fog(frames):
    """Add drifting banks of fog, which remove up to 70% of the contrast."""
    x, r = np.arange(frames.shape[2]), np.arange(len(frames))[:, None, None]
    fog = 0.35 + 0.35 * np.sin(x / 25 + r / 6) * np.ones((frames.shape[1], 1))
    fog = fog if frames.ndim == 3 else fog[..., None]
    return np.rint(frames * (1 - fog) + 230 * fog).astype(np.uint8)


def with_focus_hunting(frames):
    """Raise the contrast, and blur 12 frames in every 30 as a hunting autofocus does."""
    blurs = (3 * np.sin(np.pi * (r % 30) / 12) * (r % 30 < 12) for r in range(len(frames)))
    high_contrast = np.clip(2.0 * frames - 130, 0, 255).astype(np.uint8)
    pairs = zip(high_contrast, blurs, strict=True)
    return np.array([cv2.GaussianBlur(f, (0, 0), s) if s > 0.1 else f for f, s in pairs])


def fog_and_a_parcel():
    return with_fog(planted(60, SHAPE, colour=True, place=lambda r: 40 if r >= 45 else None).frames)


def saved_mode_count(model, tmp_path):
    model.save(tmp_path / "model.npz")
    stored = np.load(tmp_path / "model.npz")
    assert stored["format_version"] == 3
    return len(stored["modes"])


@pytest.mark.parametrize("change", [with_fog, with_focus_hunting])
def test_the_background_follows_the_change_and_the_masks_show_only_the_object(change, tmp_path):
    clip, empty = (
        planted(120, SHAPE, place=crossing_position),
        planted(120, SHAPE, place=lambda _: None),
    )
    result = fgbg.separate(change(clip.frames))
    assert np.abs(part(result, "background") - change(empty.frames)).mean() < 2
    assert f_measure(part(result, "mask"), clip.masks) > 0.85
    assert len(result.events) == 1 and saved_mode_count(result.model, tmp_path) > 0


def test_a_steady_scene_gets_no_modes(tmp_path):
    assert saved_mode_count(fgbg.separate(planted(120, SHAPE).frames).model, tmp_path) == 0


def test_a_looped_steady_scene_gets_no_modes_though_its_noise_repeats(tmp_path):
    frames = np.tile(planted(13, SHAPE, place=lambda _: None, noise=3).frames, (12, 1, 1))
    assert saved_mode_count(fgbg.separate(frames).model, tmp_path) == 0


def test_the_papers_fit_gets_no_modes(tmp_path):
    frames = with_fog(planted(60, SHAPE).frames)
    assert saved_mode_count(fgbg.separate(frames, 4, detail=False).model, tmp_path) == 0


def separate_returning_visitor(seed):
    clip = planted(120, SHAPE, seed=seed, place=lambda r: 40 if r % 30 >= 19 else None)
    return clip, fgbg.separate(with_fog(clip.frames))


@pytest.mark.parametrize("seed", [0, 1, 5, 6])
def test_someone_who_keeps_coming_back_is_not_absorbed_and_the_fog_goes_on_behind_them(seed):
    clip, result = separate_returning_visitor(seed)
    masks, empty = part(result, "mask"), planted(120, SHAPE, seed=seed, place=lambda _: None)
    assert masks[clip.masks].mean() > 0.95 and masks[~clip.masks].mean() < 0.02
    assert np.abs(part(result, "background") - with_fog(empty.frames))[clip.masks].mean() < 5


@pytest.mark.parametrize("seed", [1, 3])
def test_thick_fog_does_not_set_the_light_and_so_burn_out_the_empty_scene(seed):
    (segment,) = iter_segments(separate_returning_visitor(seed)[1].model)
    assert np.mean(segment.background.empty_scene > 240) < 0.01  # The fog itself is 230.


def with_web(frames, ends):
    """Add bright swaying threads. `ends` has the columns of each thread's top and bottom."""
    threads = np.zeros_like(frames)
    for r, image in enumerate(threads):
        for top, bottom in np.rint(16 * (ends + np.sin(r / 2.3) * np.array([5, 2.5]))).astype(int):
            cv2.line(image, (top, 0), (bottom, 16 * len(image)), 255, 2, cv2.LINE_AA, 4)
    cover = np.array([cv2.GaussianBlur(image / 255, (0, 0), 1.2) for image in threads])
    return np.rint(frames * (1 - cover) + 250 * cover).astype(np.uint8)


def test_a_web_makes_no_event_and_someone_who_walks_behind_it_does():
    clip = planted(120, SHAPE, place=crossing_position)
    result = fgbg.separate(with_web(clip.frames, np.array([(25, 30), (78, 9), (58, 70)])))
    assert [(event.first_frame, event.last_frame) for event in result.events] == [(60, 85)]
    assert f_measure(part(result, "mask"), clip.masks) > 0.75


def test_the_command_the_library_and_a_saved_model_give_one_background(command):
    frames = with_fog(planted(120, SHAPE, colour=True, place=crossing_position).frames)
    command("separate", write_video("fog.mkv", frames), "--color", "--export", "background")
    (segment,) = json.loads(Path("outputs/fog/report.json").read_text())["segments"]
    written = read_images(Path("outputs/fog/background"))[..., ::-1]
    model = fgbg.load("outputs/fog")
    empty = with_fog(planted(120, SHAPE, colour=True, place=lambda _: None, noise=0).frames)
    assert segment["modes"] > 0 and np.abs(written.astype(int) - empty).mean() < 2
    for rebuilt in (
        model.background(70, color=True),
        model.apply(frames[70], color=True).background,
    ):
        assert np.abs(rebuilt - written[70]).max() <= 1


def test_a_camera_learns_modes():
    frames, subtractor = (
        with_fog(planted(300, SHAPE, place=lambda _: None).frames),
        fgbg.Subtractor(),
    )
    errors = [np.abs(subtractor.apply(frame).foreground).mean() for frame in frames]
    assert np.mean(errors[-40:]) < min(2, np.mean(errors[5:30]) / 3)


def test_an_object_that_has_rested_is_background_until_it_leaves():
    def place(frame):
        return min(3 * (frame - 30), 45) + 3 * max(frame - 110, 0) if 30 <= frame < 121 else None

    clip = planted(200, SHAPE, place=place)
    assert part(fgbg.separate(clip.frames), "mask")[30:121].any(axis=(1, 2)).all()
    result = fgbg.separate(clip.frames, rest="1s")
    shown = part(result, "mask").any(axis=(1, 2))
    assert shown[30:68].all() and not shown[74:110].any()
    assert shown[113:121].all() and not shown[121:].any()
    assert np.abs(result.model.background(90) - clip.frames[90]).mean() < 1.5
    assert result.model.apply(clip.frames[90]).mask.any()  # In other footage it has not rested.
    with pytest.raises(fgbg.OptionError, match="detail=False"):
        fgbg.separate(clip.frames, rest=5, detail=False)


def test_a_format_3_file_gives_its_backgrounds_with_modes_and_rested_objects():
    frames, model = fog_and_a_parcel(), fgbg.load(FORMAT_3)
    assert np.load(FORMAT_3)["rested"] == 1
    for at in (10, 30, 59):
        assert np.median(np.abs(model.background(at, color=True) - frames[at])) < 3


@pytest.mark.parametrize("follows", [False, True], ids=["fixed", "exposure follows"])
def test_the_scene_is_found_behind_large_smooth_leaves(follows):
    rng, scene, frames = np.random.default_rng(1), scenery((96, 128), colour=True), []
    leaves, seen = rng.uniform(0, (128, 96, 7, 180), (13, 4)), np.zeros((96, 128))
    for r in range(100):
        cover = np.zeros((96, 128), np.uint8)
        for x, y, phase, angle in leaves:
            centre = (
                round(x + 40 * np.sin(r / 7 + phase)),
                round(y + 20 * np.sin(r / 5 + 2 * phase)),
            )
            cv2.ellipse(cover, centre, (36, 20), angle, 0, 360, 1, -1)
        frame, seen = np.where(cover[..., None], (35.0, 80, 30), scene), seen + (cover == 0)
        gain = (scene.mean() / frame.mean()) ** 0.4 if follows else 1
        frames.append((gain * frame + rng.normal(0, 1.5, frame.shape)).clip(0, 255))
    assert np.median(seen) < 45
    model = fgbg.separate(np.array(frames, np.uint8)).model
    background = model.background(int(np.abs(model.gain - 1).argmin()), color=True)
    background *= np.median(scene / background.clip(1))
    assert (np.abs(background - scene).mean(axis=2) > 20)[seen > 10].mean() < 0.05
