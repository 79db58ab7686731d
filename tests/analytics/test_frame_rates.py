"""Events, distances and speeds do not depend on how the frames are timed."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest

import fgbg
from tests.drawn import BLACK, Analysed, drawn, filmed
from tests.footage import write_images, write_video

LOOP = [(120 + 70 * math.cos(r / 12), 60 + 40 * math.sin(r / 12)) for r in range(120)]


@pytest.mark.parametrize("objects", [None, 1])
@pytest.mark.slow
def test_a_path_is_as_long_at_any_frame_rate(objects):
    frames, length = filmed(list(map(drawn, LOOP))), np.hypot(*np.diff(LOOP, axis=0).T).sum()
    for fps in (25, 500, 100_000):
        result = fgbg.separate(frames, fps=fps, objects=objects)
        (row,) = result.summary
        assert row.distance == pytest.approx(length, rel=0.02)
        assert row.top_speed == pytest.approx(70 / 12 * fps, rel=0.05)
        np.testing.assert_allclose(result.tracks["time"], np.arange(120) / fps)
        assert result.events[0].last_time == pytest.approx(119 / fps)


def test_an_object_that_moves_in_every_frame_of_a_time_lapse_is_never_still():
    (row,) = fgbg.separate(filmed([drawn((20 + 5 * r, 60)) for r in range(40)]), fps=0.2).summary
    assert (row.still_seconds, row.top_speed) == pytest.approx((0, 1), rel=0.06)


@pytest.mark.parametrize(("flags", "speed", "unit"), [((), 3, "frame"), (("--fps", 10), 30, "s")])
@pytest.mark.slow
def test_speeds_are_per_frame_unless_the_rate_is_known(command, flags, speed, unit):
    np.save("cells.npy", filmed([drawn((20 + 3 * r, 60)) for r in range(50)]))
    ran = command("separate", "cells.npy", "--no-video", "--ruler", "0,0,100,0=100um", *flags)
    (row,) = csv.DictReader(Path("outputs/cells/summary.csv").read_text().splitlines())
    assert (row["unit"], row["speed_unit"]) == ("um", f"um/{unit}")
    assert (float(row["mean_speed"]), float(row["top_speed"])) == pytest.approx((speed,) * 2, 0.02)
    assert f"um/{unit}" in ran.out
    assert f"Top speed (um/{unit})" in Path("outputs/cells/report.html").read_text()


@pytest.mark.parametrize("rate", [5, 2, 1])
@pytest.mark.slow
def test_repeated_frames_give_the_event_count_and_speed_of_the_pictures(tmp_path, rate):
    """An object crosses at 30 pixels a second, and each picture is repeated to fill 25 frames."""
    times = np.arange(0, 12, 1 / rate)
    pictures = filmed([drawn((30 * (time - 2) - 15, 60)) for time in times])
    frames = pictures[np.arange(300) * rate // 25]
    video = write_video(tmp_path / "a.mp4", frames, "libx264", "yuv420p")
    result = fgbg.separate(video, line={"gate": (120, 0, 120, 119)})
    ((event,), (row,)) = result.events, result.summary
    assert (event.first_time, event.last_time) == pytest.approx((2.5, 10.5), abs=0.6)
    assert result.crossings.direction.tolist() == ["right"]
    assert row.top_speed == pytest.approx(30, rel=0.1) and not row.still_seconds


def test_an_object_that_leaps_between_three_repeated_pictures_is_an_event():
    pictures = [BLACK, *(drawn((x, 60), radius=14) for x in (60, 105, 150)), BLACK]
    (event,) = Analysed(np.repeat(pictures, 24, axis=0), fps=24).events
    assert event.first_frame == 24


def test_lamps_that_flash_in_turn_are_not_a_repeated_picture_of_something_moving():
    lamps = [drawn((100 + 30 * (r // 25 % 2), 60), radius=6) for r in range(300)]
    assert Analysed([BLACK] * 10 + lamps).events == []


def test_photos_without_times_are_recognised_as_a_time_lapse(tmp_path):
    visits = {8: (50, 60), 20: (130, 40), 21: (200, 90), 31: (90, 80)}
    photos = write_images(tmp_path, filmed([drawn(visits.get(r)) for r in range(40)]))
    with pytest.warns(fgbg.FgbgWarning, match="time-lapse"):
        events = fgbg.separate(photos).events
    assert [(one.first_frame, one.last_frame) for one in events] == [(8, 8), (20, 21), (31, 31)]


def test_a_time_lapse_is_recognised_when_its_visitors_stay_for_three_photos(tmp_path):
    places = [(50, 60), (190, 30), (90, 95)]
    visits = dict(zip((8, 9, 10, 20, 21, 22), places + places[::-1], strict=True))
    photos = write_images(tmp_path, filmed([drawn(visits.get(r)) for r in range(40)]))
    with pytest.warns(fgbg.FgbgWarning, match="time-lapse"):
        events = fgbg.separate(photos).events
    assert [(one.first_frame, one.last_frame) for one in events] == [(8, 10), (20, 22)]
