"""Classification in `fgbg watch`."""

import csv
import threading
from pathlib import Path

import cv2
import numpy as np
import pytest

from fgbg.classify.live import LiveClassifier
from tests.classify.fake_detector import RED, STREET, FakeDetector, install_fake_detector
from tests.footage import read_video, write_video
from tests.live.watching import parse_json_lines, read_rows

pytestmark = pytest.mark.slow


@pytest.fixture
def video(tmp_path):
    return write_video(tmp_path / "street.mp4", STREET, "libx264", "yuv420p")


def values_of(lines, kind, key):
    """Return the value of `key` in each JSON line of one type."""
    return [line[key] for line in lines if line["type"] == kind]


def test_events_and_crossings_gain_classes_and_are_otherwise_unchanged(command, monkeypatch, video):
    install_fake_detector(monkeypatch)
    plain = parse_json_lines(command("watch", video).out)
    classified = parse_json_lines(command("watch", video, "--classify").out)
    assert values_of(classified, "end", "classes") == [
        ["person"],
        ["car"],
        ["car", "person", "unknown"],
    ]
    assert all("classes" not in line for line in plain)
    for key in ("first_frame", "last_frame", "objects"):
        assert [line[key] for line in classified] == [line[key] for line in plain]
    counted = parse_json_lines(
        command("watch", video, "--classify", "--line", "gate=80,0,80,96").out
    )
    assert values_of(counted, "crossing", "class_name") == [
        "person",
        "car",
        "car",
        "person",
        "unknown",
    ]


def test_only_reports_its_classes_with_their_pictures_and_clips(command, monkeypatch, video):
    install_fake_detector(monkeypatch)
    arguments = "--only", "person", "-o", "out", "--export", "clips", "--line", "gate=80,0,80,96"
    result = command("watch", video, *arguments)
    lines = parse_json_lines(result.out)
    assert [line["type"] for line in lines] == ["start", "crossing", "end"] * 2
    assert values_of(lines, "start", "classes") == [["person"]] * 2
    np.testing.assert_allclose(values_of(lines, "end", "first_frame"), [10, 222], atol=3)
    assert "Not in --only: 2 car, 1 unknown." in result.err
    for line in (line for line in lines if line["type"] == "end"):
        picture = cv2.imread(line["picture"])[..., ::-1]
        assert np.sum(np.abs(picture - np.array(RED)).max(2) < 60) > 150
        assert len(read_video(line["clip"])[0]) > line["last_frame"] - line["first_frame"]


def install_slow_detector(monkeypatch, frames):
    """Treat the source as live, with a detector that blocks until `frames` frames have passed.

    A stream that waited for the detector would never reach that frame.
    """
    released = threading.Event()
    update, init = LiveClassifier.update, LiveClassifier.__init__

    class SlowDetector(FakeDetector):
        def __call__(self, *args):
            assert released.wait(60)
            return super().__call__(*args)

    def release_and_update(self, picture, seen, *tracks):
        if any(observation.frame >= frames for observation in seen.values()):
            released.set()
        return update(self, picture, seen, *tracks)

    install_fake_detector(monkeypatch, SlowDetector())
    monkeypatch.setattr(LiveClassifier, "update", release_and_update)
    monkeypatch.setattr(LiveClassifier, "__init__", lambda *args: init(*args[:-1], live=True))


def test_a_slow_detector_delays_no_frame_and_changes_no_event(command, monkeypatch, video):
    install_slow_detector(monkeypatch, 250)
    result = command("watch", video, "--only", "person")
    ends = [line for line in parse_json_lines(result.out) if line["type"] == "end"]
    np.testing.assert_allclose([line["first_frame"] for line in ends], [10, 222], atol=3)
    assert "300 frames" in result.err and "faster than" not in result.err


def test_an_overloaded_detector_causes_a_warning(command, monkeypatch, video):
    install_slow_detector(monkeypatch, 250)
    result = command("watch", video, "--only", "unknown", "--fps", "5")
    assert "faster than the detector names them" in result.err
    assert values_of(parse_json_lines(result.out), "end", "classes")[0] == ["unknown"]


def test_a_folder_gains_the_column_and_keeps_its_rows(command, monkeypatch, tmp_path):
    install_fake_detector(monkeypatch)
    video = write_video(tmp_path / "one.mkv", STREET[:70])
    arguments = "watch", video, "-o", "out", "--line", 'é, "gate"=80,0,80,96'
    command(*arguments)
    before = read_rows(Path("out"))
    command(*arguments, "--classify")
    command(*arguments)
    rows = read_rows(Path("out"))
    assert [row.pop("classes") for row in rows] == ["", "person", ""] and rows[:1] == before
    with Path("out/crossings.csv").open(newline="", encoding="utf-8") as file:
        cells = [(row["line"], row["class_name"]) for row in csv.DictReader(file)]
    assert cells == [('é, "gate"', name) for name in ("", "person", "")]
