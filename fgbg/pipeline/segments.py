"""The first pass over a recording, and its division into segments and chunks."""

from array import array
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import islice, pairwise, repeat
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from fgbg.background.batch.cuts import CutFinder
from fgbg.background.batch.samples import Sampler
from fgbg.core.errors import InputError, OptionError, option
from fgbg.core.options import DEFAULT_FPS, DEFAULT_RANK, Position, Selection
from fgbg.core.picture import Picture
from fgbg.core.text import format_count
from fgbg.io.packet_index import Cursor, IndexMismatchError, PacketIndex
from fgbg.io.recording import JoinedSource
from fgbg.io.source import IndexedSource
from fgbg.io.video import VideoSource
from fgbg.pipeline.reader import FrameIndex, Reader

# The default length of a segment, which is the part of a recording that one background is fitted
# to.
SEGMENT_LENGTH = Position(600, "seconds")
# A segment of the default length has at least this many frames, which matters for photos taken
# minutes apart.
MIN_SEGMENT_FRAMES = 300
# A last segment that is shorter than this share of the segment length joins its predecessor, since
# it would be fitted poorly.
MIN_TAIL_SHARE = 0.1
# A segment has about this many chunks, so that the workers finish together. The number is fixed, so
# that results do not depend on the machine's cores.
CHUNKS_PER_SEGMENT = 8
# The approximate maximum number of frames in a chunk, which is one worker's task.
MAX_CHUNK_FRAMES = 1000
# The shortest chunk has about this many pixels, and a number of frames within this range. A short
# HD clip then has enough chunks for the tracker to work on one while the others are separated.
MIN_CHUNK_PIXELS = 2**27
MIN_CHUNK_FRAMES_RANGE = (100, 350)

CAMERA_MOVES = (
    "the view keeps changing, as when a camera pans. The model needs a fixed camera, so it does "
    "not suit this clip."
)

Item = TypeVar("Item")
Indexing = Literal["trusted", "checked", "never"]
"""How a video's packet index is used. A trusted index may later raise `IndexMismatchError`."""


class Segment(NamedTuple):
    """Consecutive frames that have one background. All frame numbers are the source's."""

    frames: range
    chunks: list[range]
    """The same frames, divided into chunks that workers can read independently."""
    cut: int
    """The frame at which the camera last left a view."""
    arrived: int
    """The first frame that shows the present view. From `cut` until then, the camera turns."""
    visits: list[int]
    """The numbers of the segments that share this one's fit, as in a tour. It is among them."""


class _Pass(NamedTuple):
    """The result of either kind of first pass, from which `scan_recording` makes a `FrameIndex`."""

    frames: range
    times: array
    marks: array
    entries: array
    finder: CutFinder
    packets: PacketIndex | None


def scan_recording(
    reader: Reader, indexing: Indexing = "checked", keep_samples: bool = True
) -> None:
    """Count a recording's frames, find their times and cuts, and give the reader that index.

    With `keep_samples`, a pass that decodes every frame keeps the samples that the first fit will
    need if the header's frame count is right. That saves decoding them again.
    """
    source, selection, warn = reader.source, reader.options.selection, reader.diagnostics.warn
    fps = selection.fps or source.fps or DEFAULT_FPS
    sampler, result = _provisional_sampler(reader, fps), None
    if indexing != "never" and isinstance(source, VideoSource):
        with suppress(IndexMismatchError):
            result = _scan_packets(reader, source, fps, check=indexing == "checked")
    if result is None:
        reader.samples = sampler if keep_samples and not isinstance(source, IndexedSource) else None
        result = _scan_frames(reader, fps)
    frames, times, marks, entries, finder, packets = result

    cuts = finder.finish()
    views = list(dict.fromkeys(cut.view for cut in cuts))
    parts = source.parts if isinstance(source, JoinedSource) else ()
    index = FrameIndex(
        frames.start,
        np.array(times),
        np.array(marks),
        np.array(entries),
        np.array([(cut.frame, cut.arrived, views.index(cut.view)) for cut in cuts]),
        np.array([(first, first / fps if selection.fps else time) for first, time in parts]),
        *(packets or (np.empty(0), np.empty(0))),
    )
    reader.set_index(index)

    if turning := sum(cut.arrived - cut.frame for cut in cuts):
        warn(
            f"{source.name}: the camera is between two views in "
            f"{format_count(turning, 'frame')}, in which no object is looked for."
        )
    if source.untimed and not selection.fps:
        warn(
            f"{source.untimed}, so they count as {fps:g} a second. Give {option('--fps')} if "
            "that is wrong."
        )
    if finder.camera_moves:
        warn(f"{source.name}: {CAMERA_MOVES}")
    if reader.options.fit.rank is None and (rank := reader.layout.rank) < DEFAULT_RANK:
        warn(f"The rank was lowered from {DEFAULT_RANK} to {rank}, the frame's shorter side.")


def _scan_frames(reader: Reader, fps: float) -> _Pass:
    """Scan a source by reading every frame."""
    times, marks, entries = array("d"), array("q"), array("q")
    finder, sampler = CutFinder(), reader.samples
    with closing(reader.source.pictures()) as pictures:
        counted = _with_progress(reader, pictures, reader.source.expected)
        stamped = ((picture, picture.time) for picture in counted)
        for number, time, picture in _select_frames(reader, stamped, fps):
            scaled = reader.scaled(number, picture)
            finder.add(time, scaled)
            if sampler and number in sampler.wanted:
                sampler.add(number, scaled)
            if picture.entry:
                entries.append(len(times))
            if picture.mark is not None:
                marks.append(picture.mark)
            times.append(time)
    return _Pass(range(number + 1 - len(times), number + 1), times, marks, entries, finder, None)


def _scan_packets(reader: Reader, source: VideoSource, fps: float, check: bool) -> _Pass | None:
    """Scan a video by its packets, decoding few frames. Return None if it has no usable index."""
    indexed = source.index_packets(lambda done: reader.progress("Counting", done, source.expected))
    if not indexed:
        return None
    packets, stamps = indexed
    times = array("d")
    for number, time, _ in _select_frames(reader, zip(repeat(None), stamps.tolist()), fps):
        times.append(time)
        frames = range(number + 1 - len(times), number + 1)
    # Decode the frames before --start as a check. Damage there would shift every frame number, and
    # no later step reads those frames.
    with closing(source.indexed_pictures(packets, 0)) as pictures:
        checked = frames.stop if check else frames.start
        deque(_with_progress(reader, islice(pictures, checked), checked), maxlen=0)
    with Cursor(packets, partial(source.indexed_pictures, packets)) as cursor:
        keys = set(packets.keys.tolist())

        def decode_small_frame(number: int) -> np.ndarray:
            return reader.scaled(number, cursor.picture(number)).small

        def lazy_frames() -> Iterator[tuple[float, Picture, bool]]:
            """Yield each frame's time, its undecoded picture, and whether it is a key frame."""
            for number, time in zip(
                _with_progress(reader, frames, len(frames)), times, strict=True
            ):
                yield time, Picture(partial(decode_small_frame, number)), number in keys

        finder = CutFinder()
        finder.add_in_chunks(lazy_frames())
        # If the camera cycles through preset views, check every frame, since the skipped frames may
        # hold more changes of view.
        if finder.preset_views():
            finder = CutFinder()
            for time, picture, _ in lazy_frames():
                finder.add(time, picture)
    entries = array("q", (packets.keys - frames.start).tolist())
    return _Pass(frames, times, array("q"), entries, finder, packets)


def _select_frames(
    reader: Reader, items: Iterable[tuple[Item, float | None]], fps: float
) -> Iterator[tuple[int, float, Item]]:
    """Yield the number, time and item of each frame between `--start` and `--end`."""
    name, selection = reader.source.name, reader.options.selection
    number, time, before, selected = -1, 0.0, -1 / fps, 0
    for number, (item, stamp) in enumerate(items):
        before = time if number else before
        time = number / fps if stamp is None or selection.fps else stamp
        if selection.end and selection.end.reached(number, time):
            break
        if selection.start.reached(number, time):
            selected += 1
            yield number, time, item
    else:
        if selection.end and not selection.end.reached(number + 1, 2 * time - before):
            reader.diagnostics.warn(
                f"{option('--end', selection.end)} is past the end of {name}, which has "
                f"{number + 1:,} frames and lasts {2 * time - before:.2f} s."
            )
    if selected >= 2:
        return
    limits = {"--start": selection.start.amount, "--end": selection.end}
    if flags := [option(flag) for flag, value in limits.items() if value]:
        raise OptionError(
            f"{' and '.join(flags)} would leave {selected} of the {number + 1} frames read from "
            f"{name} (the last at {time:.2f} s). It takes two or more."
        )
    raise InputError(
        f"{name} is a single image. Name a video, a folder of images or a quoted pattern."
    )


def _with_progress(reader: Reader, items: Iterable[Item], total: int | None) -> Iterator[Item]:
    """Yield the items, and report each as progress of the stage "Reading"."""
    for done, item in enumerate(items, 1):
        reader.progress("Reading", done, total)
        yield item


def _provisional_sampler(reader: Reader, fps: float) -> Sampler | None:
    """Return a sampler for the first segment, going by the header's frame count.

    This also refuses, before anything is read, a fit that would not fit in memory.
    """

    def position_in_frames(position: Position) -> int:
        return round(position.amount * (1 if position.unit == "frames" else fps))

    selection = reader.options.selection
    length, min_frames = _segment_length(selection)
    first = position_in_frames(selection.start)
    stop = min(reader.source.expected or 0, first + max(position_in_frames(length), min_frames))
    run = range(first, min(stop, position_in_frames(selection.end)) if selection.end else stop)
    return Sampler.for_runs([run], reader.layout.shape, reader.options.fit) if run[1:] else None


def _segment_length(selection: Selection) -> tuple[Position, int]:
    """Return the length of a segment, and the number of frames that it has at least."""
    return (selection.segment, 2) if selection.segment else (SEGMENT_LENGTH, MIN_SEGMENT_FRAMES)


def divide_into_segments(reader: Reader) -> list[Segment]:
    """Return the segments of a scanned recording. Each visit to a view is divided separately.

    Visits to one view share a fit if they begin within a segment's length of the first of them.
    """
    index, frames = reader.index, reader.frames
    length, min_frames = _segment_length(reader.options.selection)
    clock = np.arange(len(frames), dtype=float) if length.unit == "frames" else index.times
    ends = [*index.cuts[1:, 0].tolist(), len(frames)]
    segments: list[Segment] = []
    # Maps each camera view to the start of its shared fit, and to the numbers of the segments that
    # share the fit.
    shared_fits: dict[int, tuple[float, list[int]]] = {}
    for (cut, arrived, view), end in zip(index.cuts.tolist(), ends, strict=True):
        for start, stop in pairwise(_segment_bounds(clock[:end], cut, length.amount, min_frames)):
            began, visits = shared_fits.get(view, (-np.inf, []))
            if start > cut or clock[start] - began >= length.amount:
                _, visits = shared_fits[view] = clock[start], []
            visits.append(len(segments))
            bounds = _chunk_bounds(start, stop, index.entries, min_chunk_frames(reader))
            chunks = [frames[a:b] for a, b in pairwise(bounds)]
            segment = Segment(frames[start:stop], chunks, frames[cut], frames[arrived], visits)
            segments.append(segment)
    return segments


def _segment_bounds(clock: np.ndarray, start: int, length: float, min_frames: int) -> list[int]:
    """Return the bounds of the segments from `start` to the end of `clock`."""
    bounds = [start]
    while True:
        after_length = int(np.searchsorted(clock, clock[start] + length - 1e-6))
        start = max(start + min_frames, after_length)
        has_few_frames = len(clock) - start <= max(1, MIN_TAIL_SHARE * min_frames)
        if has_few_frames or clock[-1] - clock[start] < MIN_TAIL_SHARE * length:
            return [*bounds, len(clock)]
        bounds.append(start)


def min_chunk_frames(reader: Reader) -> float:
    """Return the approximate length of a recording's shortest chunk."""
    rows, columns = reader.layout.shape
    return float(np.clip(MIN_CHUNK_PIXELS / (rows * columns), *MIN_CHUNK_FRAMES_RANGE))


def _chunk_bounds(start: int, stop: int, entries: np.ndarray, min_frames: float) -> list[int]:
    """Return the bounds of a segment's chunks. Their number is even, since core counts are."""
    length = np.clip((stop - start) / CHUNKS_PER_SEGMENT, min_frames, MAX_CHUNK_FRAMES)
    count = 2 * round((stop - start) / length / 2)
    bounds = {start, stop}
    for ideal in np.linspace(start, stop, count, endpoint=False)[1:]:
        at = bisect_left(entries, ideal)
        neighbours = entries[max(at - 1, 0) : at + 1].tolist()
        nearest = min(neighbours, key=lambda entry: abs(entry - ideal), default=0)
        if start + min_frames / 4 < nearest < stop - min_frames / 4:
            bounds.add(nearest)
    return sorted(bounds)
