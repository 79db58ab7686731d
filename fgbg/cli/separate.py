"""`fgbg separate`."""

import csv
import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fgbg.cli import flags
from fgbg.cli.config import config
from fgbg.cli.terminal import (
    ProgressBar,
    complain,
    exit_code_of_many,
    explain,
    print_json,
    say,
    warn,
)
from fgbg.core.errors import OptionError
from fgbg.core.options import (
    EXPORTS,
    Destination,
    Options,
    Outputs,
    Position,
    parse_clock,
    parse_gap,
    parse_rest,
)

if TYPE_CHECKING:
    from fgbg.jobs.many import Outcome

# The distances of more tracks than this are left to `summary.csv`.
_MOST_TRACKS = 8


@click.command(short_help="Split videos into background and foreground.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=flags.PATH)
@flags.output
@flags.rank
@click.option(
    "--export",
    multiple=True,
    metavar="LIST",
    help=f"Also write any of these, separated by commas: {', '.join(EXPORTS)}.",
)
@flags.color
@click.option(
    "--outline/--no-outline", help="Outline the objects in the video, with numbers and trails."
)
@click.option("--no-video/--video", "no_video", help="Write no side-by-side video.")
@click.option(
    "--rest",
    metavar="FRAMES|TIME",
    help="How long a thing lies still before it joins the background.  [default: it never does]",
)
@flags.masks
@flags.events
@flags.analytics
@flags.clip_margin
@flags.clock
@click.option(
    "--join/--no-join",
    help="Take the files as one recording, in order of their recording times or else their names.",
)
@flags.selection
@click.option("--fps", type=float, help="Frames a second, in place of the source's. Images get 25.")
@click.option(
    "--segment", metavar="FRAMES|TIME", help="The longest stretch fitted at once.  [default: 10:00]"
)
@click.option(
    "--model",
    type=flags.PATH,
    metavar="FILE",
    help="Use this model of the camera instead of a fit.",
)
@click.option(
    "--plate",
    type=flags.PATH,
    metavar="IMAGE",
    help="A picture of the empty scene. Whoever never moves is then found too.",
)
@click.option(
    "--no-detail/--detail",
    "no_detail",
    help="Backgrounds from the factors alone. With --fit-frames all, this is the paper's fit.",
)
@flags.fit
@click.option(
    "--jobs",
    type=click.IntRange(1, 4096),
    default=1,
    metavar="N",
    help="Work on N inputs at once, in N processes. One input uses every core anyway.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@config
@flags.threads
@flags.overwrite
@flags.quiet
@flags.as_json
def separate(inputs: tuple[Path, ...], **given: Any) -> int:
    """Split each INPUT into background and foreground.

    An INPUT is a video, a TIFF stack, a .npy or HDF5 array, a folder or pattern of images, or a
    folder of videos. Each gets a model (background.npz), side_by_side.mp4 and a report.

    \b
    Examples:
      fgbg separate airport.avi --rank 30
      fgbg separate shop.mp4 --color --outline --export masks,events
      fgbg separate road.mp4 --line gate=0,400,1280,400 --outline
      fgbg separate cameras/ --jobs 4 --no-video
      fgbg separate dashcam/ --join --export events,clips
    """
    options = Options(
        flags.selection_of(given),
        flags.fit_options(given | {"detail": not given["no_detail"]}),
        flags.mask_options(given),
        given["color"],
        Position.optional("--min-event", given["min_event"]),
        given["plate"],
        parse_gap(given["event_gap"]),
        parse_clock(given["clock"]),
        None if given["rest"] is None else parse_rest(given["rest"]),
        flags.analytics_options(given),
    )
    if given["model"]:
        options.check_without_fit()
    exports = {name.strip() for text in given["export"] for name in text.split(",")} - {""}
    margin = flags.margin_of(given, "clips" in exports)
    outputs = Outputs(not given["no_video"], given["outline"], frozenset(exports), margin)
    _refuse_exports_as_inputs(inputs, given["export"])
    destination = Destination(given["output"], given["overwrite"])

    from fgbg.classify.detector import detector_for
    from fgbg.io.choice import StreamChoice
    from fgbg.io.inputs import recording_of
    from fgbg.jobs.job import Job
    from fgbg.jobs.many import find_clips, run_many
    from fgbg.jobs.workers import starting_workers
    from fgbg.outputs.index import INDEX_FILE

    if classes := options.analytics.classes:
        detector_for(classes)  # It fails before any work, and once for all the inputs.
    recording, selection = None, options.selection
    if given["join"]:
        recording = recording_of(inputs, StreamChoice(selection.channel, selection.series))
    clips, warnings = ([recording.name], []) if recording else find_clips(inputs, selection)
    if options.clock and len(clips) > 1:
        raise OptionError("--clock is the time of one recording. Name one input, or add --join.")
    if outputs.outline and not outputs.video:
        warnings.append("--outline draws in the video, so with --no-video it does nothing.")
    warn(warnings)
    jobs = [
        Job(one, options, outputs, given["model"], given["threads"], recording) for one in clips
    ]
    bar, talkative = ProgressBar(given["quiet"]), not (given["quiet"] or given["as_json"])

    def finished(outcome: "Outcome") -> None:
        bar.clear()
        if outcome.summary:
            warn([*outcome.summary["warnings"], *outcome.removals])
            if talkative:
                _describe(outcome, outcome.summary)
        elif outcome.error and len(jobs) == 1:
            raise outcome.error
        elif outcome.error:
            named = outcome.input.name in str(outcome.error)
            complain(outcome.error, "" if named else f"{outcome.input}: ")

    try:
        with starting_workers(given["jobs"], given["scheduler"]) as workers:
            outcomes = run_many(jobs, destination, workers, finished, bar)
    finally:
        bar.clear()
    done = sum(outcome.error is None for outcome in outcomes)
    if given["as_json"]:
        records = [_record(outcome) for outcome in outcomes]
        alone = recording or (clips == list(inputs) and len(inputs) == 1)
        print_json(records[0] if alone else records)
    elif talkative and len(jobs) > 1 and done:
        say(f"{done} of {len(jobs)} inputs done. Open {destination.path / INDEX_FILE}")
    return exit_code_of_many(done, len(jobs) + len(recording.unreadable if recording else ()))


def _refuse_exports_as_inputs(inputs: tuple[Path, ...], exports: tuple[str, ...]) -> None:
    """In `--export masks events` the shell hands over `events` as an input."""
    words = [str(path).strip(",") for path in inputs if not path.exists()]
    strays = [word for word in words if set(word.split(",")) <= set(EXPORTS)]
    if exports and strays:
        joined = ",".join(word.strip(",") for word in (*exports, *strays))
        raise OptionError(
            f"{strays[0]} was taken for an input. Join exports with commas: --export {joined}"
        )


def _record(outcome: "Outcome") -> dict[str, Any]:
    if outcome.error:
        return {"input": str(outcome.input), "error": explain(outcome.error)}
    return {"input": str(outcome.input), "folder": str(outcome.folder), **(outcome.summary or {})}


def _describe(outcome: "Outcome", summary: dict[str, Any]) -> None:
    from fgbg.analytics.clutter import format_clutter_counts
    from fgbg.core.files import format_bytes

    sizes, segments, events = summary["bytes"], len(summary["segments"]), summary["events"]
    say(
        f"{outcome.input}: {summary['frames']:,} frames of {summary['width']}×{summary['height']}, "
        f"rank {summary['rank']}, {events} event{'s' * (events != 1)}"
        + (f", {segments} segments" if segments > 1 else "")
        + (f" ({outcome.resumed:,} frames resumed)" if outcome.resumed else "")
    )
    if summary["classes"]:
        say(f"  Tracks: {_listed(summary['classes'])}")
    if summary["unwanted"]:
        say(f"  Not in --only: {_listed(summary['unwanted'])}")
    for line in summary["lines"]:
        say(f"  Line {line['name']}: {_listed(line['crossings'])}")
        for name, own in line.get("classes", {}).items():
            say(f"    {name}: {_listed(own['crossings'])}")
    for zone in summary["zones"]:
        say(f"  Zone {zone['name']}: {_visits(zone)}")
        for name, own in zone.get("classes", {}).items():
            say(f"    {name}: {_visits(own)}")
    if "summary.csv" in summary["files"] and summary["tracks"] <= _MOST_TRACKS:
        _describe_travels(outcome.folder / "summary.csv")
    aside: Counter[Any] = Counter()
    for one in summary["set_aside"]:
        aside[one["kind"]] += one["count"]
    if aside:
        say(f"  Set aside as no event: {format_clutter_counts(aside)}. The report shows where.")
    say(
        f"  The background model takes {format_bytes(sizes['file'])}, "
        f"{sizes['file'] / sizes['raw']:.2%} of the raw frames."
    )
    names = dict.fromkeys(re.sub(r"-\d{4}[^.]*", "-*", name) for name in summary["files"])
    say(f"  Wrote {', '.join(names)}")
    say(f"  Open {outcome.folder / 'report.html'}")


def _describe_travels(table: Path) -> None:
    with table.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            distance = f"{row['distance']} {row['unit']}"
            say(f"  Track {row['track']}: {distance}, at {row['mean_speed']} {row['speed_unit']}")


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {what}" for what, count in counts.items())


def _visits(zone: dict[str, Any]) -> str:
    return f"{zone['visits']:,} visit{'s' * (zone['visits'] != 1)}, {zone['seconds']:,.1f} s"
