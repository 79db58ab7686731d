"""Options that several commands share, and their conversion to the library's option types."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from fgbg.core.analytics_options import (
    DEFAULT_DETECTOR,
    parse_region,
)
from fgbg.core.errors import OptionError
from fgbg.core.options import (
    DEFAULT_EVENT_GAP,
    DEFAULT_MARGIN,
    DEFAULT_MIN_AREA,
    FitOptions,
    Options,
    Position,
)

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False)


def group(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Combine option decorators into one, keeping their order in the help."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _numeric_option(flag: str, default: float, help_text: str) -> Callable[[Command], Command]:
    """Return a numeric option whose help shows its default."""
    return click.option(flag, default=default, show_default=True, help=help_text)


span = group(
    click.option(
        "--start",
        metavar="FRAME|TIME",
        help="The first frame to use. A bare number is a frame, counted from 0; a time is 90s, "
        "1:30 or 00:01:30.5.",
    ),
    click.option("--end", metavar="FRAME|TIME", help="Stop before this frame or time."),
)
stream_choice = group(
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
selection = group(span, stream_choice, scale)
rank = click.option(
    "--rank", type=int, metavar="R", help="The number of components in the model.  [default: 30]"
)
masks = group(
    _numeric_option(
        "--sensitivity", 1.0, "Above 1 finds fainter objects; below 1 gives fewer false alarms."
    ),
    click.option(
        "--min-area",
        type=int,
        metavar="PIXELS",
        help=f"Ignore objects smaller than this.  [default: {DEFAULT_MIN_AREA}]",
    ),
    click.option("--max-area", type=int, metavar="PIXELS", help="Ignore objects larger than this."),
    click.option(
        "--roi",
        multiple=True,
        metavar="REGION",
        help="Look for objects only here: a rectangle X,Y,W,H, a polygon X,Y,X,Y,X,Y..., or where "
        "an image is white. Repeat it to add regions. Coordinates are in the source's pixels, "
        "before --scale.",
    ),
    click.option(
        "--ignore",
        multiple=True,
        metavar="REGION",
        help="Ignore objects in this region, which is given as for --roi.",
    ),
)
events = group(
    click.option(
        "--min-event",
        metavar="FRAMES|TIME",
        help="Drop events shorter than this, such as 2s. A bare number is frames.",
    ),
    click.option(
        "--event-gap",
        metavar="FRAMES|TIME",
        help=f"End an event after a pause longer than this.  [default: {DEFAULT_EVENT_GAP}]",
    ),
)
analytics = group(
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
        help="List the visits to this region, which is given as for --roi. Repeat it to add zones.",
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
        "--objects",
        type=int,
        metavar="N",
        help="Track N animals in a closed arena. Each animal that is seen gets one unbroken track.",
    ),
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
    help=f"How much time a clip shows before and after its event.  [default: {DEFAULT_MARGIN}s]",
)
fit = group(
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


def parse_clip_margin(params: dict[str, Any], clips: bool) -> float:
    """Return `--clip-margin` in seconds. `clips` is whether clips are exported."""
    if (text := params["clip_margin"]) is None:
        return DEFAULT_MARGIN
    if not clips:
        raise OptionError("--clip-margin applies only with --export clips.")
    margin = Position.parse("--clip-margin", text)
    if margin.unit == "frames" and margin.amount:
        raise OptionError(f"--clip-margin {text} needs a unit of time, as in {text}s.")
    return margin.amount


def _is_on_command_line(name: str) -> bool:
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE
