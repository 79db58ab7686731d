"""EXIF times, gaps in a recording, and the time of day."""

import csv
import json
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import fgbg
from fgbg.analytics.analyzer import Analyzer, AnalyzerOptions
from tests.drawn import SHAPE, detected, drawn
from tests.footage import planted, read_video, write_video
from tests.live.watching import parse_json_lines

pytestmark = pytest.mark.slow

DAWN = datetime(2026, 3, 1, 6)
VISITS = (0, 3, 4, 9)
CARD = planted(36, place=lambda k: 20 + 5 * (k % 3) if k // 3 in VISITS else None).frames


def write_card(folder, seconds, zone=None):
    """Write a memory card of photos, each taken `seconds` after dawn, or with no time for None."""
    folder.mkdir()
    for number, (frame, second) in enumerate(zip(CARD, seconds, strict=True)):
        exif = Image.Exif()
        if second is not None:
            moment = DAWN + timedelta(seconds=second)
            tags = exif.get_ifd(0x8769)
            tags[0x9003] = f"{moment:%Y:%m:%d %H:%M:%S}"
            if moment.microsecond:
                tags[0x9291] = f"{moment:%f}"[:2]
            if zone:
                tags[0x9011] = zone
            exif[0x8769] = tags  # Older Pillow saves a sub-directory only if it is assigned.
        Image.fromarray(frame).save(folder / f"IMG_{number:04}.JPG", quality=95, exif=exif)
    return folder


def burst_times(step):
    """Return the times of bursts of three photos `step` seconds apart, every half hour."""
    return [1800 * (k // 3) + step * (k % 3) for k in range(36)]


def read_table(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("step", "expected_step"), [(1, 1), (0.25, 0.25), (0, 1 / 3)])
def test_each_visit_on_a_card_is_an_event_at_its_exif_time(tmp_path, step, expected_step):
    result = fgbg.separate(write_card(tmp_path / "card", burst_times(step)))
    np.testing.assert_allclose(result.model.timestamps, burst_times(expected_step), atol=1e-5)
    assert [(e.first_frame, e.last_frame) for e in result.events] == [
        (3 * k, 3 * k + 2) for k in VISITS
    ]
    assert [e.clock[11:16] for e in result.events] == ["06:00", "07:30", "08:00", "10:30"]
    assert result.tracks["track"].tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4]


def test_a_long_event_gap_joins_visits_but_not_their_tracks(tmp_path):
    result = fgbg.separate(write_card(tmp_path / "card", burst_times(1)), event_gap="1h")
    assert [(e.first_frame, e.objects) for e in result.events] == [(0, 1), (9, 2), (27, 1)]


def test_the_tables_and_the_report_give_the_time_of_day_and_its_origin(command, tmp_path):
    folder = write_card(tmp_path / "card", burst_times(1), "+02:00")
    command("separate", folder, "--no-video", "--export", "events,tracks")
    events, tracks = (read_table(f"outputs/card/{name}.csv") for name in ("events", "tracks"))
    assert list(events[1].items())[-1] == ("clock", "2026-03-01T07:30:00.000+02:00")
    assert list(tracks[4].items())[-2] == ("clock", "2026-03-01T07:30:01.000+02:00")
    page = Path("outputs/card/report.html").read_text()
    assert "2026-03-01 07:30:00 UTC+02:00" in page and "EXIF" in page


@pytest.mark.parametrize("untimed", [0, 7, 35])
def test_a_photo_without_a_time_is_placed_among_the_others(tmp_path, untimed):
    seconds = [None if number == untimed else 60 * number for number in range(36)]
    result = fgbg.separate(write_card(tmp_path / "card", seconds))
    np.testing.assert_allclose(result.model.timestamps, 60 * np.arange(36))
    assert [event.clock[11:16] for event in result.events] == ["06:00", "06:09", "06:27"]


def test_time_goes_on_when_the_cameras_clock_is_set_back(tmp_path):
    result = fgbg.separate(
        write_card(tmp_path / "card", [60 * n - 3600 * (n >= 20) for n in range(36)])
    )
    np.testing.assert_allclose(result.model.timestamps, 60 * np.arange(36))
    assert [event.clock[11:16] for event in result.events] == ["06:00", "06:09", "05:27"]


@pytest.mark.parametrize(
    ("seconds", "reason"),
    [
        ([0, 1, 2, *[None] * 33], "only 3 of 36"),
        (burst_times(1)[::-1], "another order than the names"),
    ],
)
def test_unusable_times_give_a_warning_and_fps_overrides_any_times(tmp_path, seconds, reason):
    intact = write_card(tmp_path / "whole", burst_times(1))
    with pytest.warns(fgbg.FgbgWarning, match=reason):
        result = fgbg.separate(flawed := write_card(tmp_path / "flawed", seconds))
    assert result.model.timestamps[-1] == 35 / 25
    for folder in (intact, flawed):
        result = fgbg.separate(folder, fps=0.5)
        assert result.model.timestamps[-1] == 70 and result.events[0].clock is None


def write_tagged_video(path, time):
    def prepare(container, _):
        container.metadata.update({"creation_time": time} if time else {})

    return write_video(path, planted().frames, "libx264", "yuv420p", prepare=prepare)


@pytest.mark.parametrize(
    ("tag", "given", "first"),
    [
        ("2026-03-01T22:00:05Z", None, "2026-03-01T22:00:05.000+00:00"),
        ("2026-03-01T22:00:05Z", "2025-12-31T23:59", "2025-12-31T23:59:00.000"),
        ("1970-01-01T00:10:00Z", None, None),
        (None, None, None),
    ],
)
def test_a_video_has_its_containers_time_or_the_users_or_none(command, tmp_path, tag, given, first):
    video = write_tagged_video(tmp_path / "a.mp4", tag)
    flags = ("--clock", given) if given else ()
    summary = json.loads(command("separate", video, "--export", "events", "--json", *flags).out)
    assert read_table("outputs/a/events.csv")[0].get("clock") == first
    assert (summary["clock"] or {}).get("first") == first


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("cam_20260301_220005", "2026-03-01T22:00:05.000"),
        ("20260301220005_0042", "2026-03-01T22:00:05.000"),
        ("2026_0301_220005F", "2026-03-01T22:00:05.000"),
        ("2026-03-01T22-00-05", "2026-03-01T22:00:05.000"),
        ("Yard 2026-03-01 at 10.00.05 PM", "2026-03-01T22:00:05.000"),
        ("2026-03-01 12.00.05 am", "2026-03-01T00:00:05.000"),
        ("20261399_000001", None),
        ("20260301", None),
    ],
)
def test_a_video_without_a_tag_has_the_time_in_its_name(tmp_path, name, first):
    assert (
        fgbg.separate(write_tagged_video(tmp_path / f"{name}.mp4", None)).events[0].clock == first
    )


def test_joined_files_each_keep_their_own_time(tmp_path):
    files = [write_tagged_video(tmp_path / f"{k}.mp4", f"2026-03-01T0{k}:00:00Z") for k in (1, 5)]
    rows = fgbg.separate(files, join=True).tracks
    assert rows["clock"][rows["frame"] == 35][0] == "2026-03-01T05:00:00.200+00:00"
    write_tagged_video(files[1], None)
    assert "clock" not in fgbg.separate(files, join=True).tracks.dtype.names


def write_split_walk(folder, times, names=None):
    """Write one unbroken walk as three files of 3.2 s, with these creation times."""
    frames = planted(240, (48, 160), place=lambda frame: 5 + frame // 2).frames
    folder.mkdir()
    for name, time, part in zip(names or "abc", times, np.split(frames, 3), strict=True):

        def prepare(container, _, time=time):
            container.metadata.update({"creation_time": f"2026-03-01T{time}Z"} if time else {})

        write_video(folder / f"{name}.mp4", part, "libx264", "yuv420p", prepare=prepare, crf="10")
    return folder


@pytest.mark.parametrize(
    ("times", "names", "files"),
    [
        (["01:00:00", "01:00:03", "01:00:06"], "cab", ["c"]),
        (["01:00:00", "01:00:00", "01:00:00"], "abc", ["a"]),
        (["01:00:00", "01:00:00", "05:00:00"], ["GH011", "GH021", "GH012"], ["GH011", "GH012"]),
        (["01:00:00", "01:00:07", "03:00:00"], "bca", ["b", "c", "a"]),
        (["01:00:00", None, "03:00:00"], "abc", ["a", "b", "c"]),
        (
            [None] * 3,
            ["z_20260301_235958", "y_20260302_000001", "x_20260302_040000"],
            ["z_20260301_235958", "x_20260302_040000"],
        ),
    ],
    ids=["unbroken", "one time", "chapters", "gaps", "one untimed", "times in names"],
)
def test_files_are_joined_in_time_order_and_nothing_spans_a_gap(tmp_path, times, names, files):
    result = fgbg.separate(write_split_walk(tmp_path / "card", times, names), join=True)
    assert [Path(event.file).stem for event in result.events] == files
    assert len(set(result.tracks["track"])) == len(files)
    assert np.diff(result.tracks["centroid_x"]).min() > -1


def test_the_times_at_which_files_were_exported_neither_order_nor_part_them(tmp_path):
    exported = ["12:00:02", "12:00:01", "12:00:00"]
    with pytest.warns(fgbg.FgbgWarning, match="would overlap"):
        result = fgbg.separate(write_split_walk(tmp_path / "parts", exported), join=True)
    assert [(event.file, event.clock) for event in result.events] == [("a.mp4", None)]
    names = [f"20260201_10000{second}" for second in (0, 3, 6)]
    result = fgbg.separate(write_split_walk(tmp_path / "dated", exported, names), join=True)
    assert [event.clock for event in result.events] == ["2026-02-01T10:00:00.000"]


def test_another_frame_rate_makes_no_gaps_between_unbroken_files(tmp_path):
    folder = write_split_walk(tmp_path / "card", ["01:00:00", "01:00:03", "01:00:06"])
    assert set(fgbg.separate(folder, join=True, fps=10).tracks["track"]) == {1}


def test_an_untimed_file_after_a_gap_has_no_time_of_day_under_clock(command, tmp_path):
    folder = write_split_walk(tmp_path / "card", ["01:00:00", None, "03:00:00"])
    command("separate", folder, "--join", "--clock", "2025-06-01T10:00", "--export", "events")
    clocks = [row["clock"] for row in read_table("outputs/card/events.csv")]
    assert clocks == ["2025-06-01T10:00:00.000", "", "2025-06-01T12:00:00.000"]


def test_a_gap_keeps_its_length_under_clock_and_ends_clips_and_arena_tracks(command, tmp_path):
    folder = write_split_walk(tmp_path / "card", ["01:00:00", "01:00:03", "03:00:00"])
    flags = "--clock", "2025-06-01T10:00", "--objects", 1, "--export", "events,clips,tracks"
    command("separate", folder, "--join", "--no-video", *flags)
    clocks = [row["clock"] for row in read_table("outputs/card/events.csv")]
    assert clocks == ["2025-06-01T10:00:00.000", "2025-06-01T12:00:00.000"]
    assert [row["track"] for row in read_table("outputs/card/tracks.csv")] == ["1"] * 160 + [
        "2"
    ] * 80
    clips = sorted(Path("outputs/card/clips").iterdir())
    assert [len(read_video(clip)[0]) for clip in clips] == [160, 80]


def test_a_time_of_day_beyond_the_calendar_is_a_clear_error(command):
    np.save("slow.npy", planted(2400, (16, 16)).frames)
    flags = "--fps", 1e-8, "--clock", "2999-01-01T00:00", "--rank", 2, "--segment", 2400
    assert "year 9999" in command("separate", "slow.npy", "--no-video", *flags, code=1).err


def test_watch_accepts_clock_and_an_invalid_clock_is_refused(command, walk):
    line = parse_json_lines(command("watch", walk, "--clock", "2026-03-01T22:00Z").out)[-1]
    since = datetime.fromisoformat(line["clock"]) - datetime.fromisoformat("2026-03-01T22:00Z")
    assert since.total_seconds() == pytest.approx(line["last_time"], abs=0.002)
    for wrong in ("2026-03-01", "22:00", "2026-02-30T10:00"):
        assert "no date and time" in command("separate", walk, "--clock", wrong, code=2).err


@pytest.mark.parametrize(("unsure", "events"), [(True, 0), (False, 1)])
def test_an_object_that_is_still_during_a_burst_is_an_event_unless_unsure(unsure, events):
    times = np.array(burst_times(1), float)
    there = replace(detected(drawn((100, 60))), confidence=np.array([0.2 if unsure else 0.9]))
    analyzer = Analyzer(AnalyzerOptions(SHAPE))
    updates = [analyzer.update(there if k // 3 == 4 else there[:0], times[k], k) for k in range(36)]
    detected_events = [kind for update in updates for kind, _ in update.notices if kind == "end"]
    assert len(detected_events) == events
