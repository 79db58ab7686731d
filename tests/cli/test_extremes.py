"""No value of a numeric or time option gives an unexpected error."""

import inspect
import math
import sys
import warnings
from datetime import datetime
from pathlib import Path

import click
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fgbg
from fgbg.cli import fgbg as commands
from fgbg.cli import main
from tests.footage import planted, write_video

pytestmark = pytest.mark.slow

FRAMES = planted(8).frames
MAGNITUDES = ["1e308", "1e-308", "1e-320", "nan", "inf", "-inf", "0", "-1", "1e30", "1e-30"]
MAGNITUDES += ["1e9", "1e6", "1e-4", "1e-6", "1e-8", "1e-9", "1000", str(2**31), str(2**63 - 1)]
MAGNITUDES += ["9" * digits for digits in (19, 30, 400, 5000)]
MAGNITUDES += ["0." + "0" * digits + "1" for digits in (8, 300, 5000)]
CLOCKS = ["9999-12-31T23:59:59", "0001-01-01T00:00+23:59", "2999-12-31T23:59:59-23:59"]
# The forms of each option's value, by its placeholder in the help. The magnitude goes in the {}.
FORMS = {
    "FRAME|TIME": ["{}", "{}s", "{}h", "{}:00", "{}:00:00", "0:00.{}"],
    "REGION": ["0,0,{},9", "0,0,9,0,{},9"],
    "NAME=REGION": ["a={},0,9,9"],
    "NAME=X,Y,X,Y": ["a=0,0,{},0"],
    "X,Y,X,Y=LENGTH": ["0,0,{},0=1m", "0,0,9,0={}m"],
    "CORNERS=SIZE": ["0,0,{0},0,{0},{0},0,{0}=1x1m", "0,0,60,0,60,40,0,40={}x1m"],
    "DATE-TIME": ["{}", *CLOCKS],
    "SIZE": ["{}GB"],
    "N|all": ["{}"],
}
FORMS["FRAMES|TIME"] = FORMS["TIME"] = FORMS["FRAME|TIME"]


def option_forms():
    """Yield (command, flag, value template) for every option that takes a number or time."""
    for name, command in commands.commands.items():
        for option in command.params:
            is_number = isinstance(option.type, type(click.INT) | type(click.FLOAT))
            forms = ["{}"] if is_number or option.name == "ranks" else FORMS.get(option.metavar, [])
            yield from ((name, option.opts[-1], form) for form in forms)


@pytest.fixture
def run(command, monkeypatch, capfd):
    """Return a function that runs a command with one option, for its exit code and stderr."""
    write_video(Path("a.mkv"), FRAMES)
    fgbg.separate(FRAMES).model.save("a.npz")
    inputs = {
        "separate": ["a.mkv", "--export", "clips,summary,tracks"],
        "watch": ["a.mkv", "-o", "watched", "--export", "clips"],
        "reconstruct": ["a.npz", "-o", "a.mp4", "--overwrite"],
    }

    def run(name, flag, value):
        arguments = ["fgbg", name, *inputs.get(name, ["a.mkv"]), f"{flag}={value}"]
        monkeypatch.setattr(sys, "argv", arguments)
        with pytest.raises(SystemExit) as exit_info:
            main()
        return exit_info.value.code or 0, capfd.readouterr().err

    return run


@settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(option=st.sampled_from(list(option_forms())), magnitude=st.sampled_from(MAGNITUDES))
def test_a_command_works_or_gives_a_clear_error_at_any_magnitude(run, option, magnitude):
    name, flag, form = option
    code, error = run(name, flag, form.format(magnitude))
    assert code in (0, 1, 2) and "Unexpected" not in error and "Memory ran out" not in error


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("--scale", "1e308", "--scale 1e+308 is out of range"),
        ("--clock", "9999-12-31T23:59:59", "year from 1800 to 2999"),
        ("--objects", "1001", "the limit is 1,000"),
        ("--end", "9" * 20, "the limit is 19 digits"),
    ],
)
def test_a_value_beyond_its_limit_is_refused_before_any_work(command, flag, value, cause):
    for name in ("separate", "watch") if flag != "--end" else ("separate", "sweep"):
        assert cause in command(name, "absent.mkv", flag, value, code=2).err


NUMBERS = [1e308, 1e-308, 5e-324, math.nan, math.inf, -math.inf, 0, -1, 1e9, 1e-9, 1e-4, 2**31]
NUMBERS += [sys.maxsize, 10**30, 10**400, 10**5000, -(10**5000)]
MODEL = fgbg.load(Path(__file__).parents[1] / "background/format-1.npz")


def separate(**options):
    result = fgbg.separate(FRAMES, **options)
    return result.events, result.summary, result.crossings, result.model


def subtract(time=None, **options):
    subtractor = fgbg.Subtractor(**options)
    return [
        subtractor.apply(frame, None if index else time).mask for index, frame in enumerate(FRAMES)
    ]


CALLS = {
    fgbg.separate: separate,
    fgbg.Subtractor: subtract,
    fgbg.Subtractor.apply: subtract,
    fgbg.Model.apply: lambda **options: MODEL.apply(FRAMES[0], **options).mask,
    fgbg.tensor.hq_admm: lambda rank=2, **options: fgbg.tensor.hq_admm(
        FRAMES[:3, :4, :5], rank, **options
    ),
    fgbg.tensor.als: lambda rank=2, **options: fgbg.tensor.als(FRAMES[:3, :4, :5], rank, **options),
}
# For each parameter that takes a geometry, a function that builds one containing a given number.
GEOMETRY_BUILDERS = {
    "roi": lambda number: (0, 0, number, 9),
    "ignore": lambda number: [(0, 0), (9, 0), (number, 9)],
    "line": lambda number: {"a": (0, 0, number, 0)},
    "zone": lambda number: {"a": (number, 0, 9, 9)},
}
# Every (function, parameter name) pair that takes a number, a date or a geometry.
ARGUMENTS = [
    (function, name)
    for function in CALLS
    for name, parameter in inspect.signature(function).parameters.items()
    if name not in ("source", "image", "tensor")  # Older NumPy's ArrayLike has numbers.
    if name in GEOMETRY_BUILDERS
    or {int, float, datetime}
    & {parameter.annotation, *getattr(parameter.annotation, "__args__", ())}
]


@settings(max_examples=200)
@given(argument=st.sampled_from(ARGUMENTS), index=st.integers(0, len(NUMBERS) - 1))
def test_the_library_works_or_raises_its_own_error_at_any_magnitude(argument, index):
    (function, name), number = argument, NUMBERS[index]
    with warnings.catch_warnings(action="ignore", category=fgbg.FgbgWarning):
        try:
            CALLS[function](
                **{name: GEOMETRY_BUILDERS[name](number) if name in GEOMETRY_BUILDERS else number}
            )
        except fgbg.FgbgError as error:
            assert len(str(error)) < 1000
