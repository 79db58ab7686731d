"""Speeds on a road in perspective, on which solid vehicles drive at known speeds."""

import json
from itertools import product
from pathlib import Path

import cv2
import numpy as np
import pandas as pd
import pytest

import fgbg
from tests.footage import scenery, write_video
from tests.live.watching import parse_json_lines

pytestmark = pytest.mark.slow

SHAPE = (240, 320)
FOCAL_PIXELS, CAMERA_METRES, TILT = 330, 8, 0.3
LINE_METRES = 24
# Each vehicle's lane in metres from the camera, its km/h away from the camera, and the second at
# which it reaches the line.
VEHICLES = [(-3, 53, 2.2), (3, -47, 3.4), (-3, 36, 5.4), (3, -88, 6.6), (3, -62, 8.4)]


def project(points):
    """Return the pixels of points that are given as metres across, along and above the road."""
    across, along, up = np.subtract(points, (0, 0, CAMERA_METRES)).T
    depth, down = (
        along * np.cos(TILT) - up * np.sin(TILT),
        -along * np.sin(TILT) - up * np.cos(TILT),
    )
    return FOCAL_PIXELS * np.c_[across, down] / depth[:, None] + (160, 120)


def as_flag(points):
    return ",".join(f"{number:.2f}" for number in project(points).ravel())


GROUND = as_flag([(-5, 16, 0), (5, 16, 0), (5, 36, 0), (-5, 36, 0)]) + "=10x20m"
LINE = "gate=" + as_flag([(-8, LINE_METRES, 0), (8, LINE_METRES, 0)])


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    scene, rng, frames = scenery(SHAPE) / 2 + 110, np.random.default_rng(0), []
    for frame in range(240):
        cover = np.zeros(np.multiply(SHAPE, 4), np.uint8)
        for lane, speed, time in VEHICLES:
            if 4 < (near := LINE_METRES + speed / 3.6 * (frame / 25 - time)) < 140:
                box = list(product((lane - 0.9, lane + 0.9), (near, near + 4.3), (0, 1.5)))
                outline = cv2.convexHull(np.rint(4 * project(box) + 1.5).astype(np.int32))
                cv2.fillConvexPoly(cover, outline, 255)
        cover = cv2.resize(cover, SHAPE[::-1], interpolation=cv2.INTER_AREA)
        frames.append(scene + cover / 255 * (35 - scene) + rng.normal(0, 1.5, SHAPE))
    frames = np.array(frames).clip(0, 255).astype(np.uint8)
    return write_video(tmp_path_factory.mktemp("road") / "road.mp4", frames, "libx264", "yuv420p")


def test_speeds_at_the_line_and_over_whole_tracks_are_right(command, road):
    flags = "--line", LINE, "--ground", GROUND, "--speed-unit", "km/h", "--no-video"
    ran = command("separate", road, *flags)
    lanes, speeds, times = np.transpose(VEHICLES)
    crossings = pd.read_csv("outputs/road/crossings.csv")
    np.testing.assert_allclose(crossings.speed, np.abs(speeds), rtol=0.04)
    np.testing.assert_allclose(crossings.time, times, atol=0.13)
    places = project([(lane, LINE_METRES, 0) for lane in lanes])
    np.testing.assert_allclose(crossings[["x", "y"]], places, atol=5)
    assert set(crossings.speed_unit) == {"km/h"}

    (line,) = json.loads(Path("outputs/road/report.json").read_text())["lines"]
    expected = {"mean": (47 + 88 + 62) / 3, "p85": 62 + 0.7 * (88 - 62), "measured": 3}
    assert line["speeds"]["down"] == pytest.approx(expected, rel=0.04)
    assert f"Speed up: mean {line['speeds']['up']['mean']:.3g} km/h" in ran.out

    # These tracks reach 140 m away, where one pixel is 7 m of road.
    tracks = pd.read_csv("outputs/road/summary.csv").set_index("track").loc[crossings.track]
    np.testing.assert_allclose(tracks.mean_speed, np.abs(speeds), rtol=0.04)
    np.testing.assert_allclose(tracks.top_speed, np.abs(speeds), rtol=0.1)
    assert (tracks.distance > 20).all() and (tracks.distance < 60).all()


def test_a_watch_gives_the_speeds_too(command, road):
    ran = command("watch", road, "--line", LINE, "--ground", GROUND, "--speed-unit", "mph")
    crossings = [line for line in parse_json_lines(ran.out) if line["type"] == "crossing"]
    true = [abs(speed) / 1.609344 for _, speed, _ in VEHICLES]
    assert [line["speed"] for line in crossings] == pytest.approx(true, rel=0.04)


def test_an_array_without_a_frame_rate_has_no_speed_in_real_units():
    with pytest.raises(fgbg.OptionError, match=r"speed_unit needs true times.*fps"):
        fgbg.separate(np.zeros((4, *SHAPE), np.uint8), ground=GROUND, speed_unit="km/h")
