"""The `fgbg separate` command."""

import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import cloup

from fgbg.cli import flags, terminal
from fgbg.cli.config import config
from fgbg.cli.terminal import print_error, print_json, print_text, print_warning, print_warnings
from fgbg.cli.totals import print_totals
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import OptionError
from fgbg.core.options import Destination
from fgbg.core.text import format_count, format_measure
from fgbg.outputs.registry import EXPORTS

if TYPE_CHECKING:
    from fgbg.jobs.many import Outcome


@cloup.command(short_help="Split videos into background and foreground.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=flags.PATH)
@cloup.option_group(
    "What to write",
    flags.output,
    click.option(
        "--export",
        multiple=True,
        metavar="LIST",
        help=f"Also write any of these, separated by commas: {', '.join(EXPORTS)}.",
    ),
    flags.color,
    click.option(
        "--outline/--no-outline", help="Outline the objects in the video, with numbers and trails."
    ),
    click.option("--no-video/--video", "no_video", help="Do not write the side-by-side video."),
    flags.clip_margin,
    flags.overwrite,
)
@cloup.option_group(
    "What to read",
    *flags.selection,
    click.option(
        "--fps",
        type=float,
        help="Frames per second.  [default: the source's rate, or 25 for images]",
    ),
    flags.clock,
    click.option(
        "--join/--no-join",
        help="Treat the files as one recording, ordered by recording time or else by name.",
    ),
)
@flags.finding
@cloup.option_group(flags.COUNTING_TITLE, *flags.counting, flags.corrections)
@flags.animals
@flags.classes
@cloup.option_group(
    "The background",
    flags.rank,
    click.option(
        "--plate",
        type=flags.PATH,
        metavar="IMAGE",
        help="An image of the empty scene, so that objects that never move are found too.",
    ),
    click.option(
        "--rest",
        metavar="FRAMES|TIME",
        help="How long an object stays still before it joins the background.  [default: forever]",
    ),
    click.option(
        "--model",
        type=flags.PATH,
        metavar="FILE",
        help="Use this model of the camera instead of fitting a new model.",
    ),
    click.option(
        "--segment",
        metavar="FRAMES|TIME",
        help="The maximum length of a segment, which gets its own fit.  [default: 10:00]",
    ),
    click.option(
        "--no-detail/--detail",
        "no_detail",
        help="Build backgrounds from the factors alone. With --fit-frames all, this is the "
        "paper's fit.",
    ),
    *flags.fit,
)
@cloup.option_group(
    "Running",
    config,
    flags.threads,
    click.option(
        "--jobs",
        type=click.IntRange(1, 4096),
        default=1,
        metavar="N",
        help="Work on N inputs at once, in N processes. One input uses every core anyway.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
    flags.quiet,
    flags.as_json,
)
def separate(inputs: tuple[Path, ...], **params: Any) -> int:
    """Split each INPUT into background and foreground.

    An INPUT is a video, a TIFF stack, a .npy or HDF5 array, a folder or pattern of images, or a
    folder of videos. Each input gets a model (background.npz), side_by_side.mp4 and a report.

    \b
    Examples:
      fgbg separate airport.avi --rank 30
      fgbg separate shop.mp4 --color --outline --export masks,events
      fgbg separate road.mp4 --line gate=0,400,1280,400 --outline
      fgbg separate cameras/ --jobs 4 --no-video
      fgbg separate dashcam/ --join --export events,clips
    """
    options = flags.parse_options(params)
    outputs = flags.parse_outputs(params)
    outputs.check(options)
    _refuse_exports_as_inputs(inputs, params["export"])
    destination = Destination(params["output"], params["overwrite"])

    from fgbg.classify.detector import load_detector
    from fgbg.io.choice import StreamChoice
    from fgbg.io.inputs import open_recording
    from fgbg.jobs.job import Job
    from fgbg.jobs.many import find_clips, run_many
    from fgbg.jobs.workers import start_workers
    from fgbg.outputs.combined import COMBINED_TABLES
    from fgbg.outputs.index import INDEX_FILE

    if classes := options.analytics.classes:
        # Load the detector now, so that a failure is reported once and before any work.
        load_detector(classes)
    selection = options.selection
    recording = None
    if params["join"]:
        recording = open_recording(inputs, StreamChoice(selection.channel, selection.series))
        clips = [recording.name]
    else:
        clips = find_clips(inputs, selection, Diagnostics(print_warning))
    if options.clock and len(clips) > 1:
        raise OptionError("--clock is the time of one recording. Name one input, or add --join.")
    if params["corrections"] and len(clips) > 1:
        raise OptionError("--corrections is for one recording. Name one input, or add --join.")
    if outputs.outline and not outputs.video:
        print_warning("--outline draws in the video, so with --no-video it does nothing.")
    jobs = [
        Job(clip, options, outputs, params["model"], params["threads"], recording) for clip in clips
    ]
    bar = terminal.ProgressBar(params["quiet"])
    prints_summary = not (params["quiet"] or params["as_json"])

    def report_outcome(outcome: "Outcome") -> None:
        """Print the warnings and the summary of one finished input, or its error."""
        bar.clear()
        if outcome.summary:
            print_warnings([*outcome.summary["warnings"], *outcome.diagnostics.warnings])
            if prints_summary:
                _print_summary(outcome, outcome.summary)
        elif outcome.error and len(jobs) == 1:
            raise outcome.error
        elif outcome.error:
            names_input = outcome.input.name in str(outcome.error)
            print_error(outcome.error, "" if names_input else f"{outcome.input}: ")

    with bar, start_workers(params["jobs"], params["scheduler"], params["threads"]) as workers:
        index_warnings = Diagnostics(print_warning)
        outcomes = run_many(jobs, destination, workers, report_outcome, bar, index_warnings)
    succeeded = sum(outcome.error is None for outcome in outcomes)
    if params["as_json"]:
        records = [_json_record(outcome) for outcome in outcomes]
        is_single_input = recording or (clips == list(inputs) and len(inputs) == 1)
        print_json(records[0] if is_single_input else records)
    elif prints_summary and len(jobs) > 1 and succeeded:
        print_text(f"{succeeded} of {len(jobs)} inputs done. Open {destination.path / INDEX_FILE}")
        if tables := [name for name in COMBINED_TABLES if (destination.path / name).exists()]:
            print_text(f"Tables of all the inputs are beside it: {', '.join(tables)}")
    unreadable = len(recording.unreadable) if recording else 0
    return terminal.exit_code_of_many(succeeded, len(jobs) + unreadable)


def _refuse_exports_as_inputs(inputs: tuple[Path, ...], exports: tuple[str, ...]) -> None:
    """Catch `--export masks events`, in which `events` is parsed as an input."""
    words = [str(path).strip(",") for path in inputs if not path.exists()]
    strays = [word for word in words if set(word.split(",")) <= set(EXPORTS)]
    if exports and strays:
        joined = ",".join(word.strip(",") for word in (*exports, *strays))
        raise OptionError(
            f"{strays[0]} was read as an input. Join exports with commas: --export {joined}"
        )


def _json_record(outcome: "Outcome") -> dict[str, Any]:
    """Return the object that `--json` prints for one input."""
    if outcome.error:
        return {"input": str(outcome.input), "error": terminal.format_error(outcome.error)}
    return {"input": str(outcome.input), "folder": str(outcome.folder), **(outcome.summary or {})}


def _print_summary(outcome: "Outcome", summary: dict[str, Any]) -> None:
    """Print what was found in one input, and which files were written."""
    from fgbg.analytics.clutter import format_clutter_counts
    from fgbg.core.files import format_bytes

    headline = (
        f"{outcome.input}: {summary['frames']:,} frames of {summary['width']}×{summary['height']}, "
        f"rank {summary['rank']}, {format_count(summary['events'], 'event')}"
    )
    if len(summary["segments"]) > 1:
        headline += f", {len(summary['segments'])} segments"
    if outcome.resumed:
        headline += f" ({outcome.resumed:,} frames resumed)"
    print_text(headline)
    print_totals(summary, outcome.folder)
    clutter: Counter[Any] = Counter()
    for entry in summary["set_aside"]:
        clutter[entry["kind"]] += entry["count"]
    if clutter:
        print_text(
            f"  Set aside as no event: {format_clutter_counts(clutter)}. The report shows where."
        )
    sizes = summary["bytes"]
    print_text(
        f"  The factors take {format_bytes(sizes['factors'])} and the whole model "
        f"{format_bytes(sizes['file'])}, {format_measure(100 * sizes['file'] / sizes['raw'])}% of "
        "the raw frames."
    )
    if archive := summary["archive"]:
        print_text(
            f"  archive.mp4 takes {format_bytes(archive['bytes'])}, against "
            f"{format_bytes(archive['source_bytes'])} for the source."
        )
    # Numbered files, such as a model's segments, are listed once as a pattern.
    names = dict.fromkeys(re.sub(r"-\d{4}[^.]*", "-*", name) for name in summary["files"])
    print_text(f"  Wrote {', '.join(names)}")
    print_text(f"  Open {outcome.folder / 'report.html'}")
