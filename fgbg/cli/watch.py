"""The `fgbg watch` command."""

import json
import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from fgbg.cli import flags
from fgbg.cli.config import config
from fgbg.cli.terminal import (
    INTERRUPTED,
    print_line,
    print_text,
    print_warning,
    stop_signals,
)
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import OptionError
from fgbg.core.options import (
    DEFAULT_REST,
    Outputs,
)
from fgbg.core.text import format_count
from fgbg.outputs.registry import EXPORTS

if TYPE_CHECKING:
    from fgbg.jobs.watch import Totals

_BYTES_PER_UNIT = {"k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}


@click.command(short_help="Report events from a live camera as they happen.")
@click.argument("source", envvar="FGBG_SOURCE")
@click.option(
    "-o",
    "--output",
    type=flags.PATH,
    metavar="DIR",
    help="Store the events, their pictures and the model here. A later run continues from them.",
)
@click.option(
    "--export",
    type=click.Choice([name for name, export in EXPORTS.items() if export.watch]),
    multiple=True,
    help="Also write this into DIR. Repeat it to add exports.",
)
@click.option(
    "--clip-limit",
    metavar="SIZE",
    help="Limit the disk space for clips, such as 500MB or 20GB, by removing the oldest.",
)
@flags.clip_margin
@click.option(
    "--rest",
    default=DEFAULT_REST,
    show_default=True,
    metavar="FRAMES|TIME",
    help="How long an object stays still before it joins the background.",
)
@flags.masks
@flags.events
@flags.analytics
@flags.clock
@flags.scale
@click.option("--fps", type=float, help="Frames per second.  [default: the source's rate]")
@flags.rank
@click.option(
    "--model",
    type=flags.PATH,
    metavar="FILE",
    help="Start from this model, unless DIR has a model.",
)
@click.option(
    "--plate",
    type=flags.PATH,
    metavar="IMAGE",
    help="Start from this image of the empty scene, unless DIR has a model.",
)
@click.option(
    "--ca-file",
    type=flags.PATH,
    metavar="FILE",
    help="For rtsps and https, trust the certificates in FILE and not the system's authorities.",
)
@click.option(
    "--insecure/--no-insecure",
    help="Accept any certificate. Anyone who intercepts the connection then gets the password.",
)
@config
@flags.quiet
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
    exports, limit = frozenset(params["export"]), params["clip_limit"]
    if exports and not params["output"]:
        raise OptionError(f"--export {min(exports)} needs a folder. Give -o DIR.")
    if limit is not None and "clips" not in exports:
        raise OptionError("--clip-limit applies only with --export clips.")
    outputs = Outputs(
        exports=exports,
        clip_limit=None if limit is None else _parse_clip_limit(limit),
        clip_margin=flags.parse_clip_margin(params, "clips" in exports),
    )

    def print_status(text: str) -> None:
        if not params["quiet"]:
            print_text(text, err=True)

    with _deferring_stop_signals() as stop_reasons:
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


def _parse_clip_limit(text: str) -> float:
    """Parse `--clip-limit` as a number of bytes."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([kmgt])b?", text.strip().lower())
    if not match or not float(match[1]):
        raise OptionError(f"--clip-limit {text} is not a size such as 500MB or 20GB.")
    return float(match[1]) * _BYTES_PER_UNIT[match[2]]


@contextmanager
def _deferring_stop_signals() -> Iterator[list[str]]:
    """Yield a list to which each stop signal appends a reason for stopping.

    The signals raise no exception meanwhile, so the frame in progress is always finished.
    """
    stop_reasons: list[str] = []
    previous_handlers = {
        number: signal.signal(number, lambda *_: stop_reasons.append("Stopped."))
        for number in (signal.SIGINT, *stop_signals())
    }
    try:
        yield stop_reasons
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)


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
