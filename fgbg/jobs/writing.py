"""The three things that a job does, each of which may run in another process.

Their arguments and results are small. Frames and models pass through files only.
"""

import json
import uuid
from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path

from fgbg.jobs.job import Job
from fgbg.outputs.summary import SUMMARY_FILE, Summary
from fgbg.outputs.workspace import remove
from fgbg.outputs.writer import Pieces
from fgbg.separation.engine import Batch
from fgbg.separation.reader import Segment
from fgbg.separation.segments import Indexing
from fgbg.threads import ahead, thread_count

_WARNINGS = "warnings.json"


def divide(job: Job, indexing: Indexing) -> tuple[list[Segment], list[str]]:
    """The source's segments, and the warnings that finding them gave."""
    return job.fitter.segments(indexing), job.fitter.reader.source.warnings


def write_segment(job: Job, segment: Segment, frames: range, folder: Path) -> None:
    """Every writer's piece, in a folder that is there whole or not at all.

    `frames` are those of all segments. Running twice at once, as on a cluster, is safe.
    """
    if folder.exists():
        return
    draft = folder.with_name(f"draft-{uuid.uuid4().hex}")
    draft.mkdir()
    try:
        _stream(job, segment, frames, draft)
        try:
            draft.rename(folder)
        except OSError:
            if not folder.is_dir():
                raise
    finally:
        remove(draft)


def _stream(job: Job, segment: Segment, frames: range, folder: Path) -> None:
    separator = job.fitter.separator(segment)
    with ExitStack() as stack:
        takers = [stack.enter_context(one.piece(segment, folder)) for one in job.writers(frames)]
        threads = thread_count()
        batches = job.fitter.batches(segment, separator, threads)
        for batch in stack.enter_context(closing(ahead(_with_detections(batches), threads))):
            for portion in batch.portions():
                for take in takers:
                    take(portion)
            job.progress("Separating", batch.first + len(batch) - frames[0], len(frames))
    (folder / _WARNINGS).write_text(json.dumps(job.fitter.reader.source.warnings))


def _with_detections(batches: Generator[Batch, None, None]) -> Generator[Batch, None, None]:
    """Every job needs them, so they are found while the writers have the batch before."""
    with closing(batches):
        for batch in batches:
            _ = batch.detections
            yield batch


def join_segments(job: Job, pieces: Pieces, frames: range) -> Summary:
    for leftover in pieces.results.iterdir():  # From a worker that died doing this.
        remove(leftover)
    for folder in pieces.folders:
        pieces.warnings.extend(json.loads((folder / _WARNINGS).read_text()))
    for writer in job.writers(frames):
        writer.join(pieces)
    return json.loads((pieces.results / SUMMARY_FILE).read_text())
