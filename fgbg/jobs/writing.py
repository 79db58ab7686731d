"""The steps of a job, each of which may run in another process.

A step's arguments and result are small. Frames, models and detections pass through files only.
"""

import json
import threading
from collections.abc import Callable, Generator, Iterable
from contextlib import AbstractContextManager, ExitStack, closing
from functools import lru_cache, partial
from pathlib import Path

from fgbg.background import archive
from fgbg.core.threads import prefetch, thread_count
from fgbg.jobs.job import Job
from fgbg.jobs.work import Work, load_warnings, save_warnings
from fgbg.outputs.analysis_result import AnalysisResult, analyze_chunks
from fgbg.outputs.summary import SUMMARY_FILE, Summary
from fgbg.outputs.workspace import remove
from fgbg.outputs.writer import SECOND_PASS_FOLDER, BatchConsumer, PartialResults
from fgbg.pipeline.detection_log import LOG_FILE, DetectionLog
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.frame_sampling import sample_frames
from fgbg.pipeline.model import MODEL_FILE
from fgbg.pipeline.segments import Indexing
from fgbg.pipeline.separator import Separator

Batches = Generator[Batch, None, None]


def _load_separator(job: Job, work: Work, segment: int) -> Separator:
    model, fitter = archive.load(work.fit(segment) / MODEL_FILE), job.fitter
    states = list(map(model.state, range(len(model.D)))) if len(model.D) > 1 else None
    return Separator(model.background, lambda: model.noise, fitter.options, fitter.region, states)


class _Opened:
    """The open source and writers, which a worker keeps from one chunk to the next."""

    _latest = threading.local()

    def __init__(self, job: Job, work: Work) -> None:
        self.job, self.work, self.writers = job, work, job.writers(work.frames)
        self._separator = lru_cache(maxsize=1)(partial(_load_separator, job, work))

    @classmethod
    def of(cls, job: Job, work: Work) -> "_Opened":
        opened = getattr(cls._latest, "opened", None)
        if opened is None or opened.work != work:
            opened = cls._latest.opened = cls(job, work)
        return opened

    def stream(
        self,
        where: tuple[int, int],
        partials: Iterable[AbstractContextManager[BatchConsumer]],
        prepared: Callable[[Batches], Batches],
        stage: str,
    ) -> None:
        """Give each batch of a chunk to the writers, while the next one is being `prepared`."""
        segment, frames, threads = self.work.segments[where[0]], self.work.frames, thread_count()
        chunk, separator = segment.chunks[where[1]], self._separator(where[0])
        with ExitStack() as stack:
            takers = list(map(stack.enter_context, partials))
            batches = self.job.fitter.batches(
                chunk, separator, threads, chunk.first - segment.first
            )
            batches = prefetch(prepared(stack.enter_context(closing(batches))), threads)
            for batch in stack.enter_context(closing(batches)):
                for take in takers:
                    take(batch)
                self.job.progress(stage, batch.first + len(batch) - frames[0], len(frames))


def divide(job: Job, work: Work, indexing: Indexing) -> None:
    work.save_segments(job.fitter.segments(indexing), job.fitter.reader.diagnostics.warnings)


def fit(job: Job, work: Work, number: int) -> int:
    """Fit and save a segment's background, and return the segment's number.

    The file holds every frame's state if the fit gave them, and otherwise one placeholder.
    """
    if not work.fit(number).exists():
        fitter, segment = job.fitter, work.segments[number]
        fitter.reader.diagnostics.take()
        if segment.visits and not job.model:
            first = segment.visits[0].first
            earlier = work.fit([one.first for one in work.segments].index(first))
            if earlier.exists():
                model = archive.load(earlier / MODEL_FILE)
                fitter.presets = {first: (model.background.without_rested_objects, model.noise)}
        previous = None
        if fitter.continues_scene(segment):
            previous = _load_separator(job, work, number - 1)
        with work.drafting(work.fit(number)) as draft:
            separator = fitter.separator(segment, previous=previous)
            states = separator.states or [separator.background.placeholder_state]
            archive.save(
                fitter.segment_model(segment, separator, states), draft / MODEL_FILE, False
            )
            save_warnings(draft, fitter.reader.diagnostics.warnings)
    return number


def write_chunk(job: Job, work: Work, where: tuple[int, int]) -> Path:
    """Separate a chunk, and return the folder of its detection log and partial results."""
    if (folder := work.chunk(*where)).exists():
        return folder
    opened = _Opened.of(job, work)
    fitter, chunk = opened.job.fitter, opened.work.segments[where[0]].chunks[where[1]]
    fitter.reader.diagnostics.take()

    def analyze_frames(batches: Batches) -> Batches:
        if not (fitter.watched.objects or any(one.every_frame for one in opened.writers)):
            batches = sample_frames(batches, fitter.watched, bool(job.options.analytics.classes))
        for batch in batches:
            DetectionLog(file).append(batch)
            yield batch

    with work.drafting(folder) as draft, (draft / LOG_FILE).open("wb") as file:
        partials = (writer.partial_result(chunk, draft) for writer in opened.writers)
        opened.stream(where, partials, analyze_frames, "Separating")
        save_warnings(draft, fitter.reader.diagnostics.warnings)
    return folder


def analyze(job: Job, work: Work, folders: Iterable[Path]) -> AnalysisResult:
    return analyze_chunks(job.fitter, work.segments, folders, work.path)


def write_second_pass(job: Job, work: Work, where: tuple[int, int], found: AnalysisResult) -> None:
    if ((first := work.chunk(*where)) / SECOND_PASS_FOLDER).exists():
        return
    opened = _Opened.of(job, work)
    chunk = opened.work.segments[where[0]].chunks[where[1]]
    with work.drafting(first / SECOND_PASS_FOLDER) as draft:
        writers = (writer for writer in opened.writers if writer.second_pass)
        partials = (writer.second_pass_partial(chunk, draft, first, found) for writer in writers)
        opened.stream(where, partials, lambda batches: batches, "Drawing")


def join(job: Job, work: Work, found: AnalysisResult, results: Path) -> Summary:
    for leftover in results.iterdir():  # From a worker that died doing this.
        remove(leftover)
    fits = list(map(work.fit, range(len(work.segments))))
    folders = [work.chunk(*where) for where in work.chunks]
    warnings = [one for folder in (work.path, *fits, *folders) for one in load_warnings(folder)]
    models = [folder / MODEL_FILE for folder in fits]
    partials = PartialResults(
        work.segments, models, folders, found, results, warnings + found.warnings
    )
    for writer in job.writers(work.frames):
        writer.join(partials)
    return json.loads((results / SUMMARY_FILE).read_text())
