"""`Subtractor`, on made footage whose truth is known."""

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


def masks_of(frames, subtractor=None, **options):
    subtractor = subtractor or fgbg.Subtractor(**options)
    return np.array([subtractor.apply(frame).mask for frame in frames])


def passing(start):
    """The box is out of view until this frame."""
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
def test_it_finds_an_object_from_the_second_frame_on_at_any_depth(form):
    clip = planted(20, SHAPE, colour=True, place=passing(1))
    frames, subtractor = form(clip.frames), fgbg.Subtractor()
    found = [subtractor.apply(frame) for frame in frames]
    assert not found[0].mask.any()
    assert f_measure([frame.mask for frame in found], clip.masks) > 0.9
    assert [(frame.index, frame.time) for frame in found] == [(n, n / 25) for n in range(20)]
    empty = form(clip.scene[None])[0]
    empty = empty @ [0.299, 0.587, 0.114] if empty.ndim == 3 else empty
    assert np.abs(found[-1].background - empty).mean() < 0.02 * np.ptp(empty)


@pytest.mark.parametrize("stays", [0, 60])
def test_the_ghost_of_someone_who_was_there_at_the_start_clears(stays):
    clip = planted(stays + 38, SHAPE, place=lambda frame: 4 + 2 * max(frame - stays, 0))
    assert f_measure(masks_of(clip.frames)[-12:], clip.masks[-12:]) > 0.9


@pytest.mark.parametrize(("rest", "fps"), [(50, 25), ("2s", 25), ("10s", 5), ("500s", 0.1)])
def test_what_rests_joins_the_background_on_time_and_leaves_no_ghost(rest, fps):
    def place(frame):
        return None if not 10 <= frame < 100 else 2 * min(frame - 10, 15)

    clip = planted(130, SHAPE, place=place)
    masks = masks_of(clip.frames, rest=rest, fps=fps)
    assert f_measure(masks[60:68], clip.masks[60:68]) > 0.9
    assert not masks[88:100].any() and not masks[-5:].any()


def test_a_faint_patch_is_learnt_long_before_a_thing_would_be():
    frames, subtractor = planted(40, SHAPE, place=lambda _: None).frames, fgbg.Subtractor(fps=1)
    frames[:, 15:45, 25:55] = 220
    frames[20:, 20:40, 30:50] = 239
    *_, last = map(subtractor.apply, frames)
    assert not last.mask.any() and abs(last.background[25:35, 35:45].mean() - 239) < 2


def test_by_default_it_is_still_there_after_a_minute():
    clip = planted(80, SHAPE, place=lambda frame: None if frame < 10 else 30)
    subtractor = fgbg.Subtractor()
    found = [subtractor.apply(frame, time) for time, frame in enumerate(clip.frames, 1000)]
    assert found[-1].time == 1079 and f_measure(found[-1].mask, clip.masks[-1]) > 0.9


@pytest.mark.parametrize("depth", [np.uint8, np.uint16])
def test_it_follows_dusk_to_a_light_in_which_its_first_scene_would_be_black(depth):
    clip = planted(220, SHAPE, place=passing(200), noise=0)
    top, last = np.iinfo(depth).max / 255, 0.1 if depth == np.uint8 else 0.02
    frames = clip.frames * top * np.geomspace(1, last, 220)[:, None, None]
    frames += np.random.default_rng(0).normal(0, 0.4, frames.shape)
    masks = masks_of(np.rint(frames).clip(0).astype(depth), fps=1)
    assert masks[:200].mean() < 0.001 and f_measure(masks[200:], clip.masks[200:]) > 0.85


def cut(frames):
    return planted(len(frames), SHAPE, seed=5, colour=True, place=passing(70)).frames


def infrared(frames):
    return (255 - frames[..., [1, 1, 1]] // 2 - frames[..., [0, 0, 0]] // 3).astype(np.uint8)


@pytest.mark.parametrize("change", [cut, infrared])
def test_another_view_is_learnt_within_two_seconds(change):
    clip = planted(90, SHAPE, colour=True, place=passing(70))
    masks = masks_of([*clip.frames[:20], *change(clip.frames)[20:]])
    assert masks[60:70].mean() < 0.002 and f_measure(masks[70:], clip.masks[70:]) > 0.85


@pytest.mark.parametrize("pixels", [3, 20])
def test_a_knocked_camera_sees_objects_in_all_of_its_new_view(pixels):
    clip = planted(90, (96, 150), place=lambda frame: None if frame < 70 else 195 - frame)
    frames = [*clip.frames[:20, :, :128], *clip.frames[20:, :, pixels : pixels + 128]]
    masks, truth = masks_of(frames), clip.masks[..., pixels : pixels + 128]
    assert masks[60:70].mean() < 0.002 and f_measure(masks[70:], truth[70:]) > 0.9
    assert masks[70:, :, -2:].sum() > 0.8 * truth[70:, :, -2:].sum()


def test_a_camera_that_starts_black_is_learnt_once_it_shows_something():
    clip = planted(80, SHAPE, place=passing(60), gain=np.arange(80) >= 5, noise=0)
    masks = masks_of(clip.frames)
    assert not masks[50:60].any() and f_measure(masks[60:], clip.masks[60:]) > 0.9


def test_a_view_that_was_only_blocked_is_known_again_with_whoever_is_now_in_it():
    clip = planted(90, SHAPE, place=lambda frame: None if frame < 70 else 30)
    clip.frames[20:70] = scenery(SHAPE, seed=9)
    assert f_measure(masks_of(clip.frames)[78:], clip.masks[78:]) > 0.9


def test_its_model_is_saved_loaded_and_carried_on_from(tmp_path):
    clip = planted(120, SHAPE, colour=True, place=lambda frame: None if frame < 110 else 30)
    first = fgbg.Subtractor(rank=9)
    *_, last = map(first.apply, clip.frames[:110])
    first.model.save(tmp_path / "background.npz")
    model = fgbg.load(tmp_path / "background.npz")
    assert (model.rank, model.first_frame, model.shape) == (9, 109, (1, *SHAPE))
    assert np.allclose(model.background(0), last.background, atol=0.01)
    assert np.allclose(model.U.T @ model.U, np.eye(9), atol=0.005)
    later, truth = clip.frames[110:], clip.masks[110:]
    assert not masks_of(later).any()
    assert f_measure(model.apply(later[0]).mask, truth[0]) > 0.9
    for start in (
        {"model": tmp_path},
        {"model": fgbg.separate(clip.frames[:30], detail=False).model},
        {"plate": clip.frames[0]},
    ):
        assert f_measure(masks_of(later, **start), truth) > 0.9


def test_refits_bring_the_factors_to_a_scene_that_has_changed():
    """A pattern of rank 1 fades in on a flat scene."""
    rng = np.random.default_rng(0)
    across, down = rng.uniform(-8, 8, (2, 64))
    scenes = [120 + np.outer(across, down) * share for share in np.linspace(0, 0.5, 110)]
    subtractor = fgbg.Subtractor(rank=2, fps=1)
    masks_of(np.rint(scenes + rng.normal(0, 1, (110, 64, 64))).astype(np.uint8), subtractor)
    assert np.linalg.norm(subtractor.model.U.T @ across) > 0.9 * np.linalg.norm(across)


def test_a_model_of_another_camera_is_doubted_and_then_replaced():
    model = fgbg.separate(planted(10, SHAPE, seed=3).frames).model
    clip = planted(70, SHAPE, place=passing(50))
    with pytest.warns(fgbg.FgbgWarning, match="another scene"):
        assert f_measure(masks_of(clip.frames, model=model)[45:], clip.masks[45:]) > 0.9
    with pytest.warns(fgbg.FgbgWarning, match="other units"):
        masks_of(clip.frames[:2] / 255, model=model)


def test_the_options_of_masks_apply():
    clip = planted(30, SHAPE, colour=True, place=passing(2))
    masks = masks_of(clip.frames, ignore=(0, 0, 40, 72), scale=0.5)
    truth = clip.masks[:, ::2, ::2] & (np.arange(48) >= 20)
    assert not masks[..., :20].any() and f_measure(masks, truth) > 0.8
    assert not masks_of(clip.frames, min_area=1000).any()
    assert fgbg.Subtractor(color=True).apply(clip.frames[0]).background.shape == (*SHAPE, 3)


@settings(max_examples=12)
@given(st.integers(1, 40), st.integers(1, 40), st.booleans(), st.integers(0, 99))
def test_the_same_frames_give_the_same_masks_whatever_is_read(rows, columns, colour, seed):
    rng = np.random.default_rng(seed)
    scenes = rng.integers(0, 256, (2, rows, columns, 3)[: 3 + colour], np.uint8)
    frames = scenes[rng.random(14).round().astype(int)]
    lazy, buffer, kept = fgbg.Subtractor(rest=4), frames[0].copy(), []
    for frame in frames:
        buffer[...] = frame  # As a camera reuses its own.
        kept.append(lazy.apply(buffer))
        assert len(lazy.model) == 1
    assert np.array_equal([frame.mask for frame in kept], masks_of(frames, rest=4))
    grey = cv2.cvtColor(frames[0], cv2.COLOR_RGB2GRAY) if colour else frames[0]
    assert np.array_equal(kept[0].original, grey)


def test_memory_does_not_grow():
    frames, subtractor, used = planted(50, (24, 32)).frames, fgbg.Subtractor(fps=1), []
    for turn in range(7):
        if turn == 1:
            tracemalloc.start()
        masks_of(frames, subtractor)
        if turn in (3, 6):
            gc.collect()
            arrays = [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]
            traces = tracemalloc.take_snapshot().filter_traces(arrays).traces
            used.append((sum(trace.size for trace in traces), len(gc.get_objects())))
    tracemalloc.stop()
    assert used[1][0] < 1.2 * used[0][0] and used[1][1] < used[0][1] + 100


def test_a_frame_that_cannot_be_used_is_refused_and_harms_nothing():
    clip, subtractor = planted(12, SHAPE, place=passing(2)), fgbg.Subtractor()
    with pytest.raises(fgbg.FgbgError, match="before the first frame"):
        _ = subtractor.model
    early = masks_of(clip.frames[:6], subtractor)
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
    assert np.array_equal([*early, *masks_of(clip.frames[6:], subtractor)], masks_of(clip.frames))


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"rest": 0}, "rest=0"), ({"rest": "soon"}, "rest soon"), ({"rank": 99}, "rank=99")],
)
def test_a_wrong_option_is_named(options, cause):
    with pytest.raises(fgbg.OptionError, match=cause):
        fgbg.Subtractor(**options).apply(np.zeros(SHAPE))


def test_a_chequered_object_is_found_in_every_frame_once_the_noise_is_known():
    clip = planted(30, SHAPE, colour=True, place=passing(1))
    found = (masks_of(clip.frames) & clip.masks).sum(axis=(1, 2))
    assert (found >= 0.95 * clip.masks.sum(axis=(1, 2))).all()
