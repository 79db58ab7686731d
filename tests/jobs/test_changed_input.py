"""Replacing an input while it is read stops the work, but appending to it does not."""

import os
import shutil
from pathlib import Path

import av
import numpy as np
import pytest

import fgbg
from fgbg.jobs import sweep, workers
from fgbg.jobs.steps import Steps
from tests.footage import planted, write_images, write_video

pytestmark = pytest.mark.slow

ORIGINAL, REPLACEMENT = planted(40).frames, planted(60, seed=1).frames
QUICK = "--no-video", "--rank", 2


def run_after(monkeypatch, owner, name, action):
    """Make a function run an action each time that it returns."""
    original = getattr(owner, name)

    def wrapper(*arguments):
        result = original(*arguments)
        action()
        return result

    monkeypatch.setattr(owner, name, wrapper)


@pytest.mark.parametrize("count", [20, 40, 60])
@pytest.mark.parametrize("replace", [os.replace, shutil.copyfile])
@pytest.mark.parametrize("suffix", [".mkv", ".npy"])
def test_the_library_refuses_a_replaced_file(tmp_path, suffix, replace, count):
    paths = tmp_path / f"a{suffix}", tmp_path / f"b{suffix}"
    for path, frames in zip(paths, (ORIGINAL, REPLACEMENT[:count]), strict=True):
        (np.save if suffix == ".npy" else write_video)(path, frames)
    separation = fgbg.separate(paths[0], 2)
    replace(paths[1], paths[0])
    with pytest.raises(fgbg.InputError, match=f"a{suffix} was replaced"):
        next(iter(separation))


def test_the_library_refuses_a_replaced_image_or_joined_file(tmp_path):
    folder = write_images(tmp_path / "images", ORIGINAL)
    videos = [write_video(tmp_path / f"{name}.mkv", ORIGINAL) for name in "abc"]
    images, joined = fgbg.separate(folder, 2), fgbg.separate(videos, 2, join=True)
    write_images(tmp_path / "other", REPLACEMENT).joinpath("frame17.png").replace(
        folder / "frame17.png"
    )
    write_video(videos[1], REPLACEMENT)
    with pytest.raises(fgbg.InputError, match=r"frame17\.png was replaced"):
        list(images)
    with pytest.raises(fgbg.InputError, match=r"b\.mkv was replaced"):
        list(joined)


@pytest.mark.parametrize("name", ["a.ts", "a.mkv", "a.avi"])
@pytest.mark.filterwarnings("ignore::fgbg.FgbgWarning")
def test_a_recording_may_grow_and_be_finished_while_it_is_read(tmp_path, name):
    frames = planted(120).frames
    options = {"flush_packets": "1", "cluster_time_limit": "100"}
    with av.open(tmp_path / name, "w", options=options) as file:
        stream = file.add_stream("libx264", 25, {"tune": "zerolatency", "crf": "5"})
        stream.codec_context.height, stream.codec_context.width = frames.shape[1:]
        for index, frame in enumerate(frames):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "gray")))
            if index == 60:
                separation = fgbg.separate(tmp_path / name, 2)
            elif index == 90:
                assert 50 < len(list(separation)) == len(separation) <= 61
    assert len(list(separation)) == len(separation)


def test_a_file_that_is_only_touched_is_read(walk):
    separation = fgbg.separate(walk, 2)
    os.utime(walk, (0, 0))
    assert len(list(separation)) == 30


@pytest.mark.parametrize("step", ["scan", "fit", "separate", "finish"])
def test_separate_publishes_nothing_if_its_input_is_replaced(command, walk, monkeypatch, step):
    run_after(monkeypatch, Steps, step, lambda: write_video(walk, REPLACEMENT))
    assert "walk.mkv was replaced" in command("separate", walk, *QUICK, code=1).err
    assert not Path("outputs/walk").exists()


def test_sweep_publishes_nothing_if_its_input_is_replaced(command, walk, monkeypatch):
    run_after(monkeypatch, sweep, "_fit_and_measure", lambda: write_video(walk, REPLACEMENT))
    assert "walk.mkv was replaced" in command("sweep", walk, "--ranks", 2, code=1).err
    assert not Path("outputs").exists()


def test_work_on_a_replaced_input_is_not_resumed(command, walk, monkeypatch):
    """The workers open the input only after it has been replaced."""
    other, arguments = write_video(Path("other.mkv"), REPLACEMENT), (walk, *QUICK, "--segment", 10)

    def swap():
        if other.exists():
            walk.rename("original.mkv")
            other.rename(walk)

    with monkeypatch.context() as patch:
        run_after(patch, workers._RemoteWorkers, "call", swap)
        assert "was replaced" in command("separate", *arguments, "--jobs", 2, code=1).err
    Path("original.mkv").replace(walk)
    assert "resumed" not in command("separate", *arguments).out
