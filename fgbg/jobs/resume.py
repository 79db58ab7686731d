"""The running of one job, from its checks to its published results, resuming if it can."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import OutputError
from fgbg.core.options import Destination
from fgbg.io.identity import Origin, Snapshot, digest, file_stamps, identify_input
from fgbg.io.packet_index import IndexMismatchError
from fgbg.jobs.job import LAYOUT, Job, Work
from fgbg.jobs.steps import (
    analyze,
    divide,
    fit,
    join,
    redraw_chunk,
    separate_chunk,
)
from fgbg.jobs.workers import Calls, Result, Workers
from fgbg.outputs.folder import Claim, Staging, writing_results
from fgbg.outputs.plots import SWEEP_FILE, SWEEP_SUFFIX
from fgbg.outputs.summary import Summary
from fgbg.outputs.workspace import remove
from fgbg.pipeline.model import load, model_files
from fgbg.pipeline.segments import Indexing
from fgbg.segmentation.network import weights_path
from fgbg.version import __version__

_SNAPSHOT_FILE = "input.json"


def run(
    job: Job, destination: Destination, workers: Workers, diagnostics: Diagnostics
) -> tuple[Summary, int]:
    """Run a job, and return its summary and the number of resumed frames.

    The summary has the warnings about the input. Those about earlier results go to `diagnostics`.
    """
    if "plots" in job.outputs.exports:
        job = replace(job, sweep=Path(f"{destination.path.absolute()}{SWEEP_SUFFIX}", SWEEP_FILE))
    files = job.fitter.reader.source.files
    sinks = job.sinks
    snapshot = job.fitter.reader.snapshot
    if job.input.resolve() == destination.path.resolve():
        raise OutputError(f"The results would go among the frames in {job.input}. Use another -o.")

    def writes(name: str) -> bool:
        return any(sink.writes(name) for sink in sinks)

    inputs = files + job.option_files
    origin = identify_input(job.input, files)
    claim = Claim(destination.path, origin, inputs, writes, destination.overwrite)
    with writing_results(claim) as staging:
        folder = staging.work / _resume_key(job, origin, inputs)
        for stale in [*staging.work.iterdir(), *folder.glob("draft-*")]:
            if stale != folder:
                remove(stale)

        def write(job: Job, indexing: Indexing) -> tuple[Summary, int]:
            try:
                folder.mkdir(exist_ok=True)
                snapshot.save(folder / _SNAPSHOT_FILE)
                return _write(job, destination, workers, staging, Work(folder), indexing)
            finally:  # A changed input also explains any other error.
                snapshot.check()

        try:
            try:
                summary, resumed = write(job, "trusted")
            except IndexMismatchError:
                remove(folder)
                # A copy of the job lacks the warnings that the first attempt gathered.
                summary, resumed = write(replace(job), "never")
        except BaseException:
            if not Work(folder).can_be_resumed:
                remove(folder)
            raise
        staging.publish(diagnostics)
    return summary, resumed


def _write(
    job: Job,
    destination: Destination,
    workers: Workers,
    staging: Staging,
    work: Work,
    indexing: Indexing,
) -> tuple[Summary, int]:
    """Run the steps that are not yet done, and return the summary and the resumed frame count."""
    with workers.running(job):
        if not work.is_divided:
            workers.call(partial(_run_if_unchanged, divide), job, work, indexing)
        segments = work.segments
        frames = work.frames
        _protect_model(job, frames, destination)
        staging.check_frame_names(frames)
        chunks = {(n, k): segments[n].chunks[k] for n, k in work.chunks}
        resumed = sum(len(chunk) for key, chunk in chunks.items() if work.chunk(*key).exists())

        def map_chunks(step: Callable[..., Result], calls: Calls, stage: str) -> Iterator[Result]:
            step_results = workers.map(
                partial(_run_if_unchanged, step), job, calls, parallel=len(chunks) > 1
            )
            for chunk, result in zip(chunks.values(), step_results, strict=True):
                job.progress(stage, chunk.numbers.stop - frames[0], len(frames))
                yield result

        # The iterators are lazy, so that fitting, separating and tracking can overlap. The fits run
        # in order, because each starts from the one before.
        checked_fit = partial(_run_if_unchanged, fit)
        fitted = (workers.call(checked_fit, job, work, number) for number in range(len(segments)))
        calls = ((work, (n, k)) for n in fitted for k in range(len(segments[n].chunks)))
        results = workers.call(analyze, job, work, map_chunks(separate_chunk, calls, "Separating"))
        if any(sink.second_pass for sink in job.sinks):
            second_calls = [(work, key, results) for key in chunks]
            list(map_chunks(redraw_chunk, second_calls, "Drawing"))
        summary = workers.call(partial(_run_if_unchanged, join), job, work, results, staging.ready)
        return summary, resumed


def _run_if_unchanged(step: Callable[..., Result], job: Job, work: Work, *arguments: Any) -> Result:
    """Run a step if the input is still the one that the job began with.

    A worker opens the input again, so its own reader cannot notice an earlier change.
    """
    Snapshot.load(work.path / _SNAPSHOT_FILE).check()
    return step(job, work, *arguments)


def _protect_model(job: Job, frames: range, destination: Destination) -> None:
    """Raise if the results would replace the reused model without covering all its frames."""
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


def _resume_key(job: Job, origin: Origin, inputs: list[Path]) -> str:
    """Return a digest of everything that affects the chunks' partial results."""
    files = inputs + (model_files(job.model) if job.model else [])
    outputs = job.outputs.video, job.outputs.outline, sorted(job.outputs.exports)
    return digest(
        __version__, LAYOUT, origin, file_stamps(files), job.options, outputs, weights_path()
    )
