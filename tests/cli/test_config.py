"""Options from a TOML file with `--config`, and the errors for bad files."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest

SETTINGS = """
# Café, north side
rank = 7
sensitivity = 1.5
start = 00:00:00.2
min-event = "0.1s"
no_video = true
no_detail = true
color = false
export = ["events", "tracks"]
roi = [[0, 0], [64, 0], [64, 40], [0, 40]]
ignore = [[0, 0, 4, 4], "60,0,4,4", "sky.png"]
output = "results"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.slow
def test_options_come_from_the_file_and_flags_override_them(command, walk, encoding):
    Path("site").mkdir()
    cv2.imwrite("site/sky.png", (np.indices((48, 64))[0] < 2) * np.uint8(255))
    Path("site/a.toml").write_text(SETTINGS, encoding, newline="\r\n")
    flags = ("--rank", 5, "--config", "site/a.toml", "--export", "events", "--json")
    summary = json.loads(command("separate", walk, *flags).out)
    settings = summary["settings"]
    assert (settings["rank"], settings["sensitivity"], summary["first_frame"]) == (5, 1.5, 5)
    assert (settings["detail"], settings["color"], settings["min_event"]) == (False, False, "0.1s")
    assert settings["roi"] == [[0, 0, 64, 0, 64, 40, 0, 40]]
    assert settings["ignore"] == [[0, 0, 4, 4], [60, 0, 4, 4], "sky.png"]
    assert summary["folder"] == str(Path("site/results/walk"))
    assert summary["files"] == ["background.npz", "events.csv", "report.html", "report.json"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sensitivty = 2", "unknown key sensitivty. The nearest is sensitivity"),
        ("min_evnt = 2", "The nearest is min_event"),
        ("novideo = true", "The nearest is no-video"),
        ("[separate]\nrank = 2", "no [separate] above"),
        ("rank = 2.5", "key rank: '2.5' is not a valid integer"),
        ("rank = [2]", "key rank: it takes one number"),
        ("output = ''", "key output: it is empty"),
        ("color = 'no'", "true or false"),
        ("roi = [0.5, 0, 9, 9]", "whole pixels"),
        ("min_area = 2\nmin-area = 3", "twice"),
        ("start = 1:30", "not TOML"),
        ("# Café", "not text in UTF-8"),
        (None, "No such file"),
    ],
)
def test_an_error_names_the_mistake_and_the_file(command, text, cause):
    if text:
        Path("a.toml").write_text(text, "cp1252")
    error = command("separate", "walk.mkv", "--config", "a.toml", code=2).err
    assert cause in error and "a.toml" in error and error.count("\n") == 1


def test_a_flag_turns_off_each_switch_that_the_file_turns_on(command, walk):
    switches = "no_video", "no_detail", "color", "outline", "join", "overwrite", "quiet", "json"
    Path("on.toml").write_text("".join(f"{name} = true\n" for name in switches))
    off = (f"--{name[3:]}" if name.startswith("no_") else f"--no-{name}" for name in switches)
    assert "30 frames of" in command("separate", walk, "--config", "on.toml", *off).out
    summary = json.loads(Path("outputs/walk/report.json").read_text())
    assert "side_by_side.mp4" in summary["files"]
    assert [summary["settings"][key] for key in ("detail", "color", "join")] == [True, False, None]


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (r'output = "C:\Users\me"', "single quotes"),
        (r'output = "C:\new\table"', "single quotes"),
        ("color = True", "line 2, column 9"),
        ("start = “1:30”", "straight single quotes"),
        ("scale = 2", "each key once"),
        ("output = '~nobody-at-all/x'", "no home folder ~nobody-at-all"),
        ("ignore = '~nobody-at-all/x.png'", "no home folder"),
    ],
)
def test_a_mistake_in_a_line_gets_advice(command, walk, line, advice):
    Path("a.toml").write_text(f"scale = 1\n{line}\n", encoding="utf-8")
    error = command("separate", walk, "--config", "a.toml", code=2).err
    assert advice in error


def test_a_file_in_utf_16_is_refused_with_advice(command):
    Path("a.toml").write_text("rank = 5", "utf-16")
    error = command("separate", "walk.mkv", "--config", "a.toml", code=2).err
    assert "a.toml is not text in UTF-8. Save it as UTF-8." in error


EXCESSIVE = {
    "arrays": ("roi = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
    "fewer arrays": ("roi = " + "[" * 17 + "1" + "]" * 17, "one number or text"),
    "tables": ("line = " + "{a = " * 5000 + "1" + "}" * 5000, "nested too deeply"),
    "dotted key": ("line" + ".a" * 100_000 + " = 1", "nested too deeply"),
    "quoted header": ("[line" + """ . "a,\\"".'b'""" * 9000 + "]", "nested too deeply"),
    "decimal": ("rank = " + "9" * 5000, "Exceeds the limit"),
    "hexadecimal": ("roi = [0x" + "f" * 5000 + "]", "Exceeds the limit"),
    "size": ("#" * 250_001, "limit is 250,000 bytes"),
}


@pytest.mark.parametrize("kind", EXCESSIVE)
def test_a_file_beyond_the_limits_is_refused(command, kind):
    text, cause = EXCESSIVE[kind]
    Path("a.toml").write_text(text)
    error = command("separate", "walk.mkv", "--config", "a.toml", code=2).err
    assert cause in error and "a.toml" in error and len(error) < 400


def test_a_switch_can_be_given_by_its_opposite(command, walk):
    Path("site.toml").write_text("video = false")
    command("separate", walk, "--config", "site.toml")
    assert list(Path("outputs").rglob("report.json")) and not list(Path("outputs").rglob("*.mp4"))
