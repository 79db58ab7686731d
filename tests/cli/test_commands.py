"""The files and terminal output of each command."""

import csv
import json
import os
import pty
import subprocess
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

import fgbg
from tests import footage
from tests.footage import f_measure, planted, read_images, read_video, write_images, write_video

CLIP = planted()
RESULTS = Path("outputs/walk")


def test_separate_writes_the_model_the_video_and_correct_figures(command, walk):
    result = command("separate", walk, "--rank", "10", "--export", "background,foreground,masks")
    assert "30 frames of 64×48" in result.out and not result.err
    summary = json.loads((RESULTS / "report.json").read_text())
    assert summary["paper_ratio"] == pytest.approx(10 * (30 + 48 + 64) / (30 * 48 * 64))
    sizes = summary["bytes"]
    assert (sizes.pop("raw"), sizes.pop("source")) == (CLIP.frames.size, walk.stat().st_size)
    assert sizes.pop("file") == sum(sizes.values()) == (RESULTS / "background.npz").stat().st_size
    assert set(summary) == {
        "version", "source", "frames", "height", "width", "rank", "paper_ratio", "first_frame",
        "first_time", "last_time", "bytes", "settings", "segments", "events", "warnings", "files",
        "tracks", "set_aside", "clock", "unreadable", "lines", "zones", "classes", "unwanted",
        "archive", "comparison", "selected_bytes",
    }  # fmt: skip
    assert np.abs(read_images(RESULTS / "background") - CLIP.scene).max() < 4
    assert np.abs(read_images(RESULTS / "foreground") - np.abs(CLIP.frames - CLIP.scene)).max() < 4
    assert f_measure(read_images(RESULTS / "masks") == 255, CLIP.masks) > 0.93

    with av.open(RESULTS / "side_by_side.mp4") as container:
        stream = container.streams.video[0]
        codec = stream.codec_context
        assert (codec.name, codec.pix_fmt, stream.average_rate) == ("h264", "yuv420p", 25)
    picture = read_video(RESULTS / "side_by_side.mp4")[1][15, 28:, :, 1]
    panels = [
        cv2.resize(panel, (64, 48), interpolation=cv2.INTER_AREA) for panel in np.hsplit(picture, 3)
    ]
    assert np.abs(panels[0] - CLIP.frames[15].astype(int)).mean() < 4
    assert np.abs(panels[1] - CLIP.scene).mean() < 4
    assert f_measure(panels[2] > 100, CLIP.masks[15]) > 0.9


@pytest.mark.slow
def test_colour_exports_are_the_scene_and_its_objects(command):
    clip = planted(colour=True, place=lambda frame: 2 * frame if 5 <= frame < 20 else None)
    write_images(Path("walk"), clip.frames)
    command("separate", "walk", "--color", "--outline", "--export", "scene,objects", "-q")
    assert np.abs(cv2.imread(str(RESULTS / "scene.png"))[..., ::-1] - clip.scene).mean() < 0.7
    objects = read_images(RESULTS / "objects")
    inside = objects[..., 3] == 255
    assert f_measure(inside, clip.masks[5:20]) > 0.93
    np.testing.assert_array_equal(objects[inside][:, 2::-1], clip.frames[5:20][inside])
    pictures = read_video(RESULTS / "side_by_side.mp4")[1].astype(int)
    outlined = (pictures[..., 0] - pictures[..., 2] > 150).any(axis=(1, 2))
    assert list(np.flatnonzero(outlined)) == list(range(5, 20))


@pytest.mark.slow
def test_segments_give_one_video_at_the_sources_timing_and_one_event(command):
    clip = planted(60, (47, 63), place=lambda frame: 3 * (frame - 22) if 22 <= frame < 38 else None)
    millis = np.cumsum(np.tile([40, 100, 20], 20))

    def set_pixel_aspect(_, stream):
        stream.codec_context.sample_aspect_ratio = Fraction(3, 2)

    video = write_video(
        Path("walk.mov").absolute(),
        clip.frames,
        "png",
        millis=millis + 900,
        prepare=set_pixel_aspect,
    )
    command("separate", video, "--segment", "30", "--export", "events")
    seconds = (millis - 40) / 1000
    times, pictures = read_video(RESULTS / "side_by_side.mp4")
    np.testing.assert_allclose(times, seconds, atol=1e-4)
    assert pictures.shape[2] / 3 / (pictures.shape[1] - 28) == pytest.approx(
        1.5 * 63 / 47, rel=0.02
    )
    (event,) = csv.DictReader((RESULTS / "events.csv").read_text().splitlines())
    assert [float(event[key]) for key in ("first_frame", "last_frame")] == [22, 37]
    assert [float(event[key]) for key in ("first_time", "last_time")] == list(seconds[[22, 37]])

    facts = json.loads(command("info", RESULTS, "--json").out)
    assert (facts["frames"], facts["segments"], facts["width"]) == (60, 2, 63)
    command("reconstruct", RESULTS, "-o", "empty.mp4")
    np.testing.assert_allclose(read_video("empty.mp4")[0], seconds, atol=1e-4)
    assert "exists" in command("reconstruct", RESULTS, "-o", "empty.mp4", code=1).err
    command("reconstruct", RESULTS, "-o", "frames", "--start", "25", "--end", "35")
    assert np.abs(read_images(Path("frames")) - [clip.scene] * 10).max() < 4
    command("reconstruct", RESULTS, "-o", "one.png", "--frame", "33")
    np.testing.assert_array_equal(cv2.imread("one.png", 0), read_images(Path("frames"))[8])
    assert "0 to 59" in command("reconstruct", RESULTS, "-o", "x.png", "--frame", "60", code=2).err


@pytest.mark.slow
def test_a_model_can_be_reused_from_the_folder_being_replaced(command, walk):
    command("separate", walk, "--no-video")
    before = fgbg.load(RESULTS).U
    model = RESULTS / "background.npz"
    result = command(
        "separate", walk, "--model", model, "--sensitivity", "0.05", "--no-video", "--json"
    )
    assert json.loads(result.out)["events"] == 0
    np.testing.assert_array_equal(fgbg.load(RESULTS).U, before)
    assert "other frames" in command("separate", walk, "--model", model, "--end", 9, code=1).err


@pytest.mark.slow
def test_a_gap_of_hours_is_kept_in_the_model_and_shortened_in_the_video(command):
    millis = 40 * np.arange(30) + np.repeat([0, 8 * 3_600_000], 15)
    command("separate", write_video(Path("walk.mkv").absolute(), CLIP.frames, millis=millis))
    np.testing.assert_allclose(fgbg.load(RESULTS).timestamps, millis / 1000)
    steps = np.diff(read_video(RESULTS / "side_by_side.mp4")[0])
    np.testing.assert_allclose(steps, np.minimum(np.diff(millis) / 1000, 6 * 3600), atol=1e-4)


def test_info_counts_a_videos_frames(command, walk):
    lines = [line.split() for line in command("info", walk).out.splitlines()]
    assert ["frames", "30"] in lines and ["fps", "25"] in lines


def test_sweep_tabulates_ranks_and_suggests_the_planted_one(command):
    rng = np.random.default_rng(0)
    scene = 120 + 25 * rng.normal(size=(48, 2)) @ rng.normal(size=(2, 64)).clip(-1, 1)
    np.save("flat.npy", (scene + rng.normal(size=(20, 48, 64))).clip(0, 255).astype(np.uint8))
    assert "Suggested rank: 3." in command("sweep", "flat.npy", "--ranks", "1,3,9").out
    rows = list(csv.DictReader(Path("outputs/flat-sweep/sweep.csv").read_text().splitlines()))
    assert [float(row["paper_ratio"]) for row in rows] == [r * 132 / 61440 for r in (1, 3, 9)]
    # The median of |N(0, 1)| is 0.67, and for small residuals the loss is half their square.
    assert float(rows[1]["error"]) == pytest.approx(0.7, abs=0.1)
    assert float(rows[1]["loss"]) == pytest.approx(0.54 / 255**2, rel=0.2)
    assert Path("outputs/flat-sweep/sweep.html").read_text().count("<img") == 4 * 4


@pytest.mark.parametrize("span", [b"2 3", b"2\t3\r\n", "2,3".encode("utf-8-sig")])
def test_evaluate_counts_by_the_changedetection_rules(command, span):
    labels = np.tile(np.uint8([255, 255, 255, 0, 0, 50, 85, 170, 255, 0]), (5, 1, 1))
    masks = np.tile(np.uint8([255, 255, 0, 0, 0, 255, 255, 255, 0, 255]), (5, 1, 1))
    write_images(Path("clip/input"), labels, "in{:06}.png")
    write_images(Path("clip/groundtruth"), labels, "gt{:06}.png")
    write_images(Path("clip"), [np.uint8([[255] * 8 + [0] * 2])], "ROI.bmp")
    Path("clip/temporalROI.txt").write_bytes(span)
    write_images(Path("masks"), masks)
    write_images(Path(), [np.full((1, 10), level, np.uint8) for level in (100, 103)])
    images = ("--true-background", "frame0.png", "--background", "frame1.png")
    scores = json.loads(command("evaluate", "masks", "clip", "--json", *images).out)
    assert [scores[key] for key in ("true_positives", "false_positives", "frames")] == [4, 2, 2]
    assert scores["f_measure"] == scores["recall"] == scores["specificity"] == pytest.approx(2 / 3)
    assert scores["mean_absolute_error"] == 3
    assert scores["psnr"] == pytest.approx(20 * np.log10(255 / 3))
    write_images(Path("few"), masks[:4])
    assert "4 masks, but clip has 5" in command("evaluate", "few", "clip", code=1).err
    write_images(Path("narrow"), masks[..., :7])
    assert (
        "7×1, but the clip's frames are 10×1" in command("evaluate", "narrow", "clip", code=1).err
    )


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("gone.avi", 1, "gone.avi does not exist"),
        ("empty.avi", 1, "empty.avi is empty"),
        ("notes.txt", 1, "notes.txt is not a video"),
        ("notes.mp4", 1, "notes.mp4: it is not a video"),
        ("sound.m4a", 1, "sound.m4a has only sound"),
        ("mixed/frame0.png", 1, "frame0.png is a single image"),
        ("mixed", 1, "frame9.png is 60×48"),
        ("huge.y4m", 1, "the limit is 67,108,864"),
        ("walk.mkv --rank 300", 2, "--rank 300 is above 48"),
        ("walk.mkv --rank 0", 2, "--rank"),
        ("walk.mkv --delta -1", 2, "--delta"),
        ("walk.mkv --start 5s", 2, "leave 0 of the 30 frames"),
        ("walk.mkv --end 1.5", 2, "--end 1.5"),
        ("walk.mkv --fit-frames some", 2, "some"),
        ("walk.mkv --export mask", 2, "masks"),
        ("walk.mkv --roi 60,0,10,10", 2, "64×48"),
        ("walk.mkv --roi 0.1,0.1,0.8,0.8", 2, "whole pixels"),
        ("walk.mkv --start 5000", 2, "--start would leave 0"),
        ("walk.mkv --model notes.txt", 1, "notes.txt is damaged or is not an fgbg model"),
        ("walk.mkv --rnak 3", 2, "--rank"),
    ],
)
def test_bad_input_gives_a_one_line_error_and_no_output_folder(
    command, walk, arguments, code, cause
):
    Path("empty.avi").touch()
    Path("huge.y4m").write_text("YUV4MPEG2 W12000 H9000 F25:1 Cmono\nFRAME\n")
    for name in ("notes.txt", "notes.mp4"):
        Path(name).write_text("Not a video.\n" * 200)
    with av.open("sound.m4a", "w") as container:
        footage.add_sound(container, 1)
    write_images(Path("mixed"), [*CLIP.frames[:9], CLIP.frames[9, :, :60]])
    result = command("separate", *arguments.split(), code=code)
    assert result.err.startswith("Error: ") and result.err.count("\n") == 1
    assert cause in result.err
    assert not Path("outputs").exists()


def test_a_traceback_is_shown_on_request(command, monkeypatch):
    monkeypatch.setenv("FGBG_DEBUG", "1")
    assert "Traceback" in command("info", "gone.avi", code=1).err


@pytest.mark.slow
def test_damage_is_reported_and_markup_in_a_file_name_is_escaped(command, walk):
    name = "=<b onclick=x>$a_{$\x1b[2J&.mkv"
    Path(name).write_bytes(walk.read_bytes()[:-9000])
    result = command("separate", name, "--export", "events")
    folder = Path("outputs", name[:-4])
    page = (folder / "report.html").read_text()
    assert "cut short" in result.err and "cut short" in page
    assert "\x1b" not in result.out + result.err
    assert "<b onclick" not in page and "&lt;b onclick=x&gt;$a_{$" in page
    command("separate", name, walk, "--join", "--export", "events", "--no-video", "-o", "joined")
    (table,) = Path("joined").glob("*/events.csv")
    assert next(csv.DictReader(table.read_text().splitlines()))["file"] == f"./{name}"


@pytest.mark.slow
def test_progress_is_shown_on_a_terminal(walk, tmp_path):
    screen, terminal = pty.openpty()
    pty.tty.tcsetwinsize(terminal, (24, 80))
    subprocess.run([*footage.FGBG, "separate", walk], cwd=tmp_path, stderr=terminal, check=True)
    assert b"Separating" in os.read(screen, 100_000)
    os.close(screen)
    os.close(terminal)
