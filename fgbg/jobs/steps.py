"""The steps of a job, each of which may run in another process.

    divide ─▶ fit (each segment) ─▶ separate_chunk (each chunk) ─▶ analyze ─▶ join

A step's arguments and result are small. Frames, models and detections pass through files only.
"""

import json
import threading
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from functools import lru_cache, partial
from itertools import tee
from pathlib import Path

from fgbg.background import archive
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.threads import prefetch, thread_count
from fgbg.jobs.job import Job, Work, load_warnings, save_warnings
from fgbg.outputs.sink import SECOND_PASS_FOLDER, Chunk, Context, FinishedJob, Folder, Sink
from fgbg.outputs.summary import SUMMARY_FILE, Summary
from fgbg.outputs.workspace import remove
from fgbg.pipeline.detection_log import LOG_FILE, DetectionLog
from fgbg.pipeline.engine import Batch, read_batches
from fgbg.pipeline.frame_sampling import sample_frames
from fgbg.pipeline.loop import Pipeline, analyze_logs
from fgbg.pipeline.model import MODEL_FILE
from fgbg.pipeline.segments import Indexing
from fgbg.pipeline.separator import Separator
from fgbg.pipeline.tables import RecordingResults

Batches = Generator[Batch, None, None]
# A chunk's segment number, and its number within that segment.
ChunkKey = tuple[int, int]


def divide(job: Job, work: Work, indexing: Indexing) -> None:
    work.save_segments(job.fitter.segments(indexing), job.fitter.diagnostics)


def fit(job: Job, work: Work, number: int) -> int:
    """Fit and save a segment's background, and return the segment's number.

    The file holds every frame's state if the fit gave them, and otherwise one placeholder.
    """
    if not work.fit(number).exists():
        fitter, segment = job.fitter, work.segments[number]
        fitter.diagnostics.take()
        if segment.visits and not job.model:
            first = segment.visits[0].first
            earlier = work.fit([other.first for other in work.segments].index(first))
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
            save_warnings(draft, fitter.diagnostics)
    return number


def separate_chunk(job: Job, work: Work, key: ChunkKey) -> Path:
    """Run the pixel half on a chunk, and return the folder of its log and partial results."""
    if (folder := work.chunk(*key)).exists():
        return folder
    worker = _Worker.of(job, work)
    fitter = worker.job.fitter
    fitter.diagnostics.take()
    with work.drafting(folder) as draft, ExitStack() as stack:
        log = DetectionLog(stack.enter_context((draft / LOG_FILE).open("wb")))
        sinks = worker.open_sinks(stack, key, draft, second_pass=False)
        batches = stack.enter_context(closing(worker.read(key)))
        analytics = job.options.analytics
        is_counting = analytics.lines or analytics.zones or analytics.objects
        if is_counting or any(sink.every_frame for sink in sinks):
            batches = _analyse_every_frame(batches)
        else:
            batches = sample_frames(
                batches, fitter.layout.analyzer_options, bool(analytics.classes)
            )
        # Objects are detected in the next batch while the sinks take this one.
        batches = stack.enter_context(closing(prefetch(batches, thread_count())))
        Pipeline(log, sinks).run(worker.with_progress(batches, "Separating"))
        save_warnings(draft, fitter.diagnostics)
    return folder


def analyze(job: Job, work: Work, folders: Iterable[Path]) -> RecordingResults:
    """Run the object half on the chunks in `folders`. Each is read as soon as it comes."""

    def read_logs() -> Iterator[DetectionLog]:
        nonlocal folders
        folders, unread = tee(folders)
        for folder in unread:
            with (folder / LOG_FILE).open("rb") as file:
                yield DetectionLog(file)

    work.analysis.mkdir(exist_ok=True)
    diagnostics = Diagnostics()
    results = analyze_logs(read_logs, job.fitter, work.segments, diagnostics, work.analysis)
    save_warnings(work.analysis, diagnostics)
    return results


def redraw_chunk(job: Job, work: Work, key: ChunkKey, results: RecordingResults) -> None:
    """Read a chunk again, for the sinks that need the results before the frames."""
    if (folder := work.chunk(*key) / SECOND_PASS_FOLDER).exists():
        return
    worker = _Worker.of(job, work)
    with work.drafting(folder) as draft, ExitStack() as stack:
        sinks = worker.open_sinks(stack, key, draft, second_pass=True)
        for sink in sinks:
            sink.write_results(results)
        batches = stack.enter_context(closing(worker.read(key)))
        for batch in worker.with_progress(batches, "Drawing"):
            for sink in sinks:
                sink.write_frames(batch)


def join(job: Job, work: Work, results: RecordingResults, folder: Path) -> Summary:
    """Give the sinks the results and the chunks' partial results, to write into `folder`."""
    for leftover in folder.iterdir():  # A worker may have died during this step.
        remove(leftover)
    fits = list(map(work.fit, range(len(work.segments))))
    chunks = [_chunk(work, key) for key in work.chunks]
    diagnostics = load_warnings(
        [work.path, *fits, *(chunk.folder for chunk in chunks), work.analysis]
    )
    context = Context(job.options, job.outputs, job.fitter.layout, diagnostics, work.frames)
    finished = FinishedJob(
        job.fitter.reader,
        work.segments,
        chunks,
        [fit_folder / MODEL_FILE for fit_folder in fits],
        results,
        scratch=work.path,
        source_name=job.input.absolute().name,
        model_name=job.model.absolute().name if job.model else None,
        sweep=job.sweep,
    )
    for sink_class in job.sinks:
        with sink_class(context, Folder(folder)) as sink:
            sink.write_results(results)
            sink.join(finished)
    return json.loads((folder / SUMMARY_FILE).read_text())


class _Worker:
    """The open source and the latest background, which a thread keeps from chunk to chunk."""

    _latest = threading.local()

    def __init__(self, job: Job, work: Work) -> None:
        self.job, self.work = job, work
        self._separator = lru_cache(maxsize=1)(partial(_load_separator, job, work))

    @classmethod
    def of(cls, job: Job, work: Work) -> "_Worker":
        worker = getattr(cls._latest, "worker", None)
        if worker is None or worker.work != work:
            worker = cls._latest.worker = cls(job, work)
        return worker

    def open_sinks(
        self, stack: ExitStack, key: ChunkKey, folder: Path, second_pass: bool
    ) -> list[Sink]:
        """Create the sinks of one pass over a chunk. They are closed with `stack`."""
        job, fitter = self.job, self.job.fitter
        context = Context(
            job.options,
            job.outputs,
            fitter.layout,
            fitter.diagnostics,
            self.work.frames,
            _chunk(self.work, key),
        )
        classes = (sink for sink in job.sinks if sink.second_pass == second_pass)
        return [stack.enter_context(sink(context, Folder(folder))) for sink in classes]

    def read(self, key: ChunkKey) -> Batches:
        segment = self.work.segments[key[0]]
        chunk, separator = segment.chunks[key[1]], self._separator(key[0])
        offset = chunk.first - segment.first
        return read_batches(self.job.fitter.reader, chunk, separator, thread_count(), offset)

    def with_progress(self, batches: Iterable[Batch], stage: str) -> Iterator[Batch]:
        frames = self.work.frames
        for batch in batches:
            yield batch
            self.job.progress(stage, batch.first + len(batch) - frames[0], len(frames))


def _analyse_every_frame(batches: Iterable[Batch]) -> Batches:
    for batch in batches:
        _ = batch.analysed
        yield batch


def _chunk(work: Work, key: ChunkKey) -> Chunk:
    frames = work.segments[key[0]].chunks[key[1]]
    return Chunk(frames.first, frames.times, work.chunk(*key))


def _load_separator(job: Job, work: Work, segment: int) -> Separator:
    model, fitter = archive.load(work.fit(segment) / MODEL_FILE), job.fitter
    states = list(map(model.state, range(len(model.D)))) if len(model.D) > 1 else None
    return Separator(model.background, lambda: model.noise, fitter.options, fitter.region, states)
