"""Fitted backgrounds, compared with the scenes from which the clips were made."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fgbg
from fgbg.core.images import temporal_quantile
from tests.footage import f_measure, part, planted

CLIP = planted()
LIGHTS = {
    "steady": np.ones(40),
    "ramp": np.linspace(1, 0.5, 40),
    "switch": np.repeat([1, 0.55, 1, 0.55], 10),
    "flicker": 0.85 + 0.15 * np.sin(1.3 * np.arange(40)),
    "black start": np.repeat([0, 1], [24, 16]),
}


@pytest.mark.parametrize("light", LIGHTS)
@pytest.mark.parametrize("fit_frames", [None, "all"])
@pytest.mark.slow
def test_the_background_is_the_scene_in_each_frames_light(light, fit_frames):
    gain = LIGHTS[light]
    clip = planted(40, gain=gain)
    result = fgbg.separate(clip.frames, rank=8, fit_frames=fit_frames)
    assert np.abs(part(result, "background") - gain[:, None, None] * clip.scene).max() < 4
    assert f_measure(part(result, "mask")[gain > 0], clip.masks[gain > 0]) > 0.93
    assert not part(result, "mask")[gain == 0].any()


@pytest.mark.parametrize("stay", [range(48), range(12, 60)], ids=["from the start", "to the end"])
@pytest.mark.slow
def test_someone_who_stands_for_most_of_the_clip_is_not_in_the_background(stay):
    clip = planted(60, (72, 96), place=lambda frame: 5 if frame in stay else 30 + 4 * (frame % 12))
    result = fgbg.separate(clip.frames)
    assert np.abs(part(result, "background") - clip.scene).max() < 6
    assert f_measure(part(result, "mask"), clip.masks) > 0.93


def test_the_parts_add_up_and_the_factors_are_orthonormal():
    result = fgbg.separate(CLIP.frames, rank=40)
    total = part(result, "background") + part(result, "foreground")
    np.testing.assert_allclose(total, CLIP.frames, atol=1e-3)
    assert result.model.D.shape == (30, 40)
    for factor in (result.model.U, result.model.V):
        np.testing.assert_allclose(factor.T @ factor, np.eye(40), atol=1e-5)


@pytest.mark.parametrize("shape", [(144, 176), (576, 768)])
@pytest.mark.slow
def test_factors_of_real_sizes_are_orthonormal_to_the_promised_precision(shape):
    """Factors of frames this large are rounded, unless there is no detail image."""
    frames = planted(6, shape, place=lambda frame: 20 * frame).frames
    for detail, precision in ((True, 0.005), (False, 1e-5)):
        model = fgbg.separate(frames, detail=detail).model
        for factor in (model.U, model.V):
            assert np.abs(factor.T @ factor - np.eye(30)).max() < precision


def test_the_sampled_fit_is_within_a_percent_of_the_papers():
    frames = planted(150, gain=np.linspace(1, 0.7, 150)).frames
    losses = []
    for fit_frames in (None, "all"):
        result = fgbg.separate(frames, rank=6, detail=False, fit_frames=fit_frames)
        model = result.model
        assert not model.detail.any()
        residual = frames / 255 - np.einsum("lr,mr,nr->lmn", model.D, model.U, model.V)
        losses.append(np.log1p((residual / 0.05) ** 2).sum())
    assert losses[0] == pytest.approx(losses[1], rel=0.01)


def test_colour_backgrounds_are_the_colour_scene():
    clip = planted(colour=True, gain=np.linspace(1, 0.6, 30))
    backgrounds = part(fgbg.separate(clip.frames, color=True), "background")
    assert np.abs(backgrounds[[0, -1]] - [clip.scene, 0.6 * clip.scene]).mean() < 0.6
    assert next(iter(fgbg.separate(clip.frames))).background.shape == (48, 64)


@pytest.mark.parametrize(
    ("dtype", "factor", "offset"),
    [
        ("float64", 1 / 255, 0),
        ("float32", 1, 0),
        ("float16", 1, 0),
        ("int64", 1, 0),
        ("uint16", 16, 0),
        (">u2", 257, 0),
        ("uint16", 2, 29_000),
        ("int8", 1, -128),
        ("float32", 0.02, 293),
    ],
)
@pytest.mark.slow
def test_any_type_and_range_separates_like_eight_bits(dtype, factor, offset):
    frames = (CLIP.frames * float(factor) + offset).astype(dtype)[:, ::-1, ::-1]
    frames.flags.writeable = False
    result, clean = fgbg.separate(frames), fgbg.separate(CLIP.frames[:, ::-1, ::-1].copy())
    backgrounds = (part(result, "background") - offset) / factor
    assert np.abs(backgrounds - part(clean, "background")).max() <= 1
    assert f_measure(part(result, "mask"), CLIP.masks[:, ::-1, ::-1]) > 0.93


@pytest.mark.parametrize(
    ("dtype", "factor", "offset"),
    [("int32", 1, 2**30), ("float64", 1e-3, 1e6), ("int64", 1, -(2**40))],
)
@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.slow
def test_a_large_offset_costs_no_detail(tmp_path, dtype, factor, offset, colour):
    clip = planted(colour=colour)
    frames = (clip.frames * float(factor) + offset).astype(dtype)
    result = fgbg.separate(frames, color=colour)
    np.testing.assert_array_equal(part(result, "original"), frames)
    assert np.abs((part(result, "background") - offset) / factor - clip.scene).mean() < 0.6
    assert np.abs(part(result, "foreground") / factor - (clip.frames - clip.scene)).mean() < 0.6
    assert f_measure(part(result, "mask"), clip.masks) > 0.93
    result.model.save(tmp_path / "a.npz")
    np.testing.assert_array_equal(
        fgbg.load(tmp_path / "a.npz").background(3), result.model.background(3)
    )


def test_a_hot_pixel_does_not_set_the_range():
    frames = CLIP.frames * np.uint16(2) + 8000
    frames[:, 3, 3] = 65535
    assert f_measure(part(fgbg.separate(frames), "mask"), CLIP.masks) > 0.93


@pytest.mark.filterwarnings("ignore::fgbg.FgbgWarning")
@given(
    count=st.integers(2, 5),
    shape=st.tuples(st.integers(1, 40), st.integers(1, 40), st.sampled_from([1, 3])),
    dtype=st.sampled_from(["uint8", "uint16", "int32", "float32", "bool"]),
    level=st.sampled_from([0, 1, 100, None]),
    detail=st.booleans(),
    data=st.data(),
)
@pytest.mark.slow
def test_any_shape_type_and_rank_gives_a_model_that_survives_its_file(
    tmp_path_factory, count, shape, dtype, level, detail, data
):
    rank = data.draw(st.none() | st.integers(1, min(shape[:2])))
    noise = np.random.default_rng(0).integers(0, 200, (count, *shape))
    frames = (noise if level is None else np.full_like(noise, level)).astype(dtype)
    result = fgbg.separate(frames, rank, detail=detail)
    backgrounds, masks = part(result, "background"), part(result, "mask")
    assert backgrounds.shape == masks.shape == (count, *shape[:2])
    assert np.isfinite(backgrounds).all()
    if level is not None:
        assert np.abs(part(result, "foreground")).max() < 1
        assert not masks.any()
    path = tmp_path_factory.mktemp("model") / "model.npz"
    result.model.save(path)
    np.testing.assert_array_equal(fgbg.load(path).background(-1), backgrounds[-1])


def test_the_default_rank_is_lowered_for_tiny_frames_and_says_so():
    with pytest.warns(fgbg.FgbgWarning, match="lowered from 30 to 12"):
        assert fgbg.separate(CLIP.frames[:, :12]).model.rank == 12


def test_a_fit_too_large_for_memory_is_refused_before_it_is_read():
    frames = np.broadcast_to(np.uint8(0), (15_000, 4320, 7680))
    with pytest.raises(fgbg.OptionError, match=r"needs about 7,465.0 GB.*use scale"):
        fgbg.separate(frames, fit_frames="all")


@given(
    count=st.sampled_from([1, 2, 9, 300]),
    dtype=st.sampled_from(["uint8", "uint16"]),
    share=st.sampled_from([0.0, 0.3, 0.5, 1.0]),
)
def test_the_temporal_quantile_is_an_order_statistic_of_what_is_not_skipped(count, dtype, share):
    rng = np.random.default_rng(count)
    stack = rng.integers(0, np.iinfo(dtype).max + 1, (count, 3, 4), dtype)
    skip = rng.random(stack.shape) < 0.5
    for at in np.ndindex(3, 4):
        values = np.sort(stack[:, *at][~skip[:, *at] | skip[:, *at].all()])
        assert (
            temporal_quantile(stack, share, skip)[at]
            == values[int((len(values) - 1) * share + 0.5)]
        )


@pytest.mark.parametrize(("dtype", "white"), [("uint8", 255), ("uint16", 4095)])
@pytest.mark.parametrize("ground", [0, 0.005, 0.03, 0.1])
@pytest.mark.slow
def test_bright_objects_on_a_dark_field_are_found(dtype, white, ground):
    noise = np.random.default_rng(0).poisson(200 * ground, CLIP.masks.shape) / 200
    result = fgbg.separate((white * np.where(CLIP.masks, 0.7, noise)).astype(dtype), rank=5)
    assert f_measure(part(result, "mask"), CLIP.masks) > 0.93
    assert part(result, "background").max() < (ground + 0.06) * white
