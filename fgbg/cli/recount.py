"""The `fgbg recount` command."""

from pathlib import Path
from typing import Any

import click
import cloup

from fgbg.cli import flags, terminal
from fgbg.cli.config import config
from fgbg.cli.terminal import print_error, print_json, print_text, print_warning, print_warnings
from fgbg.cli.totals import print_totals
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import OptionError
from fgbg.outputs.registry import RECOUNTED_EXPORTS

# The options of `recount` that affect the counts. An option that is not given keeps its value from
# the latest count.
_COUNTING = ("line", "zone", "ruler", "ground", "speed_unit", "interval", "corrections", "clock")


@cloup.command(short_help="Count stored tracks again, or correct a count.")
@click.argument("results", metavar="RESULTS...", nargs=-1, required=True, type=flags.PATH)
@cloup.option_group(
    flags.COUNTING_TITLE,
    *flags.counting,
    flags.corrections,
    flags.clock,
    click.option(
        "--reset/--no-reset",
        help="Forget the earlier lines, zones, scale, interval, corrections and exports.",
    ),
)
@cloup.option_group(
    "Input and output",
    click.option(
        "--export",
        multiple=True,
        metavar="LIST",
        help=f"Also write any of these, separated by commas: {', '.join(RECOUNTED_EXPORTS)}.",
    ),
    click.option(
        "--source",
        multiple=True,
        type=flags.PATH,
        metavar="VIDEO",
        help="Where the video is now, if it has moved. It is read only for new pictures.",
    ),
    config,
    flags.quiet,
    flags.as_json,
)
def recount(results: tuple[Path, ...], **params: Any) -> int:
    """Write the tables, plots and report in RESULTS again, from its stored tracks.

    RESULTS is a folder that `fgbg separate` wrote, or a folder of such folders. Whatever you do
    not give stays as it was. --line replaces all the lines, and --zone all the zones.

    \b
    Examples:
      fgbg recount outputs/road --line gate=0,450,1280,450 --interval 15min
      fgbg recount outputs/road --corrections corrections.csv
      fgbg recount outputs --zone centre=320,240,90
    """
    exports = flags.parse_exports(params["export"])
    if unknown := exports.difference(RECOUNTED_EXPORTS):
        raise OptionError(
            f"A recount cannot export {min(unknown)}, only {', '.join(RECOUNTED_EXPORTS)}."
        )

    from fgbg.jobs import recount as recount_job
    from fgbg.jobs.many import refresh_index

    folders = recount_job.find_results(results)
    for name in ("corrections", "clock", "source"):
        if params[name] and len(folders) > 1:
            raise OptionError(f"--{name} is for one recording. Name one folder of results.")
    arguments = {name: params[name] for name in _COUNTING if params[name] not in (None, ())}
    changes = recount_job.Changes(arguments, exports, params["reset"], params["source"])
    records: list[dict[str, Any]] = []
    for folder in folders:
        diagnostics = Diagnostics()
        try:
            with terminal.ProgressBar(params["quiet"]) as bar:
                summary = recount_job.recount(folder, changes, diagnostics, bar)
        except Exception as error:
            if len(folders) == 1:
                raise
            print_error(error, "" if str(folder) in str(error) else f"{folder}: ")
            records.append({"folder": str(folder), "error": terminal.format_error(error)})
            continue
        records.append({"folder": str(folder), **summary})
        print_warnings([*summary["warnings"], *diagnostics.warnings])
        if not (params["quiet"] or params["as_json"]):
            print_text(f"{folder}: {summary['source']}")
            print_totals(summary, folder)
            print_text(f"  Open {folder / 'report.html'}")
    recounted = [Path(record["folder"]) for record in records if "error" not in record]
    refresh_index(recounted, Diagnostics(print_warning))
    if params["as_json"]:
        print_json(records[0] if folders == list(results[:1]) else records)
    return terminal.exit_code_of_many(len(recounted), len(folders))
