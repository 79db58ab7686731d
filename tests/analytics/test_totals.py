"""Totals by interval, by zone and by origin and destination, and several arenas in one view."""

import json
import math
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fgbg
from fgbg.analytics.totals import divide_into_intervals
from fgbg.io.clock import Clock
from tests.analytics.test_lines_and_zones import THERE_AND_BACK, filmed
from tests.drawn import drawn
from tests.drawn import filmed as filmed_drawing
from tests.footage import write_video
from tests.live.watching import parse_json_lines

GATE = "gate=100,10,100,110"


@pytest.fixture(scope="module")
def result():
    """Someone walks right at 25 cm/s from x = 41 to 130, and comes back after 3.9 s."""
    return fgbg.separate(
        filmed(THERE_AND_BACK),
        fps=25,
        line=GATE,
        zone={"east": (110, 0, 90, 120), "start": (50, 60, 14), "never": (0, 0, 20, 20)},
        ruler="0,0,100,0=50cm",
        interval="2s",
        clock="2026-03-01T07:59:59",
    )


def test_intervals_follow_the_clock_and_have_rows_for_zero(result):
    counts = pd.DataFrame(result.counts)
    assert " ".join(counts) == "start_time end_time clock line direction class_name count"
    right, left = (counts[counts.direction == way] for way in ("right", "left"))
    assert right.start_time.tolist() == [0, 1, 3, 5] and right.end_time.tolist() == [1, 3, 5, 5.2]
    assert [clock[11:19] for clock in right.clock] == ["07:59:58", *(f"08:00:0{s}" for s in "024")]
    assert (right["count"].tolist(), left["count"].tolist()) == ([0, 1, 0, 0], [0, 0, 1, 0])


def test_each_track_has_a_row_for_each_zone(result):
    east, start, never = result.zones
    assert [row.entries for row in result.zones] == [1, 2, 0]
    assert east.latency == pytest.approx(35 / 25, abs=0.05) and start.latency == 0
    assert east.seconds == pytest.approx(21 / 25, abs=0.05)
    assert start.distance == pytest.approx((64 - 41 + 64 - 40) / 2, abs=1) and start.unit == "cm"
    assert (never.seconds, never.distance) == (0, 0) and math.isnan(never.latency)


@pytest.mark.slow
def test_a_flow_runs_from_a_tracks_first_marking_to_its_last():
    there = [None] * 3 + [(20 + 4 * r, 30) for r in range(41)] + [None] * 50
    back = [(180 - 4 * r, 90) for r in range(30)] + [None] * 50
    short = [(20 + 4 * r, 60) for r in range(15)] + [None] * 3
    lines = {name: (x, 0, x, 119) for name, x in (("west", 50), ("middle", 100), ("east", 150))}
    flows = fgbg.separate(filmed(there + back + short), fps=25, line=lines).flows
    assert len(flows) == 3 * 4
    assert flows[flows["count"] > 0].tolist() == [
        ("west", "east", 1),
        ("west", "", 1),
        ("east", "middle", 1),
    ]


@pytest.mark.parametrize(
    "name", ["events", "tracks", "crossings", "visits", "summary", "counts", "zones", "flows"]
)
def test_every_table_goes_into_pandas_and_gives_its_columns_alike(result, name):
    table = getattr(result, name)
    frame = pd.DataFrame(table)
    assert len(frame) == len(table) > 0
    for column in frame:
        np.testing.assert_array_equal(frame[column].tolist(), table[column])
        np.testing.assert_array_equal(getattr(table, column), table[column])


@given(
    st.datetimes(datetime(2020, 1, 1), datetime(2030, 1, 1)),
    st.sampled_from([60, 300, 900, 3600]),
    st.integers(0, 100_000),
)
def test_intervals_cover_what_was_recorded_and_leave_out_a_gap(first, seconds, gap):
    first, times = first.replace(microsecond=0), np.arange(0, 4000, 1.0)
    clock = Clock("", [(0.0, first), (2000.0, first + timedelta(seconds=2000 + 3600 + gap))])
    intervals, indices = divide_into_intervals(times, seconds, clock)
    assert sum(each.end_time - each.start_time for each in intervals) == pytest.approx(4000)
    for time, index in zip(times[::37], indices[::37], strict=True):
        begins = datetime.fromisoformat(intervals[index].clock)
        assert 0 <= (datetime.fromisoformat(clock.at(time)) - begins).total_seconds() < seconds
        assert (60 * begins.minute + begins.second) % seconds == 0
        assert intervals[index].start_time <= time < intervals[index].end_time


@pytest.mark.slow
def test_a_watch_adds_each_interval_once(command):
    footage = write_video("w.mkv", filmed([None] * 10 + THERE_AND_BACK))
    flags = "--line", GATE, "--interval", "2s", "-o", "kept"
    command("watch", footage, *flags, "--clock", "2026-03-01T07:59:59")
    command("watch", footage, *flags)
    counts = pd.read_csv("kept/counts.csv")
    right = counts[counts.direction == "right"]
    assert right.start_time.tolist() == [0, 1, 3, 5, 0, 2, 4]
    assert right["count"].tolist() == [0, 1, 0, 0, 1, 0, 0] and counts["count"].sum() == 4
    assert right.clock.iloc[1][11:19] == "08:00:00" and right.clock.iloc[4:].isna().all()


WELLS = {"A1": (40, 60, 39), "A2": (120, 60, 39), "=empty": (200, 60, 39)}


def wells():
    """The animal in A2 appears first, is smaller, and circles at twice the speed of that in A1."""
    return filmed_drawing(
        [
            drawn((40 + 22 * math.cos(r / 16), 60 + 22 * math.sin(r / 16)) if r > 0 else None)
            | drawn((120 - 22 * math.cos(r / 8), 60 + 22 * math.sin(r / 8)), radius=6)
            | drawn((80 + r, 112), radius=6)
            for r in range(100)
        ]
    )


@pytest.mark.slow
def test_each_arena_has_its_own_animal_and_nothing_outside_counts():
    zones = {"middle of A1": (40, 60, 10), "top": (0, 0, 240, 50)}
    result = fgbg.separate(wells(), fps=25, arena=WELLS, zone=zones)
    with pytest.warns(fgbg.FgbgWarning, match="In arena =empty, objects=1 is more than the 0"):
        assert result.summary.arena.tolist() == ["A1", "A2"]
    assert result.summary.distance == pytest.approx([22 * 98 / 16, 22 * 99 / 8], rel=0.04)
    assert result.tracks.arena.tolist() == ["A1", "A2"] * 100
    assert result.zones[["arena", "zone", "entries"]].tolist() == [
        ("A1", "middle of A1", 0),
        ("A1", "top", 1),
        ("A2", "top", 2),
    ]


@pytest.mark.slow
def test_arenas_work_from_a_config_file_in_a_watch_and_in_a_recount(command):
    write_video("wells.mkv", wells())
    Path("a.toml").write_text(
        "zone = ['top=0,0,240,50']\n[arena]\nA1 = [40, 60, 40]\nA2 = [120, 60, 40]"
    )
    lines = parse_json_lines(command("watch", "wells.mkv", "--config", "a.toml").out)
    assert {line["arena"] for line in lines if line["type"] == "visit"} == {"A1", "A2"}
    command("separate", "wells.mkv", "--config", "a.toml", "--outline", "--scale", 0.75)
    ran = command("recount", "outputs/wells", "--ruler", "0,0,80,0=8mm", "--export", "plots")
    assert "Track 2 in A2: 2" in ran.out and "video still shows" in ran.err
    assert pd.read_csv("outputs/wells/zones.csv").arena.tolist() == ["A1", "A2"]


@pytest.mark.slow
def test_several_inputs_give_combined_tables_that_a_recount_keeps_up_to_date(command):
    Path("videos").mkdir()
    write_video("videos/=a.mkv", filmed(THERE_AND_BACK[:50]))
    write_video("videos/b.mkv", filmed(THERE_AND_BACK[:25]))
    flags = "--zone", "east=110,0,90,120", "--line", GATE, "--interval", "1min", "--no-video"
    command("separate", "videos", *flags, "--objects", 1, "--export", "summary")
    zones = pd.read_csv("outputs/all-zones.csv")
    assert list(zones) == ["source", *pd.read_csv("outputs/b/zones.csv")]
    assert zones[["source", "entries"]].values.tolist() == [["'=a.mkv", 1], ["b.mkv", 0]]
    assert pd.read_csv("outputs/all-counts.csv")["count"].tolist() == [0, 1, 0, 0]

    Path("outputs/all-summary.csv").write_text("my notes")
    command("recount", "outputs", "--reset", "--zone", "west=0,0,60,120", "--export", "summary")
    assert pd.read_csv("outputs/all-zones.csv").entries.tolist() == [1, 1]
    assert len(pd.read_csv("outputs/all-summary.csv")) == 2
    assert Path("outputs/all-summary.kept-1.csv").read_text() == "my notes"
    assert not Path("outputs/all-counts.csv").exists()


@pytest.mark.slow
def test_what_was_set_aside_says_how_many_tracks_pass_there(command):
    images = [drawn((10 + 3 * r, 30)) for r in range(75)]
    for r in (2, 9, 16):  # One speck lies where the animal will pass, and one far from its path.
        images[r][26:33, 180:187] = images[r][96:103, 180:187] = 220
    np.save("specks.npy", filmed_drawing(images))
    ran = command("separate", "specks.npy", "--fps", 25, "--no-video", "--json")
    assert {entry["y"] > 60: entry["tracks"] for entry in json.loads(ran.out)["set_aside"]} == {
        False: 1,
        True: 0,
    }
