"""The order of file names, and which of a folder's files are read."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import fgbg
from fgbg.io.order import sorted_files
from tests.footage import planted, write_images, write_video
from tests.io.reading import assert_reads, frames_of, read

FRAMES = planted(12).frames


def write_animation(path, frames=FRAMES):
    path.parent.mkdir(exist_ok=True)
    first, *rest = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=rest, lossless=True)
    return path


def sort_names(names):
    files = [Path("frames", f"{name}.png") for name in names]
    return [file.stem for file in sorted_files(files[::-1], {".png"})]


@pytest.mark.parametrize("name", ["zoom 50%d.png", "run%d/a.png", "a%02d.gif", "a*.png", "{a}.png"])
def test_an_existing_file_name_is_not_a_pattern(tmp_path, name):
    for number in range(3):
        write_animation(
            tmp_path / (name % number if "%" in name else f"a{number}.png"), ~FRAMES[:2]
        )
    assert_reads(write_animation(tmp_path / name), FRAMES)


@pytest.mark.parametrize(
    "names",
    [
        "1 1.25 1.5 1.75 2",
        "0.5s 1s 1.25s 1.5s 10s",
        "t-12 t-3 t0 t3 t12",
        "t-12 t-3",
        "t_-1.5 t_-1.25 t_+0.5",
        "-2 -1 0 1",
        "frame-1 frame-3 frame-12",
        "t-0 t-5 t-10",
        "t-1 t-2 t-3",
        "cam1.5 cam1.15 cam1.25",
        "2024-1-9 2024-1-10 2024-2-1",
        "9.1.2024 9.2.2024 9.12.2024",
        "a a1 a2 b",
    ],
)
def test_names_are_read_in_the_order_of_their_numbers(names):
    assert sort_names(names.split()) == names.split()


@given(first=st.integers(-300, 0), step=st.sampled_from([4, 5, 25, 125]), count=st.integers(80, 99))
def test_any_even_series_of_times_is_in_order(first, step, count):
    names = [f"t{(first + step * index) / 100:g}" for index in range(count)]
    assert sort_names(names) == names


def test_an_ambiguous_minus_sign_gives_a_warning(tmp_path):
    for name in ("t-3.png", "t-12.png"):
        write_images(tmp_path, FRAMES[:1], name)
    assert "from t-12.png to t-3.png" in read(tmp_path)[1]


def write_jpegs(folder, suffix="jpg"):
    for index, frame in enumerate(FRAMES):
        Image.fromarray(frame).save(folder / f"{index}.{suffix}", "JPEG", quality=95)
    return np.stack([np.asarray(Image.open(folder / f"{n}.{suffix}")) for n in range(12)])


def test_jfif_is_read_and_padding_is_not_damage(tmp_path):
    expected, padded = write_jpegs(tmp_path, "jfif"), tmp_path / "4.jfif"
    padded.write_bytes(padded.read_bytes()[:-2] + bytes(300) + b"\xff\xd9")
    assert_reads(tmp_path, expected)


@pytest.mark.parametrize("harm", ["cut", "hole", "doubled"])
def test_a_jpeg_that_decodes_to_wrong_pixels_is_named(tmp_path, harm):
    expected, data = write_jpegs(tmp_path), (tmp_path / "5.jpg").read_bytes()
    rest = {"cut": b"", "hole": data[1100:], "doubled": data[600:]}[harm]
    (tmp_path / "5.jpg").write_bytes(data[:900] + rest)
    frames, warnings = read(tmp_path)
    np.testing.assert_array_equal(frames, expected[[0, 1, 2, 3, 4, 4, *range(6, 12)]])
    assert "5.jpg is damaged" in warnings and "frame 5" in warnings


def test_jpegs_that_all_share_a_flaw_are_read_with_a_warning(tmp_path):
    expected = write_jpegs(tmp_path)
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:-2] + bytes(range(99)) + b"\xff\xd9")
    frames, warnings = read(tmp_path)
    np.testing.assert_array_equal(frames, expected)
    assert "flawed throughout" in warnings


@pytest.mark.slow
def test_every_clip_of_a_folder_is_taken_and_the_rest_are_named(command, tmp_path):
    folder = write_images(tmp_path / "in", FRAMES[:1], "logo.png")
    write_video(folder / "a.mp4", FRAMES, "libx264", "yuv420p")
    write_animation(folder / "b.gif")
    tifffile.imwrite(folder / "c.tif", FRAMES)
    write_video(folder / "d.m2v", FRAMES, "mpeg2video", "yuv420p")
    np.save(folder / "e.npy", FRAMES)
    np.save(folder / "times.npy", np.arange(12))
    write_animation(folder / "more/f.gif")
    (folder / "notes.txt").touch()
    for words in (["info"], ["separate", "--no-video", "--rank", "2"]):
        result = command(*words, "in", "--json")
        frame_counts = {
            Path(record["input"]).stem: record["frames"] for record in json.loads(result.out)
        }
        assert frame_counts == dict.fromkeys("abcde", 12)
        assert "Skipped in in: logo.png, times.npy, more/." in result.err
    (folder / "bad.avi").write_text("no video")
    assert command("info", "in", code=3).out.count("frames ") == 5


def test_a_folder_of_images_names_its_other_files(tmp_path):
    for name in ("a.mp4", "frame12.heic", "notes.txt"):
        (write_images(tmp_path, FRAMES) / name).touch()
    assert read(tmp_path)[1].endswith(": a.mp4, frame12.heic.")


@pytest.mark.parametrize("suffix", ["png", "webp", "gif", "tif"])
def test_stacks_and_animations_never_become_their_first_frames(command, tmp_path, suffix):
    for name in "bcd":
        write_animation(tmp_path / f"in/{name}.{suffix}", FRAMES[:3])
    records = json.loads(command("info", "in", "--json").out)
    assert [record["frames"] for record in records] == [3] * 3
    with pytest.raises(fgbg.InputError, match=f"[bcd].{suffix}.*Name it as an input"):
        frames_of(write_images(tmp_path / "in", FRAMES, "a{}.png"))


def test_a_subfolder_named_input_does_not_hide_a_folders_videos(command):
    Path("cameras/input").mkdir(parents=True)
    for name in ("a", "b", "input/c"):
        write_video(f"cameras/{name}.mkv", FRAMES)
    assert "input/" in command("separate", "cameras", "--no-video", "--rank", "2").err
    assert {path.parent.name for path in Path("outputs").rglob("report.json")} == {"a", "b"}
