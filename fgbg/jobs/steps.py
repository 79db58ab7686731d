"""The steps of a job, each of which may run in another process.

    scan ─▶ fit (each segment) ─▶ separate (each chunk) ─▶ finish

A step's arguments and result are small. Each step but the last leaves a subfolder in the job's work
folder, and is skipped if that exists. A run therefore resumes by taking all the steps again.
"""

import json
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import tee
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from fgbg.background import archive
from fgbg.background.model import SegmentModel
from fgbg.core.diagnostics import Diagnostics
from fgbg.jobs.job import Job
from fgbg.outputs.files import remove
from fgbg.outputs.registry import job_sinks
from fgbg.outputs.sink import Context, FinishedJob, Folder
from fgbg.outputs.summary import SUMMARY_FILE, Summary
from fgbg.pipeline.detection_log import LOG_FILE, DetectionLog
from fgbg.pipeline.engine import Frames, read_frames
from fgbg.pipeline.fitting import FittedBackground
from fgbg.pipeline.frame_sampling import FrameSampler
from fgbg.pipeline.log_analysis import analyze_logs
from fgbg.pipeline.loop import Pipeline
from fgbg.pipeline.model import MODEL_FILE, load
from fgbg.pipeline.reader import FrameIndex, Reader
from fgbg.pipeline.segments import Indexing, scan_recording

# The version of the work folder's layout. Raise it when the files change, so that no run resumes
# from an incompatible folder.
WORK_FOLDER_VERSION = 9
SNAPSHOT_FILE = "input.json"

_INDEX_FILE = "index.npz"
_WARNINGS_FILE = "warnings.json"


class Steps:
    """A job with its open source and its work folder. Each process has an instance of its own."""

    def __init__(self, job: Job, reader: Reader, folder: Path) -> None:
        self.job, self.reader, self.folder = job, reader, folder
        self.run_id = uuid.uuid4().hex
        """Tells runs in the same folder apart, for a worker that serves several."""
        model = load(job.model) if job.model else None
        self.provider = FittedBackground(reader, job.options, model, self._load_fit)
        self._sinks = job_sinks(job.options, job.outputs)

    def chunk_folder(self, chunk: range) -> Path:
        return self.folder / f"chunk-{chunk.start}"

    def scan(self, indexing: Indexing) -> None:
        """Make the first pass over the source, and store its index."""
        if not (self.folder / "scan").exists():
            with self._draft_folder(self.folder / "scan") as draft:
                scan_recording(self.reader, indexing, keep_samples=not self.job.model)
                np.savez(draft / _INDEX_FILE, **self.reader.index._asdict())

    def load_scan(self) -> None:
        """Give the reader the index that any process has stored, if there is one yet."""
        if (path := self.folder / "scan" / _INDEX_FILE).exists():
            with np.load(path) as arrays:
                self.reader.set_index(FrameIndex(**arrays))

    def fit(self, number: int) -> None:
        """Fit and store a segment's background, with its frames' states if the fit gave them."""
        if not (path := self._fit_path(number)).exists():
            with self._draft_folder(path.parent) as draft:
                separator = self.provider.separator(number)
                states = separator.states or [separator.background.empty]
                model = self.provider.segment_model(number, states)
                archive.save(model, draft / path.name, compress=False)

    def separate(self, chunk: range) -> range:
        """Detect the objects in a chunk, store its log and partial results, and return it."""
        if self.chunk_folder(chunk).exists():
            return chunk
        reader, analytics = self.reader, self.job.options.analytics
        with self._draft_folder(self.chunk_folder(chunk)) as draft, ExitStack() as stack:
            log = DetectionLog(stack.enter_context((draft / LOG_FILE).open("wb")))
            context = self._sink_context(reader.diagnostics, chunk)
            sinks = [stack.enter_context(sink(context, Folder(draft))) for sink in self._sinks]
            is_counting = analytics.lines or analytics.zones or analytics.objects
            every_frame = is_counting or any(sink.every_frame for sink in sinks)
            sampler = FrameSampler(reader.layout.analyzer_options, bool(analytics.classes))
            source = stack.enter_context(closing(read_frames(reader, chunk, self.provider.threads)))
            pipeline = Pipeline(self.provider, log, sinks, None if every_frame else sampler)
            pipeline.run(map(self._report_progress, source))
        return chunk

    def finish(self, done: Iterable[range], ready: Path, destination: Path) -> Summary:
        """Track and count over the chunks as they are `done`, and write the results in `ready`.

        `destination` is where the results will be published.
        """

        def read_logs() -> Iterator[DetectionLog]:
            nonlocal done
            done, unread = tee(done)
            for chunk in unread:
                with (self.chunk_folder(chunk) / LOG_FILE).open("rb") as file:
                    yield DetectionLog(file)

        # Remove any partial results that a worker left by dying during this step.
        for leftover in ready.iterdir():
            remove(leftover)
        job, segments, journal = self.job, self.provider.segments, self.folder / "classes.jsonl"
        with TemporaryFile(dir=self.folder) as store:
            analysis_warnings = Diagnostics()
            results = analyze_logs(read_logs, self.provider, analysis_warnings, store, journal)
            finished = FinishedJob(
                self.reader,
                segments,
                {chunk: self.chunk_folder(chunk) for chunk in done},
                list(map(self._fit_path, range(len(segments)))),
                results,
                self.folder,
                destination,
                job.input.absolute().name,
                job.model.absolute().name if job.model else None,
            )
            diagnostics = Diagnostics()
            fit_folders = (fit.parent for fit in finished.fits)
            for folder in (self.folder / "scan", *fit_folders, *finished.chunks.values()):
                for warning in json.loads((folder / _WARNINGS_FILE).read_text()):
                    diagnostics.warn(warning)
            for warning in analysis_warnings.warnings:
                diagnostics.warn(warning)
            context = self._sink_context(diagnostics, self.reader.frames)
            for sink_class in self._sinks:
                with sink_class(context, Folder(ready)) as sink:
                    sink.write_results(results)
                    sink.join(finished)
        return json.loads((ready / SUMMARY_FILE).read_text())

    def _fit_path(self, number: int) -> Path:
        return self.folder / f"fit-{number}" / MODEL_FILE

    def _load_fit(self, number: int) -> SegmentModel | None:
        """Return the stored fit of a segment, or None if it has not been fitted yet."""
        return archive.load(path) if (path := self._fit_path(number)).exists() else None

    def _sink_context(self, diagnostics: Diagnostics, frames: range) -> Context:
        job, reader = self.job, self.reader
        times = reader.times_of(frames)
        return Context(job.options, job.outputs, reader.layout, diagnostics, reader.frames, times)

    def _report_progress(self, frames: Frames) -> Frames:
        everything = self.reader.frames
        self.reader.progress("Separating", frames.first - everything.start, len(everything))
        return frames

    @contextmanager
    def _draft_folder(self, folder: Path) -> Iterator[Path]:
        """Yield a draft folder, which gets the step's warnings and is renamed to `folder`.

        If two workers draft the same folder, the first to finish wins.
        """
        draft = self.folder / f"draft-{uuid.uuid4().hex}"
        draft.mkdir()
        try:
            yield draft
            (draft / _WARNINGS_FILE).write_text(json.dumps(self.reader.diagnostics.take_warnings()))
            draft.rename(folder)
        except OSError:
            if not folder.is_dir():
                raise
        finally:
            remove(draft)
