"""Running a job for each of many inputs, with their folders and an index of their reports."""

from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import OutputError, error_message, for_command
from fgbg.core.logins import redact
from fgbg.core.options import Destination, Selection
from fgbg.core.progress import Progress, ignore_progress
from fgbg.io.choice import StreamChoice
from fgbg.io.folders import list_clips
from fgbg.io.inputs import clip_name
from fgbg.jobs.job import Job
from fgbg.jobs.resume import run
from fgbg.jobs.workers import Workers
from fgbg.outputs.index import INDEX_FILE, is_fgbg_index, keep_edited_index, write_index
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

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def failure(self) -> str:
        return for_command(error_message(self.error)) if self.error else ""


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
    taken = {INDEX_FILE}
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
    progress: Progress = ignore_progress,
) -> list[Outcome]:
    """Run every job, whether or not others fail. Several inputs get an index page."""
    index = destination.path / INDEX_FILE
    if len(jobs) > 1 and index.exists() and not (destination.overwrite or is_fgbg_index(index)):
        raise OutputError(f"fgbg did not write {index}. Choose another folder, or use --overwrite.")
    has_index = len(jobs) > 1 or is_fgbg_index(index)
    folders = [destination.path / name for name in folder_names([job.input for job in jobs])]

    def run_job(job: Job, folder: Path) -> Outcome:
        job, diagnostics = replace(job, progress=progress), Diagnostics()
        try:
            summary, resumed = run(job, replace(destination, path=folder), workers, diagnostics)
        except Exception as error:
            return Outcome(job.input, folder, diagnostics, error=error)
        return Outcome(job.input, folder, diagnostics, summary, resumed)

    outcomes: list[Outcome] = []

    def report(outcome: Outcome) -> None:
        """Pass on an outcome. The first success means that the index will be replaced."""
        first_success = outcome.summary and not any(earlier.summary for earlier in outcomes)
        if first_success and has_index:
            keep_edited_index(index, outcome.diagnostics)
        outcomes.append(outcome)
        finished(outcome)

    if workers.jobs_at_once == 1:
        for outcome in map(run_job, jobs, folders):
            report(outcome)
    else:
        threads = ThreadPoolExecutor(workers.jobs_at_once)
        try:
            futures = [threads.submit(run_job, *pair) for pair in zip(jobs, folders, strict=True)]
            progress("Inputs", 0, len(jobs))
            for done, future in enumerate(as_completed(futures), 1):
                report(future.result())
                progress("Inputs", done, len(jobs))
            outcomes = [future.result() for future in futures]
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
    if has_index and any(outcome.summary for outcome in outcomes):
        write_index(index, {outcome.name: outcome.failure for outcome in outcomes})
    return outcomes
