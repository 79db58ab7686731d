"""`fgbg watch` on files and pipes: its lines, its folder, and how it ends."""

import shutil
import signal
import subprocess
import sys
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

import cv2
import numpy as np
import pytest

import fgbg
from tests.classify.fake_detector import STREET
from tests.footage import contents, planted, read_video, scenery, wait_for, write_video
from tests.live.watching import (
    SHAPE,
    WatchProcess,
    assert_all_files_open,
    crossing_frames,
    parse_json_lines,
    read_rows,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def two_events(tmp_path_factory):
    """Two events, in H.264 with B-frames and a key frame each second."""
    path = tmp_path_factory.mktemp("watch") / "two_events.ts"
    options = {"g": "25", "bf": "3", "sc_threshold": "0"}
    return write_video(path, crossing_frames(260, 80, 210), "libx264", "yuv420p", **options)


def test_a_file_gives_the_events_of_separate_with_their_pictures_and_clips(command, two_events):
    lines = parse_json_lines(command("watch", two_events, "-o", "out", "--export", "clips").out)
    assert [line["type"] for line in lines] == ["start", "end"] * 2
    assert [line["first_frame"] for line in lines] == [80, 80, 210, 210]
    assert all(datetime.fromisoformat(line["clock"]).tzinfo for line in lines)
    events, rows = fgbg.separate(two_events).events, read_rows(Path("out"))
    for line, event, row in zip(lines[1::2], events, rows, strict=True):
        for name, value in asdict(event).items():
            assert str(line[name]) == row[name]
            assert "peak" in name or line[name] == pytest.approx(value, abs=2)
        assert Path("out", row["picture"]).samefile(line["picture"])
        picture = cv2.imread(line["picture"], cv2.IMREAD_GRAYSCALE)
        assert (picture[28:44] < 60).sum() > 150  # The box, which is darker than all else.
    times, frames = read_video(lines[1]["clip"])
    assert np.allclose(times[:120], np.arange(120) / 25)
    assert np.array_equal(frames[:120], read_video(two_events)[1][25:145])
    assert_all_files_open(Path("out"))


@pytest.mark.parametrize(
    ("name", "codec", "pixels"),
    [("a.mkv", "ffv1", None), ("a.h264", "libx264", "yuv420p"), ("a.mp4", "libx265", "yuv420p")],
)
def test_any_codec_gives_a_clip_that_plays(command, name, codec, pixels):
    frames = crossing_frames(45, 10)
    write_video(Path(name).absolute(), frames, codec, pixels)
    _, end = parse_json_lines(command("watch", name, "-o", "out", "--export", "clips").out)
    assert (end["first_frame"], end["first_time"]) == (10, 0.4)
    assert np.abs(read_video(end["clip"])[1] - frames.astype(int)).mean() < 5


def test_a_car_that_parks_is_reported_within_a_second_and_its_event_ends(tmp_path):
    clip = planted(200, SHAPE, place=lambda n: None if n < 60 else 2 * min(n - 60, 30))
    options = {"tune": "zerolatency"}
    data = write_video(tmp_path / "a.ts", clip.frames, "libx264", "yuv420p", **options).read_bytes()
    starts = [at for at in range(0, len(data), 188) if data[at + 1 : at + 3] == b"\x41\x00"]
    with WatchProcess("-", stdin=subprocess.PIPE) as watch:
        watch.stdin.write(data[: starts[60 + 25]])
        watch.stdin.flush()
        watch.until("start")
        watch.stdin.write(data[starts[60 + 25] :])
        watch.stdin.flush()
        watch.until("start end")
        watch.stdin.close()
        assert "1 event in 200 frames." in watch.ended() and watch.returncode == 0
    assert watch.lines[1]["first_frame"] == 60 and abs(watch.lines[1]["last_frame"] - 90) <= 3


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_open_event_and_saves(tmp_path, number):
    data = write_video(
        tmp_path / "a.ts", crossing_frames(40, 12), "libx264", "yuv420p"
    ).read_bytes()
    folder = tmp_path / "out"
    with WatchProcess("-", "-o", folder, "--export", "clips", stdin=subprocess.PIPE) as watch:
        watch.stdin.write(data)
        watch.stdin.flush()
        watch.until("start")
        watch.send_signal(number)
        assert "Stopped. 1 event" in watch.ended() and watch.returncode == 130
    assert watch.types == "start end" and (folder / read_rows(folder)[0]["clip"]).is_file()
    assert fgbg.load(folder).first_frame > 12
    assert_all_files_open(folder)


def test_a_restart_carries_on_from_the_model_and_overwrites_nothing(command, tmp_path):
    write_video(tmp_path / "a.mkv", crossing_frames(40, 5))
    write_video(tmp_path / "b.mkv", crossing_frames(25, -3))
    command("watch", "a.mkv", "-o", "out")
    before = contents(tmp_path / "out")
    Path("out/.fgbg-0123456789ab.npz").touch()
    command("watch", "a.mkv", "-o", "out")
    # Only a model knows that the box in the first frame is not part of the scene.
    assert parse_json_lines(command("watch", "b.mkv", "-o", "out").out)[0]["first_frame"] == 0
    after = contents(tmp_path / "out")
    assert after["events.csv"].startswith(before.pop("events.csv"))
    assert all(after[name] == before[name] for name in before if name != "background.npz")
    assert len({row["picture"] for row in read_rows(tmp_path / "out")}) == len(after) - 2 == 3


def test_the_oldest_clips_are_removed_to_stay_within_the_limit(command, two_events):
    def watch(*flags):
        result = command("watch", two_events, "-o", "out", "--export", "clips", *flags)
        return result.err, [Path(line["clip"]) for line in parse_json_lines(result.out)[1::2]]

    _, old = watch()
    users_clip = Path(shutil.copy(old[0], "out/clips/keep.mp4")).absolute()
    limit = sum(path.stat().st_size for path in old) + 10_000
    stderr, new = watch("--clip-limit", f"{limit / 1000}kB")
    assert set(Path("out/clips").absolute().iterdir()) == {users_clip, *new} and "Removed" in stderr
    stderr, new = watch("--clip-limit", f"{limit // 4000}kB")
    assert "cut short" in stderr
    assert sum(path.stat().st_size for path in Path("out/clips").glob("2*")) <= limit / 4
    assert_all_files_open(Path("out"))


def test_events_are_still_reported_if_a_picture_cannot_be_written(tmp_path, two_events):
    folder = tmp_path / "out"
    with WatchProcess("-", "-o", folder, stdin=subprocess.PIPE) as watch:
        wait_for((folder / ".fgbg-lock").exists, watch)
        (folder / "pictures").touch()
        watch.stdin.write(two_events.read_bytes())
        watch.stdin.close()
        assert "Warning: Cannot write" in watch.ended()
    assert watch.types == "start end start end" and watch.lines[1]["picture"] is None


def test_a_folder_in_use_or_with_other_results_is_refused(command, walk):
    video = write_video(Path("a.ts").absolute(), crossing_frames(40, 12), "libx264", "yuv420p")
    with WatchProcess("-", "-o", "out", stdin=subprocess.PIPE) as watch:
        watch.send(video.read_bytes())
        watch.until("start")
        assert "in use" in command("watch", walk, "-o", "out", code=1).err
    command("separate", walk, "--no-video")
    before = contents(Path("outputs"))
    assert "did not write" in command("watch", walk, "-o", "outputs/walk", code=1).err
    assert contents(Path("outputs")) == before


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["nothing.mp4"], 1, "does not exist"),
        (["."], 1, "is a folder"),
        ([__file__], 1, "not a video"),
        (["/dev/null"], 1, "not a camera"),
        (["udp://127.0.0.1:9"], 2, "no RTSP or HTTP address"),
        (["a.mp4", "--export", "clips"], 2, "Give -o DIR"),
        (["a.mp4", "--clip-limit", "1GB"], 2, "only with --export clips"),
        (["a.mp4", "-o", "out", "--export", "clips", "--clip-limit", "5"], 2, "not a size"),
        (["a.mp4", "--rest", "0s"], 2, "--rest 0"),
    ],
)
def test_a_bad_source_or_option_gives_its_cause(command, arguments, code, cause):
    result = command("watch", *arguments, code=code)
    assert cause in result.err and not result.out


def test_a_piped_mp4_whose_index_comes_last_is_not_called_damaged(tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (60, *SHAPE), np.uint8)
    path = write_video(tmp_path / "a.mp4", noise, "libx264", "yuv420p", crf="5")
    command = [sys.executable, "-m", "fgbg", "watch", "-"]
    result = subprocess.run(command, input=path.read_bytes(), capture_output=True, check=False)
    assert (
        result.returncode == 1
        and b"name the file" in result.stderr
        and b"damaged" not in result.stderr
    )


@pytest.mark.parametrize(("speed", "frames"), [(1, 36), (5, 25)])
def test_a_slow_walkers_event_ends_soon_after_the_walker_stops(tmp_path, speed, frames):
    """`speed` is in pixels a second. The pipe stays open, so its end cannot close the event."""
    stop = 10 + 200 // speed
    clip = planted(
        stop + 50, SHAPE, place=lambda n: None if n < 10 else 5 + speed * (min(n, stop) - 10) // 10
    )
    options = {"tune": "zerolatency", "crf": "15"}
    data = write_video(tmp_path / "a.ts", clip.frames, "libx264", "yuv420p", **options).read_bytes()
    starts = [at for at in range(0, len(data), 188) if data[at + 1 : at + 3] == b"\x41\x00"]
    with WatchProcess("-", "--fps", 10, stdin=subprocess.PIPE) as watch:
        watch.stdin.write(data[: starts[stop + frames + 5]])  # The decoder holds a few frames back.
        watch.stdin.flush()
        watch.until("start end")
    assert watch.lines[1]["first_frame"] == 10 and abs(watch.lines[1]["last_frame"] - stop) <= 10


@pytest.mark.parametrize(
    ("gap", "events"), [("1s", 3), (None, 2), ("4s", 1), ("100", 1), ("20", 3)]
)
def test_the_gap_that_ends_an_event_is_the_same_in_both_commands(command, tmp_path, gap, events):
    """The pauses are of 33 and 73 frames."""
    video = write_video(tmp_path / "a.mkv", crossing_frames(230, 30, 90, 190))
    flags = ("--event-gap", gap) if gap else ()
    assert f"{events} event" in command("watch", video, *flags).err
    assert f"{events} event" in command("separate", video, "--no-video", *flags).out


def test_an_object_above_max_area_is_left_out_everywhere(command, tmp_path):
    frames = crossing_frames(60, 20)  # The box has 384 pixels.
    video = write_video(tmp_path / "a.mkv", frames)
    for area, events in ((300, 0), (500, 1)):
        assert f"{events} event" in command("watch", video, "--max-area", area).err
        assert f"{events} event" in command("separate", video, "--no-video", "--max-area", area).out
        subtractor = fgbg.Subtractor(max_area=area)
        assert [subtractor.apply(frame) for frame in frames[:30]][-1].mask.any() == events
        assert subtractor.model.apply(frames[30], max_area=area).mask.any() == events
    assert "below --min-area" in command("watch", video, "--max-area", 3, code=2).err


def test_a_live_clip_has_its_margin_on_both_sides(command, tmp_path):
    video = write_video(tmp_path / "a.mp4", crossing_frames(330, 150), "libx264", "yuv420p", g="10")
    result = command("watch", video, "-o", "out", "--export", "clips", "--clip-margin", "5s")
    assert 277 <= len(read_video(parse_json_lines(result.out)[1]["clip"])[0]) <= 295


def test_a_model_that_cannot_be_used_is_kept_aside(command, walk):
    command("watch", walk, "-o", "out")
    first = Path("out/background.npz").read_bytes()
    assert "kept as earlier-1.npz" in command("watch", walk, "-o", "out", "--scale", 0.5).err
    assert fgbg.load("out/background.npz").shape[1:] == (24, 32)
    Path("out/background.npz").write_bytes(first[:100])
    assert "kept as earlier-2.npz" in command("watch", walk, "-o", "out").err
    assert Path("out/earlier-1.npz").read_bytes() == first and len(read_rows(Path("out"))) == 3


def test_coloured_objects_in_a_grey_scene_are_not_taken_for_a_switch_from_infrared(command):
    result = command("watch", write_video(Path("street.mkv"), STREET[150:]))
    assert [line["type"] for line in parse_json_lines(result.out)] == ["start", "end"]
    assert "view changed" not in result.err


def test_an_event_keeps_its_files_when_a_slow_object_moves_its_start_back(command):
    frames = np.repeat(scenery((120, 160), colour=True)[None], 150, 0).astype(np.uint8)
    for index, frame in enumerate(frames):
        if 30 <= index < 110:
            cv2.rectangle(frame, (round(0.6 * index - 13), 10, 20, 24), (240, 230, 40), -1)
        if 38 <= index < 70:
            cv2.rectangle(frame, (6 * index - 248, 80, 20, 24), (20, 20, 230), -1)
    video = write_video("two.mkv", frames)
    output = command("watch", video, "--fps", "10", "--export", "clips", "-o", "site").out
    start, end = parse_json_lines(output)
    assert end["first_frame"] < start["first_frame"]
    assert end["picture"] == start["picture"] and Path(end["clip"]).is_file()
