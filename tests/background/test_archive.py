"""Saving and loading model files, including older formats and damaged files."""

import io
import re
import shutil
import struct
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fgbg
from fgbg.background import npz
from tests.footage import f_measure, part, planted

# Written by the first release from `planted(colour=True)` at rank 4. Never write it again.
FORMAT_1 = Path(__file__).with_name("format-1.npz")
# Written from `every_condition()` at rank 4. Never write it again.
FORMAT_2 = Path(__file__).with_name("format-2.npz")


def every_condition():
    """Return frames and masks of a colour clip in a border that dims, is side-lit, then shakes."""
    gain = np.ones((30, 1, 104, 1))
    gain[10:15], gain[15:20] = 0.7, np.interp(range(104), (40, 60), (0.6, 1))[:, None]
    clip, shifts = planted(30, (80, 104), colour=True, gain=gain), np.full((30, 2), 2)
    shifts[24:] = np.random.default_rng(0).integers(0, 5, (6, 2))
    frames, masks = (
        np.stack(
            [image[y : y + 76, x : x + 100] for image, (y, x) in zip(images, shifts, strict=True)]
        )
        for images in clip[:2]
    )
    frames[:, :6] = frames[:, -6:] = 16
    return frames, masks


def documented_recipes():
    """Return the two code blocks of docs/format.md: the short recipe and its continuation."""
    page = (Path(__file__).parents[2] / "docs/format.md").read_text()
    return re.findall(r"```python\n(.*?)```", page, re.DOTALL)


def numpy_background(path, r):
    """Rebuild frame r's background with the short recipe of docs/format.md."""
    z = np.load(path)
    U, V, D, detail = (z[key].astype("float32") for key in ("U", "V", "D", "detail"))
    return z["offset"] + z["scale"] * ((U * D[r]) @ V.T + z["gain"][r] * detail)


@pytest.mark.parametrize("offset", [0, 30_000])
def test_numpy_alone_rebuilds_the_backgrounds_of_the_run(tmp_path, offset):
    frames = planted(gain=np.linspace(1, 0.6, 30)).frames
    result = fgbg.separate(frames + np.uint16(offset) if offset else frames, start=4)
    result.model.save(tmp_path / "model")
    rebuilt = [numpy_background(tmp_path / "model", r) for r in range(26)]
    np.testing.assert_allclose(rebuilt, part(result, "background"), atol=0.01)
    model = fgbg.load(tmp_path / "model")
    assert (model.shape, model.first_frame, model.timestamps[0]) == ((26, 48, 64), 4, 4 / 25)
    with pytest.raises(IndexError, match="26"):
        model.background(26)


def test_a_format_1_file_gives_its_backgrounds_and_masks():
    clip, model = planted(colour=True), fgbg.load(FORMAT_1)
    np.testing.assert_allclose(model.background(17), numpy_background(FORMAT_1, 17), atol=0.01)
    assert np.abs(model.background(17, color=True) - clip.scene).mean() < 0.6
    assert f_measure([model.apply(frame).mask for frame in clip.frames], clip.masks) > 0.93


def test_a_format_2_file_opens_and_the_docs_recipe_rebuilds_every_frame(monkeypatch, tmp_path):
    (frames, masks), model, stored = every_condition(), fgbg.load(FORMAT_2), np.load(FORMAT_2)
    assert all(stored[name].size for name in ("light", "shift", "border", "chroma"))
    plain, further = documented_recipes()
    monkeypatch.chdir(tmp_path)
    shutil.copy(FORMAT_2, "background.npz")
    for r in range(30):
        exec(plain.replace(", 17", f", {r}"), names := {})
        if r not in [*stored["light_frames"], *stored["shift_frames"]]:
            np.testing.assert_allclose(names["frame"], model.background(r), atol=0.01)
        exec(further, names)
        # Older OpenCVs interpolate to a 32nd of a pixel.
        assert np.abs(names["frame"] - model.background(r)).mean() < 0.2
        assert np.median(np.abs(model.background(r, color=True) - frames[r])) < 1.5
    assert f_measure([model.apply(frame).mask for frame in frames[:24]], masks[:24]) > 0.93


def test_a_model_without_modes_is_saved_as_format_3_and_the_docs_rebuild_it(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    old = fgbg.load(FORMAT_2)
    old.save("background.npz")
    stored = np.load("background.npz")
    assert stored["format_version"] == 3
    assert (stored["modes"].shape, stored["weights"].shape) == ((0, 76, 100), (30, 0))
    new = fgbg.load("background.npz")
    plain, further = documented_recipes()
    for r in (3, 17, 27):
        np.testing.assert_array_equal(new.background(r, color=True), old.background(r, color=True))
        exec(plain.replace(", 17", f", {r}") + further, names := {})
        assert np.abs(names["frame"] - old.background(r)).mean() < 0.2


def test_a_format_1_file_can_be_saved_again(tmp_path):
    old = fgbg.load(FORMAT_1)
    old.save(tmp_path / "again.npz")
    new, frame = fgbg.load(tmp_path / "again.npz"), planted(colour=True).frames[9]
    np.testing.assert_array_equal(new.background(9, color=True), old.background(9, color=True))
    np.testing.assert_array_equal(new.timestamps, old.timestamps)
    np.testing.assert_array_equal(new.apply(frame).mask, old.apply(frame).mask)


def test_a_format_1_file_of_the_factors_alone_still_finds_objects(tmp_path):
    arrays, clip = dict(np.load(FORMAT_1)), planted(colour=True)
    settings = arrays["settings"].item().replace('"detail": true', '"detail": false')
    np.savez(tmp_path / "a.npz", **arrays | {"detail": 0 * arrays["detail"], "settings": settings})
    model = fgbg.load(tmp_path / "a.npz")
    np.testing.assert_allclose(
        model.background(3), numpy_background(tmp_path / "a.npz", 3), atol=0.01
    )
    assert f_measure([model.apply(frame).mask for frame in clip.frames], clip.masks) > 0.93


class Trap:
    """An object that creates a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", **{**np.load(FORMAT_1), "U": [Trap(tmp_path / "sprung")]})
    with pytest.raises(fgbg.InputError, match="pickled"):
        fgbg.load(tmp_path / "a.npz")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 4, "U": None}, "format 4.*Upgrade"),
        ({"format_version": None}, "not an fgbg model"),
        ({"V": np.zeros((64, 5))}, r"V has shape \(64, 5\)"),
        ({"D": np.full((30, 4), np.nan)}, "D holds nan"),
        ({"gain": np.zeros(30)}, "gain does not follow"),
        ({"timestamps": np.zeros(30)}, "timestamps"),
        ({"scale": 0.0}, "scale is 0"),
        ({"settings": "[]"}, "damaged"),
    ],
)
def test_an_inconsistent_or_newer_file_is_refused(tmp_path, changes, cause):
    arrays = {**np.load(FORMAT_1), **changes}
    np.savez(tmp_path / "a.npz", **{name: a for name, a in arrays.items() if a is not None})
    with pytest.raises(fgbg.InputError, match=cause):
        fgbg.load(tmp_path / "a.npz")


def test_size_is_checked_before_anything_is_allocated(tmp_path, monkeypatch):
    header = io.BytesIO()
    claim = {"descr": "<i8", "fortran_order": False, "shape": (10**14,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as file:
        file.writestr("format_version.npy", header.getvalue())
    with pytest.raises(fgbg.InputError, match="not the size that its header gives"):
        fgbg.load(tmp_path / "a.npz")
    monkeypatch.setattr(npz, "MAX_UNPACKED_BYTES", 2000)
    with pytest.raises(fgbg.InputError, match=r"the limit is 2\.0 kB"):
        fgbg.load(FORMAT_1)


@settings(max_examples=150)
@given(at=st.integers(0, FORMAT_1.stat().st_size - 1), bit=st.none() | st.integers(0, 7))
def test_a_truncated_or_corrupted_file_is_refused_or_gives_the_same_background(
    tmp_path_factory, at, bit
):
    data = bytearray(FORMAT_1.read_bytes())
    data[at:] = b"" if bit is None else bytes([data[at] ^ 1 << bit]) + data[at + 1 :]
    path = tmp_path_factory.getbasetemp() / "harmed.npz"
    path.write_bytes(data)
    try:
        model = fgbg.load(path)
    except fgbg.InputError as error:
        assert "harmed.npz" in str(error)
    else:
        np.testing.assert_allclose(model.background(3), numpy_background(FORMAT_1, 3), atol=0.01)


def write_zeros(path, replaced):
    """Copy the format 2 model, with some arrays replaced by zeros of these types and shapes."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_BZIP2) as archive:
        for name, array in np.load(FORMAT_2).items():
            with archive.open(f"{name}.npy", "w") as file:
                dtype, shape = replaced.get(name, (None, None))
                zeros = dtype and np.broadcast_to(np.zeros((), dtype), shape)
                np.lib.format.write_array(file, array if dtype is None else zeros)
    return path


def assert_refused_without_unpacking(path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(fgbg.InputError, match=cause):
            fgbg.load(path)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("replaced", "cause"),
    [
        ({"format_version": ("i8", (4_000_000,))}, "format_version is int64 of shape"),
        ({"D": ("f4", (2_000_000, 4))}, "does not fit the rest"),
        ({"border": ("f4", (1000, 76, 100))}, "border has shape"),
        ({"spread": ("u1", (4, 3000, 3000))}, "working size"),
        ({"losses": ("f8", (4_000_000,))}, "more than 1,000,000 iterations"),
        ({"losses": ("f8", (45_000_000,))}, r"unpacks to 360\.\d MB; the limit"),
    ],
)
@pytest.mark.slow
def test_a_small_file_of_large_arrays_is_refused_by_its_headers(tmp_path, replaced, cause):
    assert_refused_without_unpacking(write_zeros(tmp_path / "a.npz", replaced), cause)


def test_a_member_that_understates_its_size_is_not_unpacked(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.npz", "w", zipfile.ZIP_BZIP2) as archive:
        np.save(member := io.BytesIO(), 2)
        archive.writestr("format_version.npy", member.getvalue() + bytes(30_000_000))
    sizes = (struct.pack("<I", member.tell() + extra) for extra in (30_000_000, 0))
    path.write_bytes(path.read_bytes().replace(*sizes))
    assert_refused_without_unpacking(path, "not the size that its header gives")
