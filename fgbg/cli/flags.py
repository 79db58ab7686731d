"""Options that several commands share."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import click

from fgbg.core.analytics_options import DEFAULT_DETECTOR, AnalyticsOptions, Classes, parse_region
from fgbg.core.errors import OptionError
from fgbg.core.options import (
    DEFAULT_GAP,
    DEFAULT_MARGIN,
    DEFAULT_MIN_AREA,
    FitOptions,
    MaskOptions,
    Position,
    Selection,
)

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False)


def group(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def tuning(flag: str, default: float, text: str) -> Callable[[Command], Command]:
    return click.option(flag, default=default, show_default=True, help=text)


span = group(
    click.option(
        "--start",
        metavar="FRAME|TIME",
        help="The first frame. A bare number is a frame, counted from 0; a time is 90s, 1:30 or "
        "00:01:30.5.",
    ),
    click.option("--end", metavar="FRAME|TIME", help="The first frame left out, in the same form."),
)
choice = group(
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
scale = tuning("--scale", 1.0, "Resize the frames by this factor first.")
selection = group(span, choice, scale)
rank = click.option("--rank", type=int, metavar="R", help="Components of the model.  [default: 30]")
masks = group(
    tuning("--sensitivity", 1.0, "Above 1 finds fainter objects; below 1, fewer false alarms."),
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
        "an image is white. Repeat it to add regions. It is in the source's pixels, before "
        "--scale.",
    ),
    click.option(
        "--ignore", multiple=True, metavar="REGION", help="Look for no objects here. As for --roi."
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
        help=f"A longer pause ends an event.  [default: {DEFAULT_GAP}]",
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
        "--ruler", metavar="X,Y,X,Y=LENGTH", help="The scale, from one known length such as 50cm."
    ),
    click.option(
        "--ground",
        metavar="CORNERS=SIZE",
        help="The scale under perspective, from the four corners of a rectangle on the ground and "
        "its first and second side, such as 3.5x20m.",
    ),
    click.option(
        "--objects",
        type=int,
        metavar="N",
        help="A closed arena holds N animals. Each that is seen has one whole track.",
    ),
    click.option(
        "--classify/--no-classify",
        help="Say what each object is, with a pretrained detector. It needs the extra "
        "fgbg[classify], and downloads the model once.",
    ),
    click.option(
        "--only",
        multiple=True,
        metavar="LIST",
        help="Keep only objects of these classes, such as person,car or unknown. It classifies.",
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
    help="When the recording's first frame was taken, such as 2026-03-01T22:00.",
)
clip_margin = click.option(
    "--clip-margin",
    metavar="TIME",
    help=f"How much a clip shows before and after its event.  [default: {DEFAULT_MARGIN}s]",
)
fit = group(
    click.option(
        "--fit-frames",
        metavar="N|all",
        callback=lambda _, __, text: click.INT(text) if text and text.isdecimal() else text,
        help="Frames that the solver sees.  [default: 4 to 64, by their size]",
    ),
    tuning("--delta", FitOptions.delta, "δ of the Cauchy loss, for pixels scaled from 0 to 1."),
    tuning("--tau", FitOptions.tau, "τ, the ADMM penalty."),
    tuning("--max-iter", FitOptions.max_iter, "The most iterations of the solver."),
    click.option(
        "--tol",
        type=float,
        help="Stop when the loss changes by less than this share.  [default: 0.01, or 0.002 for "
        "the factors alone]",
    ),
)
output = click.option(
    "-o",
    "--output",
    type=PATH,
    default="outputs",
    show_default=True,
    metavar="DIR",
    help="Results go to a folder in DIR, named after the input.",
)
overwrite = click.option(
    "--overwrite/--no-overwrite",
    help="Replace another input's results. Files that fgbg did not write are moved aside.",
)
color = click.option("--color/--no-color", help="Colour backgrounds and video instead of grey.")
threads = click.option(
    "--threads", type=click.IntRange(1), metavar="N", help="Cores to use.  [default: every core]"
)
quiet = click.option("-q", "--quiet/--no-quiet", help="Print only warnings and errors.")
as_json = click.option("--json/--no-json", "as_json", help="Print the result as JSON.")


def fit_options(given: dict[str, Any]) -> FitOptions:
    return FitOptions(**{f.name: given[f.name] for f in fields(FitOptions) if f.name in given})


def mask_options(given: dict[str, Any]) -> MaskOptions:
    roi, ignore = (
        [parse_region(f"--{key} ", text) for text in given[key]] for key in ("roi", "ignore")
    )
    return MaskOptions(given["sensitivity"], given["min_area"], roi, ignore, given["max_area"])


def margin_of(given: dict[str, Any], clips: bool) -> float:
    """In seconds."""
    if (text := given["clip_margin"]) is None:
        return DEFAULT_MARGIN
    if not clips:
        raise OptionError("--clip-margin applies only with --export clips.")
    margin = Position.parse("--clip-margin", text)
    if margin.unit == "frames" and margin.amount:
        raise OptionError(f"--clip-margin {text} needs a unit of time, as in {text}s.")
    return margin.amount


def analytics_options(given: dict[str, Any]) -> AnalyticsOptions:
    """--no-classify also turns off the --only and --detector of a config file."""
    classes = None
    if given["classify"] or not _is_typed("classify"):
        classes = Classes.parse(given["classify"], given["only"] or None, given["detector"])
    elif given["only"] and _is_typed("only"):
        raise OptionError("--only needs the classes, which --no-classify turns off.")
    asked = {key: given[key] for key in ("line", "zone", "ruler", "ground", "objects")}
    return AnalyticsOptions.parse(**asked, classes=classes)


def _is_typed(name: str) -> bool:
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE


def selection_of(given: dict[str, Any]) -> Selection:
    return Selection.parse(**{f.name: given[f.name] for f in fields(Selection) if f.name in given})
