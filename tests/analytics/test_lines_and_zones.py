"""Crossings, visits and distances, on footage whose paths are known."""

import csv
import json
import math
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fgbg
from fgbg.analytics.calibration import TrackPoint
from fgbg.analytics.lines import Line, LineCounter
from fgbg.analytics.zones import Zone
from tests.footage import read_video, scenery, write_video
from tests.live.watching import parse_json_lines

SHAPE = (120, 200)


def filmed(path, radius=7):
    """A dark disc at each place of the path, drawn between pixels. None is no disc."""
    scene, rng, frames = scenery(SHAPE) / 2 + 110, np.random.default_rng(0), []
    for place in path:
        cover = np.zeros(SHAPE, np.uint8)
        if place is not None:
            centre = np.rint(np.multiply(place[:2], 16)).astype(int).tolist()
            cv2.circle(cover, centre, round(16 * (*place, radius)[2]), 255, -1, cv2.LINE_AA, 4)
        frames.append(scene + cover / 255 * (30 - scene) + rng.normal(0, 1.5, SHAPE))
    return np.array(frames).clip(0, 255).astype(np.uint8)


def table(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


# Right across x = 100 at frame 30, wavering on it from 60 to 100, and then away to the left.
THERE_AND_BACK = [
    *((41 + 2 * r, 60) for r in range(45)),
    *((130 - 2 * r, 60) for r in range(15)),
    *((100 + 3 * math.sin(r / 1.5), 60) for r in range(40)),
    *((98 - 2 * r, 60) for r in range(30)),
]


@pytest.fixture(scope="module")
def walk_and_waver(tmp_path_factory):
    return write_video(tmp_path_factory.mktemp("footage") / "w.mkv", filmed(THERE_AND_BACK))


@pytest.mark.slow
def test_someone_who_wavers_on_a_line_counts_once_for_each_real_crossing(walk_and_waver):
    lines = {
        "gate": (100, 10, 100, 110),
        "short": (100, 0, 100, 30),
        "slant": [(150, 90), (60, 40)],
    }
    found = fgbg.separate(walk_and_waver, line=lines).crossings
    gate = found[found.line == "gate"]
    assert gate["direction"].tolist() == ["right", "left"] and "short" not in found.line
    assert gate.frame[0] == 30 and 90 < gate.frame[1] <= 101
    assert found[found.line == "slant"].direction[0] == "up"


@given(
    st.lists(st.floats(-50, 50), min_size=2, max_size=40),
    st.floats(0, 2 * math.pi),
    st.booleans(),
)
def test_the_net_count_is_the_change_of_side_whichever_way_the_line_is_drawn(offsets, turn, flip):
    along = complex(math.cos(turn), math.sin(turn))
    ends = [-90 * along, 90 * along][:: 1 - 2 * flip]
    line = Line("a", (ends[0].real, ends[0].imag, ends[1].real, ends[1].imag))
    counter, found = LineCounter(line, 1), []
    places = [1j * along * one for one in (-60, *offsets, 60)]
    for frame, place in enumerate(places):
        found += counter.update(TrackPoint(frame, frame, place.real, place.imag, 10))
    way = places[-1].imag if line.directions[1] == "down" else places[-1].real
    directions = [one.direction for one in found + counter.finish()]
    assert len(directions) % 2 and directions[0] == directions[-1] == line.directions[way > 0]


@pytest.mark.parametrize("scale", [1, 0.5])
@pytest.mark.slow
def test_time_in_zones_that_overlap_is_right_to_two_frames(scale):
    path = [(100 + 70 * math.cos(r / 20), 60 + 40 * math.sin(r / 20)) for r in range(200)]
    left, low = np.zeros(SHAPE, bool), (0, 70, 200, 50)
    left[:, :80] = True
    visits = fgbg.separate(filmed(path), scale=scale, zone={"left": left, "low": low}).visits
    for name, inside in (("left", lambda x, y: x < 79.5), ("low", lambda x, y: y > 69.5)):
        true = np.array([inside(*place) for place in path])
        ends = np.flatnonzero(np.diff(true, prepend=False, append=False)).reshape(-1, 2)
        own = visits[visits.zone == name]
        np.testing.assert_allclose(np.c_[own.first_frame, own.last_frame + 1], ends, atol=1)
        np.testing.assert_allclose(own.seconds, np.diff(ends)[:, 0] / 25, atol=2.01 / 25)


@pytest.mark.slow
def test_distance_and_speed_are_within_3_percent_and_sitting_adds_none():
    turns = np.cumsum([0] + [0.03] * 75 + [0] * 100 + [0.06] * 50)
    path = [(100 + 45 * math.cos(turn), 60 + 45 * math.sin(turn)) for turn in turns]
    result = fgbg.separate(filmed(path), ruler="0,0,100,0=50cm", fps=25)
    (row,), distance = result.summary, 45 * turns[-1] / 2
    assert row.unit == "cm" and row.still_seconds == pytest.approx(4, abs=0.2)
    assert row.distance == pytest.approx(distance, rel=0.03)
    assert row.mean_speed == pytest.approx(distance / 9, rel=0.03)
    assert row.top_speed == pytest.approx(45 * 0.06 * 25 / 2, rel=0.03)
    np.testing.assert_allclose(result.tracks["world_x"], np.array(path)[:, 0] / 2, atol=0.5)


def test_so_they_are_under_perspective():
    corners = np.float32([(70, 25), (130, 25), (190, 115), (10, 115)])
    to_frame = cv2.getPerspectiveTransform(np.float32([(0, 0), (4, 0), (4, 10), (0, 10)]), corners)
    way = np.linspace((0.6, 0.5), (3.2, 9.5), 126)
    feet = cv2.perspectiveTransform(way[None], to_frame)[0]
    path = [(x, y - (4 + y / 20), 4 + y / 20) for x, y in feet]
    result = fgbg.separate(filmed(path), ground="70,25,130,25,190,115,10,115=4x10m", fps=25)
    (row,), distance = result.summary, math.dist(way[0], way[-1])
    assert (row.distance, row.mean_speed) == pytest.approx((distance, distance / 5), rel=0.03)
    assert np.abs(result.tracks["world_y"] - way[:, 1]).mean() < 0.2


@pytest.mark.slow
def test_the_command_writes_every_table_and_figure_and_names_stay_text(command, walk_and_waver):
    cv2.imwrite("half.png", np.uint8(np.indices(SHAPE)[1] > 110) * 255)
    Path("a.toml").write_text(
        'export = ["summary", "mot", "plots", "tracks"]\nruler = "0,0,100,0=2m"\n'
        'zone = ["$x$ é=half.png"]\n[line]\n"=1+1" = [100, 10, 100, 110]\n',
        encoding="utf-8",
    )
    command("sweep", walk_and_waver, "--ranks", "2,4", "--end", 20)
    ran = command("separate", walk_and_waver, "--config", "a.toml", "--outline")
    folder = Path("outputs/w")
    assert "Line =1+1: 1 left, 1 right" in ran.out and "Zone $x$ é: 1 visit" in ran.out
    (travel,) = table(folder / "summary.csv")
    distance, speed = float(travel["distance"]), float(travel["mean_speed"])
    assert f"Track 1: {distance:.3g} m, at {speed:.3g} m/s" in ran.out
    assert [row["line"] for row in table(folder / "crossings.csv")] == ["'=1+1"] * 2
    (line,) = json.loads((folder / "report.json").read_text())["lines"]
    assert (line["name"], line["crossings"]) == ("=1+1", {"left": 1, "right": 1})
    for name, columns in {
        "crossings": "frame time track line direction x y speed speed_unit",
        "zones": "zone track entries seconds latency distance unit",
        "visits": "zone track first_frame last_frame first_time last_time seconds",
        "summary": "track first_time last_time distance mean_speed top_speed still_seconds unit "
        "speed_unit",
        "tracks": "frame time track x y width height centroid_x centroid_y area world_x world_y "
        "observed",
    }.items():
        assert " ".join(table(folder / f"{name}.csv")[0]) == columns
    first, mot = (
        table(folder / "tracks.csv")[0],
        np.loadtxt(folder / "tracks.mot.txt", delimiter=","),
    )
    box = [int(first[key]) for key in ("x", "y", "width", "height")]
    assert mot[0].tolist() == [1, 1, box[0] + 1, box[1] + 1, *box[2:], 1, -1, -1, -1]
    assert {one.stem for one in folder.glob("plots/*.pdf")} == {
        "paths", "occupancy", "counts", "loss", "crossings", "zones", "size-against-rank",
        "error-against-size",
    }  # fmt: skip
    video = read_video(folder / "side_by_side.mp4")[1].astype(int)
    cyan = (video[..., 2] - video[..., 0] > 60)[:, 28:, :352]
    assert cyan[0, 60:180, 174:179].any(axis=1).all()
    label = cyan[:, 19:38, 178:290]
    assert (label[10] != label[20]).sum() * 3 < (label[20] != label[40]).sum()


@pytest.mark.slow
def test_a_watch_tells_them_as_they_happen_and_carries_on_its_tables(command, walk_and_waver):
    footage = write_video("w.mkv", filmed([None] * 10 + THERE_AND_BACK))
    flags = "--line", "gate=100,10,100,110", "--zone", "east=110,0,90,120", "-o", "kept"
    lines = parse_json_lines(command("watch", footage, *flags).out)
    assert " ".join(one["type"] for one in lines) == "start crossing enter visit crossing end"
    assert (lines[1]["frame"], lines[1]["direction"]) == (40, "right")
    assert (lines[3]["first_frame"], lines[3]["last_frame"]) == pytest.approx((45, 65), abs=1)
    with Path("kept/visits.csv").open("a") as file:
        file.write("east,1,2")  # A row without its line end is kept, since it may be the user's.
    command("watch", footage, *flags)
    assert [row["track"] for row in table("kept/crossings.csv")] == ["1", "1", "2", "2"]
    assert [row["track"] for row in table("kept/visits.csv")] == ["1", "1", "2"]


@pytest.mark.parametrize("name", ["separate", "watch"])
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--line a=5,5,5,5", "has no length"),
        ("--line 1,2,3,4", "needs a name"),
        ("--line a=1,2,3", "two ends"),
        ("--line a=1,2,3,400", "3,400 outside the frame"),
        ("--zone a=50,0,30,10", "outside the frame"),
        ("--zone a=0,0,9,9 --line a=1,2,3,4", "a is used twice"),
        ("--zone a=0,0,9,9 --roi 20,20,9,9", "would count nothing"),
        ("--ruler 0,0,9,0=5furlong", "unknown unit furlong"),
        ("--ruler 0,0,9,0=5", "no unit"),
        ("--ruler 0,0,9,0=1,5m", "2 points and a size"),
        ("--ruler 0,0,9,0=0m", "size of 0"),
        ("--ground 0,0,9,9,9,0,0,9=1x2m", "crossed"),
        ("--ground 0,0,9,0,9,9,0,9=1x2m --ruler 0,0,9,0=1m", "Use one"),
        ("--objects 0", "1 or more"),
        ("--line a=1,2,3,4 --interval 0", "--interval 0 is too short"),
        ("--line a=1,2,3,4 --interval 0min", "--interval 0min is too short"),
        ("--line a=1,2,3,4 --interval 15", "needs a unit, as in 15min"),
        ("--interval 15min", "Give --line"),
        ("--speed-unit mph", "needs a scale"),
        ("--ruler 0,0,9,0=1m --speed-unit knots", "not one of km/h, mph, m/s"),
        ("--arena a=20,20,10 --arena b=34,20,10", "--arena b overlaps a"),
        ("--arena a=20,20,5 --arena a=40,20,5", "a is used twice"),
        ("--arena a=20,20,5 --zone z=40,20,5", "would count nothing"),
    ],
)
def test_a_bad_question_is_refused_before_any_work(command, walk, name, flags, cause):
    ran = command(name, walk, *flags.split(), code=2)
    assert cause in ran.err and not ran.out and not Path("outputs").exists()


def test_an_unseen_animal_visits_no_zone_and_is_not_still_but_crosses_a_line():
    path = [None] * 40 + [None if 25 <= r < 50 else (20 + 2 * r, 60) for r in range(80)]
    zones = {"start": (0, 40, 40, 40), "hidden": (85, 40, 20, 40)}
    gate = {"gate": (95, 0, 95, 119)}
    result = fgbg.separate(filmed(path), fps=25, objects=1, zone=zones, line=gate)
    with pytest.warns(fgbg.FgbgWarning, match="not seen"):
        assert [(visit.zone, visit.first_frame) for visit in result.visits] == [("start", 40)]
    assert result.summary.still_seconds.tolist() == [0]
    assert result.crossings.frame.tolist() == [78]


@pytest.mark.parametrize("width", [1, 2, 10])
def test_a_zone_holds_every_one_of_its_pixels(width):
    inside = np.zeros((20, 30), bool)
    inside[5:15, 8 : 8 + width] = True
    zone = Zone("door", inside)
    depths = [
        [zone.signed_distance(TrackPoint(0, 0, x, y, 1)) for x in range(30)] for y in range(20)
    ]
    np.testing.assert_array_equal(np.greater(depths, 0), inside)
