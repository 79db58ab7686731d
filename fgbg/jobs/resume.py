"""One job, from its checks to its published results. One that was cut short is resumed."""

from dataclasses import replace
from itertools import repeat
from pathlib import Path

import numpy as np

from fgbg.errors import OutputError
from fgbg.files import replacing
from fgbg.jobs.job import Job
from fgbg.jobs.workers import Workers
from fgbg.jobs.writing import divide, join_segments, write_segment
from fgbg.media.joined import Part
from fgbg.media.packet_index import Misjudged, PacketIndex
from fgbg.options import Destination
from fgbg.outputs.folder import Claim, Results, writing_results
from fgbg.outputs.identity import Origin, digest, origin_of, stamps
from fgbg.outputs.summary import Summary
from fgbg.outputs.workspace import remove
from fgbg.outputs.writer import Pieces
from fgbg.separation.model import load, model_files
from fgbg.separation.reader import Segment
from fgbg.separation.segments import Indexing
from fgbg.version import __version__

_SEGMENTS = "segments.npz"


def run(job: Job, destination: Destination, workers: Workers) -> tuple[Summary, int, list[str]]:
    """Returns the summary, how many segments an earlier run had finished, and what was removed."""
    files, writers = job.fitter.reader.source.files, job.writers()
    if job.input.resolve() == destination.path.resolve():
        raise OutputError(f"The results would go among the frames in {job.input}. Use another -o.")

    def writes(name: str) -> bool:
        return any(writer.writes(name) for writer in writers)

    inputs, origin = files + job.option_files, origin_of(job.input, files)
    claim = Claim(destination.path, origin, inputs, writes, destination.overwrite)
    with writing_results(claim) as results:
        work = results.work / _key(job, origin, inputs)
        for stale in [*results.work.iterdir(), *work.glob("draft-*")]:
            if stale != work:
                remove(stale)
        work.mkdir(exist_ok=True)
        try:
            try:
                summary, resumed = _write(job, destination, workers, results, work, "trusted")
            except Misjudged:
                (work / _SEGMENTS).unlink(missing_ok=True)
                afresh = replace(job)  # Without the warnings that the first try gathered.
                summary, resumed = _write(afresh, destination, workers, results, work, "never")
        except BaseException:
            if not any(work.glob("segment-*")):  # Nothing to resume from.
                remove(work)
            raise
        removals = results.publish()
    return summary, resumed, removals


def _write(
    job: Job,
    destination: Destination,
    workers: Workers,
    results: Results,
    work: Path,
    indexing: Indexing,
) -> tuple[Summary, int]:
    if not (work / _SEGMENTS).exists():
        _save_segments(*workers.each(divide, job, [(indexing,)])[0], work / _SEGMENTS)
    segments, warnings = _load_segments(work / _SEGMENTS)
    frames = range(segments[0].first, segments[-1].first + len(segments[-1]))
    _protect_model(job, frames, destination)
    results.check_room_for(frames)
    # A worker may still be at an indexed segment when the second try begins.
    kind = "-indexed" * bool(segments[0].packet_index)
    folders = [work / f"segment-{number}{kind}" for number in range(len(segments))]
    pairs = zip(segments, folders, strict=True)
    waiting = [(one, frames, folder) for one, folder in pairs if not folder.exists()]
    workers.each(write_segment, job, waiting)
    pieces = Pieces(segments, folders, results.ready, warnings)
    return workers.each(join_segments, job, [(pieces, frames)])[0], len(segments) - len(waiting)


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
    """Changes with anything that would change a segment's pieces."""
    files = inputs + (model_files(job.model) if job.model else [])
    outputs = job.outputs.video, job.outputs.outline, sorted(job.outputs.exports)
    return digest(__version__, origin, stamps(files), job.options, outputs)


def _save_segments(segments: list[Segment], warnings: list[str], path: Path) -> None:
    packet_index = segments[0].packet_index
    with replacing(path) as draft:
        np.savez(
            draft,
            firsts=[segment.first for segment in segments],
            times=np.concatenate([segment.times for segment in segments]),
            marks=[segment.mark or 0 for segment in segments],
            marked=[segment.mark is not None for segment in segments],
            parts=segments[0].parts,
            stamps=packet_index.stamps if packet_index else [],
            keys=packet_index.keys if packet_index else [],
            warnings=warnings,
        )


def _load_segments(path: Path) -> tuple[list[Segment], list[str]]:
    with np.load(path) as saved:
        firsts = saved["firsts"]
        times = np.split(saved["times"], firsts[1:] - firsts[0])
        marks = [
            mark if has else None
            for mark, has in zip(saved["marks"].tolist(), saved["marked"], strict=True)
        ]
        parts = [Part(int(first), time) for first, time in saved["parts"].tolist()]
        packet_index = PacketIndex(saved["stamps"], saved["keys"]) if len(saved["keys"]) else None
        segments = map(Segment, firsts.tolist(), times, marks, repeat(parts), repeat(packet_index))
        return list(segments), saved["warnings"].tolist()
