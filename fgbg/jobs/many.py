"""Running a job for each of many inputs, with their folders and an index of their reports."""

from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path

from fgbg.core.diagnostics import Diagnostics, Progress
from fgbg.core.errors import OutputError, error_message, for_command
from fgbg.core.logins import redact
from fgbg.core.options import Destination, Selection
from fgbg.core.threads import using_threads
from fgbg.io.choice import StreamChoice
from fgbg.io.inputs import clip_name, list_clips
from fgbg.jobs.job import Job
from fgbg.jobs.runner import run
from fgbg.jobs.workers import Workers
from fgbg.outputs.combined import COMBINED_TABLES, write_combined_tables
from fgbg.outputs.files import explaining_write_errors
from fgbg.outputs.index import INDEX_FILE, is_fgbg_index, write_index
from fgbg.outputs.summary import Summary


@dataclass(frozen=True)
class Outcome:
    """The result of one input's job: a summary if it succeeded, and otherwise an error."""

    input: Path
    folder: Path
    diagnostics: Diagnostics
    """The warnings about earlier results that were removed or kept."""
    summary: Summary | None = None
    resumed: int = 0
    """The number of frames that an interrupted run had already finished."""
    error: Exception | None = None


def find_clips(
    inputs: Sequence[Path], selection: Selection, diagnostics: Diagnostics
) -> list[Path]:
    """Return the clips among the inputs. Folders of videos are expanded and duplicates dropped."""
    choice = StreamChoice(selection.channel, selection.series)
    clips = (clip for path in inputs for clip in list_clips(path, choice, diagnostics))
    return list({clip.absolute(): clip for clip in clips}.values())


def folder_names(clips: Sequence[Path]) -> list[str]:
    """Return a distinct results folder name for each clip.

    Clips that share a name are distinguished by their folders, then suffixes, then numbers.
    """
    names = [clip_name(clip) for clip in clips]
    clips = [Path(redact(str(clip))) for clip in clips]
    for qualify in (
        lambda name, clip: f"{clip.absolute().parent.name}-{name}",
        lambda name, clip: f"{name}-{clip.suffix.lstrip('.')}".rstrip("-"),
    ):
        counts = Counter(name.casefold() for name in names)
        pairs = zip(names, clips, strict=True)
        names = [
            qualify(name, clip) if counts[name.casefold()] > 1 else name for name, clip in pairs
        ]
    taken = {INDEX_FILE, *COMBINED_TABLES}
    for index, name in enumerate(names):
        number = 1
        while names[index].casefold() in taken:
            number += 1
            names[index] = f"{name}-{number}"
        taken.add(names[index].casefold())
    return names


def run_many(
    jobs: Sequence[Job],
    destination: Destination,
    workers: Workers,
    finished: Callable[[Outcome], None],
    progress: Progress,
    diagnostics: Diagnostics,
) -> list[Outcome]:
    """Run every job, whether or not others fail. Several inputs get an index and joint tables."""
    index = destination.path / INDEX_FILE
    if len(jobs) > 1 and index.exists() and not (destination.overwrite or is_fgbg_index(index)):
        raise OutputError(f"fgbg did not write {index}. Choose another folder, or use --overwrite.")
    folders = [destination.path / name for name in folder_names([job.input for job in jobs])]

    def run_job(job: Job, folder: Path) -> Outcome:
        warnings = Diagnostics()
        try:
            with using_threads(job.threads):
                result = run(job, replace(destination, path=folder), workers, warnings, progress)
        except Exception as error:
            return Outcome(job.input, folder, warnings, error=error)
        return Outcome(job.input, folder, warnings, *result)

    outcomes = []
    # Run jobs one at a time on the main thread, where Ctrl-C can stop them.
    if workers.jobs_at_once == 1:
        for outcome in map(run_job, jobs, folders):
            finished(outcome)
            outcomes.append(outcome)
    else:
        threads = ThreadPoolExecutor(workers.jobs_at_once)
        workers.callback(threads.shutdown, wait=False, cancel_futures=True)
        futures = [threads.submit(run_job, *pair) for pair in zip(jobs, folders, strict=True)]
        for done, future in enumerate(as_completed(futures), 1):
            finished(future.result())
            progress("Inputs", done, len(jobs))
        outcomes = [future.result() for future in futures]
    if (len(jobs) > 1 or is_fgbg_index(index)) and any(outcome.summary for outcome in outcomes):
        failures = {
            outcome.folder.name: for_command(error_message(outcome.error)) if outcome.error else ""
            for outcome in outcomes
        }
        _write_index_and_tables(index, failures, diagnostics)
    return outcomes


def refresh_index(results: Sequence[Path], diagnostics: Diagnostics) -> None:
    """Bring the index and the combined tables beside these results folders up to date.

    Several results in one folder get an index even if they were made one at a time.
    """
    for parent, count in Counter(folder.resolve().parent for folder in results).items():
        index = parent / INDEX_FILE
        if is_fgbg_index(index) or (count > 1 and not index.exists()):
            _write_index_and_tables(index, {}, diagnostics)


def _write_index_and_tables(
    index: Path, failures: dict[str, str], diagnostics: Diagnostics
) -> None:
    with explaining_write_errors(index.parent):
        write_combined_tables(index.parent, diagnostics)
        write_index(index, failures, diagnostics)
