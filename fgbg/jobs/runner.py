"""The running of one job, from its checks to its published results, resuming if it can."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fgbg.core.diagnostics import Diagnostics, Progress
from fgbg.core.errors import OutputError
from fgbg.core.options import Destination
from fgbg.io.identity import digest, file_stamps, identify_input
from fgbg.io.packet_index import IndexMismatchError
from fgbg.jobs.job import Job
from fgbg.jobs.steps import SNAPSHOT_FILE, WORK_FOLDER_VERSION, Steps
from fgbg.jobs.workers import Workers
from fgbg.outputs.files import remove
from fgbg.outputs.folder import Staging, writing_results
from fgbg.outputs.registry import job_sinks
from fgbg.outputs.summary import Summary
from fgbg.pipeline.model import load, model_files
from fgbg.pipeline.segments import Indexing
from fgbg.segmentation.network import weights_path
from fgbg.version import __version__


def run(
    job: Job,
    destination: Destination,
    workers: Workers,
    diagnostics: Diagnostics,
    progress: Progress,
) -> tuple[Summary, int]:
    """Run a job, and return its summary and the number of resumed frames.

    The summary has the warnings about the input. Those about earlier results go to `diagnostics`.
    """
    reader = job.open(progress)
    if job.input.resolve() == destination.path.resolve():
        raise OutputError(f"The results would go among the frames in {job.input}. Use another -o.")
    origin = identify_input(job.input, reader.source.files)
    inputs = reader.source.files + job.option_files
    # The work folder is named after the input files and the options, so that unfinished work is
    # resumed only if none of them has changed.
    stamps = file_stamps(inputs + (model_files(job.model) if job.model else []))
    outputs = job.outputs.video, job.outputs.outline, sorted(job.outputs.exports)
    key = digest(
        __version__, WORK_FOLDER_VERSION, origin, stamps, job.options, outputs, weights_path()
    )
    names = [sink.name for sink in job_sinks(job.options, job.outputs)]
    with writing_results(destination, origin, inputs, names, diagnostics) as staging:
        # A packet index may turn out to be wrong. The job then starts again in another folder, out
        # of reach of any worker that still numbers the frames by that index.
        indexed, decoded = staging.work / f"{key}-indexed", staging.work / f"{key}-decoded"
        for stale in {*staging.work.iterdir(), *staging.work.glob("*/draft-*")} - {
            indexed,
            decoded,
        }:
            remove(stale)
        if not decoded.exists():
            with suppress(IndexMismatchError):
                return _run_steps(Steps(job, reader, indexed), "trusted", workers, staging)
            remove(indexed)
        return _run_steps(Steps(job, job.open(progress), decoded), "never", workers, staging)


def _run_steps(
    steps: Steps, indexing: Indexing, workers: Workers, staging: Staging
) -> tuple[Summary, int]:
    """Run the steps that are not yet done, and publish the results."""
    reader, folder = steps.reader, steps.folder
    resumed = 0

    def fitted_chunks() -> Iterator[range]:
        """Fit each segment in turn, and yield its chunks."""
        nonlocal resumed
        for number, segment in enumerate(steps.provider.segments):
            # Fit the segments in order, since each fit uses the previous segment's scene.
            workers.call(steps, Steps.fit, number)
            resumed += sum(len(c) for c in segment.chunks if steps.chunk_folder(c).exists())
            yield from segment.chunks

    def report_chunk_done(chunk: range) -> range:
        reader.progress("Separating", chunk.stop - reader.frames.start, len(reader.frames))
        return chunk

    try:
        folder.mkdir(exist_ok=True)
        reader.snapshot.save(folder / SNAPSHOT_FILE)
        with workers.running(steps):
            workers.call(steps, Steps.scan, indexing)
            steps.load_scan()
            _protect_model(steps.job.model, reader.frames, staging.destination)
            # The iterators are lazy, so that fitting, separating and tracking can overlap.
            done = map(report_chunk_done, workers.map(steps, Steps.separate, fitted_chunks()))
            summary = workers.call(steps, Steps.finish, done, staging.ready, staging.folder)
    except BaseException:
        # Remove the work folder if no chunk has finished, since there is little to resume.
        if not any(folder.glob("chunk-*")):
            remove(folder)
        raise
    finally:
        # If the input has changed, report that in place of any other error.
        reader.snapshot.check()
    staging.publish()
    return summary, resumed


def _protect_model(path: Path | None, frames: range, destination: Destination) -> None:
    """Raise if the results would replace the reused model without covering all its frames."""
    if not path or destination.overwrite:
        return
    if path.resolve().is_relative_to(destination.path.resolve()):
        model = load(path)
        if model.first_frame not in frames or model.first_frame + len(model) - 1 not in frames:
            raise OutputError(
                f"The results would replace {path} with a model of other frames. Choose another "
                "folder with -o, or use --overwrite."
            )
