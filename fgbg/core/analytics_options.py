"""What the user asks of the tracks: lines, zones, a scale and classes.

They are checked here as far as no frame is needed. Places are in the source's pixels, before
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

from fgbg.core.errors import OptionError, require_count

UNITS = ("nm", "µm", "um", "mm", "cm", "m", "km", "in", "ft", "yd", "mi")
DEFAULT_DETECTOR = "facebook/detr-resnet-50"
# The class of whatever the detector cannot name.
UNKNOWN = "unknown"
# An arena's tracker compares every object with every detection, in every frame.
MAX_OBJECTS = 1000
# The range of a scale's real lengths, in its own unit.
MIN_LENGTH, MAX_LENGTH = 1e-9, 1e9
# Points are kept to this many decimals of a pixel, so distinct points are a usable distance apart.
_POINT_DECIMALS = 6

_NUMBER = r"\d+(?:\.\d*)?|\.\d+"
_HUB_NAME = r"\w[\w.-]*(/\w[\w.-]*)?"


class Scale(NamedTuple):
    """A known length between two points, or a known rectangle between four."""

    points: tuple[float, ...]
    lengths: tuple[float, ...]
    unit: str

    @property
    def flag(self) -> str:
        return "--ruler" if len(self.lengths) == 1 else "--ground"

    def __str__(self) -> str:
        lengths = "x".join(f"{length:g}" for length in self.lengths)
        return f"{format_numbers(self.points)}={lengths}{self.unit}"


class Classes(NamedTuple):
    """The model that names the tracks, and the classes that are kept. None keeps all."""

    detector: str = DEFAULT_DETECTOR
    only: tuple[str, ...] | None = None

    @classmethod
    def parse(cls, classify: bool, only: Any, detector: Any) -> "Classes | None":
        """Either of the last two implies the first."""
        if not (classify or only is not None or detector is not None):
            return None
        name = DEFAULT_DETECTOR if detector is None else str(detector)
        if name.strip() and os.path.isdir(name):  # noqa: PTH112, since it never raises.
            name = str(Path(name).absolute())
        elif isinstance(detector, os.PathLike) or not re.fullmatch(_HUB_NAME, name):
            raise OptionError(
                f"--detector {name} is neither a folder nor the name of a model on the Hugging "
                f"Face hub, such as {DEFAULT_DETECTOR}."
            )
        return cls(name, None if only is None else _class_names(only))


def _class_names(given: Any) -> tuple[str, ...]:
    texts = list(given) if isinstance(given, list | tuple | set | frozenset) else [given]
    names = {" ".join(name.lower().split()) for text in texts for name in str(text).split(",")}
    if not (names := names - {""}):
        raise OptionError("--only needs one or more classes, as in person,car.")
    return tuple(sorted(names))


@dataclass(frozen=True)
class AnalyticsOptions:
    lines: tuple[tuple[str, tuple[float, ...]], ...] = ()
    zones: tuple[tuple[str, Any], ...] = ()
    """Each region is in one of the forms of `--roi`."""
    scale: Scale | None = None
    objects: int | None = None
    """How many a closed arena holds."""
    classes: Classes | None = None

    @classmethod
    def parse(
        cls,
        line: Any = None,
        zone: Any = None,
        ruler: Any = None,
        ground: Any = None,
        objects: int | None = None,
        classes: Classes | None = None,
    ) -> "AnalyticsOptions":
        if ruler is not None and ground is not None:
            raise OptionError("--ruler and --ground each give the scale. Use one of them.")
        if objects is not None:
            require_count("--objects", objects)
            if objects > MAX_OBJECTS:
                raise OptionError(
                    f"--objects is too large; the limit is {MAX_OBJECTS:,}. Leave it out to track "
                    "any number."
                )
        lines = tuple((name, _line(name, ends)) for name, ends in _named("--line", line))
        zones = tuple(
            (name, parse_region(f"--zone {name}=", one) if isinstance(one, str) else one)
            for name, one in _named("--zone", zone)
        )
        for name, count in Counter(name for name, _ in (*lines, *zones)).items():
            if count > 1:
                raise OptionError(
                    f"The name {name} is used twice. Give each line and zone its own."
                )
        scale = None if ruler is None else _ruler(ruler)
        return cls(lines, zones, scale if ground is None else _ground(ground), objects, classes)


def region_from_text(text: str) -> Path | tuple[int, ...]:
    if "," in text and re.fullmatch(r" *-?\d{1,18}(( *[,;] *| +)-?\d{1,18})+ *", text):
        return tuple(int(number) for number in re.findall(r"-?\d+", text))
    return Path(text)


def parse_region(lead: str, text: str) -> Path | tuple[int, ...]:
    """Parse a region's numbers or path. `lead` is the text before it in the command."""
    region = region_from_text(text)
    if (
        re.fullmatch(r"[-\d.,;:x+%()[\] ]+", text)
        and isinstance(region, Path)
        and not os.path.exists(region)  # noqa: PTH110, since Path.exists raises for a long name.
    ):
        raise OptionError(
            f"{lead}{text} is no region. Give whole pixels with commas between them: "
            "x,y,width,height, or three or more corners x,y,x,y,x,y."
        )
    return region


def format_numbers(values: tuple[float, ...]) -> str:
    return ",".join(f"{value:g}" for value in values)


def _named(flag: str, given: Any) -> list[tuple[str, Any]]:
    """From a mapping, or from one or more texts NAME=VALUE."""
    pairs = list(given.items()) if isinstance(given, Mapping) else []
    if given is not None and not isinstance(given, Mapping):
        for text in given if isinstance(given, list | tuple) else [given]:
            name, sign, value = str(text).rpartition("=")
            if not (sign and name.strip() and value.strip()):
                example = "gate=10,200,300,200" if flag == "--line" else "door=10,20,100,80"
                raise OptionError(f"{flag} {text} needs a name and a place, as in {example}.")
            pairs.append((name.strip(), value.strip()))
    for name, _ in pairs:
        if not (isinstance(name, str) and name.strip()):
            raise OptionError(f"{flag} needs text for a name, not {name!r}.")
        if any(unicodedata.category(sign) in ("Cc", "Cs") for sign in name):
            raise OptionError(
                f"{flag} has the name {name!r}, which holds an unprintable character."
            )
    return [(name, Path(one) if isinstance(one, os.PathLike) else one) for name, one in pairs]


def _points(flag: str, given: Any, count: int) -> tuple[float, ...] | None:
    """Return x and y of `count` points from text, numbers or pairs, or None if that fails."""
    try:
        if isinstance(given, str):
            given = re.split(r"\s*[,;]\s*|\s+", given.strip())
        pairs = ([one] if isinstance(one, str | numbers.Real) else one for one in given)
        values = tuple(round(float(value), _POINT_DECIMALS) for pair in pairs for value in pair)
    except OverflowError:
        raise OptionError(f"{flag} has a point far outside any frame.") from None
    except (TypeError, ValueError):
        return None
    return values if len(values) == 2 * count and all(map(math.isfinite, values)) else None


def _line(name: str, given: Any) -> tuple[float, ...]:
    if (ends := _points(f"--line {name}", given, 2)) is None:
        raise OptionError(f"--line {name}={given} must give its two ends in pixels: x,y,x,y.")
    if ends[:2] == ends[2:]:
        raise OptionError(
            f"--line {name}={format_numbers(ends)} has no length. Give two different ends."
        )
    return ends


def _scale(flag: str, given: Any, sides: int, example: str) -> Scale:
    place, _, size = str(given).partition("=")
    lengths = r" ?[x×] ?".join([f"({_NUMBER})"] * sides)
    points = _points(flag, place, 2 * sides)
    match = re.fullmatch(rf"{lengths} ?([^\d,.]*)", size.strip())
    if points is None or match is None:
        raise OptionError(f"{flag} {given} must be {2 * sides} points and a size, as in {example}.")
    *values, unit = match.groups()
    unit = unit.strip().replace("μ", "µ")
    if unit not in UNITS:
        has = f"the unknown unit {unit}" if unit else "no unit"
        raise OptionError(f"{flag} {given} has {has}. Use one of {', '.join(UNITS)}.")
    for length in map(float, values):
        if not MIN_LENGTH <= length <= MAX_LENGTH:
            raise OptionError(
                f"{flag} {given} has a size of {length:g}. Give its real size, from {MIN_LENGTH:g} "
                f"to {MAX_LENGTH:g} {unit}."
            )
    return Scale(points, tuple(map(float, values)), unit)


def _ruler(given: Any) -> Scale:
    scale = _scale("--ruler", given, 1, "10,20,310,20=50cm")
    if scale.points[:2] == scale.points[2:]:
        raise OptionError(f"--ruler {given} has no length. Give two different ends.")
    return scale


def _ground(given: Any) -> Scale:
    scale = _scale("--ground", given, 2, "100,80,220,80,300,230,20,230=3.5x20m")
    corners = [complex(*scale.points[at : at + 2]) for at in range(0, 8, 2)]
    sides = [corners[at] - corners[at - 1] for at in range(4)]
    turns = [(sides[at - 1].conjugate() * sides[at]).imag for at in range(4)]
    if not (min(turns) > 0 or max(turns) < 0):
        raise OptionError(
            f"--ground {given} is crossed, dented or flat, so it is no view of a rectangle. Give "
            "the corners in order around it."
        )
    return scale
