"""The empty scene behind crowds and resting animals, and from a plate."""

from pathlib import Path

import cv2
import numpy as np
import pytest

import fgbg
from fgbg.background.alignment import Warper
from fgbg.background.batch.aligned_samples import align_samples
from fgbg.background.batch.empty_scene import empty_scene
from fgbg.background.noise import decode_noise
from fgbg.core.images import to_grey
from fgbg.pipeline.model import iter_segments
from tests.footage import f_measure, part, planted, read_images, scenery, write_images, write_video

pytestmark = pytest.mark.slow

SHAPE = (96, 128)


def add_noise(frames):
    noise = np.random.default_rng(0).normal(0, 1.5, np.shape(frames))
    return np.rint(frames + noise).clip(0, 255).astype(np.uint8)


def scene_of(frames):
    return next(iter_segments(fgbg.separate(frames, rank=4).model)).background.empty_scene


def wrong_share(frames, scene, at=0):
    """Return the share of frame `at`'s background that is over 20 grey levels from the scene."""
    return (np.abs(fgbg.separate(frames, rank=4).model.background(at) - scene) > 20).mean()


def test_the_scene_is_found_behind_a_crowd_that_hides_it_most_of_the_time():
    scene, crowd = scenery(SHAPE), scenery((96, 900), seed=1) / 2 - 20
    gaps = np.arange(900) % 220 > 150
    frames = add_noise(
        [np.where(gaps[5 * r :][:128], scene, crowd[:, 5 * r :][:, :128]) for r in range(130)]
    )
    assert (np.abs(np.median(frames, axis=0) - scene) > 20).mean() > 0.9
    assert wrong_share(frames, scene, at=25) < 0.02


@pytest.mark.parametrize("order", [1, -1], ids=["leaves", "arrives"])
def test_an_animal_that_rests_nearly_all_the_time_is_not_in_the_scene(order):
    scene = scenery(SHAPE)
    frames = [
        cv2.circle(scene.copy(), (30 + 6 * max(r - 290, 0), 50), 9, 20, -1) for r in range(300)
    ]
    assert wrong_share(add_noise(frames[::order]), scene) == 0


def test_a_car_that_differs_from_the_road_mainly_in_colour_is_not_in_the_scene():
    scene = scenery(SHAPE, colour=True)
    frames = [
        cv2.circle(scene.copy(), (min(8 * r - 200, 60), 50), 14, (40, 150, 250), -1)
        for r in range(100)
    ]
    background = fgbg.separate(add_noise(frames), rank=4, color=True).model.background(
        0, color=True
    )
    assert np.abs(background - scene).max() < 40


def test_an_animal_that_turns_on_the_spot_is_removed_wherever_the_floor_shows():
    floor, turns = np.full((160, 200), 150.0), np.linspace(0, 2 * np.pi, 64)
    places = np.rint([100 + 7 * np.cos(turns), 80 + 7 * np.sin(turns)]).astype(int).T.tolist()
    frames = add_noise([cv2.circle(floor.copy(), place, 10, 30, -1) for place in places])
    assert (np.median(frames, axis=0) < 100).sum() > 120
    assert wrong_share(frames, floor) * floor.size < 60  # A disc of radius 3 is never seen.


def test_the_report_shows_where_the_scene_is_a_guess(command):
    clip = planted(64, SHAPE, place=lambda frame: 20 if frame < 61 else None)
    command("separate", write_images(Path("rest"), clip.frames), "--no-video")
    guessed = np.load("outputs/rest/background.npz")["guessed"]
    assert guessed[clip.masks[0]].mean() > 0.9 and guessed[:, 60:].sum() == 0
    assert "is a guess" in Path("outputs/rest/report.html").read_text()


@pytest.mark.parametrize("form", ["dim", "deep", "grey", "gamma"])
def test_a_plate_in_any_light_reveals_an_object_that_never_moves(form):
    clip = planted(12, SHAPE, colour=True, place=lambda _: 50)
    plate = {
        "dim": (0.6 * clip.scene).astype(np.uint8),
        "deep": (200 * clip.scene).astype(np.uint16),
        "grey": cv2.cvtColor(clip.scene.astype(np.uint8), cv2.COLOR_RGB2GRAY),
        "gamma": (255 * (clip.scene / 255) ** 0.6).astype(np.uint8),
    }[form]
    result = fgbg.separate(clip.frames, plate=plate)
    assert f_measure(part(result, "mask"), clip.masks) > 0.93
    error = part(result, "background") - clip.scene @ [0.299, 0.587, 0.114]
    assert np.abs(error[clip.masks]).mean() < 2


def test_a_plate_of_another_size_or_view_is_refused(command, walk):
    plates = [scenery((48, 60)), scenery(seed=7), scenery()]
    write_images(Path(), [plate.astype(np.uint8) for plate in plates])
    assert (
        "60×48, but the frames are 64×48"
        in command("separate", walk, "--plate", "frame0.png", code=1).err
    )
    assert "shows another view" in command("separate", walk, "--plate", "frame1.png", code=1).err
    assert not Path("outputs").exists()
    command("separate", walk, "--plate", "frame2.png", "--no-video")


def test_a_plate_of_a_plain_arena_keeps_its_landmarks():
    floor = np.full(SHAPE, 200.0)
    floor[10:30, 10:30] = 60
    plate, *frames = add_noise([floor, *[cv2.circle(floor.copy(), (80, 60), 9, 30, -1)] * 12])
    frame = next(iter(fgbg.separate(frames, plate=plate)))
    assert np.abs(frame.background - floor).max() < 8
    assert frame.mask[60, 80] and not frame.mask[:40, :40].any()


def test_a_later_view_is_fitted_without_the_plate_and_says_so():
    first, second = (planted(40, (60, 80), seed=seed) for seed in (1, 2))
    result = fgbg.separate(np.concatenate([first.frames, second.frames]), plate=first.scene)
    with pytest.warns(fgbg.FgbgWarning, match="another view than frames 40 to 79"):
        assert f_measure(part(result, "mask")[40:], second.masks) > 0.93


def test_hard_shadows_in_some_samples_leave_no_mark_in_the_background_of_the_others():
    scene, gains = scenery(SHAPE), np.ones(SHAPE)
    gains[:, :50], gains[40:70, 80:110:3] = 0.5, 0.6
    frames = add_noise([scene * gains if r % 5 < 3 else scene for r in range(40)])
    assert wrong_share(frames, scene, at=4) < 0.002


def test_a_patch_of_sun_that_fades_is_not_a_ghost():
    scene, sun = scenery(SHAPE) * 0.7, np.ones(SHAPE)
    sun[30:50, 40:60] = 1.8
    assert wrong_share(add_noise([scene * sun] * 36 + [scene] * 4), scene * sun) < 0.002


def test_a_parked_car_is_not_in_the_scene_though_the_ground_has_edges_too():
    scene = 130 + 1.5 * (scenery(SHAPE) - 130)
    frames = [scene.copy() for _ in range(60)]
    for frame in frames[:45]:
        frame[36:60, 40:80] = 80
    assert wrong_share(add_noise(frames), scene) < 0.01


def test_a_crowd_in_plain_dark_coats_is_recognised_by_its_motion():
    rng, scene = np.random.default_rng(0), scenery(SHAPE) + 20
    starts, speeds = rng.uniform(0, 1, (20, 2)) * (160, 128), rng.uniform(-4, 4, (20, 2))
    frames = [scene.copy() for _ in range(100)]
    for r, frame in enumerate(frames):
        for coat, place in enumerate(((starts + r * speeds) % (160, 128) - 16).astype(int)):
            cv2.circle(frame, place.tolist(), 12, 20 + coat * 37 % 100 * 0.15, -1)
    assert wrong_share(add_noise(frames), scene) < 0.01


def scene_behind(samples, moving):
    """Estimate the empty scene of samples whose motion is exactly the masks in `moving`."""
    frames = add_noise(samples)
    return empty_scene(frames, list(zip(frames, frames ^ moving * np.uint8(64), strict=True)))


@pytest.fixture
def leaf():
    """Return a scene with strong edges, and masks of a leaf that usually covers one patch."""
    scene, moving = np.where(scenery(SHAPE) > 130, 230.0, 110), np.zeros((64, *SHAPE), bool)
    moving[np.arange(64) % 6 != 4, 34:60, 44:74] = True
    return scene, moving


def test_a_smooth_leaf_before_a_busy_scene_is_no_ghost(leaf):
    scene, moving = leaf
    scene[34:60, 44:74] += 25
    ground = cv2.dilate(moving[0].view(np.uint8), np.ones((9, 9))) > moving[0]
    scene[ground] = 60
    estimate = scene_behind(np.where(moving, 60, scene), moving)
    assert np.abs(estimate.scene - scene).max() < 20


def test_leaves_that_hide_the_scene_most_of_the_time_do_not_pass_for_its_noise(leaf):
    scene, moving = leaf
    leaves = 10 + 50 * (np.arange(64) % 2)[:, None, None]
    assert scene_behind(np.where(moving, leaves, scene), moving).hidden[moving].mean() > 0.99


def test_frames_whose_light_clips_the_scene_leave_no_grey_patch_in_it():
    scene = scenery((96, 128))
    scene[20:70, 30:100] = 235
    scene[35:55, 50:80] = 252
    gains = np.resize([1, 1, 1, 0.7, 0.97, 1.12], 48)
    frames = np.rint(gains[:, None, None] * scene).clip(0, 255).astype(np.uint8)
    aligned = align_samples(frames, Warper(scene.shape, None)).images
    assert np.abs(aligned[5, 38:52, 53:77] - 252.0).max() <= 3


def test_an_animal_that_leaves_only_in_the_last_frames_is_not_in_the_scene():
    scene = scenery(SHAPE)
    frames = [
        cv2.circle(scene.copy(), (30 + 6 * max(r - 295, 0), 50), 9, 20, -1) for r in range(300)
    ]
    assert wrong_share(add_noise(frames), scene) == 0


def test_few_shadows_that_a_gust_blows_aside_are_taken_for_ghosts():
    (y, x), wrong = np.indices(SHAPE, np.float32), []
    gusts = [14 * np.sin(r / 25) ** 8 * np.sin(r / 3 + y / 60) for r in range(240)]
    for seed in range(3):
        shade, ground = np.zeros(SHAPE, np.float32), scenery(SHAPE, seed) / 4 + 140
        for place in np.random.default_rng(seed).integers(10, (118, 86), (12, 2)).tolist():
            cv2.circle(shade, place, 5, 0.5, -1)
        blown = [cv2.remap(shade, np.float32(x + gust), y, cv2.INTER_LINEAR) for gust in gusts]
        wrong.append(wrong_share(add_noise(ground * (1 - np.array(blown))), ground * (1 - shade)))
    assert np.mean(wrong) < 0.017  # The shadows cover 7% of the view.


def test_a_shadow_that_passes_in_the_brightest_hour_does_not_stay_in_the_scene():
    (y, x), r = np.indices((120, 180)), np.arange(90)[:, None, None]
    shade = np.clip(np.minimum(28 - np.abs(x - 2 * r - 0.5 * (y - 85)), y - 45) / 2, 0, 1)
    sun = (np.random.default_rng(0).random(r.shape) + np.sin(np.pi * r / 90)) / 2
    scene = scenery(x.shape)
    frames = add_noise(scene * (0.55 + 0.55 * sun * (1 - shade)))
    light = cv2.blur(scene_of(frames) / scene, (9, 9))
    assert light.min() > 0.9 * light.max()


def test_a_lens_that_hunts_and_breathes_leaves_the_scene_sharp():
    scene = np.clip(3 * scenery((120, 180)) - 260, 0, 255)

    def blurred(share):
        zoom = cv2.getRotationMatrix2D((90, 60), 0, 1 + 0.04 * share)
        return cv2.GaussianBlur(cv2.warpAffine(scene, zoom, (180, 120)), (0, 0), 3.5 * share)

    frames = add_noise(
        [blurred(np.sin(0.1 * np.pi * r)) if 0 < r < 10 else scene for r in range(30)] * 2
    )
    assert np.mean(np.abs(scene_of(frames) - scene) > 25) < 0.01


def test_dark_tiles_that_a_bank_of_fog_makes_faint_are_no_ghosts():
    scene = np.full(SHAPE, 170.0)
    for x in (10, 40, 70, 100):
        scene[36:60, x : x + 18] = 40
    banks = (0.7 * np.exp(-((np.arange(128) - 3 * r + 30) ** 2) / 500) for r in range(64))
    assert (
        np.abs(scene_of(add_noise([scene + fog * (190 - scene) for fog in banks])) - scene).max()
        < 20
    )


@pytest.mark.parametrize("count", [24, 50])
def test_a_textured_car_that_fills_a_short_clip_of_bare_road_is_not_the_scene(count):
    """The car's lengthwise edges recur at the same pixels, as a scene behind leaves does."""
    car = np.tile(np.random.default_rng(0).choice([30.0, 240], 48), (70, 1))
    car[30:44] = 150
    frames = np.full((count, 120 + 140, 160), 110.0)
    for frame, top in zip(frames, np.linspace(12, 178, count).astype(int), strict=True):
        frame[top : top + 70, 50:98] = car
    result = fgbg.separate(add_noise(frames[:, 70:-70]), fps=12)
    assert np.abs(result.model.background(count // 2) - 110).mean() < 2
    assert [(event.first_frame, event.last_frame) for event in result.events] == [(0, count - 1)]


@pytest.mark.parametrize("jobs", [None, 2])
def test_someone_who_sits_down_stays_in_the_masks_through_later_segments(command, jobs):
    clip = planted(160, (96, 128), place=lambda r: min(60, 4 * (r - 20)) if r >= 20 else None)
    if jobs:
        video = write_video("sit.mkv", clip.frames)
        command("separate", video, "--segment", 40, "--jobs", jobs, "--export", "masks")
        masks = read_images(Path("outputs/sit/masks")) > 0
    else:
        masks = part(fgbg.separate(clip.frames, segment=40), "mask")
    assert f_measure(masks[120:], clip.masks[120:]) > 0.9


def test_a_car_that_leaves_between_two_segments_leaves_no_ghost():
    clip = planted(120, (96, 128), place=lambda r: 60 if r < 40 else None)
    assert not part(fgbg.separate(clip.frames, segment=40), "mask")[40:].any()


def test_the_scene_is_found_behind_a_queue_that_stops_and_goes():
    scene, rng = scenery(SHAPE, colour=True), np.random.default_rng(0)
    coats = rng.choice([15.0, 245], (3, 4, 3))
    frames = np.repeat(scene[None], 120, axis=0)
    for r, frame in enumerate(frames):
        travelled = 4 * (r // 60 * 10 + max(r % 60 - 50, 0))
        for row, column in np.ndindex(3, 4):
            left = (36 * column + 11 * row + travelled) % 144 - 16
            frame[4 + 30 * row : 28 + 30 * row, max(left, 0) : left + 22] = coats[row, column]
    assert (np.abs(np.median(frames, axis=0) - scene).max(axis=2) > 20).mean() > 0.15
    frames = add_noise(frames)
    pairs = [(to_grey(frames[r]), to_grey(frames[r + 1])) for r in range(0, 120, 2)]
    assert (np.abs(empty_scene(frames[::2], pairs).scene - scene).max(axis=2) > 20).mean() < 0.02


def test_distant_traffic_does_not_pass_for_noise():
    frames = np.repeat(scenery((180, 320))[None] / 4 + 60, 64, axis=0)
    for r, frame in enumerate(frames):
        frame[90:92, (np.arange(320) + r) % 7 < 2] = 200
    (segment,) = iter_segments(fgbg.separate(add_noise(frames), rank=4).model)
    assert decode_noise(segment.noise)[45, :, 1].mean() < 3
