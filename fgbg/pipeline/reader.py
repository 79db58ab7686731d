"""Reads any range of a recording's frames, checked against its first frame and scaled as asked."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fgbg.background.batch.samples import Sampler
from fgbg.core.diagnostics import Diagnostics, Progress, ignore_progress
from fgbg.core.errors import InputError
from fgbg.core.options import Options
from fgbg.core.picture import Picture
from fgbg.core.threads import parallel_map, thread_count
from fgbg.io.choice import StreamChoice
from fgbg.io.clock import Clock, clock_in_name
from fgbg.io.identity import Snapshot
from fgbg.io.inputs import open_source
from fgbg.io.packet_index import PacketIndex
from fgbg.io.recording import JoinedSource, Part, part_at
from fgbg.io.source import Source
from fgbg.io.video import VideoSource
from fgbg.pipeline.layout import Layout


class FrameIndex(NamedTuple):
    """What the first pass learns about the selected frames, in a form that `np.savez` takes."""

    first: int
    """The source's number of the first selected frame. `entries` and `cuts` count from it."""
    times: np.ndarray
    marks: np.ndarray
    """Each frame's seek mark, up to the first damaged frame."""
    entries: np.ndarray
    """The frames at which reading can begin cheaply."""
    cuts: np.ndarray
    """For each change of view: when the camera left, when it arrived, and the new view's number."""
    parts: np.ndarray
    """The first frame and the time of each joined file."""
    packets: np.ndarray
    """The timestamps of a video's `PacketIndex`, if it has one."""
    key_frames: np.ndarray
    """The key frames of that index."""


class FileSpan(NamedTuple):
    """One file of a recording: its first frame and time in the whole, and the frames wanted."""

    first: int
    time: float
    frames: range
    source: Source


class Reader:
    """An open recording. It can read frames once `scan_recording` has given it their index."""

    def __init__(
        self,
        source: Any,
        options: Options,
        diagnostics: Diagnostics,
        progress: Progress = ignore_progress,
    ) -> None:
        self.options, self.diagnostics, self.progress = options, diagnostics, progress
        choice = StreamChoice(options.selection.channel, options.selection.series)
        self.source = source = open_source(source, choice, diagnostics)
        self.recording = source.recording if isinstance(source, JoinedSource) else None
        self.snapshot = Snapshot.take(source.files)
        with closing(source.pictures()) as pictures:
            if (picture := next(pictures, None)) is None:
                raise InputError(f"{source.name} has no frames.")
            self.first_pixels = picture.pixels()
        self.layout = Layout(source.name, self.first_pixels, source.pixel_aspect, options)
        self.has_rate = bool(options.selection.fps or source.fps)
        """False if the frames' times are only assumed, as an array's are."""
        self.samples: Sampler | None = None
        """The samples that the first pass collected, which the first fit need not read again."""

    def set_index(self, index: FrameIndex) -> None:
        """Adopt a scan's frame numbers, times, parts and packet index."""
        self.index, self.times = index, index.times
        self.frames = range(int(index.first), int(index.first) + len(index.times))
        self.parts = [Part(int(first), time) for first, time in index.parts.tolist()]
        self.packets = PacketIndex(index.packets, index.key_frames) if len(index.packets) else None
        if isinstance(self.source, JoinedSource):
            self.source.parts = self.parts

    @property
    def source_bytes(self) -> int:
        return sum(file.stat().st_size for file in self.source.files if file.exists())

    @property
    def selected_bytes(self) -> int:
        """The source's size, or with --start or --end the selected frames' share of it."""
        selection, total = self.options.selection, self.source.expected
        if not total or not (selection.start.amount or selection.end):
            return self.source_bytes
        return round(self.source_bytes * min(1, len(self.frames) / total))

    @property
    def raw_frame_bytes(self) -> int:
        """The bytes of one uncompressed grey frame."""
        rows, columns = self.layout.shape
        return rows * columns * np.dtype(self.layout.pixel_type).itemsize

    def times_of(self, frames: range) -> np.ndarray:
        return self.times[frames.start - self.frames.start : frames.stop - self.frames.start]

    def clock(self) -> Clock | None:
        """Return the time of day, if it is known."""
        source, user_clock = self.source, self.options.clock
        if self.options.selection.fps and not user_clock:
            # With --fps, the frames' times would contradict the time of day that the file records.
            return None
        if self.recording:
            return self.recording.clock(self.parts, user_clock)
        if user_clock:
            return Clock("--clock", [(0.0, user_clock)])
        return source.clock or (clock_in_name(Path(source.name).name) if source.fps else None)

    def gaps(self) -> list[int]:
        """Return the frames that follow a gap between joined files."""
        return self.recording.gaps(self.parts) if self.recording else []

    def files(self, frames: range) -> Iterator[FileSpan]:
        """Yield the files that hold these frames."""
        if not isinstance(self.source, JoinedSource):
            yield FileSpan(0, 0.0, frames, self.source)
            return
        stops = [*(part.first for part in self.parts[1:]), frames.stop]
        for number in range(part_at(self.parts, frames[0]), part_at(self.parts, frames[-1]) + 1):
            first, time = self.parts[number]
            wanted = range(max(first, frames.start), min(stops[number], frames.stop))
            yield FileSpan(first, time, wanted, self.source.source(number))

    def scaled(self, number: int, picture: Picture) -> Picture:
        """Return frame `number` resized by --scale."""
        return self.layout.scaled(picture, partial(self.source.describe, number))

    def read(self, frames: range, scale: bool = True) -> Generator[Picture, None, None]:
        """Yield these frames. Raise, before or after them, if their files have changed."""
        self._check_files_unchanged(frames)
        if self.packets and isinstance(self.source, VideoSource):
            pictures = self.source.indexed_pictures(self.packets, frames.start)
        else:
            marks = self.index.marks[frames.start - self.frames.start :]
            mark = int(marks[0]) if len(marks) >= len(frames) else None
            pictures = self.source.pictures(frames.start, mark)
        try:
            with closing(pictures):
                for number in frames:
                    if (picture := next(pictures, None)) is None:
                        raise InputError(f"{self.source.name} changed while it was read.")
                    yield self.scaled(number, picture) if scale else picture
        except InputError:
            # If the file has changed, report that as the cause of the decoding error.
            self._check_files_unchanged(frames)
            raise
        self._check_files_unchanged(frames)

    def _check_files_unchanged(self, frames: range) -> None:
        for first, _, wanted, source in self.files(frames):
            paths = source.files
            # In an image sequence, check only the files of the wanted frames.
            if len(paths) == source.expected:
                paths = paths[wanted.start - first : wanted.stop - first]
            self.snapshot.check(paths)

    def for_each_frame(self, numbers: list[int], work: Callable[[int, Picture], None]) -> None:
        """Call `work` with each of these rising numbers and its frame, on any thread."""

        def visit_run(run: list[int]) -> None:
            """Read one run of frames, and call `work` with the wanted frames in it."""
            frames, wanted = range(run[0], run[-1] + 1), set(run)
            with closing(self.read(frames)) as pictures:
                pairs = (pair for pair in enumerate(pictures, frames.start) if pair[0] in wanted)
                while group := list(islice(pairs, 4 * thread_count())):
                    parallel_map(lambda pair: work(*pair), group)

        # With a packet index, each key frame begins a run of frames that can be decoded
        # independently.
        run_of = self.packets.key_frame_before if self.packets else lambda number: 0
        parallel_map(visit_run, [list(run) for _, run in groupby(numbers, run_of)])
