"""`Subtractor`, on synthetic footage with known ground truth."""

import gc
import tracemalloc

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fgbg
from tests.footage import f_measure, planted, scenery

SHAPE = (72, 96)


def subtract(frames, subtractor=None, **options):
    subtractor = subtractor or fgbg.Subtractor(**options)
    return np.array([subtractor.apply(frame).mask for frame in frames])


def entering_at(start):
    """Return a path for `planted` on which the box enters the view at frame `start`."""
    return lambda frame: None if frame < start else 2 * (frame - start) % 80


@pytest.mark.parametrize(
    "form",
    [
        lambda frames: frames,
        lambda frames: frames[..., 1],
        lambda frames: frames.astype(np.uint16) * 16,
        lambda frames: frames[..., 1] / 255,
        lambda frames: frames[..., 1] / 100 + 1e7,
    ],
    ids=["rgb", "grey", "12 bits", "floats", "far from zero"],
)
def test_an_object_is_found_from_the_second_frame_at_any_bit_depth(form):
    clip = planted(20, SHAPE, colour=True, place=entering_at(1))
    frames = form(clip.frames)
    subtractor = fgbg.Subtractor()
    results = [subtractor.apply(frame) for frame in frames]
    assert not results[0].mask.any()
    assert f_measure([frame.mask for frame in results], clip.masks) > 0.9
    assert [(frame.index, frame.time) for frame in results] == [(n, n / 25) for n in range(20)]
    empty = form(clip.scene[None])[0]
    empty = empty @ [0.299, 0.587, 0.114] if empty.ndim == 3 else empty
    assert np.abs(results[-1].background - empty).mean() < 0.02 * np.ptp(empty)


@pytest.mark.parametrize("stays", [0, 60])
def test_the_ghost_of_an_object_present_at_the_start_clears(stays):
    clip = planted(stays + 38, SHAPE, place=lambda frame: 4 + 2 * max(frame - stays, 0))
    assert f_measure(subtract(clip.frames)[-12:], clip.masks[-12:]) > 0.9


def test_ghosts_clear_although_dense_traffic_keeps_passing_over_them():
    """Cars cover a third of the road, so the first frame is wrong there by about 37 levels."""
    rng, scene, road = np.random.default_rng(0), scenery((144, 192)), np.s_[56:88]
    frames = np.repeat(scene[None], 200, 0)
    for lane in range(4):
        for start in range(5 * lane, 5 * lane + 192, 24):
            level = rng.choice([10, 245])
            for index, frame in enumerate(frames):
                columns = (start + (-1) ** lane * index + np.arange(8)) % 192
                frame[road][8 * lane : 8 * lane + 8, columns] = level
    frames += rng.normal(0, 1, frames.shape)
    *_, last = map(fgbg.Subtractor().apply, frames.clip(0, 255).astype(np.uint8))
    assert np.abs(last.background - scene)[road].mean() < 15


@pytest.mark.parametrize(("rest", "fps"), [(50, 25), ("2s", 25), ("10s", 5), ("500s", 0.1)])
def test_a_resting_object_joins_the_background_on_time_and_leaves_no_ghost(rest, fps):
    def place(frame):
        return None if not 10 <= frame < 100 else 2 * min(frame - 10, 15)

    clip = planted(130, SHAPE, place=place)
    masks = subtract(clip.frames, rest=rest, fps=fps)
    assert f_measure(masks[60:68], clip.masks[60:68]) > 0.9
    assert not masks[88:100].any() and not masks[-5:].any()


def test_a_faint_change_joins_the_background_long_before_the_rest_time():
    frames = planted(40, SHAPE, place=lambda _: None).frames
    subtractor = fgbg.Subtractor(fps=1)
    frames[:, 15:45, 25:55] = 220
    frames[20:, 20:40, 30:50] = 239
    *_, last = map(subtractor.apply, frames)
    assert not last.mask.any() and abs(last.background[25:35, 35:45].mean() - 239) < 2


def test_by_default_a_resting_object_is_still_foreground_after_a_minute():
    clip = planted(80, SHAPE, place=lambda frame: None if frame < 10 else 30)
    subtractor = fgbg.Subtractor()
    results = [subtractor.apply(frame, time) for time, frame in enumerate(clip.frames, 1000)]
    assert results[-1].time == 1079 and f_measure(results[-1].mask, clip.masks[-1]) > 0.9


@pytest.mark.parametrize("depth", [np.uint8, np.uint16])
def test_the_background_follows_dusk_to_near_darkness(depth):
    clip = planted(220, SHAPE, place=entering_at(200), noise=0)
    scale = np.iinfo(depth).max / 255
    final_gain = 0.1 if depth == np.uint8 else 0.02
    frames = clip.frames * scale * np.geomspace(1, final_gain, 220)[:, None, None]
    frames += np.random.default_rng(0).normal(0, 0.4, frames.shape)
    masks = subtract(np.rint(frames).clip(0).astype(depth), fps=1)
    assert masks[:200].mean() < 0.001 and f_measure(masks[200:], clip.masks[200:]) > 0.85


def another_scene(frames):
    return planted(len(frames), SHAPE, seed=5, colour=True, place=entering_at(70)).frames


def infrared(frames):
    return (255 - frames[..., [1, 1, 1]] // 2 - frames[..., [0, 0, 0]] // 3).astype(np.uint8)


@pytest.mark.parametrize("change", [another_scene, infrared])
def test_another_view_is_learnt_within_two_seconds(change):
    clip = planted(90, SHAPE, colour=True, place=entering_at(70))
    masks = subtract([*clip.frames[:20], *change(clip.frames)[20:]])
    assert masks[60:70].mean() < 0.002 and f_measure(masks[70:], clip.masks[70:]) > 0.85


@pytest.mark.parametrize("pixels", [3, 20])
def test_a_knocked_camera_sees_objects_in_all_of_its_new_view(pixels):
    clip = planted(90, (96, 150), place=lambda frame: None if frame < 70 else 195 - frame)
    frames = [*clip.frames[:20, :, :128], *clip.frames[20:, :, pixels : pixels + 128]]
    masks, truth = subtract(frames), clip.masks[..., pixels : pixels + 128]
    assert masks[60:70].mean() < 0.002 and f_measure(masks[70:], truth[70:]) > 0.9
    assert masks[70:, :, -2:].sum() > 0.8 * truth[70:, :, -2:].sum()


def test_a_camera_that_starts_black_is_learnt_once_the_scene_appears():
    clip = planted(80, SHAPE, place=entering_at(60), gain=np.arange(80) >= 5, noise=0)
    masks = subtract(clip.frames)
    assert not masks[50:60].any() and f_measure(masks[60:], clip.masks[60:]) > 0.9


def test_a_blocked_view_is_recognised_again_and_new_objects_in_it_are_found():
    clip = planted(90, SHAPE, place=lambda frame: None if frame < 70 else 30)
    clip.frames[20:70] = scenery(SHAPE, seed=9)
    assert f_measure(subtract(clip.frames)[78:], clip.masks[78:]) > 0.9


def test_the_model_can_be_saved_loaded_and_used_as_a_start(tmp_path):
    clip = planted(120, SHAPE, colour=True, place=lambda frame: None if frame < 110 else 30)
    first = fgbg.Subtractor(rank=9)
    *_, last = map(first.apply, clip.frames[:110])
    first.model.save(tmp_path / "background.npz")
    model = fgbg.load(tmp_path / "background.npz")
    assert (model.rank, model.first_frame, model.shape) == (9, 109, (1, *SHAPE))
    assert np.allclose(model.background(0), last.background, atol=0.01)
    assert np.allclose(model.U.T @ model.U, np.eye(9), atol=0.005)
    later, truth = clip.frames[110:], clip.masks[110:]
    assert not subtract(later).any()
    assert f_measure(model.apply(later[0]).mask, truth[0]) > 0.9
    for start in (
        {"model": tmp_path},
        {"model": fgbg.separate(clip.frames[:30], detail=False).model},
        {"plate": clip.frames[0]},
    ):
        assert f_measure(subtract(later, **start), truth) > 0.9


def test_refits_adapt_the_factors_to_a_changed_scene():
    """A rank-1 pattern fades in on a flat scene."""
    rng = np.random.default_rng(0)
    across, down = rng.uniform(-8, 8, (2, 64))
    scenes = [120 + np.outer(across, down) * share for share in np.linspace(0, 0.5, 110)]
    subtractor = fgbg.Subtractor(rank=2, fps=1)
    subtract(np.rint(scenes + rng.normal(0, 1, (110, 64, 64))).astype(np.uint8), subtractor)
    assert np.linalg.norm(subtractor.model.U.T @ across) > 0.9 * np.linalg.norm(across)


def test_a_model_of_another_camera_gives_a_warning_and_is_replaced():
    model = fgbg.separate(planted(10, SHAPE, seed=3).frames).model
    clip = planted(70, SHAPE, place=entering_at(50))
    with pytest.warns(fgbg.FgbgWarning, match="another scene"):
        assert f_measure(subtract(clip.frames, model=model)[45:], clip.masks[45:]) > 0.9
    with pytest.warns(fgbg.FgbgWarning, match="other units"):
        subtract(clip.frames[:2] / 255, model=model)


def test_mask_options_apply():
    clip = planted(30, SHAPE, colour=True, place=entering_at(2))
    masks = subtract(clip.frames, ignore=(0, 0, 40, 72), scale=0.5)
    truth = clip.masks[:, ::2, ::2] & (np.arange(48) >= 20)
    assert not masks[..., :20].any() and f_measure(masks, truth) > 0.8
    assert not subtract(clip.frames, min_area=1000).any()
    assert fgbg.Subtractor(color=True).apply(clip.frames[0]).background.shape == (*SHAPE, 3)


@settings(max_examples=12)
@given(st.integers(1, 40), st.integers(1, 40), st.booleans(), st.integers(0, 99))
@pytest.mark.slow
def test_masks_do_not_depend_on_when_results_are_read(rows, columns, colour, seed):
    rng = np.random.default_rng(seed)
    scenes = rng.integers(0, 256, (2, rows, columns, 3)[: 3 + colour], np.uint8)
    frames = scenes[rng.random(14).round().astype(int)]
    lazy = fgbg.Subtractor(rest=4)
    buffer = frames[0].copy()
    results = []
    for frame in frames:
        buffer[...] = frame  # Cameras reuse their buffers in the same way.
        results.append(lazy.apply(buffer))
        assert len(lazy.model) == 1
    assert np.array_equal([frame.mask for frame in results], subtract(frames, rest=4))
    grey = cv2.cvtColor(frames[0], cv2.COLOR_RGB2GRAY) if colour else frames[0]
    assert np.array_equal(results[0].original, grey)


@pytest.mark.slow
def test_memory_does_not_grow():
    frames = planted(50, (24, 32)).frames
    subtractor = fgbg.Subtractor(fps=1)
    usage = []
    for repeat in range(7):
        if repeat == 1:
            tracemalloc.start()
        subtract(frames, subtractor)
        if repeat in (3, 6):
            gc.collect()
            arrays = [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]
            traces = tracemalloc.take_snapshot().filter_traces(arrays).traces
            usage.append((sum(trace.size for trace in traces), len(gc.get_objects())))
    tracemalloc.stop()
    assert usage[1][0] < 1.2 * usage[0][0] and usage[1][1] < usage[0][1] + 100


def test_an_unusable_frame_is_refused_and_does_not_affect_later_masks():
    clip = planted(12, SHAPE, place=entering_at(2))
    subtractor = fgbg.Subtractor()
    with pytest.raises(fgbg.FgbgError, match="before the first frame"):
        _ = subtractor.model
    early = subtract(clip.frames[:6], subtractor)
    for image, cause in (
        (clip.frames[0, :50], "is 96×50 uint8, but the first was 96×72 uint8"),
        (clip.frames[0].astype(np.uint16), "is 96×72 uint16"),
        (None, "is None"),
        (np.full(SHAPE, np.nan), "nan"),
    ):
        with pytest.raises(fgbg.InputError, match=cause):
            subtractor.apply(image)
    with pytest.raises(fgbg.OptionError, match=r"after the last frame's 0\.2, not 0\.1"):
        subtractor.apply(clip.frames[6], 0.1)
    assert np.array_equal([*early, *subtract(clip.frames[6:], subtractor)], subtract(clip.frames))


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"rest": 0}, "rest=0"), ({"rest": "soon"}, "rest=soon"), ({"rank": 99}, "rank=99")],
)
def test_a_wrong_option_is_named(options, cause):
    with pytest.raises(fgbg.OptionError, match=cause):
        fgbg.Subtractor(**options).apply(np.zeros(SHAPE))


def test_a_chequered_object_is_found_in_every_frame_once_the_noise_is_known():
    clip = planted(30, SHAPE, colour=True, place=entering_at(1))
    detected_pixels = (subtract(clip.frames) & clip.masks).sum(axis=(1, 2))
    assert (detected_pixels >= 0.95 * clip.masks.sum(axis=(1, 2))).all()
