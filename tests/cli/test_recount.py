"""`fgbg recount`, and the corrections that it applies."""

import json
import shutil
import subprocess
from pathlib import Path

import cv2
import numpy as np
import pandas as pd
import pytest

import fgbg
from tests.analytics.test_lines_and_zones import SHAPE, THERE_AND_BACK, filmed
from tests.classify.fake_detector import STREET, install_fake_detector
from tests.footage import FGBG, contents, start, write_video

pytestmark = pytest.mark.slow

RESULTS = Path("outputs/w")
GATE = "Süd=100,10,100,110"
HEADER = "action,line,direction,time,track\n"


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """Someone crosses the line to the right at 1.2 s, and to the left after about 4 s."""
    folder = tmp_path_factory.mktemp("first")
    write_video(folder / "w.mkv", filmed(THERE_AND_BACK))
    cv2.imwrite(str(folder / "east.png"), np.uint8(np.indices(SHAPE)[1] > 110) * 255)
    flags = ["--line", GATE, "--zone", "east=east.png", "--export", "masks,events"]
    subprocess.run([*FGBG, "separate", "w.mkv", *flags], cwd=folder, check=True)
    (folder / "east.png").unlink()
    return folder


@pytest.fixture(autouse=True)
def copy_of_the_run(first_run, tmp_path):
    shutil.copytree(first_run, tmp_path, dirs_exist_ok=True)


def summary():
    return json.loads((RESULTS / "report.json").read_text())


def test_a_recount_without_the_video_gives_the_tables_of_a_new_run(command):
    flags = "--line a=70,0,70,119 --zone z=120,60,15 --ruler 0,0,100,0=2m --speed-unit km/h "
    flags += "--interval 2s --clock 2026-03-01T08:00:01 --export tracks,flows,events"
    command("separate", "w.mkv", *flags.split(), "-o", "fresh", "--no-video")
    Path("w.mkv").rename("moved.mkv")
    before = contents(RESULTS)
    assert "--source" in command("recount", RESULTS, *flags.split()).err
    after, fresh = contents(RESULTS), contents(Path("fresh/w"))
    tables = [name for name in fresh if name.endswith(".csv")]
    assert len(tables) == 8 and all(after[name] == fresh[name] for name in tables)
    kept = [name for name in before if name.endswith((".png", ".mp4")) or name == "background.npz"]
    assert len(kept) > 130 and all(after[name] == before[name] for name in kept)
    expected = json.loads(fresh["report.json"])
    assert all(summary()[key] == expected[key] for key in ("lines", "zones", "settings", "clock"))
    assert not command("recount", RESULTS, "--line", GATE, "--source", "moved.mkv").err


def test_what_is_not_given_stays_until_a_reset(command):
    before = contents(RESULTS)
    command("recount", RESULTS, "--interval", "1min")
    command("recount", RESULTS)
    after = contents(RESULTS)
    assert all(after[name] == before[name] for name in before if name.endswith(".csv"))
    assert "counts.csv" in summary()["files"] and summary()["settings"]["zone"] == ["east=east.png"]
    command("recount", RESULTS, "--reset")
    assert not list(RESULTS.glob("*.csv")) and summary()["lines"] == summary()["zones"] == []


def test_corrections_change_every_total_and_last_until_their_line_moves(command):
    Path("c.csv").write_text(HEADER + "remove,Süd,right,1.2,1\nadd,Süd,left,0:02.01,\n", "utf-8")
    ran = command("recount", RESULTS, "--corrections", "c.csv")
    assert "Line Süd: 2 left, 0 right (corrected; automatic: 1 left, 1 right)" in ran.out
    added = pd.read_csv(RESULTS / "crossings.csv").iloc[0]
    assert (added.frame, added.time, added.track) == (50, 2, 0) and np.isnan(added.speed)
    result = fgbg.separate("w.mkv", line=GATE, corrections="c.csv")
    assert result.crossings.direction.tolist() == ["left", "left"]

    Path("c.csv").unlink()
    command("recount", RESULTS, "--interval", "1min")
    assert pd.read_csv(RESULTS / "counts.csv")["count"].tolist() == [2, 0]
    (warning,) = command("recount", RESULTS, "--line", "Süd=90,10,90,110").err.splitlines()
    assert "2 earlier corrections" in warning
    assert summary()["lines"] == [{"name": "Süd", "crossings": {"left": 1, "right": 1}}]


@pytest.mark.parametrize(
    "arguments",
    [
        ("separate", "w.mkv", "--line", GATE, "--no-video"),
        ("separate", "w.mkv", "--no-video"),
        ("recount", RESULTS, "--reset"),
        ("recount", RESULTS, "--corrections", "other.csv"),
    ],
)
def test_corrections_that_new_results_leave_out_are_kept_in_a_file(command, arguments):
    Path("c.csv").write_text(HEADER + "remove,Süd,right,1.2,1\nadd,Süd,right,2,\n", "utf-8")
    Path("other.csv").write_text(HEADER + "add,Süd,right,2,\n", "utf-8")
    for _ in range(2):
        ran = command("recount", RESULTS, "--corrections", "c.csv")
        assert "1 right (corrected; automatic: 1 left, 1 right)" in ran.out and not ran.err
    corrected, kept = (RESULTS / "crossings.csv").read_bytes(), "earlier-corrections-1.csv"
    assert kept in command(*arguments).err
    command("separate", "w.mkv", "--line", GATE, "--no-video", "--corrections", RESULTS / kept)
    assert (RESULTS / "crossings.csv").read_bytes() == corrected
    assert [path.name for path in RESULTS.glob("earlier-*")] == [kept]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            "Action;Line;Direction;Time;Track\r\nRemove;süd;Right;1,2;1\r\nAdd;Süd;Left;2;\r\n",
            "cp1252",
        ),
        (
            "Checked\n\ntime\tline\taction\tdirection\n1.0\tSüd\tremove\t\n2\tSüd\tadd\tleft",
            "utf-16",
        ),
        (HEADER + ',,,,\n"remove", "Süd", right,, 1.0\nadd,Süd,left,00:00:02\n\n', "utf-8-sig"),
    ],
)
def test_a_corrections_file_from_any_spreadsheet_gives_the_same_result(command, text, encoding):
    Path("c.csv").write_bytes(text.encode(encoding))
    command("recount", RESULTS, "--corrections", "c.csv")
    crossings = pd.read_csv(RESULTS / "crossings.csv")
    assert crossings.direction.tolist() == ["left", "left"] and crossings.time[0] == 2


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("delete,Süd,left,1,", "row 2: the action is delete"),
        ("add,Nord,left,1,", "row 2: no line is named 'Nord'. The lines are Süd"),
        ("\nadd,Süd,up,1,", "row 3: line Süd is crossed left or right, not up"),
        ("add,Süd,left,,", "row 2: a crossing to add needs a direction and a time"),
        ("add,Süd,left,99,", "row 2: 99 s is outside the recording"),
        ('add,Süd,left,"1,200",', "row 2: the time 1,200 is ambiguous"),
        ("add,Süd,left,noon,", "row 2: the time noon is neither"),
        ("add,Süd,left,1,2,3", "row 2 has more cells"),
        ("add,Süd,left,1,9", "row 2: there is no track 9"),
        ("remove,Süd,left,1.2,", "row 2: line Süd has no crossing going left within 1 s of 1.2"),
        ("remove,Süd,,,1", "row 2 could mean track 1 at 1.2 s or"),
        (
            "remove,Süd,,1.2,\nremove,Süd,right,,1",
            "row 3 removes the same crossing as c.csv, row 2",
        ),
    ],
)
def test_a_bad_correction_is_named_and_nothing_changes(command, rows, cause):
    Path("c.csv").write_text(HEADER + rows, "utf-8")
    before = contents(Path("outputs"))
    assert cause in command("recount", RESULTS, "--corrections", "c.csv", code=2).err
    assert contents(Path("outputs")) == before


def test_another_video_is_refused_and_nothing_changes(command):
    write_video("other.mkv", filmed(THERE_AND_BACK[:9]))
    before = contents(Path("outputs"))
    ran = command("recount", RESULTS, "--line", "a=70,0,70,119", "--source", "other.mkv", code=1)
    assert "not the video" in ran.err and contents(Path("outputs")) == before


def test_an_edited_table_is_kept(command):
    (RESULTS / "crossings.csv").write_text("my notes")
    command("recount", RESULTS)
    assert (RESULTS / "kept-1/crossings.csv").read_text() == "my notes"


def test_a_run_without_full_tracks_names_the_command_that_keeps_them(command, walk):
    command("separate", walk, "--no-video")
    advice = command("recount", "outputs/walk", "--line", "a=30,0,30,47", code=1).err
    command(*advice.partition("as in: fgbg ")[2].split())
    assert (
        "Line a: 0 left, 1 right"
        in command("recount", "outputs/walk", "--line", "a=30,0,30,47").out
    )
    (RESULTS / "tracks.npz").write_bytes(b"damaged")
    assert "tracks.npz that has since been changed" in command("recount", RESULTS, code=1).err


def test_joined_files_keep_their_gap_and_their_events_when_the_clock_is_set(command):
    Path("camera").mkdir()
    for name in ("20260301_081458", "20260301_090000"):
        write_video(f"camera/{name}.mkv", filmed(THERE_AND_BACK[:60]))
    command("separate", "camera", "--join", "--export", "tracks,events", "--no-video")
    before = pd.read_csv("outputs/camera/events.csv")
    flags = "--line", GATE, "--interval", "15min", "--clock", "2026-03-01T09:14:59"
    assert not command("recount", "outputs/camera", *flags).err
    counts = pd.read_csv("outputs/camera/counts.csv").query("direction == 'right'")
    assert counts.clock.str[11:16].tolist() == ["09:00", "09:15", "10:00"]
    assert counts["count"].tolist() == [0, 1, 1]
    after = pd.read_csv("outputs/camera/events.csv")
    assert after.drop(columns="clock").equals(before.drop(columns="clock"))
    assert after.clock.str[11:16].tolist() == ["09:14", "10:00"]
    # The second file begins 45 min 2 s after the first, and each has a crossing after 1.2 s.
    crossings = pd.read_csv("outputs/camera/crossings.csv")
    assert crossings.clock.str[11:19].tolist() == ["09:15:00", "10:00:02"]
    assert list(crossings)[-1] == "clock"


def test_results_that_were_made_one_at_a_time_get_combined_tables(command):
    write_video("v.mkv", filmed(THERE_AND_BACK[:25]))
    command("separate", "v.mkv", "--zone", "west=0,0,60,120", "--no-video")
    command("recount", "outputs")
    zones = pd.read_csv("outputs/all-zones.csv")
    assert zones[["source", "zone"]].values.tolist() == [["v.mkv", "west"], ["w.mkv", "east"]]


def test_a_recount_in_which_every_folder_fails_writes_nothing(command):
    (RESULTS / "tracks.npz").unlink()
    shutil.copytree(RESULTS, "outputs/v")
    before = contents(Path("outputs"))
    assert command("recount", "outputs", code=1).err.count("changed or removed") == 2
    assert contents(Path("outputs")) == before


def test_durations_at_thirty_frames_a_second_show_no_rounding_errors(command):
    command("separate", "w.mkv", "--fps", 30, "--end", 60, "--zone", "z=0,0,200,120", "--no-video")
    for name in ("visits.csv", "zones.csv"):
        assert pd.read_csv(RESULTS / name).seconds.tolist() == [2]


def test_a_disk_that_fills_up_leaves_the_earlier_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = contents(Path("outputs"))
    process = start("recount", RESULTS, "--interval", "1min", max_file_bytes=20_000)
    assert b"Cannot write" in process.communicate()[1] and process.returncode == 1
    assert contents(Path("outputs")) == before


def test_classes_last_through_a_recount_and_an_added_crossing_can_have_one(command, monkeypatch):
    install_fake_detector(monkeypatch)
    write_video("street.mkv", STREET)
    command("separate", "street.mkv", "--classify", "--export", "tracks,events", "--no-video")
    events = Path("outputs/street/events.csv").read_bytes()
    Path("c.csv").write_text("action,line,direction,time,class_name\nadd,gate,left,1,Bus")
    flags = "--line", "gate=80,0,80,96", "--interval", "1h", "--corrections", "c.csv"
    command("recount", "outputs/street", *flags)
    counts = pd.read_csv("outputs/street/counts.csv").groupby("class_name")["count"]
    assert counts.sum().to_dict() == {"bus": 1, "car": 2, "person": 2, "unknown": 1}
    assert set(counts.size()) == {2} and Path("outputs/street/events.csv").read_bytes() == events
