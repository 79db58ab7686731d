"""Reproduce the paper's three synthetic tables with fgbg's defaults, the paper's settings and ALS.

Each finished instance is logged, so an interrupted run resumes where it stopped.
"""

import argparse
import json
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from benchmarks.planted import add_noise, normalised_error, planted_tensor
from benchmarks.published import ERRORS
from fgbg.core.threads import available_cores, using_threads
from fgbg.tensor import Fit, als, hq_admm

RANK = 5
# The number of random instances of each row with --quick.
QUICK_INSTANCES = 5
# The number of entries in the largest tensor that --quick fits.
QUICK_ENTRIES = 200_000

# Each method takes the tensor A, the number t of orthonormal factors, and a seed.
METHODS: dict[str, Callable[[np.ndarray, int, int], Fit]] = {
    "defaults": lambda A, t, seed: hq_admm(A.astype(np.float32), RANK, orthonormal=t),
    "paper": lambda A, t, seed: hq_admm(
        A.astype(np.float32),
        RANK,
        orthonormal=t,
        start="random",
        seed=seed,
        delta=0.05,
        stop="paper",
    ),
    # ALS runs in float64, because float32 cannot resolve a change of 1e-6 in a norm of 1,000.
    "als": lambda A, t, seed: als(A, RANK, orthonormal=t, start="random", seed=seed, stop="paper"),
}


class Row(NamedTuple):
    """The problem in one row of the paper's tables. Each side of its tensor has length n."""

    noise: str
    n: int
    order: int
    orthonormal: int


# A method's name, the four fields of a `Row`, and an instance number.
Task = tuple[str, str, int, int, int, int]
# The results of `run_instance` by method and row.
Outcomes = dict[tuple[str, Row], list[list[float]]]

# The published errors of HQ-ADMM and ALS for each row.
ROWS = {
    Row(noise, n, *kind): errors
    for noise, kinds in ERRORS.items()
    for kind, sides in kinds.items()
    for n, errors in sides.items()
}


def run_instance(task: Task) -> list[float]:
    """Fit one random instance on one thread, and return error, iterations and processor seconds."""
    method, noise, n, order, orthonormal, instance = task
    with using_threads(1):
        rng = np.random.default_rng([list(ERRORS).index(noise), n, order, orthonormal, instance])
        truth = planted_tensor((n,) * order, RANK, orthonormal, rng)
        tensor = add_noise(truth, noise, rng)
        began = time.process_time()
        fit = METHODS[method](tensor, orthonormal, instance)
        seconds = time.process_time() - began
        return [normalised_error(truth, fit.to_tensor()), fit.iterations, seconds]


def run_all(tasks: list[Task], log: Path) -> Outcomes:
    """Run the tasks that are not yet in the log, and return the outcomes of all tasks."""
    lines = log.read_text().splitlines() if log.exists() else []
    done = {tuple(task): outcome for task, outcome in map(json.loads, lines)}
    waiting = [task for task in tasks if task not in done]
    with ProcessPoolExecutor(available_cores()) as pool, log.open("a") as file:
        results = zip(waiting, pool.map(run_instance, waiting), strict=True)
        for task, outcome in tqdm(results, total=len(waiting), disable=None):
            done[task] = outcome
            print(json.dumps([task, outcome]), file=file, flush=True)
    outcomes: Outcomes = defaultdict(list)
    for task in tasks:
        outcomes[task[0], Row(*task[1:5])].append(done[task])
    return outcomes


def format_tables(rows: list[Row], outcomes: Outcomes) -> str:
    """Return a Markdown table for each kind of noise, comparing with the published errors."""

    def mean_error(method: str, row: Row) -> float:
        return fmean(outcome[0] for outcome in outcomes[method, row])

    def cell(method: str, row: Row) -> str:
        mean, iterations, seconds = np.mean(outcomes[method, row], axis=0)
        return f"{mean:.2e} ({iterations:.0f}, {seconds:.2f} s)"

    lines = []
    for noise in ERRORS:
        noise_rows = [row for row in rows if row.noise == noise]
        lines += [
            f"\n### {noise.capitalize()}\n",
            "| n | d, t | Published | Defaults | Paper's settings | ALS, published | ALS |",
            "| --- " * 7 + "|",
        ]
        lines += [
            f"| {row.n} | {row.order}, {row.orthonormal} | {ROWS[row][0]:.2e} "
            f"| {cell('defaults', row)} | {cell('paper', row)} "
            f"| {ROWS[row][1]:.2e} | {cell('als', row)} |"
            for row in noise_rows
        ]
        lines.append("")
        for method, name in (("defaults", "Defaults"), ("paper", "Paper's settings")):
            ratios = [mean_error(method, row) / ROWS[row][0] for row in noise_rows]
            lines.append(
                f"- {name} over published: {geometric_mean(ratios):.3g} in geometric mean, "
                f"{max(ratios):.3g} at worst, and at most 1 on "
                f"{sum(ratio <= 1 for ratio in ratios)} of {len(ratios)} rows."
            )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="run five instances of the smaller rows"
    )
    parser.add_argument("--instances", type=int, default=50)
    parser.add_argument("--als-instances", type=int, help="instances for ALS, which is slowest")
    parser.add_argument("--output", type=Path, default=Path("outputs/paper"))
    arguments = parser.parse_args()
    rows = [row for row in ROWS if not arguments.quick or row.n**row.order <= QUICK_ENTRIES]
    counts = dict.fromkeys(METHODS, QUICK_INSTANCES if arguments.quick else arguments.instances)
    counts["als"] = arguments.als_instances or counts["als"]
    tasks = [
        (name, *row, i) for name, count in counts.items() for i in range(count) for row in rows
    ]
    arguments.output.mkdir(parents=True, exist_ok=True)
    text = format_tables(rows, run_all(tasks, arguments.output / "instances.jsonl"))
    (arguments.output / "tables.md").write_text(text + "\n")
    print(f"Mean error (iterations, processor time) over instances: {counts}\n{text}")


if __name__ == "__main__":
    main()
