"""The validated options of a run.

The command line imports this module to build its help, so it must not import NumPy.
"""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from fgbg.core.analytics_options import AnalyticsOptions
from fgbg.core.errors import OptionError, option, refuse_huge, require_count, require_positive

DEFAULT_RANK = 30
DEFAULT_FPS = 25.0
DEFAULT_MIN_AREA = 4
# The default `--rest` of a camera: how long an object stays still before it joins the background.
# It is longer than people wait at a door or cars at a light.
DEFAULT_REST = "2min"
# The default `--event-gap`. Cars in steady traffic follow each other within this time, and so form
# one event.
DEFAULT_EVENT_GAP = "1.5s"
# The default `--clip-margin`: the seconds that a clip shows before and after its event.
DEFAULT_MARGIN = 1.5

# The minimum and maximum of each real-valued option. Outside its range, the arithmetic overflows or
# loses all meaning.
RANGES = {
    "--scale": (1e-4, 1e4),
    "--fps": (1e-8, 1e9),
    "--sensitivity": (1e-6, 1e6),
    "--delta": (1e-9, 1e9),
    "--tau": (1e-9, 1e9),
}
# The shortest `--interval`, in seconds. Times of day are written with the same precision.
MIN_INTERVAL_SECONDS = 0.001
# The years that `--clock` accepts. They leave room for a recording's length before year 9999.
MIN_YEAR, MAX_YEAR = 1800, 2999

_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"
_SECONDS_PER_UNIT = {"s": 1, "m": 60, "min": 60, "h": 3600}


def _require_in_range(flag: str, value: float) -> None:
    low, high = RANGES[flag]
    if not low <= (value := require_positive(flag, value)) <= high:
        raise OptionError(f"{option(flag, f'{value:g}')} is out of range. Use {low:g} to {high:g}.")


@dataclass(frozen=True)
class Position:
    """A position in a clip or a duration, in frames or in seconds."""

    amount: float
    unit: Literal["frames", "seconds"]

    @classmethod
    def parse(cls, flag: str, value: object) -> "Position":
        """Parse a number of frames, or a time such as 90s or 1:30."""
        refuse_huge(flag, value)
        text = str(value).strip().lower()
        if re.search(r"(?<![\d.])\d{20}", text):
            raise OptionError(f"{option(flag)} is too large; the limit is 19 digits.")
        if re.fullmatch(r"\d+", text):
            return cls(int(text), "frames")
        if match := re.fullmatch(_NUMBER + r" ?(s|min|m|h)", text):
            return cls(float(match[1]) * _SECONDS_PER_UNIT[match[2]], "seconds")
        if match := re.fullmatch(r"(?:(\d+):)?(\d+):([0-5]?\d(?:\.\d*)?)", text):
            return cls(int(match[1] or 0) * 3600 + int(match[2]) * 60 + float(match[3]), "seconds")
        raise OptionError(
            f"{option(flag, value)} is neither frames (90) nor a time (90s, 1:30, 00:01:30.5)."
        )

    def reached(self, frames: float, seconds: float) -> bool:
        """Return whether this position is reached after the given frames or seconds."""
        if self.unit == "frames":
            return frames >= self.amount
        return seconds >= self.amount - 1e-6

    def __str__(self) -> str:
        return f"{self.amount:.10g}" + ("s" if self.unit == "seconds" else "")


_DEFAULT_GAP = Position.parse("--event-gap", DEFAULT_EVENT_GAP)


def _parse_interval(value: object) -> float:
    """Return the seconds of an `--interval`."""
    subject, position = option("--interval", value), Position.parse("--interval", value)
    if position.amount < MIN_INTERVAL_SECONDS:
        raise OptionError(f"{subject} is too short. Give a time such as 15min.")
    if position.unit == "frames":
        raise OptionError(f"{subject} needs a unit, as in {value}min or {value}s.")
    return position.amount


def _parse_clock(value: object) -> datetime | None:
    """Parse a date and time in ISO 8601. A date alone is refused, not taken for midnight."""
    if value is None:
        return None
    refuse_huge("--clock", value)
    text = str(value).strip()
    try:
        moment = datetime.fromisoformat(text.upper() if re.search(r"\d[Tt ]\d", text) else "")
    except ValueError:
        raise OptionError(
            f"{option('--clock', text)} holds no date and time. Give both, as in 2026-03-01T22:00, "
            "or with a time zone, as in 2026-03-01T22:00:05+01:00."
        ) from None
    if not MIN_YEAR <= moment.year <= MAX_YEAR:
        raise OptionError(f"{option('--clock', text)} needs a year from {MIN_YEAR} to {MAX_YEAR}.")
    return value if isinstance(value, datetime) else moment


@dataclass(frozen=True)
class Selection:
    """The frames to use, their scale, and the maximum length of a segment."""

    start: Position = Position(0, "frames")
    end: Position | None = None
    scale: float = 1.0
    segment: Position | None = None
    fps: float | None = None
    channel: int | None = None
    series: int | None = None

    def __post_init__(self) -> None:
        _require_in_range("--scale", self.scale)
        if self.fps is not None:
            _require_in_range("--fps", self.fps)
        if self.segment and self.segment.amount < (2 if self.segment.unit == "frames" else 1e-3):
            raise OptionError(
                f"{option('--segment', self.segment)} is too short. Use two frames or more."
            )
        if self.end and self.end.unit == self.start.unit and self.end.amount <= self.start.amount:
            raise OptionError(
                f"{option('--end', self.end)} is not after {option('--start', self.start)}."
            )


@dataclass(frozen=True)
class FitOptions:
    """The options of the background fit. None selects an automatic value."""

    rank: int | None = None
    fit_frames: int | Literal["all"] | None = None
    detail: bool = True
    delta: float = 0.05
    tau: float = 1.0
    max_iter: int = 50
    tol: float | None = None

    def __post_init__(self) -> None:
        if self.rank is not None:
            require_count("--rank", self.rank)
        if self.fit_frames not in (None, "all"):
            require_count(f"{option('--fit-frames')}, unless it is 'all',", self.fit_frames)
        _require_in_range("--delta", self.delta)
        _require_in_range("--tau", self.tau)
        require_count("--max-iter", self.max_iter)
        require_positive("--tol", self.tolerance, or_zero=True)

    @property
    def tolerance(self) -> float:
        """The solver's tolerance: `tol` if it was given, or else a default.

        The default is looser with a detail image, which makes up for the last few percent of the
        fit.
        """
        if self.tol is not None:
            return self.tol
        return 0.01 if self.detail else 0.002

    def rank_for(self, shape: tuple[int, ...]) -> int:
        """Return the rank for frames of this shape, or raise `OptionError` if it is too high."""
        side = min(shape[:2])
        if self.rank is not None and self.rank > side:
            raise OptionError(
                f"{option('--rank', self.rank)} is above {side}, the frame's shorter side. Use "
                f"{side} or less."
            )
        return int(self.rank or min(DEFAULT_RANK, side))


@dataclass(frozen=True)
class MaskOptions:
    """The options that decide which pixels count as objects."""

    sensitivity: float = 1.0
    min_area: int | None = None
    roi: Any = None
    """Where to look for objects: an image (a path or an array), a rectangle (x, y, width, height),
    a circle (x, y, radius), a polygon, or a list of these."""
    ignore: Any = None
    """Where not to look for objects, in the same forms as `roi`."""
    max_area: int | None = None

    def __post_init__(self) -> None:
        _require_in_range("--sensitivity", self.sensitivity)
        if self.min_area is not None:
            require_count("--min-area", self.min_area, minimum=0)
        if self.max_area is not None:
            require_count("--max-area", self.max_area)
            if self.max_area < self.effective_min_area:
                raise OptionError(
                    f"{option('--max-area', self.max_area)} is below "
                    f"{option('--min-area', self.effective_min_area)}, so nothing could be found."
                )

    @property
    def effective_min_area(self) -> int:
        """The value of `--min-area`, or its default."""
        return DEFAULT_MIN_AREA if self.min_area is None else self.min_area

    @property
    def regions(self) -> list[Any]:
        """The regions of `--roi`, as a list."""
        return as_region_list(self.roi)

    @property
    def ignored(self) -> list[Any]:
        """The regions of `--ignore`, as a list."""
        return as_region_list(self.ignore)

    def region_key(self) -> list[object]:
        """Return the regions in a form that `==` can compare, with arrays as bytes."""
        regions = [*self.regions, "but not", *self.ignored]
        return [region.tobytes() if hasattr(region, "tobytes") else region for region in regions]


def as_region_list(regions: Any) -> list[Any]:
    """Return a list of regions, given None, one region or several.

    A rectangle or polygon is itself a sequence. It is recognised by starting with a number or a
    pair of numbers.
    """
    if not isinstance(regions, list | tuple):
        return [] if regions is None else [regions]
    first = regions[0] if regions else None
    # A pair of numbers is a polygon's first corner, so look at its x.
    if isinstance(first, list | tuple) and len(first) == 2:
        first = first[0]
    return [regions] if isinstance(first, numbers.Real) else list(regions)


@dataclass(frozen=True)
class Options:
    """Everything that decides the backgrounds, masks and events of a source."""

    selection: Selection = field(default_factory=Selection)
    fit: FitOptions = field(default_factory=FitOptions)
    masks: MaskOptions = field(default_factory=MaskOptions)
    color: bool = False
    min_event: Position | None = None
    plate: Any = None
    """An image of the empty scene, as a path or an array."""
    event_gap: Position = _DEFAULT_GAP
    clock: datetime | None = None
    """The date and time of the source's first frame."""
    rest: Position | None = None
    """How long an object stays still before it joins the background."""
    analytics: AnalyticsOptions = field(default_factory=AnalyticsOptions)

    @classmethod
    def parse(cls, arguments: Mapping[str, Any]) -> "Options":
        """Validate a command's or a function's arguments, named as those of `fgbg.separate`.

        An argument that is absent or None has its default, and one that is no option is ignored.
        """
        given = {name: value for name, value in arguments.items() if value is not None}
        for name in given.keys() & {"start", "end", "segment", "min_event", "event_gap", "rest"}:
            given[name] = Position.parse(f"--{name.replace('_', '-')}", given[name])
        if "interval" in given:
            given["interval"] = _parse_interval(given["interval"])

        def build_from_given(kind: Any) -> Any:
            """Build an options dataclass from the given arguments that name its fields."""
            return kind(**{f.name: given[f.name] for f in fields(kind) if f.name in given})

        given |= {
            "selection": build_from_given(Selection),
            "fit": build_from_given(FitOptions),
            "masks": build_from_given(MaskOptions),
            "clock": _parse_clock(given.get("clock")),
            "analytics": AnalyticsOptions.parse(given),
        }
        options: Options = build_from_given(cls)
        if "model" in given and (options.fit != FitOptions() or options.plate is not None):
            raise OptionError(
                f"{option('--model')} takes the place of a fit, so {option('--rank')}, "
                f"{option('--plate')} and the like cannot apply."
            )
        return options

    def __post_init__(self) -> None:
        if self.rest and not self.rest.amount:
            raise OptionError(
                f"{option('--rest', 0)} would take every object for background. Give more."
            )
        left_out = f"which {option('--no-detail')} leaves out"
        if self.rest and not self.fit.detail:
            raise OptionError(f"{option('--rest')} adds to the scene's modes, {left_out}.")
        if self.plate is not None and not self.fit.detail:
            raise OptionError(f"{option('--plate')} goes into the detail image, {left_out}.")


@dataclass(frozen=True)
class Outputs:
    """The optional outputs of a job or a watch."""

    video: bool = True
    outline: bool = False
    exports: frozenset[str] = frozenset()
    clip_margin: float = DEFAULT_MARGIN
    clip_limit: float | None = None
    """The most bytes that a watch's clips may take."""

    def check(self, options: Options) -> None:
        """Raise if an export needs an option that was not given."""
        if "flows" in self.exports and not (options.analytics.lines or options.analytics.zones):
            raise OptionError(
                "--export flows counts between lines or zones. Give --line or --zone."
            )


@dataclass(frozen=True)
class Destination:
    """An output path, and whether existing results there may be replaced."""

    path: Path
    overwrite: bool = False
