"""The folder of a watch loses nothing to a kill, a locked table or a spreadsheet."""

import csv
import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgbg.outputs import watch_folder
from fgbg.outputs.live_table import append_rows
from tests.footage import contents, read_video, wait_for, write_video
from tests.live.watching import WatchProcess, assert_all_files_open, crossing_frames, read_rows

pytestmark = pytest.mark.slow

OUT = Path("out")
LINE_AND_ZONE = "--line", "gate=48,0,48,71", "--zone", "yard=20,0,76,72"
# Code that denies writing to events.csv while the file `locked` exists, as Excel does on Windows.
LOCKING = """
import os, sys
def deny(event, arguments):
    if event == "open" and str(arguments[0]).endswith("events.csv") and os.path.exists("locked"):
        if arguments[2] & (os.O_WRONLY | os.O_RDWR):
            raise PermissionError(13, "Permission denied")
sys.addaudithook(deny)
"""


@pytest.fixture(scope="module")
def videos(tmp_path_factory):
    """Videos by name: `once` has a full event, `cut` ends inside one, and `quiet` has none."""
    folder = tmp_path_factory.mktemp("videos")
    clips = {
        "once": crossing_frames(110, 5),
        "cut": crossing_frames(86, 60),
        "quiet": crossing_frames(10),
    }
    options = {"tune": "zerolatency", "g": "25"}
    return {
        name: write_video(folder / f"{name}.ts", frames, "libx264", "yuv420p", **options)
        for name, frames in clips.items()
    }


def test_a_kill_loses_neither_the_open_event_nor_its_visit_nor_its_clip(command, videos):
    with WatchProcess(
        "-", "-o", OUT, "--export", "clips", *LINE_AND_ZONE, stdin=subprocess.PIPE
    ) as watch:
        watch.send(videos["cut"].read_bytes())
        watch.until("start enter crossing")
    for _ in range(2):
        command("watch", videos["quiet"], "-o", OUT)
    (event,), (visit,) = read_rows(OUT), read_rows(OUT, "visits.csv")
    (crossing,) = read_rows(OUT, "crossings.csv")
    assert event["first_frame"] == "60" and visit["zone"] == "yard"
    assert int(event["last_frame"]) >= int(crossing["frame"]) > 70
    assert int(visit["last_frame"]) >= int(crossing["frame"])
    assert (OUT / event["picture"]).is_file()
    clip = read_video(OUT / event["clip"])[1]
    assert len(clip) > 60 and np.array_equal(clip, read_video(videos["cut"])[1][: len(clip)])
    assert_all_files_open(OUT)


@pytest.mark.parametrize("size", [0, 30])
def test_a_clip_that_was_cut_off_before_its_first_frame_is_dropped(command, videos, size):
    with WatchProcess("-", "-o", OUT, "--export", "clips", stdin=subprocess.PIPE) as watch:
        watch.send(videos["cut"].read_bytes())
        watch.until("start")
    (draft,) = (OUT / "clips").iterdir()
    draft.write_bytes(draft.read_bytes()[:size])
    command("watch", videos["quiet"], "-o", OUT)
    assert [row["clip"] for row in read_rows(OUT)] == [""] and not contents(OUT / "clips")


def test_a_row_is_written_exactly_once_whenever_a_crash_comes(command, videos, monkeypatch):
    def copy_around(path, columns, rows, **options):
        shutil.copytree(OUT, "before")
        append_rows(path, columns, rows, **options)
        for name in ("after", "torn"):
            shutil.copytree(OUT, name)

    with monkeypatch.context() as patch:
        patch.setattr(watch_folder, "append_rows", copy_around)
        command("watch", videos["once"], "-o", OUT)
    complete = (OUT / "events.csv").read_bytes()
    Path("torn/events.csv").write_bytes(complete[:-20])
    for name in ("before", "after", "torn"):
        command("watch", videos["quiet"], "-o", name)
        assert Path(name, "events.csv").read_bytes() == complete


@pytest.mark.parametrize("restart", [False, True])
def test_a_row_waits_for_a_locked_table(command, videos, restart):
    Path("locked").touch()
    with WatchProcess("-", "-o", OUT, setup=LOCKING, stdin=subprocess.PIPE) as watch:
        watch.send(videos["once"].read_bytes())
        watch.until("start end")
        assert not read_rows(OUT)
        if not restart:
            Path("locked").unlink()
            wait_for(lambda: read_rows(OUT), watch)
        watch.kill()
        assert watch.ended().count("Its rows will be added later") == 1
    command("watch", videos["quiet"], "-o", OUT)
    assert [row["first_frame"] for row in read_rows(OUT)] == ["5"]


def test_a_watch_appends_in_the_layout_that_a_spreadsheet_saved(command, videos):
    OUT.mkdir()
    saved = (
        b'\xef\xbb\xbf"Gate; north"\n\nNotes;TIME;Track;Direction;Line;"frame";Clock\n'
        b'"two\nlines";0,76;41,00;right;T\xfcr;19;\n;;;;;;\nchecked'
    )
    (OUT / "crossings.csv").write_bytes(saved)
    assert "Warning" not in command("watch", videos["once"], "-o", OUT, *LINE_AND_ZONE).err
    before, _, added = (OUT / "crossings.csv").read_bytes().partition(b"checked;;;;;;;;;;\r\n")
    # The table was saved without the columns of place and speed, which are added at its right.
    assert before == (
        b'\xef\xbb\xbf"Gate; north"\n\nNotes;TIME;Track;Direction;Line;frame;Clock;x;y;speed;'
        b'speed_unit\r\n"two\nlines";0,76;41,00;right;T\xfcr;19;;;;;\r\n;;;;;;;;;;\r\n'
    )
    assert added.startswith(b";0,76;42;right;gate;19;2") and added.count(b"\n") == 1
    assert b"." not in added.split(b";", 7)[7] and added.endswith(b";px/s\r\n")
    assert [row["track"] for row in read_rows(OUT, "visits.csv")] == ["42"]


def test_an_unknown_table_is_kept_and_track_numbers_continue(command, videos):
    command("watch", videos["once"], "-o", OUT, *LINE_AND_ZONE[:2])
    table = OUT / "crossings.csv"
    table.write_bytes(saved := table.read_text().encode("utf-16"))
    stderr = command("watch", videos["once"], "-o", OUT, *LINE_AND_ZONE[:2]).err
    assert "kept as crossings.kept-1.csv" in stderr
    assert (OUT / "crossings.kept-1.csv").read_bytes() == saved
    assert [row["track"] for row in read_rows(OUT, "crossings.csv")] == ["2"]


@given(
    header=st.permutations(["track", "first_time", "zone", "notes"]),
    note=st.text('aé ,;\t"\n', max_size=6),
    delimiter=st.sampled_from(",;\t"),
    line_end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    respell=st.sampled_from([str, str.upper, lambda name: name.replace("_", " ").title()]),
    extra_cells=st.sampled_from([{}, {"class_name": "car"}]),
)
def test_a_new_row_lands_in_its_columns_and_changes_no_cell(
    tmp_path_factory, header, note, delimiter, line_end, quoting, respell, extra_cells
):
    old = {"track": "1", "first_time": "0.5", "zone": "door", "notes": note}
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    writer.writerows([map(respell, header), map(old.get, header)])
    path = tmp_path_factory.mktemp("table") / "visits.csv"
    path.write_bytes(text.getvalue().removesuffix(line_end).encode("utf-8-sig"))
    new = {"zone": "a, b; c", "track": 2, "first_time": 1.5}
    append_rows(path, list(new | extra_cells), [new | extra_cells])
    with path.open(newline="", encoding="utf-8-sig") as file:
        assert list(csv.reader(file, delimiter=delimiter)) == [
            [*map(respell, header), *extra_cells],
            [*map(old.get, header), *["" for _ in extra_cells]],
            [*(str(new.get(name, "")) for name in header), *extra_cells.values()],
        ]


def test_a_refused_watch_leaves_nothing(command, videos):
    Path("text.mp4").write_text("not a video")
    command("watch", "text.mp4", "-o", "new/out", code=1)
    assert not Path("new").exists()
    OUT.mkdir()
    command("watch", videos["quiet"], "-o", OUT, "--roi", "missing.png", code=1)
    assert not contents(OUT)
