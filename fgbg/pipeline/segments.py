"""The first pass over a source: count its frames, note their times and divide it into segments."""

from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise, repeat, starmap
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from fgbg.background.batch.cuts import Cut, CutFinder
from fgbg.background.batch.samples import Sampler
from fgbg.background.scene_change import View
from fgbg.core.errors import InputError, OptionError, option
from fgbg.core.options import DEFAULT_FPS, DEFAULT_RANK, FitOptions, Position, Selection
from fgbg.core.picture import Picture
from fgbg.core.text import format_count
from fgbg.io.joined import JoinedSource
from fgbg.io.packet_index import Cursor, IndexMismatchError, PacketIndex
from fgbg.io.recording import Part
from fgbg.io.source import IndexedSource
from fgbg.io.video import VideoSource
from fgbg.pipeline.reader import Reader, Segment

# A last segment under this share of the length joins its predecessor, since it would fit poorly.
MIN_TAIL_SHARE = 0.1
# The default length of a segment.
SEGMENT_SECONDS = 600
# A default segment has at least this many frames, which matters for photos.
MIN_SEGMENT_FRAMES = 300
# A segment has about this many chunks, so that the workers finish together. The number does not
# depend on the machine, and so no result does.
CHUNKS_PER_SEGMENT = 8
# The approximate minimum and maximum length of a chunk.
CHUNK_FRAMES = 350, 1000

CAMERA_MOVES = (
    "the view keeps changing, as when a camera pans. The model needs a fixed camera, so it does "
    "not suit this clip."
)


Item = TypeVar("Item")
Indexing = Literal["trusted", "checked", "never"]
"""How a video's packet index is used. A trusted index may later raise `IndexMismatchError`."""


class _Scan(NamedTuple):
    """What the first pass learnt about the selected frames."""

    first: int
    times: np.ndarray
    marks: Sequence[int]
    entries: Sequence[int]
    """The indices of the frames at which reading can begin cheaply."""
    finder: CutFinder
    packet_index: PacketIndex | None = None


def divide(
    reader: Reader, fit: FitOptions, keep_samples: bool, indexing: Indexing
) -> list[Segment]:
    """Read a source once, and return its segments.

    With `keep_samples`, a reader that has to decode every frame keeps the samples that the first
    fit will need if the header's frame count is right. That saves decoding them again.
    """
    source, selection = reader.source, reader.selection
    rank = fit.rank_for(reader.shape)
    fps = selection.fps or source.fps or DEFAULT_FPS
    sampler = _likely_samples(reader, fit, fps)
    scan = None
    if indexing != "never" and isinstance(source, VideoSource):
        with suppress(IndexMismatchError):
            scan = _from_index(reader, source, fps, indexing == "checked")
    if scan is None:
        reader.kept = sampler if keep_samples and not isinstance(source, IndexedSource) else None
        scan = _read(reader, fps)
    first, stamps, marks, entries, finder, packet_index = scan
    length, min_frames = _segment_length(selection), 2 if selection.segment else MIN_SEGMENT_FRAMES
    cuts = finder.finish()
    bounds = _bounds(stamps, [cut.frame for cut in cuts[1:]], length, min_frames)
    parts = source.parts if isinstance(source, JoinedSource) else ()
    if selection.fps:
        parts = [Part(part.first, part.first / fps) for part in parts]

    def frames(start: int, stop: int) -> Segment:
        # Seek marks end at the first damaged frame. Later frames are read from the start.
        mark = marks[start] if stop <= len(marks) else None
        left, arrived, _ = cut_before(start)
        times = stamps[start:stop]
        return Segment(
            first + start, times, mark, parts, packet_index, (), first + left, first + arrived
        )

    def cut_before(start: int) -> Cut:
        return cuts[bisect_right(cuts, start, key=lambda cut: cut.frame) - 1]

    segments = [
        replace(frames(*ends), chunks=list(starmap(frames, _chunks(*ends, entries))))
        for ends in pairwise(bounds)
    ]
    clock = np.arange(len(stamps)) if length.unit == "frames" else stamps
    views = [(cut_before(start), float(clock[start])) for start in bounds[:-1]]
    segments = with_visits(segments, _shared_fits(views, length.amount))
    if turning := sum(cut.arrived - cut.frame for cut in cuts):
        reader.diagnostics.warn(
            f"{source.name}: the camera is between two views in "
            f"{format_count(turning, 'frame')}, in which no object is looked for."
        )
    if source.untimed and not selection.fps:
        reader.diagnostics.warn(
            f"{source.untimed}, so they count as {fps:g} a second. Give {option('--fps')} if "
            "that is wrong."
        )
    if finder.camera_moves:
        reader.diagnostics.warn(f"{source.name}: {CAMERA_MOVES}")
    if fit.rank is None and rank < DEFAULT_RANK:
        reader.diagnostics.warn(
            f"The rank was lowered from {DEFAULT_RANK} to {rank}, the frame's shorter side."
        )
    return segments


def _shared_fits(segments: list[tuple[Cut, float]], length: float) -> list[int]:
    """Return, for each (cut, time), the number of the first segment with which it shares a fit.

    Visits to one view share a fit if they lie within `length` of the first of them.
    """
    firsts, latest = [], dict[View | None, tuple[int, Cut, float]]()
    for number, (cut, time) in enumerate(segments):
        known = latest.get(cut.view)
        if known is None or known[1] == cut or time - known[2] >= length:
            known = number, cut, time
        latest[cut.view] = known[0], cut, known[2]
        firsts.append(known[0])
    return firsts


def with_visits(segments: list[Segment], groups: list[int]) -> list[Segment]:
    """Set `visits` in the segments. Those with the same number in `groups` share a fit."""
    visits = defaultdict[int, list[Segment]](list)
    for segment, group in zip(segments, groups, strict=True):
        visits[group].append(segment)
    return [
        replace(segment, visits=visits[group]) if len(visits[group]) > 1 else segment
        for segment, group in zip(segments, groups, strict=True)
    ]


def _chunks(start: int, stop: int, entries: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Return the bounds of a segment's chunks. Their number is even, since core counts are."""
    count = (stop - start) / np.clip((stop - start) / CHUNKS_PER_SEGMENT, *CHUNK_FRAMES)
    bounds = {start, stop}
    for ideal in np.linspace(start, stop, 2 * round(count / 2), endpoint=False)[1:]:
        at = bisect_left(entries, ideal)
        nearest = min(
            entries[max(at - 1, 0) : at + 1], key=lambda entry: abs(entry - ideal), default=0
        )
        if start + CHUNK_FRAMES[0] / 4 < nearest < stop - CHUNK_FRAMES[0] / 4:
            bounds.add(nearest)
    return pairwise(sorted(bounds))


def _select_frames(
    reader: Reader, items: Iterable[tuple[Item, float | None]], fps: float
) -> Iterator[tuple[int, float, Item]]:
    """Yield the number, time and item of each frame between `--start` and `--end`."""
    source, selection = reader.source, reader.selection
    index, time, before, selected = -1, 0.0, -1 / fps, 0
    for index, (item, stamp) in enumerate(items):
        before = time if index else before
        time = index / fps if stamp is None or selection.fps else stamp
        if selection.end and selection.end.reached(index, time):
            break
        if selection.start.reached(index, time):
            selected += 1
            yield index, time, item
    else:
        if selection.end and not selection.end.reached(index + 1, 2 * time - before):
            reader.diagnostics.warn(
                f"{option('--end', selection.end)} is past the end of {source.name}, which has "
                f"{index + 1:,} frames and lasts {2 * time - before:.2f} s."
            )
    if selected < 2:
        raise _too_few_frames_error(source.name, selection, selected, index + 1, time)


def _with_progress(
    reader: Reader, items: Iterable[Item], stage: str, total: int | None
) -> Iterator[Item]:
    for done, item in enumerate(items, 1):
        reader.progress(stage, done, total)
        yield item


def _read(reader: Reader, fps: float) -> _Scan:
    """Scan a source by reading every frame."""
    times, marks, entries = array("d"), array("q"), array("q")
    finder, sampler = CutFinder(), reader.kept
    with closing(reader.source.pictures()) as pictures:
        counted = _with_progress(reader, pictures, "Reading", reader.source.expected)
        for index, time, picture in _select_frames(
            reader, ((picture, picture.time) for picture in counted), fps
        ):
            pixels = reader.scaled(index, picture)
            finder.add(time, pixels)
            if sampler and index in sampler.wanted:
                sampler.add(index, pixels)
            if picture.entry:
                entries.append(len(times))
            times.append(time)
            if picture.mark is not None:
                marks.append(picture.mark)
    return _Scan(index + 1 - len(times), np.array(times), marks, entries, finder)


def _from_index(reader: Reader, source: VideoSource, fps: float, check: bool) -> _Scan | None:
    """Scan a video by its packets, decoding few frames. Return None if it has no usable index."""
    indexed = source.index_packets(lambda done: reader.progress("Counting", done, source.expected))
    if not indexed:
        return None
    video, stamps = indexed
    finder = CutFinder()
    times = array("d")
    for last, time, _ in _select_frames(reader, zip(repeat(None), stamps.tolist()), fps):
        times.append(time)
        frames = range(last + 1 - len(times), last + 1)
    # Damage before the start would shift every number, and nothing else reads that far back.
    with closing(source.indexed_pictures(video, 0)) as pictures:
        checked = frames.stop if check else frames.start
        deque(_with_progress(reader, islice(pictures, checked), "Reading", checked), maxlen=0)
    with Cursor(video, partial(source.indexed_pictures, video)) as cursor:

        def lazy(number: int) -> Picture:
            return Picture(lambda: reader.scaled(number, cursor.picture(number)).small)

        keys = set(video.keys.tolist())
        numbers = _with_progress(reader, frames, "Reading", len(frames))
        finder.add_in_chunks(
            (time, lazy(number), number in keys)
            for number, time in zip(numbers, times, strict=True)
        )
        # If the camera tours, the chunks that were skipped may have held more visits.
        if finder.presets():
            finder, numbers = CutFinder(), _with_progress(reader, frames, "Reading", len(frames))
            for number, time in zip(numbers, times, strict=True):
                finder.add(time, lazy(number))
    return _Scan(
        frames.start, np.array(times), (), (video.keys - frames.start).tolist(), finder, video
    )


def _likely_samples(reader: Reader, fit: FitOptions, fps: float) -> Sampler | None:
    """Return a sampler for the first segment, going by the header's frame count.

    This also refuses, before anything is read, a fit that would not fit in memory.
    """

    def frames(position: Position) -> int:
        return round(position.amount * (1 if position.unit == "frames" else fps))

    selection, stop = reader.selection, reader.source.expected or 0
    if selection.end:
        stop = min(stop, frames(selection.end))
    first = frames(selection.start)
    min_frames = 0 if selection.segment else MIN_SEGMENT_FRAMES
    count = min(stop - first, max(frames(_segment_length(selection)), min_frames))
    return Sampler.for_runs([range(first, first + count)], reader.shape, fit) if count > 1 else None


def _segment_length(selection: Selection) -> Position:
    return selection.segment or Position(SEGMENT_SECONDS, "seconds")


def _bounds(times: np.ndarray, cuts: list[int], length: Position, min_frames: int) -> list[int]:
    """Return the first frame of each segment, followed by the end of the last.

    Each view is divided separately, into segments of `length` that have at least `min_frames`.
    """
    clock = np.arange(len(times), dtype=float) if length.unit == "frames" else times
    bounds = []
    for start, stop in pairwise([0, *cuts, len(times)]):
        while start < stop:
            bounds.append(start)
            start = max(
                start + min_frames, int(np.searchsorted(clock, clock[start] + length.amount - 1e-6))
            )
            if stop - start <= max(1, MIN_TAIL_SHARE * min_frames):
                break
            if clock[stop - 1] - clock[start] < MIN_TAIL_SHARE * length.amount:
                break
    return [*bounds, len(times)]


def _too_few_frames_error(
    name: str, selection: Selection, selected: int, seen: int, time: float
) -> Exception:
    if selection.start.amount or selection.end:
        given = {"--start": selection.start.amount, "--end": selection.end}
        flags = [option(flag) for flag, value in given.items() if value]
        return OptionError(
            f"{' and '.join(flags)} would leave {selected} of the {seen} frames read from {name} "
            f"(the last at {time:.2f} s). It takes two or more."
        )
    return InputError(
        f"{name} is a single image. Name a video, a folder of images or a quoted pattern."
    )
