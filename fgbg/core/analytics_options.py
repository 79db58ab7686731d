"""Options for the analytics: lines, zones, calibration and classes.

This module makes the checks that need no frame. Coordinates are in the source's pixels, before
`--scale`.
"""

import math
import numbers
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

from fgbg.core.corrections import Correction, read_corrections
from fgbg.core.errors import OptionError, option, require_count

METRES_PER_UNIT = {"nm": 1e-9, "µm": 1e-6, "um": 1e-6, "mm": 1e-3, "cm": 0.01, "m": 1, "km": 1e3}
METRES_PER_UNIT |= {"in": 0.0254, "ft": 0.3048, "yd": 0.9144, "mi": 1609.344}
# Each choice of `--speed-unit`, in metres a second.
SPEED_UNITS = {"km/h": 1 / 3.6, "mph": 0.44704, "m/s": 1.0}
DEFAULT_DETECTOR = "facebook/detr-resnet-50"
# The class name that an object gets when the detector does not recognise it.
UNKNOWN = "unknown"
# The limit of `--objects`. An arena's tracker compares every object with every detection.
MAX_OBJECTS = 1000
# The shortest and longest real length that `--ruler` and `--ground` accept, in the unit given with
# the length.
MIN_LENGTH, MAX_LENGTH = 1e-9, 1e9
# The coordinates of lines and calibration points are rounded to this many decimal places, so that
# two distinct points are never too close together for the arithmetic.
_POINT_DECIMALS = 6

_NUMBER = r"\d+(?:\.\d*)?|\.\d+"
_HUB_NAME = r"\w[\w.-]*(/\w[\w.-]*)?"


class CalibrationOptions(NamedTuple):
    """A calibration: a known length between two points, or a known rectangle between four."""

    points: tuple[float, ...]
    lengths: tuple[float, ...]
    unit: str

    @property
    def flag(self) -> str:
        """The flag that gave this calibration: --ruler or --ground."""
        return "--ruler" if len(self.lengths) == 1 else "--ground"

    def __str__(self) -> str:
        lengths = "x".join(map(_format_number, self.lengths))
        return f"{format_numbers(self.points)}={lengths}{self.unit}"


class ClassOptions(NamedTuple):
    """The detector that classifies tracks, and the classes to keep (None keeps all)."""

    detector: str = DEFAULT_DETECTOR
    only: tuple[str, ...] | None = None


@dataclass(frozen=True)
class AnalyticsOptions:
    """The lines, zones, calibration, arenas and classes that the user asked for."""

    lines: tuple[tuple[str, tuple[float, ...]], ...] = ()
    zones: tuple[tuple[str, Any], ...] = ()
    """Pairs of a name and a region, in any form that `--roi` takes."""
    scale: CalibrationOptions | None = None
    objects: int | None = None
    """The number of objects in a closed arena, or in each of `arenas`."""
    classes: ClassOptions | None = None
    arenas: tuple[tuple[str, Any], ...] = ()
    """Pairs of a name and a region, as in `zones`."""
    # Fields with repr=False do not affect detection. The repr identifies a job's unfinished work,
    # so a job that is run again with other values for these fields still resumes.
    speed_unit: str | None = field(default=None, repr=False)
    interval: float | None = field(default=None, repr=False)
    """The seconds of each interval in `counts.csv`."""
    corrections: tuple[Correction, ...] = field(default=(), repr=False)

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "AnalyticsOptions":
        """Validate the arguments of the command line or the library. None must be left out."""
        if "ruler" in given and "ground" in given:
            raise OptionError(
                f"{option('--ruler')} and {option('--ground')} each give the scale. Use one."
            )
        lines = tuple(starmap(_parse_line, _parse_named_values("--line", given.get("line", ()))))
        zones = _parse_regions("--zone", given.get("zone", ()))
        arenas = _parse_regions("--arena", given.get("arena", ()))
        _require_distinct_names([*lines, *zones], "line and zone")
        _require_distinct_names(arenas, "arena")
        objects = given.get("objects", 1 if arenas else None)
        if require_count("--objects", given.get("objects", 1)) * (len(arenas) or 1) > MAX_OBJECTS:
            raise OptionError(
                f"{option('--objects')} is too large; the limit is {MAX_OBJECTS:,} in all arenas "
                "together. Leave it out to track any number."
            )
        scale = _parse_ruler(given["ruler"]) if "ruler" in given else None
        scale = _parse_ground(given["ground"]) if "ground" in given else scale
        # Giving `only` or `detector` implies `classify`.
        classifies = given.get("classify") or "only" in given or "detector" in given
        classes = _parse_classes(given.get("only"), given.get("detector")) if classifies else None
        speed_unit = (
            _parse_speed_unit(given["speed_unit"], scale) if "speed_unit" in given else None
        )
        if (interval := given.get("interval")) and not lines:
            raise OptionError(f"{option('--interval')} totals crossings. Give {option('--line')}.")
        corrections: tuple[Correction, ...] = ()
        if "corrections" in given:
            corrections = read_corrections(given["corrections"], [name for name, _ in lines])
        return cls(lines, zones, scale, objects, classes, arenas, speed_unit, interval, corrections)


def _require_distinct_names(pairs: Iterable[tuple[str, Any]], kinds: str) -> None:
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise OptionError(f"The name {name} is used twice. Give each {kinds} its own.")


def _parse_speed_unit(argument: Any, scale: CalibrationOptions | None) -> str:
    subject, unit = option("--speed-unit", argument), str(argument).strip().lower()
    if unit not in SPEED_UNITS:
        raise OptionError(f"{subject} is not one of {', '.join(SPEED_UNITS)}.")
    if scale is None:
        raise OptionError(
            f"{subject} needs a scale. Give {option('--ground')} or {option('--ruler')}."
        )
    return unit


def _parse_classes(only: Any, detector: Any) -> ClassOptions:
    """Parse a detector's folder or name, and one or more comma-separated lists of classes."""
    name = DEFAULT_DETECTOR if detector is None else str(detector)
    if name.strip() and os.path.isdir(name):  # noqa: PTH112, since Path.is_dir can raise.
        name = str(Path(name).absolute())
    elif isinstance(detector, os.PathLike) or not re.fullmatch(_HUB_NAME, name):
        raise OptionError(
            f"{option('--detector', name)} is neither a folder nor the name of a model on the "
            f"Hugging Face hub, such as {DEFAULT_DETECTOR}."
        )
    if only is None:
        return ClassOptions(name)
    texts = only if isinstance(only, list | tuple | set | frozenset) else [only]
    classes = {" ".join(word.lower().split()) for text in texts for word in str(text).split(",")}
    if not (classes := classes - {""}):
        raise OptionError(f"{option('--only')} needs one or more classes, as in person,car.")
    return ClassOptions(name, tuple(sorted(classes)))


def region_from_text(text: str) -> Path | tuple[int, ...]:
    """Return the integers of a circle, rectangle or polygon, or else an image's path."""
    if "," in text and re.fullmatch(r" *-?\d{1,18}(( *[,;] *| +)-?\d{1,18})+ *", text):
        return tuple(int(number) for number in re.findall(r"-?\d+", text))
    return Path(text)


def parse_region(prefix: str, text: str) -> Path | tuple[int, ...]:
    """Parse a region's numbers or path. `prefix` names the option in an error message."""
    region = region_from_text(text)
    if (
        re.fullmatch(r"[-\d.,;:x+%()[\] ]+", text)
        and isinstance(region, Path)
        and not os.path.exists(region)  # noqa: PTH110, since Path.exists raises for a long name.
    ):
        raise OptionError(
            f"{prefix}{text} is not a region. Give whole pixels with commas between them: "
            "x,y,width,height, a circle x,y,radius, or three or more corners x,y,x,y,x,y."
        )
    return region


def _parse_regions(flag: str, argument: Any) -> tuple[tuple[str, Any], ...]:
    """Return pairs of a name and a region, with any text parsed."""

    def parse_pair(name: str, region: Any) -> tuple[str, Any]:
        """Return a name with its region, which is parsed if it is text."""
        if isinstance(region, str):
            return name, parse_region(f"{option(flag)} {name}=", region)
        return name, Path(region) if isinstance(region, os.PathLike) else region

    return tuple(starmap(parse_pair, _parse_named_values(flag, argument)))


def format_numbers(values: tuple[float, ...]) -> str:
    return ",".join(map(_format_number, values))


def _format_number(value: float) -> str:
    """Return a number with all its digits and no exponent, so that it can be parsed again."""
    return f"{Decimal(str(value)).normalize():f}"


def _parse_named_values(flag: str, argument: Any) -> list[tuple[str, Any]]:
    """Return (name, value) pairs from a mapping, or from one or more NAME=VALUE strings."""
    pairs: list[tuple[Any, Any]] = []
    if isinstance(argument, Mapping):
        pairs = list(argument.items())
    else:
        for text in argument if isinstance(argument, list | tuple) else [argument]:
            name, equals, value = str(text).rpartition("=")
            if not (equals and name.strip() and value.strip()):
                example = "gate=10,200,300,200" if flag == "--line" else "door=10,20,100,80"
                raise OptionError(
                    f"{option(flag)} {text} needs a name and coordinates, as in {example}."
                )
            pairs.append((name.strip(), value.strip()))
    for name, _ in pairs:
        if not (isinstance(name, str) and name.strip()):
            raise OptionError(f"{option(flag)} needs text for a name, not {name!r}.")
        if any(unicodedata.category(char) in ("Cc", "Cs") for char in name):
            raise OptionError(
                f"{option(flag)} has the name {name!r}, which holds an unprintable character."
            )
    return pairs


def _parse_points(subject: str, argument: Any, count: int) -> tuple[float, ...] | None:
    """Return x and y of `count` points from text, numbers or pairs, or None if that fails."""
    try:
        if isinstance(argument, str):
            argument = re.split(r"\s*[,;]\s*|\s+", argument.strip())
        pairs = ([item] if isinstance(item, str | numbers.Real) else item for item in argument)
        values = tuple(round(float(value), _POINT_DECIMALS) for pair in pairs for value in pair)
    except OverflowError:
        raise OptionError(f"{subject} has a point far outside any frame.") from None
    except (TypeError, ValueError):
        return None
    return values if len(values) == 2 * count and all(map(math.isfinite, values)) else None


def _parse_line(name: str, argument: Any) -> tuple[str, tuple[float, ...]]:
    """Return the name of a --line, and the x and y of both its ends."""
    line = f"{option('--line')} {name}"
    if (ends := _parse_points(line, argument, 2)) is None:
        raise OptionError(f"{line}={argument} must give its two ends in pixels: x,y,x,y.")
    if ends[:2] == ends[2:]:
        raise OptionError(f"{line}={format_numbers(ends)} has no length. Give two different ends.")
    return name, ends


def _parse_scale(flag: str, argument: Any, sides: int, example: str) -> CalibrationOptions:
    """Parse POINTS=SIZE, where SIZE has one length (a ruler) or two (a rectangle) and a unit."""
    subject = option(flag, argument)
    coordinates, _, size = str(argument).partition("=")
    lengths = r" ?[x×] ?".join([f"({_NUMBER})"] * sides)
    points = _parse_points(option(flag), coordinates, 2 * sides)
    match = re.fullmatch(rf"{lengths} ?([^\d,.]*)", size.strip())
    if points is None or match is None:
        raise OptionError(f"{subject} must be {2 * sides} points and a size, as in {example}.")
    *values, unit = match.groups()
    unit = unit.strip().replace("μ", "µ")
    if unit not in METRES_PER_UNIT:
        problem = f"the unknown unit {unit}" if unit else "no unit"
        raise OptionError(f"{subject} has {problem}. Use one of {', '.join(METRES_PER_UNIT)}.")
    for length in map(float, values):
        if not MIN_LENGTH <= length <= MAX_LENGTH:
            raise OptionError(
                f"{subject} has a size of {length:g}. Give its real size, from "
                f"{MIN_LENGTH:g} to {MAX_LENGTH:g} {unit}."
            )
    return CalibrationOptions(points, tuple(map(float, values)), unit)


def _parse_ruler(argument: Any) -> CalibrationOptions:
    """Parse --ruler: two points in the picture, and the real distance between them."""
    scale = _parse_scale("--ruler", argument, 1, "10,20,310,20=50cm")
    if scale.points[:2] == scale.points[2:]:
        raise OptionError(f"{option('--ruler', argument)} has no length. Give two different ends.")
    return scale


def _parse_ground(argument: Any) -> CalibrationOptions:
    """Parse --ground: the four corners of a rectangle on the ground, and its real size."""
    scale = _parse_scale("--ground", argument, 2, "100,80,220,80,300,230,20,230=3.5x20m")
    corners = [complex(*scale.points[index : index + 2]) for index in range(0, 8, 2)]
    sides = [corners[index] - corners[index - 1] for index in range(4)]
    turns = [(sides[index - 1].conjugate() * sides[index]).imag for index in range(4)]
    # A rectangle in perspective is convex, so its outline turns the same way at every corner.
    if not (min(turns) > 0 or max(turns) < 0):
        raise OptionError(
            f"{option('--ground', argument)} is crossed, dented or flat, so it is not a view of a "
            "rectangle. Give the corners in order around it."
        )
    return scale
