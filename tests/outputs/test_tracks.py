"""`tracks.csv` and `events.csv`, however the work is divided."""

import csv
import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

import fgbg
from fgbg.outputs.panels import TRACK_COLOURS
from tests.footage import planted, read_video, write_video

pytestmark = pytest.mark.slow

CLIP = planted(120, place=lambda frame: 2 * (frame % 80 - 10) if 10 <= frame % 80 < 35 else None)


def read_table(path):
    rows = csv.DictReader(Path(path).read_text().splitlines())
    return [{key: float(value) for key, value in row.items()} for row in rows]


def test_the_files_and_the_library_agree_across_segments_and_processes(command, tmp_path):
    video = write_video(tmp_path / "walk.mkv", CLIP.frames)
    options = ("--start", 5, "--segment", 48, "--no-video", "--export", "tracks,events")
    command("separate", video, *options, "--jobs", 2)
    tracks, events = read_table("outputs/walk/tracks.csv"), read_table("outputs/walk/events.csv")
    assert " ".join(tracks[0]) == (
        "frame time track x y width height centroid_x centroid_y area observed"
    )
    assert " ".join(events[0]) == (
        "first_frame last_frame first_time last_time peak_frame peak_area x y width height objects"
    )
    frames = [*range(10, 35), *range(90, 115)]  # A segment ends inside the second walk.
    assert [(row["frame"], row["track"]) for row in tracks] == [(k, 1 + k // 80) for k in frames]
    for row, frame in zip(tracks, frames, strict=True):
        y, x = np.argwhere(CLIP.masks[frame]).mean(axis=0)
        assert (row["centroid_x"], row["centroid_y"]) == pytest.approx((x, y), abs=1)
        assert row["time"] == frame / 25
    assert [(entry["first_frame"], entry["last_frame"]) for entry in events] == [
        (10, 34),
        (90, 114),
    ]

    result = fgbg.separate(video, start=5, segment=48)
    assert result.tracks.tolist() == [tuple(row.values()) for row in tracks]
    assert list(map(asdict, result.events)) == events


def test_the_command_the_report_and_the_library_all_report_what_is_set_aside(command, walk):
    result = command(
        "separate", walk, "--min-event", "9s", "--export", "events,tracks", "--no-video"
    )
    assert (
        "No event was found. Set aside: " in result.err
        and "1 event under --min-event" in result.err
    )
    summary = json.loads(Path("outputs/walk/report.json").read_text())
    (aside,) = (entry for entry in summary["set_aside"] if entry["kind"] == "short")
    assert aside["count"] == 1
    assert (aside["y"], aside["height"]) == pytest.approx((16, 16), abs=2)
    assert not read_table("outputs/walk/events.csv") and read_table("outputs/walk/tracks.csv")
    with pytest.warns(fgbg.FgbgWarning, match="No event was found"):
        assert not fgbg.separate(walk, min_event="9s").events


def test_the_outline_shows_each_track_in_its_own_colour_across_segments(command, tmp_path):
    video = write_video(tmp_path / "walk.mkv", CLIP.frames)
    command("separate", video, "--segment", 50, "--outline")
    times, pictures = read_video("outputs/walk/side_by_side.mp4")
    np.testing.assert_allclose(times, np.arange(120) / 25, atol=1e-4)
    for colour, frames in zip(TRACK_COLOURS, (range(10, 35), range(90, 115)), strict=False):
        coloured = (np.abs(pictures[:, :, :352] - np.int16(colour)) < 25).all(axis=3)
        assert np.flatnonzero(coloured.sum(axis=(1, 2)) > 30).tolist() == list(frames)
        # The trail lies along the path of the object's centre.
        assert coloured[frames[-1], 155:160, 40:200].any(axis=0).mean() > 0.8
