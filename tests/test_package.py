"""The installed package, and its public names, parameters and flags."""

import doctest
import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fgbg
from fgbg.cli import fgbg as commands

ROOT = Path(__file__).parents[1]


def public_names(cls):
    names = {*dir(cls), *getattr(cls, "__dataclass_fields__", ())}
    return " ".join(sorted(name for name in names if not name.startswith("_")))


def test_the_librarys_names_are_pinned():
    assert " ".join(fgbg.__all__) == (
        "FgbgError FgbgWarning Frame InputError Model OptionError OutputError Separation "
        "Subtractor load separate tensor"
    )
    assert " ".join(fgbg.tensor.__all__) == "Fit Step als hq_admm"
    assert public_names(fgbg.Frame) == "background detections foreground index mask original time"
    assert (
        public_names(fgbg.Separation)
        == "counts crossings events flows model summary tracks visits warnings zones"
    )
    assert public_names(fgbg.Subtractor) == "apply model"
    assert public_names(fgbg.Model) == (
        "D U V apply background detail first_frame gain rank save segments shape timestamps"
    )
    assert public_names(fgbg.tensor.Step) == "delta factors iteration loss to_tensor weights"
    assert public_names(fgbg.tensor.Fit) == (
        "W delta factors history iterations stop_reason to_tensor weights"
    )


@pytest.mark.parametrize(
    ("function", "parameters"),
    [
        (
            fgbg.separate,
            "source rank fit_frames detail delta tau max_iter tol model plate start end scale "
            "segment fps channel series sensitivity min_area max_area roi ignore min_event "
            "event_gap clock rest line zone ruler ground speed_unit interval corrections objects "
            "arena classify only detector join color threads",
        ),
        (
            fgbg.Subtractor,
            "rank model plate rest fps scale sensitivity min_area max_area roi ignore color",
        ),
        (fgbg.Subtractor.apply, "self image time"),
        (fgbg.load, "path"),
        (fgbg.Model.apply, "self image sensitivity min_area max_area roi ignore color"),
        (fgbg.Model.background, "self index color"),
        (
            fgbg.tensor.hq_admm,
            "tensor rank orthonormal mask operator shape loss delta tau start seed stop tol "
            "max_iter callback threads",
        ),
        (
            fgbg.tensor.als,
            "tensor rank orthonormal mask operator shape start seed stop tol max_iter callback "
            "threads",
        ),
    ],
)
def test_parameters_are_pinned(function, parameters):
    assert " ".join(inspect.signature(function).parameters) == parameters


@pytest.mark.parametrize(
    ("package", "name"),
    [(fgbg, name) for name in fgbg.__all__ if name != "tensor"]
    + [(fgbg.tensor, name) for name in fgbg.tensor.__all__],
)
def test_public_names_are_documented_and_their_examples_run(package, name):
    public = getattr(package, name)
    assert public.__doc__
    for example in doctest.DocTestFinder().find(public):
        assert doctest.DocTestRunner().run(example).failed == 0


def test_the_flags_are_pinned():
    finding = "--sensitivity --min-area --max-area --roi --ignore --min-event --event-gap"
    counting = "--line --zone --ruler --ground --speed-unit --interval"
    tracking = "--objects --arena --classify --only --detector"
    fit = "--fit-frames --delta --tau --max-iter --tol"
    assert {
        name: " ".join(flag for option in command.params for flag in option.opts if flag[0] == "-")
        for name, command in commands.commands.items()
    } == {
        "separate": "-o --output --export --color --outline --no-video --clip-margin --overwrite "
        f"--start --end --channel --series --scale --fps --clock --join {finding} {counting} "
        f"--corrections {tracking} --rank --plate --rest --model --segment --no-detail {fit} "
        "--config --threads --jobs --scheduler -q --quiet --json",
        "recount": f"{counting} --corrections --clock --reset --export --source --config -q "
        "--quiet --json",
        "watch": "-o --output --export --clip-limit --clip-margin --scale --fps --clock --ca-file "
        f"--insecure {finding} {counting} {tracking} --rank --plate --rest --model --config -q "
        "--quiet",
        "sweep": f"--ranks --frames -o --output --export --start --end --channel --series --scale "
        f"--no-detail {fit} --threads --overwrite -q "
        "--quiet --json",
        "reconstruct": "-o --output --frame --start --end --color --overwrite -q --quiet",
        "evaluate": "--true-background --background --json",
        "info": "--channel --series --json",
    }


def test_help_imports_no_heavy_library():
    arguments = [sys.executable, "-X", "importtime", "-m", "fgbg", "separate", "--help"]
    process = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in process.stderr.splitlines()}
    assert "click" in imported and "A bare number is a frame" in " ".join(process.stdout.split())
    assert not imported & {"numpy", "scipy", "cv2", "av", "distributed"}


@pytest.mark.parametrize("way", ["wheel", "git"])
@pytest.mark.slow
def test_it_runs_once_installed_outside_the_checkout(tmp_path, walk, way):
    def run(*arguments, **options):
        return subprocess.run(
            arguments, check=True, capture_output=True, text=True, **options
        ).stdout

    copy, site = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(ROOT / "fgbg", copy / "fgbg")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    if way == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=copy)
        (package,) = copy.glob("dist/fgbg-*-py3-none-any.whl")
    else:
        identity = ("-c", "user.name=test", "-c", "user.email=test@localhost")
        for arguments in (("init",), ("add", "."), (*identity, "commit", "-m", "Test")):
            run("git", *arguments, cwd=copy)
        package = f"git+{copy.as_uri()}"
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile")
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, package)
    outside_checkout = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert str(site) in run(
        sys.executable, "-c", "import fgbg; print(fgbg.__file__)", **outside_checkout
    )
    run(site / "bin/fgbg", "separate", walk, "--rank", "30", **outside_checkout)
    assert fgbg.load(tmp_path / "outputs/walk").shape == (30, 48, 64)
    assert (site / "fgbg/py.typed").exists()
