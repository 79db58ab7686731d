"""`--join` gives the same results for a recording in several files as for a single file."""

import csv
import json
from dataclasses import astuple
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fgbg
from tests.footage import contents, part, planted, write_video

pytestmark = pytest.mark.slow

CLIP = planted(120, place=lambda frame: 2 * (frame % 80 - 10) if 10 <= frame % 80 < 35 else None)


def write_parts(folder, cuts, name="take{}.mkv"):
    """Write the clip as files numbered from 8, so that alphabetical order would be wrong."""
    folder.mkdir(exist_ok=True)
    return [
        write_video(folder / name.format(number), CLIP.frames[start:stop], g="5")
        for number, (start, stop) in enumerate(pairwise([0, *sorted(cuts), 120]), 8)
    ]


@pytest.fixture(scope="module")
def unsplit():
    result = fgbg.separate(CLIP.frames, start=7, segment=50)
    return part(result, "mask"), result.tracks, result.events


@settings(max_examples=4)
@given(cuts=st.sets(st.integers(1, 119), min_size=1, max_size=25))
def test_frames_masks_tracks_and_events_continue_across_files(tmp_path_factory, unsplit, cuts):
    files = write_parts(tmp_path_factory.mktemp("cut"), cuts)
    result = fgbg.separate(files[::-1], join=True, start=7, segment=50)
    frames = [(frame.time, frame.original, frame.mask) for frame in result]
    times, originals, masks = map(np.array, zip(*frames, strict=True))
    np.testing.assert_allclose(times, np.arange(7, 120) / 25)
    np.testing.assert_array_equal(originals, CLIP.frames[7:])
    np.testing.assert_array_equal(masks, unsplit[0])
    np.testing.assert_array_equal(result.tracks, unsplit[1])
    assert [astuple(event)[:-2] for event in result.events] == list(map(astuple, unsplit[2]))


def test_a_folder_gives_one_results_folder_and_each_event_names_its_file(command, tmp_path):
    write_parts(tmp_path / "cam", range(4, 120, 4), "={}.mkv")
    options = ("--segment", 50, "--no-video", "--export", "events,masks")
    command("separate", "cam", "--join", *options, "--jobs", 2)
    events = csv.DictReader(Path("outputs/cam/events.csv").read_text().splitlines())
    assert [(row["first_frame"], row["file"], row["file_time"]) for row in events] == [
        ("10", "./=10.mkv", "0.08"),
        ("90", "./=30.mkv", "0.08"),
    ]
    assert "=30.mkv at 0:00.1" in Path("outputs/cam/report.html").read_text()
    command("separate", write_video(tmp_path / "all.mkv", CLIP.frames), *options)
    assert contents(Path("outputs/cam/masks")) == contents(Path("outputs/all/masks"))


@pytest.mark.parametrize("count", [3, 24])
def test_files_of_another_depth_are_named(command, tmp_path, count):
    write_parts(tmp_path / "cam", range(120 // count, 120, 120 // count))
    write_video(tmp_path / "cam/take99.mkv", CLIP.frames[:5] * np.uint16(257), pix_fmt="gray16le")
    error = command("separate", "cam", "--join", code=1).err
    assert "uint8 in take8.mkv, take9.mkv, take10.mkv" in error and "uint16 in take99.mkv" in error
    assert not Path("outputs").exists()


def test_a_camera_that_changes_size_between_files_is_read_at_the_first_size(command):
    Path("cam").mkdir()
    night = np.array([cv2.resize(frame, (48, 36)) for frame in CLIP.frames[60:]])
    for name, frames in (("1", CLIP.frames[:60]), ("2", night)):
        write_video(Path(f"cam/{name}.mp4"), frames, "libx264", "yuv420p", crf="10")
    result = command("separate", "cam", "--join", "--export", "events,clips")
    assert "64×48 in 1.mp4; 48×36 in 2.mp4" in result.err
    events = list(csv.DictReader(Path("outputs/cam/events.csv").read_text().splitlines()))
    assert [(row["first_frame"], row["last_frame"]) for row in events] == [
        ("10", "34"),
        ("90", "114"),
    ]
    assert int(events[1]["width"]) == pytest.approx(int(events[0]["width"]), abs=2)


def test_invalid_inputs_are_refused_and_damage_gives_a_warning(tmp_path):
    with pytest.raises(fgbg.OptionError, match="takes files"):
        fgbg.separate(CLIP.frames, join=True)
    files = write_parts(tmp_path, [60])
    with pytest.raises(fgbg.InputError, match=r"gone\.mkv does not exist"):
        fgbg.separate([*files, tmp_path / "gone.mkv"], join=True)
    with pytest.raises(fgbg.OptionError, match="join"):
        fgbg.separate(files)
    files[0].write_bytes(files[0].read_bytes()[:-9000])
    with pytest.warns(fgbg.FgbgWarning, match="take8.mkv .*cut short"):
        result = fgbg.separate(files, join=True, segment=40)
    np.testing.assert_array_equal(part(result, "original")[-60:], CLIP.frames[60:])


def test_a_file_that_cannot_be_opened_is_left_out_and_named(command):
    Path("card").mkdir()
    for number in range(3):
        write_video(
            Path(f"card/{number}.mp4"), CLIP.frames[40 * number :][:40], "libx264", "yuv420p"
        )
    cut = Path("card/2.mp4")
    cut.write_bytes(cut.read_bytes()[:-1500])  # Drop the index, as a power cut would.
    result = command("separate", "card", "--join", "--no-video", "--json", code=3)
    summary = json.loads(result.out)
    assert (summary["frames"], summary["events"], summary["unreadable"]) == (80, 1, ["2.mp4"])
    assert "2.mp4" in result.err and "2.mp4" in Path("outputs/card/report.html").read_text()
    with pytest.warns(fgbg.FgbgWarning, match=r"2\.mp4"):
        assert len(fgbg.separate("card", join=True)) == 80
    assert "does not exist" in command("separate", "card/0.mp4", "b.mp4", "--join", code=1).err
    command("separate", cut, "--join", code=1)
