"""Prints one table of fgbg's scores on synthetic cases and on a folder of labelled footage."""

import argparse
import json
import multiprocessing
import statistics
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from tqdm import tqdm

import fgbg
from benchmarks.common import print_heading, print_row
from benchmarks.score.data import Data
from benchmarks.score.runs import Row, Runner, crossing_scores
from benchmarks.score.synthetic import CASES
from fgbg.core.threads import available_cores

PARTS = ("synthetic", "clips", "mosaics", "scenes", "cases", "reports", "roads", "videos")
MASKS = ("Masks", "Recall", "H.264", "Live", "Live H.264")
TRACKS = ("Objects", "MOTA boxes", "IDF1 boxes", "MOTA centres", "IDF1 centres", "Late MOTA")
CROSSINGS = ("Missed", "False", "Labelled")
COUNTS = ("Count error", "Live errors", "Events", "Live events", "Tracks")
COLUMNS = (*MASKS, *TRACKS, *CROSSINGS, *COUNTS, "Verdict")
# A score has changed if it differs by more than this.
TOLERANCE = 0.01
# The quick form leaves out these cases, whose hundreds of objects take most of the time.
SLOW = ("diffusing_beads", "snowfall", "leaf_shadows", "fog_banks", "mouse")

Table = dict[str, Row]
# The runs of one part, by the footage's name.
Runs = dict[str, Callable[[], Row]]


def list_runs(part: str, data: Data | None, runner: Runner) -> Runs:
    """Return the run for each piece of footage in one part of the scoreboard."""
    if part == "synthetic":
        return {name: partial(runner.synthetic_row, name) for name in CASES}
    if data is None or (part == "clips" and runner.replay):  # Clips score masks, and store no log.
        return {}
    if part == "roads":
        return {name: partial(runner.road_row, name, road) for name, road in data.roads().items()}
    if part == "videos":
        videos = data.videos().items()
        return {video.stem: partial(runner.video_row, video, labels) for video, labels in videos}
    list_folders, row = {
        "clips": (data.clips, runner.clip_row),
        "mosaics": (data.mosaics, runner.mosaic_row),
        "scenes": (data.scenes, runner.scene_row),
        "cases": (data.cases, runner.case_row),
        "reports": (partial(data.reports, runner.seed), runner.report_row),
    }[part]
    return {folder.name: partial(row, folder) for folder in list_folders()}


def select_runs(
    data: Data | None, runner: Runner, only: list[str], skip: list[str]
) -> dict[str, Runs]:
    """Return the runs of each part. `only` and `skip` hold the names of parts or of footage."""
    skip = [*skip, *SLOW] if runner.quick else skip
    names, parts = set(only) - set(PARTS), {}
    for part in PARTS:
        is_whole = (part in only or not only) and part not in skip
        runs = list_runs(part, data, runner) if is_whole or names else {}
        if runs := {
            name: run
            for name, run in runs.items()
            if name in names or (is_whole and name not in skip)
        }:
            parts[part] = runs
    return parts


def run_all(parts: dict[str, Runs]) -> Table:
    """Run everything on all cores, and return each part's rows followed by their mean."""
    quiet = partial(warnings.simplefilter, "ignore", fgbg.FgbgWarning)
    context, table = multiprocessing.get_context("spawn"), Table()
    with ProcessPoolExecutor(available_cores(), context, quiet) as pool:
        futures = {
            part: {name: pool.submit(run) for name, run in named.items()}
            for part, named in parts.items()
        }
        for part, named in futures.items():
            waiting = tqdm(named.items(), part, leave=False, disable=None)
            rows = {f"`{name}`": future.result() for name, future in waiting}
            # A road may have the name of the clip that shows it.
            rows = {
                f"{name} ({part})" if part == "roads" else name: row for name, row in rows.items()
            }
            table |= rows | {f"**Mean of the {part}**": mean(list(rows.values()))}
    return table


def mean(rows: list[Row]) -> Row:
    """Return a part's mean scores, its total crossings and its number of right verdicts."""
    scores = {name: [row[name] for row in rows if name in row] for name in (*MASKS, *TRACKS)}
    means: Row = {name: statistics.mean(values) for name, values in scores.items() if values}
    if "Labelled" in rows[0]:
        means |= crossing_scores(*(sum(row[name] for row in rows) for name in CROSSINGS))
    if verdicts := [row["Verdict"] == "right" for row in rows if "Verdict" in row]:
        means["Verdict"] = f"{sum(verdicts)} of {len(verdicts)} right"
    return means


def format_cell(value: float | str, before: float | str) -> str:
    """Return a value as text, followed by any change from an earlier value."""
    if isinstance(value, float) and isinstance(before, float):
        change = value - before
        return f"{value:.3f} ({change:+.3f})" if abs(change) > TOLERANCE else f"{value:.3f}"
    return f"{value}" if value == before else f"{value} (was {before})"


def regressions(table: Table, earlier: Table) -> list[str]:
    """List the scores that got worse. Masks count clip by clip, and the others by their means."""
    worse = []
    for name in table.keys() & earlier.keys():
        now, before = table[name], earlier[name]
        signs = dict.fromkeys(MASKS, 1)
        if name.startswith("**Mean"):
            signs |= dict.fromkeys(TRACKS, 1) | {"Count error": -1}
        for column in signs.keys() & now.keys() & before.keys():
            if signs[column] * (before[column] - now[column]) > TOLERANCE:
                worse.append(f"{name}: {column}")
        if before.get("Verdict") == "right" != now.get("Verdict"):
            worse.append(f"{name}: {now.get('Verdict')}")
    return sorted(worse)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="a folder: see docs/benchmarks.md")
    parser.add_argument("--quick", action="store_true", help="short clips, and fewer columns")
    parser.add_argument(
        "--classify", action="store_true", help="labelled videos, with the detector"
    )
    parser.add_argument("--replay", action="store_true", help="reuse the last run's detections")
    parser.add_argument("--seed", type=int, default=0, help="for synthetic cases and reports")
    for flag, verb in (("--only", "score"), ("--skip", "leave out")):
        text = f"footage to {verb}, or any of: {', '.join(PARTS)}"
        parser.add_argument(flag, nargs="+", default=[], metavar="NAME", help=text)
    parser.add_argument("--save", type=Path, metavar="FILE", help="keep the scores as JSON")
    parser.add_argument("--against", type=Path, metavar="FILE", help="fail if a saved score fell")
    parser.add_argument("--cache", type=Path, default=Path("outputs/score"), metavar="DIR")
    arguments = parser.parse_args()
    earlier = json.loads(arguments.against.read_text()) if arguments.against else {}

    if arguments.replay and arguments.classify:
        parser.error("--classify needs the frames, so it cannot be replayed")
    runner = Runner(
        arguments.cache, arguments.quick, arguments.replay, arguments.classify, arguments.seed
    )
    data = Data(arguments.data, arguments.cache) if arguments.data else None
    parts = select_runs(data, runner, arguments.only, arguments.skip)
    if not parts:
        parser.error("there is no footage of that name")
    table = run_all(parts)
    if arguments.only:  # A mean over other footage cannot be compared.
        whole = [f"**Mean of the {part}**" for part in arguments.only]
        earlier = {name: row for name, row in earlier.items() if name[0] == "`" or name in whole}
    columns = [name for name in COLUMNS if any(name in row for row in table.values())]
    print_heading("Footage", *columns)
    for name, now in table.items():
        before = now | earlier.get(name, {})
        cells = (format_cell(now[key], before[key]) if key in now else "" for key in columns)
        print_row(name, *cells)
    if arguments.save:
        arguments.save.write_text(json.dumps(table, indent=1))
    if fallen := regressions(table, earlier):
        sys.exit("\n".join(["These have fallen:", *fallen]))


if __name__ == "__main__":
    main()
