"""Classes in a watch."""

import csv
import threading
from pathlib import Path

import cv2
import numpy as np
import pytest

from fgbg.classify.live import LiveClassifier
from tests.classify.stand_in import RED, STREET, StandIn, installed
from tests.footage import read_video, write_video
from tests.live.watching import lines_of, rows_in


@pytest.fixture
def video(tmp_path):
    return write_video(tmp_path / "street.mp4", STREET, "libx264", "yuv420p")


def of_type(lines, kind, key):
    return [line[key] for line in lines if line["type"] == kind]


def test_events_and_crossings_say_their_classes_and_are_otherwise_the_same(
    command, monkeypatch, video
):
    installed(monkeypatch)
    plain = lines_of(command("watch", video).out)
    named = lines_of(command("watch", video, "--classify").out)
    assert of_type(named, "end", "classes") == [["person"], ["car"], ["car", "person", "unknown"]]
    assert all("classes" not in line for line in plain)
    for key in ("first_frame", "last_frame", "objects"):
        assert [line[key] for line in named] == [line[key] for line in plain]
    counted = lines_of(command("watch", video, "--classify", "--line", "gate=80,0,80,96").out)
    assert of_type(counted, "crossing", "class_name") == [
        "person",
        "car",
        "car",
        "person",
        "unknown",
    ]


def test_only_tells_of_its_classes_with_their_own_pictures_and_clips(command, monkeypatch, video):
    installed(monkeypatch)
    asked = "--only", "person", "-o", "out", "--export", "clips", "--line", "gate=80,0,80,96"
    ran = command("watch", video, *asked)
    lines = lines_of(ran.out)
    assert [line["type"] for line in lines] == ["start", "crossing", "end"] * 2
    assert of_type(lines, "start", "classes") == [["person"]] * 2
    np.testing.assert_allclose(of_type(lines, "end", "first_frame"), [10, 222], atol=3)
    assert "Not in --only: 2 car, 1 unknown." in ran.err
    for line in (one for one in lines if one["type"] == "end"):
        picture = cv2.imread(line["picture"])[..., ::-1]
        assert np.sum(np.abs(picture - np.array(RED)).max(2) < 60) > 150
        assert len(read_video(line["clip"])[0]) > line["last_frame"] - line["first_frame"]


def slow_camera(monkeypatch, frames):
    """The detector runs as it does beside a camera, and answers nothing until so many frames have
    gone by. Were the stream to wait for it, they never would."""
    gone_by, add, make = threading.Event(), LiveClassifier.add, LiveClassifier.__init__

    class Slow(StandIn):
        def __call__(self, *shown):
            assert gone_by.wait(60)
            return super().__call__(*shown)

    def counting(self, frame, time, seen):
        add(self, frame, time, seen)
        if frame >= frames:
            gone_by.set()

    installed(monkeypatch, Slow())
    monkeypatch.setattr(LiveClassifier, "add", counting)
    monkeypatch.setattr(LiveClassifier, "__init__", lambda *given: make(*given[:-1], live=True))


def test_a_slow_detector_holds_up_no_frame_and_changes_no_event(command, monkeypatch, video):
    slow_camera(monkeypatch, 250)
    ran = command("watch", video, "--only", "person")
    ends = [line for line in lines_of(ran.out) if line["type"] == "end"]
    np.testing.assert_allclose([line["first_frame"] for line in ends], [10, 222], atol=3)
    assert "300 frames" in ran.err and "faster than" not in ran.err


def test_a_detector_that_cannot_keep_up_is_warned_of(command, monkeypatch, video):
    slow_camera(monkeypatch, 250)
    ran = command("watch", video, "--only", "unknown", "--fps", "5")
    assert "faster than the detector names them" in ran.err
    assert of_type(lines_of(ran.out), "end", "classes")[0] == ["unknown"]


def test_a_folder_gains_the_column_and_keeps_its_rows(command, monkeypatch, tmp_path):
    installed(monkeypatch)
    video = write_video(tmp_path / "one.mkv", STREET[:70])
    asked = "watch", video, "-o", "out", "--line", 'é, "gate"=80,0,80,96'
    command(*asked)
    before = rows_in(Path("out"))
    command(*asked, "--classify")
    command(*asked)
    rows = rows_in(Path("out"))
    assert [row.pop("classes") for row in rows] == ["", "person", ""] and rows[:1] == before
    with Path("out/crossings.csv").open(newline="", encoding="utf-8") as file:
        cells = [(row["line"], row["class_name"]) for row in csv.DictReader(file)]
    assert cells == [('é, "gate"', name) for name in ("", "person", "")]
