"""`fgbg watch`."""

import json
import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from fgbg.cli import flags
from fgbg.cli.config import config
from fgbg.cli.terminal import INTERRUPTED, print_line, say, stop_signals, warn
from fgbg.core.errors import OptionError
from fgbg.core.options import DEFAULT_REST, Options, Position, parse_clock, parse_gap, parse_rest

if TYPE_CHECKING:
    from fgbg.jobs.watch import Watch

_BYTES_IN = {"k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}


@click.command(short_help="Report events from a live camera as they happen.")
@click.argument("source", envvar="FGBG_SOURCE")
@click.option(
    "-o",
    "--output",
    type=flags.PATH,
    metavar="DIR",
    help="Keep the events, their pictures and the model here, and carry on from the last run's.",
)
@click.option(
    "--export", type=click.Choice(["clips"]), multiple=True, help="Also keep a clip of each event."
)
@click.option(
    "--clip-limit",
    metavar="SIZE",
    help="The most disk that clips take, such as 500MB or 20GB. The oldest are removed.",
)
@flags.clip_margin
@click.option(
    "--rest",
    default=DEFAULT_REST,
    show_default=True,
    metavar="FRAMES|TIME",
    help="How long a thing lies still before it joins the background.",
)
@flags.masks
@flags.events
@flags.analytics
@flags.clock
@flags.scale
@click.option("--fps", type=float, help="Frames a second, in place of the source's.")
@flags.rank
@click.option(
    "--model", type=flags.PATH, metavar="FILE", help="Start from this model, unless DIR has one."
)
@click.option(
    "--plate",
    type=flags.PATH,
    metavar="IMAGE",
    help="Start from this picture of the empty scene, unless DIR has a model.",
)
@click.option(
    "--ca-file",
    type=flags.PATH,
    metavar="FILE",
    help="For rtsps and https, trust the certificates in FILE and not the system's authorities.",
)
@click.option(
    "--insecure/--no-insecure",
    help="Accept any certificate. Whoever intercepts the connection then gets the password.",
)
@config
@flags.quiet
def watch(source: str, **given: Any) -> int:
    """Watch SOURCE, and print a line of JSON when an event starts or ends.

    SOURCE is an RTSP or HTTP address, a camera such as /dev/video0, a video file, or - for standard
    input. To keep a password out of the list of processes, set FGBG_SOURCE instead. A stream that
    drops is opened again until it is back.

    \b
    Examples:
      fgbg watch rtsp://user:password@camera/stream -o porch
      fgbg watch /dev/video0 -o desk --export clips --clip-limit 5GB
    """
    options = Options(
        flags.selection_of(given),
        flags.fit_options(given),
        flags.mask_options(given),
        min_event=Position.optional("--min-event", given["min_event"]),
        plate=given["plate"],
        event_gap=parse_gap(given["event_gap"]),
        clock=parse_clock(given["clock"]),
        analytics=flags.analytics_options(given),
    )
    if given["model"]:
        options.check_without_fit()
    rest, clips, limit = parse_rest(given["rest"]), bool(given["export"]), given["clip_limit"]
    if clips and not given["output"]:
        raise OptionError("--export clips needs a folder for them. Give -o DIR.")
    if limit is not None and not clips:
        raise OptionError("--clip-limit applies only with --export clips.")
    limit = None if limit is None else _size(limit)
    margin = flags.margin_of(given, clips)

    def note(text: str) -> None:
        if not given["quiet"]:
            say(text, err=True)

    with _noting_signals() as stops:
        from fgbg.jobs.watch import Plan, Watch

        def tell(line: dict[str, Any]) -> None:
            if not print_line(json.dumps(line)):
                stops.append("Nothing reads standard output any more.")

        plan = Plan(
            source,
            options,
            rest,
            given["model"],
            given["output"],
            clips,
            limit,
            margin,
            given["ca_file"],
            given["insecure"],
        )
        with Watch(plan, tell, lambda text: warn([text]), note) as watching:
            watching.run(lambda: bool(stops))
    note(" ".join([*stops[:1], _summary(watching)]))
    return INTERRUPTED if stops else 0


def _size(text: str) -> float:
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([kmgt])b?", text.strip().lower())
    if not match or not float(match[1]):
        raise OptionError(f"--clip-limit {text} is not a size such as 500MB or 20GB.")
    return float(match[1]) * _BYTES_IN[match[2]]


@contextmanager
def _noting_signals() -> Iterator[list[str]]:
    """Yield a list that a stop signal appends to, so that no frame is left half done."""
    stops: list[str] = []
    before = {
        number: signal.signal(number, lambda *_: stops.append("Stopped."))
        for number in (signal.SIGINT, *stop_signals())
    }
    try:
        yield stops
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _summary(watching: "Watch") -> str:
    from fgbg.analytics.clutter import format_clutter_counts

    events, aside = watching.announcer.events, watching.announcer.set_aside.counts()
    frames, dropped = watching.frames, watching.announcer.set_aside.unwanted
    unwanted = [f"{count:,} {name}" for name, count in dropped.most_common()]
    return (
        f"{events:,} event{'s' * (events != 1)} in {frames:,} frame{'s' * (frames != 1)}."
        + f" {watching.skipped:,} more were skipped." * bool(watching.skipped)
        + f" Set aside as no event: {format_clutter_counts(aside)}." * bool(aside)
        + f" Not in --only: {', '.join(unwanted)}." * bool(unwanted)
    )
