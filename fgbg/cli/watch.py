"""The `fgbg watch` command."""

import json
from typing import TYPE_CHECKING, Any

import click
import cloup

from fgbg.cli import flags
from fgbg.cli.config import config
from fgbg.cli.terminal import INTERRUPTED, print_line, print_text, print_warning
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import OptionError
from fgbg.core.options import DEFAULT_REST
from fgbg.core.signals import handling_signals, stop_signals
from fgbg.core.text import format_count
from fgbg.outputs.registry import EXPORTS

if TYPE_CHECKING:
    from fgbg.jobs.watch import Totals

_EXPORTS = [name for name, export in EXPORTS.items() if export.watch]


@cloup.command(short_help="Report events from a live camera as they happen.")
@click.argument("source", envvar="FGBG_SOURCE")
@cloup.option_group(
    "What to write",
    click.option(
        "-o",
        "--output",
        type=flags.PATH,
        metavar="DIR",
        help="Store the events, their pictures and the model here. A later run continues from "
        "them.",
    ),
    click.option(
        "--export",
        metavar="WHAT",
        multiple=True,
        help=f"Also write these into DIR, joined by commas: {', '.join(_EXPORTS)}.",
    ),
    click.option(
        "--clip-limit",
        metavar="SIZE",
        help="Limit the disk space for clips, such as 500MB or 20GB, by removing the oldest.",
    ),
    flags.clip_margin,
)
@cloup.option_group(
    "The camera",
    flags.scale,
    click.option("--fps", type=float, help="Frames per second.  [default: the source's rate]"),
    flags.clock,
    click.option(
        "--ca-file",
        type=flags.PATH,
        metavar="FILE",
        help="For rtsps and https, trust the certificates in FILE and not the system's "
        "authorities.",
    ),
    click.option(
        "--insecure/--no-insecure",
        help="Accept any certificate. Anyone who intercepts the connection then gets the password.",
    ),
)
@flags.finding
@cloup.option_group(flags.COUNTING_TITLE, *flags.counting)
@flags.animals
@flags.classes
@cloup.option_group(
    "The background",
    flags.rank,
    click.option(
        "--plate",
        type=flags.PATH,
        metavar="IMAGE",
        help="Start from this image of the empty scene, unless DIR has a model.",
    ),
    click.option(
        "--rest",
        default=DEFAULT_REST,
        show_default=True,
        metavar="FRAMES|TIME",
        help="How long an object stays still before it joins the background.",
    ),
    click.option(
        "--model",
        type=flags.PATH,
        metavar="FILE",
        help="Start from this model, unless DIR has a model.",
    ),
)
@cloup.option_group("Running", config, flags.quiet)
def watch(source: str, **params: Any) -> int:
    """Watch SOURCE, and print a line of JSON when an event starts or ends.

    SOURCE is an RTSP or HTTP address, a camera such as /dev/video0, a video file, or - for standard
    input. To keep a password out of the list of processes, set FGBG_SOURCE instead. A stream that
    drops is retried until it is back.

    \b
    Examples:
      fgbg watch rtsp://user:password@camera/stream -o porch
      fgbg watch /dev/video0 -o desk --export clips --clip-limit 5GB
    """
    options = flags.parse_options(params)
    outputs = flags.parse_outputs(params)
    if unknown := outputs.exports.difference(_EXPORTS):
        raise OptionError(f"A watch cannot export {min(unknown)}, only {', '.join(_EXPORTS)}.")
    if outputs.exports and not params["output"]:
        raise OptionError(f"--export {min(outputs.exports)} needs a folder. Give -o DIR.")
    if options.analytics.interval and not params["output"]:
        raise OptionError("--interval writes counts.csv, which needs a folder. Give -o DIR.")

    def print_status(text: str) -> None:
        if not params["quiet"]:
            print_text(text, err=True)

    # The stop signals raise no exception, so the frame in progress is always finished.
    stop_reasons: list[str] = []
    with handling_signals(stop_signals(), lambda _: stop_reasons.append("Stopped.")):
        from fgbg.io.address import Address
        from fgbg.jobs import watch as watch_job
        from fgbg.jobs.announcer import Console

        def print_event(line: dict[str, Any]) -> None:
            if not print_line(json.dumps(line)):
                stop_reasons.append("Nothing reads standard output any more.")

        address = Address.of(source, params["ca_file"], params["insecure"])
        settings = watch_job.WatchSettings(
            address, options, outputs, params["model"], params["output"]
        )
        console = Console(print_event, print_status, Diagnostics(print_warning))
        totals = watch_job.watch(settings, console, lambda: bool(stop_reasons))
    print_status(" ".join([*stop_reasons[:1], _format_summary(totals)]))
    return INTERRUPTED if stop_reasons else 0


def _format_summary(totals: "Totals") -> str:
    """Return the closing line, with the counts of events, frames and discarded tracks."""
    from fgbg.analytics.clutter import format_clutter_counts

    events = format_count(totals.events, "event")
    sentences = [f"{events} in {format_count(totals.frames, 'frame')}."]
    if totals.skipped_frames:
        sentences.append(f"{totals.skipped_frames:,} more were skipped.")
    if clutter := totals.set_aside.counts():
        sentences.append(f"Set aside as no event: {format_clutter_counts(clutter)}.")
    if excluded := totals.set_aside.unwanted:
        counts = ", ".join(f"{count:,} {name}" for name, count in excluded.most_common())
        sentences.append(f"Not in --only: {counts}.")
    return " ".join(sentences)
