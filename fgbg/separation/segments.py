"""The first pass over a source: count its frames, note their times and divide it into segments."""

from array import array
from contextlib import closing
from itertools import pairwise

import numpy as np

from fgbg.background.cuts import CutFinder
from fgbg.background.samples import Sampler
from fgbg.errors import InputError, OptionError
from fgbg.media.joined import JoinedSource, Part
from fgbg.media.source import IndexedSource
from fgbg.options import DEFAULT_FPS, DEFAULT_RANK, FitOptions, Position, Selection
from fgbg.separation.reader import Reader, Segment

# A last segment under this share of a whole one is joined to the one before: it would fit poorly.
SHORTEST_TAIL = 0.1
# A segment is ten minutes by default, but in a time-lapse no fewer than this many frames.
SEGMENT_SECONDS, SEGMENT_FRAMES = 600, 300

CAMERA_MOVES = (
    "the view keeps changing, as when a camera pans. The model needs a fixed camera, so it does "
    "not suit this clip."
)


def divide(reader: Reader, fit: FitOptions, keep_samples: bool) -> list[Segment]:
    """With `keep_samples`, the reader keeps the frames that the first fit will want if the
    header's count is right, which saves decoding the video once more."""
    source, selection = reader.source, reader.selection
    rank = fit.rank_for(reader.shape)
    fps = selection.fps or source.fps or DEFAULT_FPS
    sampler = _likely_samples(reader, fit, fps)
    if not keep_samples or isinstance(source, IndexedSource):
        sampler = None
    reader.kept = sampler
    times, marks, finder = array("d"), array("q"), CutFinder()
    first, index, time = 0, -1, 0.0
    with closing(source.pictures()) as pictures:
        for index, picture in enumerate(pictures):
            time = index / fps if picture.time is None or selection.fps else picture.time
            if selection.end and selection.end.reached(index, time):
                break
            reader.progress("Reading", index + 1, source.expected)
            if not selection.start.reached(index, time):
                first = index + 1
                continue
            pixels = reader.lazy(index, picture)
            finder.add(time, pixels)
            if sampler and index in sampler.wanted:
                sampler.add(index, pixels)
            times.append(time)
            if picture.mark is not None:
                marks.append(picture.mark)
        else:
            step = times[-1] - times[-2] if len(times) > 1 else 1 / fps
            if selection.end and not selection.end.reached(index + 1, time + step):
                source.warn(
                    f"--end {selection.end} is past the end of {source.name}, which has "
                    f"{index + 1:,} frames and lasts {time + step:.2f} s."
                )
    if len(times) < 2:
        raise _too_few(source.name, selection, len(times), index + 1, time)

    stamps = np.array(times)
    bounds = _bounds(
        stamps, finder.finish(), _segment_length(selection, np.median(np.diff(stamps)))
    )
    parts = source.parts if isinstance(source, JoinedSource) else ()
    if selection.fps:
        parts = [Part(part.first, part.first / fps) for part in parts]
    segments = [
        # Marks stop at the first damage, and a segment that reaches it is read from the top.
        Segment(
            first + start, stamps[start:stop], marks[start] if stop <= len(marks) else None, parts
        )
        for start, stop in pairwise(bounds)
    ]
    if finder.camera_moves:
        source.warn(f"{source.name}: {CAMERA_MOVES}")
    if fit.rank is None and rank < DEFAULT_RANK:
        source.warn(
            f"The rank was lowered from {DEFAULT_RANK} to {rank}, the frame's shorter side."
        )
    return segments


def _likely_samples(reader: Reader, fit: FitOptions, fps: float) -> Sampler | None:
    """Also refuses, before anything is read, a fit that could not be held in memory."""

    def frames(position: Position) -> int:
        return round(position.amount * (1 if position.unit == "frames" else fps))

    selection, stop = reader.selection, reader.source.expected or 0
    if selection.end:
        stop = min(stop, frames(selection.end))
    first = frames(selection.start)
    count = min(stop - first, frames(_segment_length(selection, 1 / fps)))
    return Sampler.over(range(first, first + count), reader.shape, fit) if count > 1 else None


def _segment_length(selection: Selection, seconds_per_frame: float) -> Position:
    if seconds_per_frame * SEGMENT_FRAMES > SEGMENT_SECONDS:
        return selection.segment or Position(SEGMENT_FRAMES, "frames")
    return selection.segment or Position(SEGMENT_SECONDS, "seconds")


def _bounds(times: np.ndarray, cuts: list[int], length: Position) -> list[int]:
    """Where segments begin, and where the last ends. Each view is divided on its own."""
    clock = np.arange(len(times), dtype=float) if length.unit == "frames" else times
    bounds = []
    for start, stop in pairwise([0, *cuts, len(times)]):
        while start < stop:
            bounds.append(start)
            start = max(start + 2, int(np.searchsorted(clock, clock[start] + length.amount - 1e-6)))
            if start >= stop - 1 or clock[stop - 1] - clock[start] < SHORTEST_TAIL * length.amount:
                break
    return [*bounds, len(times)]


def _too_few(name: str, selection: Selection, chosen: int, seen: int, time: float) -> Exception:
    if selection.start.amount or selection.end:
        return OptionError(
            f"--start and --end leave {chosen} of the {seen} frames read from {name} (the last at "
            f"{time:.2f} s). It takes two or more."
        )
    return InputError(
        f"{name} is a single image. Name a video, a folder of images or a quoted pattern."
    )
