"""Tests of the real detector on the demo footage, which `make test-classify` runs."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import transformers

import fgbg
from fgbg.classify.detector import ObjectDetector, load_detector
from fgbg.core.analytics_options import ClassOptions
from fgbg.core.boxes import Box
from tests.footage import read_video
from tests.live.watching import parse_json_lines
from tests.test_demo import DATA, PATH, PEOPLE

CAMPUS = DATA / "campus.mp4"


@pytest.fixture
def tiny(tmp_path):
    """Return a folder with a tiny YOLOS model whose weights are random."""
    sizes = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
    config = transformers.YolosConfig(
        **sizes, intermediate_size=16, image_size=[64, 64], id2label={0: "Badger", 1: "fox"}
    )
    transformers.YolosForObjectDetection(config).save_pretrained(folder := tmp_path / "tiny")
    transformers.YolosImageProcessor().save_pretrained(folder)
    return folder


def test_the_people_are_classified_as_person():
    tracks = fgbg.separate(CAMPUS, end=160, classify=True).tracks
    rows = tracks[tracks["frame"] == 150]
    for x, head, _ in PEOPLE[150].values():
        nearest = np.argmin(np.abs(rows["x"] + rows["width"] / 2 - x) + np.abs(rows["y"] - head))
        assert rows["class_name"][nearest] == "person" and rows["confidence"][nearest] > 0.8


def test_predicted_boxes_are_in_frame_coordinates():
    frame, (x, head, feet) = read_video(CAMPUS)[1][150], PEOPLE[150]["jeans"]
    region = Box(300, 180, 540, 380)
    best = max(
        load_detector(ClassOptions())(frame[region.slices], region), key=lambda one: one.score
    )
    assert best.class_name == "person"
    np.testing.assert_allclose((best.box.centre[0], *best.box[1::2]), (x, head, feet), atol=8)


def test_watch_reports_only_people_and_hides_the_models_logging(command):
    region = ",".join(map(str, PATH))
    ran = command("watch", CAMPUS, "--roi", region, "--only", "person", "--quiet")
    assert {tuple(line["classes"]) for line in parse_json_lines(ran.out)} == {
        ("person",)
    } and not ran.err
    assert not command("watch", CAMPUS, "--roi", region, "--only", "dog", "--quiet").out


def test_the_error_for_an_unknown_class_suggests_similar_names(command):
    assert "The nearest are: car" in command("separate", CAMPUS, "--only", "cars", code=2).err


def test_a_local_models_classes_are_used_in_worker_processes_too(command, walk, tiny):
    assert (
        "It has: badger, fox, unknown"
        in command("separate", walk, "--detector", tiny, "--only", "zzz", code=2).err
    )
    ran = command("separate", walk, "--detector", tiny, "--jobs", "2", "--json", "--no-video")
    assert json.loads(ran.out)["classes"].keys() & {"badger", "fox", "unknown"}


def test_weights_that_could_hold_code_are_refused(tiny):
    (tiny / "model.safetensors").unlink()
    torch.save({}, tiny / "pytorch_model.bin")
    with pytest.raises(fgbg.InputError, match=r"has no model\.safetensors"):
        ObjectDetector(str(tiny))


def test_a_models_own_code_is_never_run(tiny):
    (tiny / "own.py").write_text(f"open({str(tiny / 'ran')!r}, 'w')")
    own = {"AutoConfig": "own.Config", "AutoModelForObjectDetection": "own.Model"}
    (tiny / "config.json").write_text(json.dumps({"model_type": "own", "auto_map": own}))
    with pytest.raises(fgbg.InputError, match="needs code of its own"):
        ObjectDetector(str(tiny))
    assert not (tiny / "ran").exists()


def test_a_model_whose_weights_are_incomplete_is_refused(tiny):
    config = json.loads((tiny / "config.json").read_text())
    (tiny / "config.json").write_text(json.dumps(config | {"num_hidden_layers": 2}))
    with pytest.raises(fgbg.InputError, match="its weights lack"):
        ObjectDetector(str(tiny))


def test_offline_with_no_model_the_error_says_what_to_do(walk, tmp_path):
    offline = {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path / "empty")}
    words = [sys.executable, "-m", "fgbg", "separate", walk, "--classify"]
    ran = subprocess.run(
        words, cwd=tmp_path, env=os.environ | offline, capture_output=True, text=True
    )
    assert ran.returncode == 1 and "hf download facebook/detr-resnet-50" in ran.stderr
    assert len(ran.stderr.splitlines()) == 1 and not Path(tmp_path, "outputs").exists()
