"""Reads a source's frames, checked against its first and scaled as asked."""

import math
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fgbg.background.batch.samples import Sampler
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.core.options import Selection
from fgbg.core.picture import Picture
from fgbg.core.progress import Progress, ignore_progress
from fgbg.core.threads import parallel_map, thread_count
from fgbg.io.choice import StreamChoice
from fgbg.io.clock import Clock, clock_in_name
from fgbg.io.identity import Snapshot
from fgbg.io.inputs import open_source
from fgbg.io.joined import JoinedSource
from fgbg.io.packet_index import PacketIndex
from fgbg.io.recording import Part, Recording, part_at
from fgbg.io.source import Source
from fgbg.io.video import VideoSource
from fgbg.pipeline.scaling import Scaler


@dataclass(frozen=True, eq=False)
class Segment:
    """Consecutive frames of a source that have one model."""

    first: int
    times: np.ndarray
    mark: int | None
    """A seek mark, with which the source reaches the first frame without reading earlier ones."""
    parts: Sequence[Part] = ()
    """Where each file of a joined source begins."""
    packet_index: PacketIndex | None = None
    """The whole source's stamps and key frames, if they were taken from its packets."""
    chunks: Sequence["Segment"] = ()
    """The same frames, divided into chunks that workers can read independently."""
    cut: int = 0
    """The frame in the source at which the camera last left a view."""
    arrived: int = 0
    """The first frame that shows the present view. From `cut` until then, the camera turns."""
    visits: Sequence["Segment"] = ()
    """If the camera tours presets, the nearby segments that show this view and share its fit."""

    def __len__(self) -> int:
        return len(self.times)

    @property
    def numbers(self) -> range:
        """The numbers of the segment's frames in the source."""
        return range(self.first, self.first + len(self))


class File(NamedTuple):
    """One file of a source, with its frames' numbers and its first frame's time in the whole."""

    frames: range
    time: float
    source: Source


class Reader:
    """Reads a source by segment. Creating a reader opens the source and its first frame."""

    def __init__(
        self,
        source: Any,
        selection: Selection,
        diagnostics: Diagnostics,
        progress: Progress = ignore_progress,
    ) -> None:
        self.diagnostics = diagnostics
        choice = StreamChoice(selection.channel, selection.series)
        self.source = open_source(source, choice, self.diagnostics)
        self.snapshot = Snapshot.take(self.source.files)
        self.selection, self.progress = selection, progress
        with closing(self.source.pictures()) as pictures:
            picture = next(pictures, None)
            if picture is None:
                raise InputError(f"{self.source.name} has no frames.")
            first = picture.pixels()
        self.scaler = scaler = Scaler(self.source.name, first, selection.scale)
        self.source_shape, self.pixel_type = scaler.source_shape, scaler.pixel_type
        self.channels = 1 if first.ndim == 2 else 3
        self.shape = rows, columns = scaler.shape
        self.frame_bytes = rows * columns * np.dtype(self.pixel_type).itemsize
        """The bytes of one uncompressed grey frame."""
        self.held_bytes = first.nbytes * max(1, rows * columns // math.prod(self.source_shape))
        """The approximate bytes of one frame while it is processed."""
        self.kept: Sampler | None = None
        """The samples that the first pass collected, which the first fit need not read again."""

    @property
    def source_bytes(self) -> int:
        return sum(file.stat().st_size for file in self.source.files if file.exists())

    @property
    def has_rate(self) -> bool:
        """False if the frames' times are only assumed, as an array's are."""
        return bool(self.selection.fps or self.source.fps)

    @property
    def recording(self) -> Recording | None:
        """The joined files, if the source has been joined from several."""
        return self.source.recording if isinstance(self.source, JoinedSource) else None

    def clock(self, segment: Segment, user_clock: datetime | None) -> Clock | None:
        """Return the time of day, if known. `segment` is any segment."""
        source = self.source
        if self.selection.fps and not user_clock:
            return None  # At another rate, a frame's time would contradict the file's clock.
        if self.recording:
            return self.recording.clock(segment.parts, user_clock)
        if user_clock:
            return Clock("--clock", [(0.0, user_clock)])
        return source.clock() or (clock_in_name(Path(source.name).name) if source.fps else None)

    def gaps(self, segment: Segment) -> list[int]:
        """Return the frames that follow a gap between joined files. `segment` is any segment."""
        return self.recording.gaps(segment.parts) if self.recording else []

    def scaled(self, index: int, picture: Picture) -> Picture:
        return self.scaler(picture, partial(self.source.describe, index))

    def files(self, segment: Segment, frames: range) -> list[File]:
        """Return the files that hold these frames. `segment` is any segment."""
        source = self.source
        if not isinstance(source, JoinedSource):
            return [File(range(sys.maxsize), 0.0, source)]
        parts, stops = segment.parts, [*(part.first for part in segment.parts[1:]), sys.maxsize]
        return [
            File(range(parts[index].first, stops[index]), parts[index].time, source.source(index))
            for index in range(part_at(parts, frames[0]), part_at(parts, frames[-1]) + 1)
        ]

    def pictures(self, segment: Segment) -> Generator[Picture, None, None]:
        """Yield a segment's pictures, and raise if the file that holds one has changed."""
        if isinstance(self.source, JoinedSource):
            self.source.parts = segment.parts
        if segment.packet_index and isinstance(self.source, VideoSource):
            pictures = self.source.indexed_pictures(segment.packet_index, segment.first)
        else:
            pictures = self.source.pictures(segment.first, segment.mark)
        with closing(pictures):
            for paths in self._paths_by_frame(segment):
                try:
                    picture = next(pictures, None)
                finally:  # A changed file also explains any error in decoding it.
                    self.snapshot.check(paths)
                if picture is None:
                    return
                yield picture

    def _paths_by_frame(self, segment: Segment) -> Iterator[list[Path]]:
        """Yield the files of each frame, assuming that a source's files hold equal shares."""
        numbers = segment.numbers
        for frames, _, source in self.files(segment, numbers):
            paths, count = source.files, source.expected or 1
            for number in range(max(frames.start, numbers.start), min(frames.stop, numbers.stop)):
                index = min(number - frames.start, count - 1)
                start = index * len(paths) // count
                yield paths[start : max(start + 1, (index + 1) * len(paths) // count)]

    def frames(self, segment: Segment) -> Generator[Picture, None, None]:
        index = segment.first - 1
        with closing(self.pictures(segment)) as pictures:
            for index, picture in enumerate(pictures, segment.first):
                yield self.scaled(index, picture)
        if index + 1 < segment.first + len(segment):
            raise InputError(f"{self.source.name} changed while it was read: frames are missing.")

    def frames_at(self, segment: Segment, numbers: list[int]) -> Generator[Picture, None, None]:
        """Yield the frames of a segment that have these rising numbers in the source."""
        wanted = set(numbers)
        with closing(self.frames(segment)) as frames:
            for number, frame in zip(range(segment.first, numbers[-1] + 1), frames, strict=False):
                if number in wanted:
                    yield frame

    def visit(
        self, segment: Segment, numbers: list[int], work: Callable[[int, Picture], None]
    ) -> None:
        """Call `work` with each of these frames and its number, on any thread and in any order."""
        if not segment.packet_index:
            with closing(self.frames_at(segment, numbers)) as frames:
                numbered = zip(numbers, frames, strict=True)
                while group := list(islice(numbered, 4 * thread_count())):
                    parallel_map(lambda pair: work(*pair), group)
            return

        def visit_from_key_frame(run: list[int]) -> None:
            rest = replace(segment, first=run[0], times=segment.times[run[0] - segment.first :])
            with closing(self.frames_at(rest, run)) as frames:
                for number, frame in zip(run, frames, strict=True):
                    work(number, frame)

        parallel_map(
            visit_from_key_frame,
            [list(run) for _, run in groupby(numbers, segment.packet_index.key_frame_before)],
        )
