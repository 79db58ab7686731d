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
from benchmarks.score.runs import Row, Runner
from benchmarks.score.synthetic import CASES
from fgbg.core.threads import available_cores

PARTS = ("synthetic", "clips", "scenes", "cases", "videos")
MASKS = ("Masks", "H.264", "Live", "Live H.264")
TRACKS = ("Objects", "MOTA boxes", "IDF1 boxes", "MOTA centres", "IDF1 centres")
COLUMNS = (*MASKS, *TRACKS, "Count error", "Events", "Live events", "Tracks", "Verdict")
# A score has changed if it differs by more than this.
TOLERANCE = 0.01
# The quick form leaves out these cases, whose hundreds of objects take most of the time.
SLOW = ("diffusing_beads", "snowfall", "leaf_shadows", "fog_banks", "mouse")

Table = dict[str, Row]
# The runs of each part, by the footage's name.
Runs = dict[str, dict[str, Callable[[], Row]]]


def list_runs(data: Data, runner: Runner) -> Runs:
    """Return the run for each piece of footage. Clips score masks, and so have no replay."""
    return {
        "synthetic": {name: partial(runner.synthetic_row, name) for name in CASES},
        "clips": {c.name: partial(runner.clip_row, c) for c in data.clips if not runner.replay},
        "scenes": {scene.name: partial(runner.scene_row, scene) for scene in data.scenes},
        "cases": {case.name: partial(runner.case_row, case) for case in data.cases},
        "videos": {
            video.stem: partial(runner.video_row, video, labels)
            for video, labels in data.videos.items()
        },
    }


def run_all(parts: Runs) -> Table:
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
            table |= rows | {f"**Mean of the {part}**": mean(list(rows.values()))}
    return table


def mean(rows: list[Row]) -> Row:
    scores = {name: [one[name] for one in rows if name in one] for name in (*MASKS, *TRACKS)}
    means: Row = {name: statistics.mean(values) for name, values in scores.items() if values}
    if verdicts := [str(one["Verdict"]).startswith("right") for one in rows if "Verdict" in one]:
        means["Verdict"] = f"{sum(verdicts)} of {len(verdicts)} right"
    return means


def cell(value: float | str, before: float | str) -> str:
    if isinstance(value, float) and isinstance(before, float):
        return f"{value:.3f}" + f" ({value - before:+.3f})" * (abs(value - before) > TOLERANCE)
    return f"{value}" + f" (was {before})" * (value != before)


def regressions(table: Table, earlier: Table) -> list[str]:
    """List the scores that have fallen. Masks count clip by clip, and tracks by their means."""
    found = []
    for name in table.keys() & earlier.keys():
        now, before = table[name], earlier[name]
        counted = {*MASKS, *TRACKS * name.startswith("**Mean")} & now.keys() & before.keys()
        found += (f"{name}: {one}" for one in counted if now[one] < before[one] - TOLERANCE)
        was, verdict = (str(one.get("Verdict")) for one in (before, now))
        if was.startswith("right") and not verdict.startswith("right"):
            found.append(f"{name}: {verdict}")
    return sorted(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="a folder: see docs/benchmarks.md")
    parser.add_argument("--quick", action="store_true", help="short clips, and fewer columns")
    parser.add_argument(
        "--classify", action="store_true", help="labelled videos, with the detector"
    )
    parser.add_argument("--replay", action="store_true", help="reuse the last run's detections")
    parser.add_argument("--seed", type=int, default=0, help="for the synthetic cases")
    parser.add_argument("--only", nargs="+", metavar="NAME", help=f"footage, or one of {PARTS}")
    parser.add_argument("--save", type=Path, metavar="FILE", help="keep the scores as JSON")
    parser.add_argument("--against", type=Path, metavar="FILE", help="fail if a saved score fell")
    parser.add_argument("--cache", type=Path, default=Path("outputs/score"), metavar="DIR")
    given = parser.parse_args()
    earlier = json.loads(given.against.read_text()) if given.against else {}

    def wanted(part: str, name: str) -> bool:
        if given.only and name in given.only:
            return True
        return part in (given.only or PARTS) and not (given.quick and name in SLOW)

    data = Data.find(given.data, given.cache) if given.data else Data([], [], [], {}, [])
    runner, parts = Runner(given.cache, given.quick, given.replay, given.classify, given.seed), {}
    for part, named in list_runs(data, runner).items():
        if chosen := {name: run for name, run in named.items() if wanted(part, name)}:
            parts[part] = chosen
    if not parts:
        parser.error("there is no footage of that name")
    table = run_all(parts)
    if given.only:  # A mean over other footage cannot be compared.
        whole = [f"**Mean of the {part}**" for part in given.only]
        earlier = {name: one for name, one in earlier.items() if name[0] == "`" or name in whole}
    columns = [name for name in COLUMNS if any(name in one for one in table.values())]
    print_heading("Footage", *columns)
    for name, now in table.items():
        before = now | earlier.get(name, {})
        print_row(name, *(cell(now[one], before[one]) if one in now else "" for one in columns))
    for line in data.missing:
        print(f"Left out: {line}", file=sys.stderr)
    if given.save:
        given.save.write_text(json.dumps(table, indent=1))
    if fallen := regressions(table, earlier):
        sys.exit("\n".join(["These have fallen:", *fallen]))


if __name__ == "__main__":
    main()
