"""Options that several commands share, and their conversion to the library's option types."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
import cloup

from fgbg.core import options
from fgbg.core.analytics_options import DEFAULT_DETECTOR, SPEED_UNITS, parse_region
from fgbg.core.errors import OptionError
from fgbg.core.options import FitOptions, Options, Outputs, Position
from fgbg.outputs.registry import EXPORTS

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False)
COUNTING_TITLE = "Counts, zones and speeds"
_BYTES_PER_UNIT = {"k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}


class Flags(tuple[Callable[[Any], Any], ...]):
    """Option decorators, which can be applied as one or unpacked into a titled group."""

    def __call__(self, command: Command) -> Command:
        for decorator in reversed(self):
            command = decorator(command)
        return command


def group_options(*decorators: Callable[[Any], Any]) -> Flags:
    """Combine option decorators, keeping their order in the help."""
    return Flags(decorators)


def _numeric_option(flag: str, default: float, help_text: str) -> Callable[[Command], Command]:
    """Return a numeric option whose help shows its default."""
    return click.option(flag, default=default, show_default=True, help=help_text)


span = group_options(
    click.option(
        "--start",
        metavar="FRAME|TIME",
        help="The first frame to use. A bare number is a frame, counted from 0; a time is 90s, "
        "1:30 or 00:01:30.5.",
    ),
    click.option("--end", metavar="FRAME|TIME", help="Stop before this frame or time."),
)
stream_choice = group_options(
    click.option(
        "--channel",
        type=click.IntRange(0),
        metavar="N",
        help="Read only this channel, counted from 0.",
    ),
    click.option(
        "--series",
        type=click.IntRange(0),
        metavar="N",
        help="Read this position, depth, dataset or video stream, counted from 0.",
    ),
)
scale = _numeric_option("--scale", 1.0, "Resize the frames by this factor first.")
selection = group_options(*span, *stream_choice, scale)
rank = click.option(
    "--rank", type=int, metavar="R", help="The number of components in the model.  [default: 30]"
)
finding = cloup.option_group(
    "What to find",
    _numeric_option(
        "--sensitivity", 1.0, "Above 1 finds fainter objects; below 1 gives fewer false alarms."
    ),
    click.option(
        "--min-area",
        type=int,
        metavar="PIXELS",
        help=f"Ignore objects smaller than this.  [default: {options.DEFAULT_MIN_AREA}]",
    ),
    click.option("--max-area", type=int, metavar="PIXELS", help="Ignore objects larger than this."),
    click.option(
        "--roi",
        multiple=True,
        metavar="REGION",
        help="Look for objects only here: a rectangle X,Y,W,H, a circle X,Y,R, a polygon "
        "X,Y,X,Y,X,Y..., or where an image is white. Repeat it to add regions. Coordinates are in "
        "the source's pixels, before --scale.",
    ),
    click.option(
        "--ignore",
        multiple=True,
        metavar="REGION",
        help="Ignore objects in this region, which is given as for --roi.",
    ),
    click.option(
        "--min-event",
        metavar="FRAMES|TIME",
        help="Drop events shorter than this, such as 2s. A bare number is frames.",
    ),
    click.option(
        "--event-gap",
        metavar="FRAMES|TIME",
        help=f"The longest pause within an event.  [default: {options.DEFAULT_EVENT_GAP}]",
    ),
)
counting = group_options(
    click.option(
        "--line",
        multiple=True,
        metavar="NAME=X,Y,X,Y",
        help="Count the objects that cross this line, by direction. Repeat it to add lines.",
    ),
    click.option(
        "--zone",
        multiple=True,
        metavar="NAME=REGION",
        help="List the visits to a rectangle X,Y,W,H, a circle X,Y,R, a polygon or the white of "
        "an image. Repeat it to add zones.",
    ),
    click.option(
        "--ruler",
        metavar="X,Y,X,Y=LENGTH",
        help="Calibrate distances from two points and the real length between them, such as 50cm.",
    ),
    click.option(
        "--ground",
        metavar="CORNERS=SIZE",
        help="Calibrate distances under perspective, from the four corners of a rectangle on the "
        "ground and the lengths of its first two sides, such as 3.5x20m.",
    ),
    click.option(
        "--speed-unit",
        metavar="|".join(SPEED_UNITS),
        help="The unit of speeds, with --ruler or --ground.  [default: the scale's unit a second]",
    ),
    click.option(
        "--interval",
        metavar="TIME",
        help="Total the crossings in intervals of this length, such as 15min, in counts.csv.",
    ),
)
corrections = click.option(
    "--corrections",
    type=PATH,
    metavar="FILE",
    help="Add and remove the crossings that this CSV file lists. The report can save one.",
)
animals = cloup.option_group(
    "Animals in arenas",
    click.option(
        "--objects",
        type=int,
        metavar="N",
        help="Track N animals in a closed arena. Each animal that is seen gets one unbroken track.",
    ),
    click.option(
        "--arena",
        multiple=True,
        metavar="NAME=REGION",
        help="One of several arenas or wells, given as for --zone. Each holds --objects animals, "
        "or one.",
    ),
)
classes = cloup.option_group(
    "Classes",
    click.option(
        "--classify/--no-classify",
        help="Classify each object with a pretrained detector. This needs the extra "
        "fgbg[classify], and downloads the model once.",
    ),
    click.option(
        "--only",
        multiple=True,
        metavar="LIST",
        help="Keep only objects of these classes, such as person,car or unknown. This implies "
        "--classify.",
    ),
    click.option(
        "--detector",
        metavar="MODEL",
        help="Classify with this model from the Hugging Face hub, or from this folder.  [default: "
        f"{DEFAULT_DETECTOR}]",
    ),
)
clock = click.option(
    "--clock",
    metavar="DATE-TIME",
    help="The date and time of the recording's first frame, such as 2026-03-01T22:00.",
)
clip_margin = click.option(
    "--clip-margin",
    metavar="TIME",
    help=f"The time that a clip shows around its event.  [default: {options.DEFAULT_MARGIN}s]",
)
fit = group_options(
    click.option(
        "--fit-frames",
        metavar="N|all",
        callback=lambda _, __, text: click.INT(text) if text and text.isdecimal() else text,
        help="The number of frames to fit the model to.  [default: 4 to 64, by frame size]",
    ),
    _numeric_option(
        "--delta", FitOptions.delta, "δ of the Cauchy loss, for pixels scaled from 0 to 1."
    ),
    _numeric_option("--tau", FitOptions.tau, "τ, the ADMM penalty."),
    _numeric_option("--max-iter", FitOptions.max_iter, "The maximum number of solver iterations."),
    click.option(
        "--tol",
        type=float,
        help="Stop when the loss changes by less than this fraction.  [default: 0.01, or 0.002 "
        "for the factors alone]",
    ),
)
output = click.option(
    "-o",
    "--output",
    type=PATH,
    default="outputs",
    show_default=True,
    metavar="DIR",
    help="Write the results to a folder in DIR, named after the input.",
)
overwrite = click.option(
    "--overwrite/--no-overwrite",
    help="Replace another input's results. Files that fgbg did not write are moved aside.",
)
color = click.option(
    "--color/--no-color", help="Write backgrounds and video in colour instead of grey."
)
threads = click.option(
    "--threads",
    type=click.IntRange(1),
    metavar="N",
    help="The number of cores to use.  [default: every core]",
)
quiet = click.option("-q", "--quiet/--no-quiet", help="Print only warnings and errors.")
as_json = click.option("--json/--no-json", "as_json", help="Print the result as JSON.")


def parse_options(params: dict[str, Any]) -> Options:
    """Convert a command's parameters to the library's arguments, and validate them."""
    arguments = params | {"detail": not params.get("no_detail"), "only": params.get("only") or None}
    for name in ("roi", "ignore"):
        arguments[name] = [parse_region(f"--{name} ", text) for text in params.get(name, ())]
    # --no-classify on the command line also turns off a config file's `only` and `detector`.
    if not params.get("classify") and _is_on_command_line("classify"):
        if params["only"] and _is_on_command_line("only"):
            raise OptionError("--only needs the classes, which --no-classify turns off.")
        arguments |= {"only": None, "detector": None}
    return Options.parse(arguments)


def parse_exports(texts: tuple[str, ...]) -> frozenset[str]:
    """Return the names in the values of `--export`."""
    exports = {name.strip() for text in texts for name in text.split(",")} - {""}
    if unknown := exports - EXPORTS.keys():
        raise OptionError(f"--export {min(unknown)} is not one of {', '.join(EXPORTS)}.")
    return frozenset(exports)


def parse_outputs(params: dict[str, Any]) -> Outputs:
    """Validate the parameters that choose what `separate` or `watch` writes."""
    exports = parse_exports(params["export"])
    margin_text, limit_text = params["clip_margin"], params.get("clip_limit")
    for flag, text in (("--clip-margin", margin_text), ("--clip-limit", limit_text)):
        if text is not None and "clips" not in exports:
            raise OptionError(f"{flag} applies only with --export clips.")
    margin = Position(options.DEFAULT_MARGIN, "seconds")
    if margin_text is not None:
        margin = Position.parse("--clip-margin", margin_text)
    if margin.unit == "frames" and margin.amount:
        raise OptionError(f"--clip-margin {margin_text} needs a unit, as in {margin_text}s.")
    limit = None
    if limit_text is not None:
        size = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([kmgt])b?", limit_text.strip().lower())
        if not size or not (limit := float(size[1]) * _BYTES_PER_UNIT[size[2]]):
            raise OptionError(f"--clip-limit {limit_text} is not a size such as 500MB or 20GB.")
    video, outline = not params.get("no_video"), params.get("outline", False)
    return Outputs(video, outline, exports, margin.amount, limit)


def _is_on_command_line(name: str) -> bool:
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE
