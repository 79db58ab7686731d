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
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from fgbg.core.errors import OptionError, option, require_count

UNITS = ("nm", "µm", "um", "mm", "cm", "m", "km", "in", "ft", "yd", "mi")
DEFAULT_DETECTOR = "facebook/detr-resnet-50"
# The class of an object that the detector does not recognise.
UNKNOWN = "unknown"
# The limit of `--objects`. An arena's tracker compares every object with every detection.
MAX_OBJECTS = 1000
# The range of the real lengths in `--ruler` and `--ground`, in the unit given with them.
MIN_LENGTH, MAX_LENGTH = 1e-9, 1e9
# Points are kept to this many decimals of a pixel, so distinct points are a usable distance apart.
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
        return "--ruler" if len(self.lengths) == 1 else "--ground"

    def __str__(self) -> str:
        lengths = "x".join(f"{length:g}" for length in self.lengths)
        return f"{format_numbers(self.points)}={lengths}{self.unit}"


class ClassOptions(NamedTuple):
    """The detector that classifies tracks, and the classes to keep (None keeps all)."""

    detector: str = DEFAULT_DETECTOR
    only: tuple[str, ...] | None = None

    @classmethod
    def parse(cls, classify: bool, only: Any, detector: Any) -> "ClassOptions | None":
        """Return the classification options, or None if classification is off.

        Giving `only` or `detector` implies `classify`.
        """
        if not (classify or only is not None or detector is not None):
            return None
        name = DEFAULT_DETECTOR if detector is None else str(detector)
        if name.strip() and os.path.isdir(name):  # noqa: PTH112, since Path.is_dir can raise.
            name = str(Path(name).absolute())
        elif isinstance(detector, os.PathLike) or not re.fullmatch(_HUB_NAME, name):
            raise OptionError(
                f"{option('--detector', name)} is neither a folder nor the name of a model on the "
                f"Hugging Face hub, such as {DEFAULT_DETECTOR}."
            )
        return cls(name, None if only is None else _parse_class_names(only))


def _parse_class_names(argument: Any) -> tuple[str, ...]:
    """Return sorted, lower-case class names from one or more comma-separated lists."""
    texts = list(argument) if isinstance(argument, list | tuple | set | frozenset) else [argument]
    names = {" ".join(name.lower().split()) for text in texts for name in str(text).split(",")}
    if not (names := names - {""}):
        raise OptionError(f"{option('--only')} needs one or more classes, as in person,car.")
    return tuple(sorted(names))


@dataclass(frozen=True)
class AnalyticsOptions:
    """The lines, zones, calibration, arena and classes that the user asked for."""

    lines: tuple[tuple[str, tuple[float, ...]], ...] = ()
    zones: tuple[tuple[str, Any], ...] = ()
    """Pairs of a name and a region, in any form that `--roi` takes."""
    scale: CalibrationOptions | None = None
    objects: int | None = None
    """The number of objects in a closed arena."""
    classes: ClassOptions | None = None

    @classmethod
    def parse(
        cls,
        line: Any = None,
        zone: Any = None,
        ruler: Any = None,
        ground: Any = None,
        objects: int | None = None,
        classes: ClassOptions | None = None,
    ) -> "AnalyticsOptions":
        """Validate the options as the command line or the library gives them."""
        if ruler is not None and ground is not None:
            raise OptionError(
                f"{option('--ruler')} and {option('--ground')} each give the scale. Use one of "
                "them."
            )
        if objects is not None:
            require_count("--objects", objects)
            if objects > MAX_OBJECTS:
                raise OptionError(
                    f"{option('--objects')} is too large; the limit is {MAX_OBJECTS:,}. Leave it "
                    "out to track any number."
                )
        lines = tuple(
            (name, _parse_line(name, ends)) for name, ends in _parse_named("--line", line)
        )
        zones = tuple(
            (name, _parse_zone(name, region)) for name, region in _parse_named("--zone", zone)
        )
        for name, count in Counter(name for name, _ in (*lines, *zones)).items():
            if count > 1:
                raise OptionError(
                    f"The name {name} is used twice. Give each line and zone its own."
                )
        scale = None
        if ruler is not None:
            scale = _parse_ruler(ruler)
        elif ground is not None:
            scale = _parse_ground(ground)
        return cls(lines, zones, scale, objects, classes)


def region_from_text(text: str) -> Path | tuple[int, ...]:
    """Return the integers of a rectangle or polygon, or else the text as an image's path."""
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
            "x,y,width,height, or three or more corners x,y,x,y,x,y."
        )
    return region


def _parse_zone(name: str, region: Any) -> Any:
    if isinstance(region, str):
        return parse_region(f"{option('--zone')} {name}=", region)
    return region


def format_numbers(values: tuple[float, ...]) -> str:
    return ",".join(f"{value:g}" for value in values)


def _parse_named(flag: str, argument: Any) -> list[tuple[str, Any]]:
    """Return (name, value) pairs from a mapping, or from one or more NAME=VALUE strings."""
    pairs: list[tuple[Any, Any]] = []
    if isinstance(argument, Mapping):
        pairs = list(argument.items())
    elif argument is not None:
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
    return [
        (name, Path(value) if isinstance(value, os.PathLike) else value) for name, value in pairs
    ]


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


def _parse_line(name: str, argument: Any) -> tuple[float, ...]:
    line = f"{option('--line')} {name}"
    if (ends := _parse_points(line, argument, 2)) is None:
        raise OptionError(f"{line}={argument} must give its two ends in pixels: x,y,x,y.")
    if ends[:2] == ends[2:]:
        raise OptionError(f"{line}={format_numbers(ends)} has no length. Give two different ends.")
    return ends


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
    if unit not in UNITS:
        problem = f"the unknown unit {unit}" if unit else "no unit"
        raise OptionError(f"{subject} has {problem}. Use one of {', '.join(UNITS)}.")
    for length in map(float, values):
        if not MIN_LENGTH <= length <= MAX_LENGTH:
            raise OptionError(
                f"{subject} has a size of {length:g}. Give its real size, from "
                f"{MIN_LENGTH:g} to {MAX_LENGTH:g} {unit}."
            )
    return CalibrationOptions(points, tuple(map(float, values)), unit)


def _parse_ruler(argument: Any) -> CalibrationOptions:
    scale = _parse_scale("--ruler", argument, 1, "10,20,310,20=50cm")
    if scale.points[:2] == scale.points[2:]:
        raise OptionError(f"{option('--ruler', argument)} has no length. Give two different ends.")
    return scale


def _parse_ground(argument: Any) -> CalibrationOptions:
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
