"""The `fgbg sweep` command."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from fgbg.cli import flags
from fgbg.cli.terminal import ProgressBar, print_json, print_text, print_warnings
from fgbg.core.errors import OptionError
from fgbg.core.options import Destination


def _parse_numbers(flag: str, text: str | None, minimum: int) -> list[int]:
    """Return the numbers of a comma-separated list, or none if the flag was not given."""
    words = [] if text is None else [word.strip() for word in text.split(",")]
    if not all(word.isdecimal() and len(word) < 19 and int(word) >= minimum for word in words):
        bound = " above 0" if minimum else ""
        raise OptionError(f"{flag} {text} must be whole numbers{bound}, such as 10,20,30.")
    return list(map(int, words))


@click.command(short_help="Compare ranks on a clip, and suggest one.")
@click.argument("clip", metavar="INPUT", type=flags.PATH)
@click.option("--ranks", metavar="LIST", help="Ranks to try.  [default: 10,20,30,40,50]")
@click.option(
    "--frames", metavar="LIST", help="Frames to show at each rank.  [default: four, evenly spaced]"
)
@flags.output
@click.option(
    "--export", type=click.Choice(["plots"]), multiple=True, help="Also write figures for a paper."
)
@flags.selection
@click.option(
    "--no-detail/--detail",
    "no_detail",
    default=None,
    help="Fit the factors alone, to every pixel.  [default: only with --fit-frames all]",
)
@flags.fit
@flags.threads
@flags.overwrite
@flags.quiet
@flags.as_json
def sweep(clip: Path, ranks: str | None, frames: str | None, **params: Any) -> None:
    """Fit the paper's model to INPUT at several ranks, and compare their errors and sizes.

    The results go to sweep.csv and sweep.html. Each fit is the one that `fgbg separate` makes with
    the same options. With --fit-frames all it is the paper's plain fit, as in its video table.
    """
    rank_list = _parse_numbers("--ranks", ranks, 1)
    frame_list = _parse_numbers("--frames", frames, 0)
    if params["no_detail"] is None:
        params["no_detail"] = str(params["fit_frames"]).lower() == "all"
    options = flags.parse_options(params)
    destination = Destination(params["output"], params["overwrite"])

    from fgbg.core.files import format_bytes
    from fgbg.core.threads import using_threads
    from fgbg.jobs import sweep as sweep_job

    with ProgressBar(params["quiet"]) as bar, using_threads(params["threads"]):
        result = sweep_job.sweep(
            clip, rank_list, frame_list, options, destination, bar, bool(params["export"])
        )
    print_warnings(result.warnings)
    if params["as_json"]:
        print_json({**asdict(result), "folder": str(result.folder)})
    elif not params["quiet"]:
        print_text(
            "rank  iterations  seconds       loss  error  paper's ratio    factors  of raw  "
            "whole model"
        )
        for row in result.rows:
            print_text(
                f"{row.rank:4}  {row.iterations:10}  {row.seconds:7.2f}  {row.loss:9.3e}  "
                f"{row.error:5.2f}  {row.paper_ratio:13.3%}  {format_bytes(row.factor_bytes):>9}  "
                f"{row.byte_ratio:6.2%}  {format_bytes(row.model_bytes):>11}"
            )
        print_text(f"Suggested rank: {result.suggested}. {result.rule}")
        print_text(f"Open {result.folder / sweep_job.PAGE_FILE}")
