"""`make score`, on a folder of planted footage."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.score.counts import Road
from benchmarks.score.mot import by_boxes, by_centres, mota_and_idf1
from benchmarks.score.runs import object_recall
from tests.footage import planted, write_images, write_video

pytestmark = pytest.mark.slow

COLUMNS = "frame,track,x,y,width,height"


def test_track_scores_count_misses_false_boxes_and_switches():
    """Ten true boxes. One is missed, one is false, and the number changes once, after four."""
    truth = np.rec.fromrecords([(k, 7, k, 0, 10, 10) for k in range(10)], names=COLUMNS)
    rows = [(k, 1 + (k >= 4), k, 0, 10, 10) for k in range(9)] + [(9, 2, 50, 50, 10, 10)]
    found = np.rec.fromrecords(rows, names=COLUMNS)
    assert mota_and_idf1(truth, found, by_boxes) == pytest.approx((0.7, 0.5))
    found["width"], found["x"] = 30, found["x"] - 10
    assert mota_and_idf1(truth, found, by_boxes) == pytest.approx((-1, 0))
    assert mota_and_idf1(truth, found, by_centres) == pytest.approx((0.7, 0.5))


def test_it_scores_a_folder_and_fails_when_a_score_has_fallen(tmp_path):
    clip, data, saved = planted(25), tmp_path / "data", tmp_path / "saved.json"
    write_images(data / "walk/input", clip.frames, "in{:06}.png")
    write_images(data / "walk/groundtruth", clip.masks * np.uint8(255), "gt{:06}.png")
    write_video(data / "film.mkv", clip.frames)
    rows = (f"{frame},1,{2 * frame},16,10,16" for frame in range(25))
    (data / "film-tracks.csv").write_text("\n".join([COLUMNS, *rows]))
    saved.write_text(json.dumps({"`walk`": {"Masks": 1.5, "H.264": 0.5}}))
    options = "--cache", tmp_path, "--against", saved, "--save", saved
    options += "--only", "walk", "film", "pale_companion"
    words = sys.executable, "-m", "benchmarks.score", data, *options
    ran = subprocess.run(words, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    assert ran.returncode == 1 and ran.stderr.endswith("fallen:\n`walk`: Masks\n")
    scores = json.loads(saved.read_text())
    assert scores["`walk`"]["H.264"] > 0.9 and scores["`film`"]["MOTA boxes"] == 1
    assert "| `film` |" in ran.stdout and scores["`pale_companion`"]["Verdict"] == "right"

    subprocess.run([*words, "--replay"], check=True, cwd=Path(__file__).parents[1])
    replayed = json.loads(saved.read_text())
    assert replayed["`film`"] == scores["`film`"] and "`walk`" not in replayed
    assert replayed["`pale_companion`"] == {"Events": 1, "Tracks": 2, "Verdict": "right"}


def test_a_missed_and_a_doubled_crossing_do_not_cancel():
    road = Road(Path(), [0, 50, 100, 50], [[10, 20], [60, 20]], [[10, 80]], either=[[99, 80]])
    rows = [(11, 1, "up", 22), (13, 2, "up", 19), (10, 3, "down", 80), (98, 4, "down", 80)]
    table = np.rec.fromrecords(rows, names="frame,track,direction,x")
    assert road.errors(table) == (1, 1)
    assert road.errors(table[:0]) == (3, 0)


def test_object_recall_counts_a_small_object_as_much_as_a_large_one():
    label = np.zeros((80, 80), np.uint8)
    label[:50, :50] = label[60:70, 60:70] = label[78:, :2] = 255
    mask = np.zeros((80, 80), bool)
    mask[:25, :50] = mask[60:64, 60:70] = True
    assert object_recall({0: label}, {0: mask}) == 0.5
