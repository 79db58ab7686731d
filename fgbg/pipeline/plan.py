"""The first pass over a clip: count its frames, note their times and divide it into segments."""

from array import array
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fgbg.background.cuts import CutFinder
from fgbg.background.samples import Sample, sample_count
from fgbg.errors import InputError, OptionError
from fgbg.images import evenly
from fgbg.media.source import IndexedSource
from fgbg.options import DEFAULT_FPS, DEFAULT_RANK, Position, Recipe, Selection
from fgbg.pipeline.footage import Footage, Span
from fgbg.pipeline.progress import Progress, silent

# A last segment under this share of a whole one is joined to the one before: it would fit poorly.
SHORTEST_TAIL = 0.1
# A segment is ten minutes by default, but in a time-lapse no fewer than this many frames.
SEGMENT_SECONDS, SEGMENT_FRAMES = 600, 300


@dataclass(frozen=True, eq=False)
class Plan:
    spans: list[Span]
    warnings: list[str]

    @property
    def frames(self) -> int:
        return sum(map(len, self.spans))


def make_plan(
    footage: Footage,
    recipe: Recipe,
    kept: dict[int, Sample] | None = None,
    progress: Progress = silent,
) -> Plan:
    """`kept` receives the frames that the first fit will want if the header's count is right,
    which saves decoding the video once more."""
    source, selection = footage.source, recipe.selection
    rank = recipe.fit.rank_for(footage.shape)
    fps = selection.fps or source.fps or DEFAULT_FPS
    wanted = _likely_samples(footage, recipe, fps)
    if kept is None or isinstance(source, IndexedSource):
        kept, wanted = {}, set()
    times, marks, finder = array("d"), array("q"), CutFinder()
    first, index, time = 0, -1, 0.0
    with closing(source.pictures()) as pictures:
        for index, picture in enumerate(pictures):
            time = index / fps if picture.time is None or selection.fps else picture.time
            if selection.end and selection.end.reached(index, time):
                break
            progress("Reading", index + 1, source.expected)
            if not selection.start.reached(index, time):
                first = index + 1
                continue
            pixels = footage.lazy(index, picture)
            finder.add(time, pixels)
            if index in wanted:
                kept[index] = Sample.of(pixels())
            times.append(time)
            if picture.mark is not None:
                marks.append(picture.mark)
    if len(times) < 2:
        raise _too_few(source.name, selection, len(times), index + 1, time)

    stamps = np.array(times)
    bounds = _bounds(
        stamps, finder.finish(), _segment_length(selection, np.median(np.diff(stamps)))
    )
    spans = [
        # Marks stop at the first damage, and a segment that reaches it is read from the top.
        Span(first + start, stamps[start:stop], marks[start] if stop <= len(marks) else None)
        for start, stop in pairwise(bounds)
    ]
    warnings = list(source.warnings)
    if finder.camera_moves:
        warnings.append(
            f"{source.name}: the view keeps changing, as when a camera pans. The model needs a "
            "fixed camera, so it does not suit this clip."
        )
    if recipe.fit.rank is None and rank < DEFAULT_RANK:
        warnings.append(
            f"The rank was lowered from {DEFAULT_RANK} to {rank}, the frame's shorter side."
        )
    return Plan(spans, warnings)


def _likely_samples(footage: Footage, recipe: Recipe, fps: float) -> set[int]:
    """Also refuses, before anything is read, a fit that could not be held in memory."""

    def frames(position: Position) -> int:
        return round(position.amount * (1 if position.unit == "frames" else fps))

    selection, stop = recipe.selection, footage.source.expected or 0
    if selection.end:
        stop = min(stop, frames(selection.end))
    first = frames(selection.start)
    count = min(stop - first, frames(_segment_length(selection, 1 / fps)))
    if count < 2:
        return set()
    return {first + i for i in evenly(count, sample_count(count, footage.shape, recipe.fit))}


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
