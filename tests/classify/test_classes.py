"""Classification of the tracks, events and counts of a recording."""

import csv
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fgbg
from fgbg.classify.detector import Prediction, _cached_detector
from fgbg.classify.labels import Crop, best_match, vote_label
from fgbg.core.boxes import Box
from tests.classify.fake_detector import GREEN, RED, SHAPE, STREET, install_fake_detector, street
from tests.footage import write_video

pytestmark = pytest.mark.slow

LINE_AND_ZONE = "--line", "gate=80,0,80,96", "--zone", "door=100,0,30,96"


@pytest.fixture
def detector(monkeypatch):
    return install_fake_detector(monkeypatch)


def table(name):
    with Path("outputs/street", name).open(newline="") as file:
        return list(csv.DictReader(file))


def column(name, key):
    return [row[key] for row in table(name)]


def test_every_table_gains_class_columns(command, detector):
    write_video(Path("street.mkv"), STREET)
    exports = "--export", "events,tracks,summary"
    output = command(
        "separate", "street.mkv", "--classify", *LINE_AND_ZONE, *exports, "--outline"
    ).out
    names = ["person", "car", "car", "person", "unknown"]
    assert column("summary.csv", "class_name") == column("crossings.csv", "class_name") == names
    assert column("visits.csv", "class_name") == names
    assert column("summary.csv", "confidence") == ["0.99"] * 4 + ["0.0"]
    assert column("events.csv", "classes") == ["person", "car", "car;person;unknown"]
    assert {(row["track"], row["class_name"]) for row in table("tracks.csv")} == {
        (str(track), name) for track, name in enumerate(names, 1)
    }
    assert list(table("tracks.csv")[0])[-4:] == ["area", "class_name", "confidence", "observed"]
    assert detector.calls == 6  # One call for each track, and a second for the unknown track.

    report = json.loads(Path("outputs/street/report.json").read_text())
    assert report["classes"] == {"person": 2, "car": 2, "unknown": 1}
    assert report["lines"][0]["classes"]["car"] == {"crossings": {"left": 0, "right": 2}}
    assert report["zones"][0]["classes"]["person"]["visits"] == 2
    assert "Tracks: 2 person, 2 car, 1 unknown" in output and "car: 0 left, 2 right" in output


def test_only_keeps_the_tracks_events_clips_and_counts_of_its_classes(command, detector):
    write_video(Path("street.mkv"), STREET)
    exports = "--export", "events,tracks,clips", "--no-video"
    output = command("separate", "street.mkv", "--only", "Person", *LINE_AND_ZONE, *exports).out
    spans = [(int(row["first_frame"]), int(row["last_frame"])) for row in table("events.csv")]
    np.testing.assert_allclose(spans, [(10, 51), (222, 263)], atol=2)
    assert column("events.csv", "objects") == ["1", "1"]
    assert set(column("tracks.csv", "track")) == set(column("visits.csv", "track")) == {"1", "2"}
    assert len(list(Path("outputs/street/clips").iterdir())) == 2
    report = json.loads(Path("outputs/street/report.json").read_text())
    assert report["unwanted"] == {"car": 2, "unknown": 1}
    assert sum(entry["count"] for entry in report["set_aside"] if entry["kind"] == "unwanted") == 3
    assert "Not in --only: 2 car, 1 unknown" in output and "Line gate: 0 left, 2 right" in output


def test_the_library_gives_the_same_columns(detector):
    result = fgbg.separate(STREET, only=["car", "unknown"], line={"gate": (80, 0, 80, 96)})
    assert [event.classes for event in result.events] == [("car",), ("car", "unknown")]
    assert pickle.loads(pickle.dumps(result.events)) == result.events
    assert result.summary.class_name.tolist() == ["car", "car", "unknown"]
    assert result.crossings.class_name.tolist() == ["car", "car", "unknown"]
    assert set(result.tracks["confidence"]) == {0.99, 0}
    assert fgbg.separate(STREET[:60]).events[0].classes is None


def test_an_empty_result_says_what_was_dropped(detector):
    with pytest.warns(
        fgbg.FgbgWarning, match="No track is of a class in only. Set aside: 1 person"
    ):
        result = fgbg.separate(STREET[:70], only="traffic  light")
        assert not result.events and not len(result.tracks) and not len(result.summary)
    assert "class_name" in result.tracks.dtype.names


@pytest.mark.parametrize("top", [10, 20, 30, 50])
def test_two_people_who_touch_have_a_track_each(detector, top):
    pair = street(70, (RED, 10, top), (GREEN, 13, top))
    tracks = fgbg.separate(pair, classify=True).tracks
    assert set(tracks["class_name"]) == {"person"} and set(tracks["track"]) == {1, 2}
    rows = tracks[tracks["frame"] == 31]
    np.testing.assert_allclose(sorted(rows["x"] + rows["width"] / 2), [70, 82], atol=4)


def test_a_resumed_run_reuses_the_detectors_predictions(command, detector, monkeypatch):
    write_video(Path("street.mkv"), STREET[:70])
    with monkeypatch.context() as patch:
        patch.setattr("fgbg.outputs.report.ReportSink.join", lambda *_: 1 / 0)
        command("separate", "street.mkv", "--classify", "--no-video", code=1)
    assert "1 person" in command("separate", "street.mkv", "--classify", "--no-video").out
    assert detector.calls == 1


def test_a_config_file_enables_classes_and_a_flag_overrides_it(command, detector):
    write_video(Path("street.mkv"), STREET[:70])
    Path("site/model").mkdir(parents=True)
    Path("site/fgbg.toml").write_text(
        "only = ['person', 'car']\ndetector = 'model'\nno_video = true"
    )
    arguments = "separate", "street.mkv", "--config", "site/fgbg.toml", "--json"
    settings = json.loads(command(*arguments).out)["settings"]
    assert (settings["only"], settings["detector"]) == (["car", "person"], "model")
    assert json.loads(command(*arguments, "--no-classify").out)["classes"] is None


@pytest.mark.parametrize("name", ["separate", "watch"])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--only", "persons"), "facebook/detr-resnet-50. The nearest are: person"),
        (("--only", "car,light"), "The nearest are: traffic light."),
        (("--only", "zzz"), "It has: car, person, traffic light, unknown."),
        (("--only", ","), "--only needs one or more classes"),
        (("--only", "car", "--no-classify"), "which --no-classify turns off"),
        (("--detector", "./missing/model"), "is neither a folder nor the name of a model"),
    ],
)  # fmt: skip
def test_a_wrong_class_or_model_is_refused_before_any_work(
    command, detector, walk, name, flags, message
):
    assert message in command(name, walk, "-o", "out", *flags, code=2).err
    assert not Path("out").exists()


@pytest.mark.parametrize("name", ["separate", "watch"])
def test_without_the_extra_the_error_says_how_to_get_it(command, walk, monkeypatch, name):
    _cached_detector.cache_clear()
    monkeypatch.setitem(sys.modules, "torch", None)
    assert "pip install '.[classify]'" in command(name, walk, "-o", "out", "--classify", code=1).err
    assert not Path("out").exists()
    with pytest.raises(fgbg.FgbgError, match="classify need PyTorch"):
        fgbg.separate(walk, classify=True)


@given(st.integers(0, 159), st.integers(0, 95), st.integers(1, 160), st.integers(1, 96))
def test_a_crop_lies_in_the_frame_and_holds_its_object(x, y, width, height):
    box = Box(x, y, min(x + width, SHAPE[1]), min(y + height, SHAPE[0]))
    region = Crop.around(box, SHAPE).region
    assert region.intersection(box) == box.area
    assert region.intersection(Box(0, 0, *SHAPE[::-1])) == region.area


def test_an_object_is_not_labelled_as_its_neighbour_or_its_bag():
    box = Box(0, 0, 20, 60)
    neighbour, bag = (
        Prediction("person", 1, Box(18, 0, 38, 60)),
        Prediction("handbag", 1, Box(2, 20, 18, 45)),
    )
    assert vote_label([best_match(box, [neighbour])]) == ("unknown", 0)
    assert vote_label([best_match(box, [bag, Prediction("person", 0.8, box)])]) == ("person", 0.8)
