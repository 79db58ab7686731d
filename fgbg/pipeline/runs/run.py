"""One input, from its checks to its published results. A run that was cut short is resumed."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fgbg.errors import OutputError
from fgbg.files import replacing
from fgbg.options import Destination
from fgbg.pipeline.footage import Span
from fgbg.pipeline.model import load, model_files
from fgbg.pipeline.plan import Plan
from fgbg.pipeline.progress import Progress, silent
from fgbg.pipeline.results.folder import Claim, writing_results
from fgbg.pipeline.results.identity import Origin, digest, origin_of, stamps
from fgbg.pipeline.results.workspace import remove
from fgbg.pipeline.runs.assembly import Summary
from fgbg.pipeline.runs.job import Job
from fgbg.pipeline.runs.steps import Runner, Steps, here
from fgbg.version import __version__


def run(
    job: Job, destination: Destination, runner: Runner = here, progress: Progress = silent
) -> tuple[Summary, int]:
    """Returns the summary, and how many segments an earlier run had already finished."""
    steps = Steps(job, progress)
    if job.input.resolve() == destination.path.resolve():
        raise OutputError(f"The results would go among the frames in {job.input}. Use another -o.")
    inputs = steps.clip.footage.source.files + job.region_files
    origin = origin_of(job.input, steps.clip.footage.source.files)
    claim = Claim(destination.path, origin, inputs, job.writes, destination.overwrite)
    with writing_results(claim) as results:
        work = results.work / _key(job, origin, inputs)
        for stale in [*results.work.iterdir(), *work.glob("draft-*")]:
            if stale != work:
                remove(stale)
        work.mkdir(exist_ok=True)
        try:
            plan = _saved_plan(work) or _save_plan(runner(steps, Steps.plan, [()])[0], work)
            whole = range(plan.spans[0].first, plan.spans[0].first + plan.frames)
            _protect_model(job, whole, destination)
            parts = [work / f"part-{number}" for number in range(len(plan.spans))]
            pairs = zip(plan.spans, parts, strict=True)
            waiting = [(span, whole, part) for span, part in pairs if not part.exists()]
            runner(steps, Steps.part, waiting)
            summary = runner(steps, Steps.assemble, [(plan, parts, results.ready)])[0]
        except BaseException:
            if not any(work.glob("part-*")):  # Nothing to resume from.
                remove(work)
            raise
        results.publish()
    return summary, len(parts) - len(waiting)


def _protect_model(job: Job, frames: range, destination: Destination) -> None:
    """A reused model may be replaced by its own results only if they cover all its frames."""
    if (
        job.model
        and not destination.overwrite
        and job.model.resolve().is_relative_to(destination.path.resolve())
    ):
        model = load(job.model)
        if model.first_frame not in frames or model.first_frame + len(model) - 1 not in frames:
            raise OutputError(
                f"The results would replace {job.model} with a model of other frames. Choose "
                "another folder with -o, or use --overwrite."
            )


def _key(job: Job, origin: Origin, inputs: list[Path]) -> str:
    """Changes with anything that would change a part."""
    files = inputs + (model_files(job.model) if job.model else [])
    products = replace(job.products, exports=frozenset())
    return digest(__version__, origin, stamps(files), job.recipe, products, job.frame_exports)


def _save_plan(plan: Plan, work: Path) -> Plan:
    spans = plan.spans
    with replacing(work / "plan.npz") as path:
        np.savez(
            path,
            firsts=[span.first for span in spans],
            times=np.concatenate([span.times for span in spans]),
            marks=[span.mark or 0 for span in spans],
            marked=[span.mark is not None for span in spans],
            warnings=plan.warnings,
        )
    return plan


def _saved_plan(work: Path) -> Plan | None:
    if not (work / "plan.npz").exists():
        return None
    with np.load(work / "plan.npz") as saved:
        firsts = saved["firsts"]
        times = np.split(saved["times"], firsts[1:] - firsts[0])
        rows = zip(firsts.tolist(), times, saved["marks"].tolist(), saved["marked"], strict=True)
        spans = [Span(first, some, mark if marked else None) for first, some, mark, marked in rows]
        return Plan(spans, saved["warnings"].tolist())
