"""Read several files as one recording for `--join`, with their order, times and gaps."""

import math
import os
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError, option
from fgbg.core.files import format_size
from fgbg.core.images import resize_to
from fgbg.core.options import DEFAULT_FPS
from fgbg.core.picture import Picture
from fgbg.core.text import format_list
from fgbg.io.clock import Clock, clock_in_name
from fgbg.io.source import Source

# A file continues the previous one if it starts within this many seconds of that file's end.
# Recording times are in whole seconds, and dashcams overlap their files by a second.
MAX_JOIN_SECONDS = 2.0
# An error about mismatched files names at most this many files for each bit depth or frame size.
_MAX_NAMED = 3
# The placeholder for a frame without a seek mark, so that one file that cannot seek does not
# disable seeking in the whole recording.
_NO_MARK = -(2**63)


class Part(NamedTuple):
    """Where one of the files begins in the recording."""

    first: int
    time: float


class RecordedFile(NamedTuple):
    """What one file's header and first frame say about it."""

    path: Path
    clock: Clock | None
    frame_count: int
    seconds: float
    """The length at the file's own frame rate, or 0 if that is unknown."""
    shape: tuple[int, ...]
    depth: str

    @classmethod
    def of(cls, path: Path, source: Source) -> "RecordedFile":
        """Describe one file of a recording by its clock, length, frame size and pixel type."""
        with closing(source.pictures()) as pictures:
            first = next(pictures).pixels()
        count = source.expected or 0
        seconds = count / (source.fps or math.inf)
        return cls(path, source.clock, count, seconds, first.shape[:2], first.dtype.name)


@dataclass(frozen=True)
class Recording:
    """Files in the order in which they were recorded."""

    name: Path
    """The path that the user gave, or for several paths a name made of the first and last file."""
    files: tuple[Path, ...]
    starts: tuple[datetime | None, ...]
    """The recording time of each file, where that is known."""
    durations: tuple[float, ...]
    clock_origin: str
    shape: tuple[int, ...]
    expected: int | None
    unreadable: tuple[Path, ...]
    """The files that were left out of `files`."""
    warnings: tuple[str, ...] = ()
    """The warnings from listing the files, which a job's report repeats."""

    @classmethod
    def of(
        cls,
        name: Path,
        files: list[RecordedFile],
        unreadable: Iterable[Path],
        diagnostics: Diagnostics,
    ) -> "Recording":
        """Sort files by recording time, given in the order of their names, and check their frames.

        A file without a time stays after its predecessor by name, and so do files that share one.
        """
        clocks = _choose_clocks(files, diagnostics)
        starts = _start_times(clocks)
        if latest := next(filter(None, starts), None):
            keys = [latest := start or latest for start in starts]
            order = sorted(range(len(files)), key=keys.__getitem__)
            files, starts = [files[index] for index in order], [starts[index] for index in order]
        recording = cls(
            name,
            tuple(file.path for file in files),
            tuple(starts),
            tuple(file.seconds for file in files),
            next((clock.origin for clock in clocks if clock), ""),
            files[0].shape,
            sum(file.frame_count for file in files) or None,
            tuple(unreadable),
        )
        if depths := recording._format_differences([file.depth for file in files]):
            raise InputError(
                f"{option('--join')} needs frames of one depth, but they are {depths}."
            )
        if sizes := recording._format_differences([format_size(file.shape) for file in files]):
            diagnostics.warn(f"The frames are {sizes}. All take the size of the first.")
        return replace(recording, warnings=tuple(diagnostics.warnings))

    def _format_differences(self, values: list[str]) -> str:
        """Return text such as "64×48 in a.mp4; 32×24 in b.mp4", or "" if all files agree."""
        groups = defaultdict[str, list[str]](list)
        for value, label in zip(values, self.labels(), strict=True):
            groups[value].append(label)
        parts = [f"{value} in {format_list(names, _MAX_NAMED)}" for value, names in groups.items()]
        return "; ".join(parts) if len(parts) > 1 else ""

    def clock(self, parts: Sequence[Part], first: datetime | None = None) -> Clock | None:
        """Return the time of day, or None unless every file has one.

        `first` is the user's time for the first frame, to which the files' times are shifted.
        A file that follows a gap and has no time of its own then gets none.
        """
        starts = [(parts[number].time, start) for number, start in self._timed_file_starts(parts)]
        if first is None:
            return Clock(self.clock_origin, starts) if starts and all(self.starts) else None
        origin = starts[0][1] - timedelta(seconds=starts[0][0]) if starts else first
        moments: dict[float, datetime | None] = {
            parts[part_at(parts, frame)].time: None for frame in self.gaps(parts)
        }
        moments |= {time: first + (start - origin) for time, start in starts} | {0.0: first}
        return Clock("--clock", sorted(moments.items()))

    def gaps(self, parts: Sequence[Part]) -> list[int]:
        """Return the first frame of each file that does not continue the file before it."""
        gaps = []
        for (before, earlier), (after, later) in pairwise(self._timed_file_starts(parts)):
            # With --fps, the time between two files' starts may match their length at either that
            # frame rate or their own.
            lengths = parts[after].time - parts[before].time, sum(self.durations[before:after])
            elapsed = (later - earlier).total_seconds()
            if all(abs(elapsed - length) > MAX_JOIN_SECONDS for length in lengths if length):
                untimed = [n for n in range(before + 1, after) if self.starts[n] is None]
                gaps += [parts[number].first for number in (*untimed, after)]
        return gaps

    def _timed_file_starts(self, parts: Sequence[Part]) -> list[tuple[int, datetime]]:
        """Return the number and time of each file that has been read and has a time of its own.

        An action camera gives all the chapters of a recording the time of the first.
        """
        numbers: dict[datetime, int] = {}
        for number, start in enumerate(self.starts[: len(parts)]):
            if start:
                numbers.setdefault(start, number)
        return [(number, start) for start, number in numbers.items()]

    def with_absolute_paths(self) -> "Recording":
        """Return the recording with absolute paths, which hold in any working directory."""
        return replace(self, files=tuple(file.absolute() for file in self.files))

    def labels(self) -> list[str]:
        """Return the files' names, with as much of their folders as tells them apart."""
        files = self.with_absolute_paths().files
        root = os.path.commonpath([file.parent for file in files])
        return [file.relative_to(root).as_posix() for file in files]


class JoinedSource(Source):
    """A source whose frame numbers and times run on across files, at the first file's size."""

    def __init__(
        self, recording: Recording, open_file: Callable[[Path], Source], diagnostics: Diagnostics
    ) -> None:
        self.recording = recording
        self._open_file = open_file
        self._sources: dict[int, Source] = {}
        self.parts: Sequence[Part] = [Part(0, 0.0)]
        """Where each file begins. The list grows during reading, unless a caller has set it."""
        files = [
            file
            for number, path in enumerate(recording.files)
            for file in ([path] if path.is_file() else self.source(number).files)
        ]
        super().__init__(str(recording.name), files, diagnostics)
        for warning in recording.warnings:
            diagnostics.warn(warning)
        self.expected = recording.expected
        self.fps = self.source(0).fps
        self.pixel_aspect = self.source(0).pixel_aspect

    def source(self, number: int) -> Source:
        """Return the source of one file, which is opened on first use."""
        if number not in self._sources:
            source = self._sources[number] = self._open_file(self.recording.files[number])
            self.untimed = self.untimed or source.untimed
        return self._sources[number]

    def pictures(self, start: int = 0, mark: int | None = None) -> Generator[Picture, None, None]:
        """Yield the frames of all the files in turn, from number `start` on."""
        for number in range(part_at(self.parts, start), len(self.recording.files)):
            source, part = self.source(number), self.parts[number]
            step = 1 / (source.fps or DEFAULT_FPS)
            index = max(start - part.first, 0)
            time = 0.0
            with closing(source.pictures(index, None if mark == _NO_MARK else mark)) as pictures:
                for picture in pictures:
                    time = index * step if picture.time is None else picture.time
                    yield replace(
                        self._resize_to_first_file(picture) if number else picture,
                        time=part.time + time,
                        mark=_NO_MARK if picture.mark is None else picture.mark,
                        entry=picture.entry or index == 0,
                    )
                    index += 1
            mark = None
            if number + 1 == len(self.parts) < len(self.recording.files):
                self.parts = [*self.parts, Part(part.first + index, part.time + time + step)]

    def _resize_to_first_file(self, picture: Picture) -> Picture:
        shape = self.recording.shape
        if picture.planar and picture.shape == shape:
            return picture
        return replace(
            picture,
            pixels=lambda: resize_to(picture.pixels(), shape),
            accurate_pixels=lambda: resize_to(picture.accurate(), shape),
            planar=None,
        )

    def describe(self, index: int) -> str:
        """Return the name of a frame for use in a message."""
        number = part_at(self.parts, index)
        return self.source(number).describe(index - self.parts[number].first)


def part_at(parts: Sequence[Part], frame: int) -> int:
    """Return the index of the part that holds a frame."""
    return bisect_right(parts, frame, key=lambda part: part.first) - 1


def _choose_clocks(files: list[RecordedFile], diagnostics: Diagnostics) -> list[Clock | None]:
    """Return each file's clock from its tags, or from its name if names tell more files apart."""
    tagged = [file.clock for file in files]
    named = [clock_in_name(file.path.name) for file in files]
    possible = [
        c for c in (tagged, named) if any(c) and not _mostly_overlap(_start_times(c), files)
    ]
    if possible:
        return max(possible, key=lambda clocks: len({c.starts[0] for c in clocks if c}))
    if any(tagged + named):
        diagnostics.warn(
            "By their times, the files would overlap, so those are not one camera's recording "
            "times. The files were joined in the order of their names, without gaps."
        )
    return [None] * len(files)


def _start_times(clocks: Sequence[Clock | None]) -> list[datetime | None]:
    """Return each file's first moment. Time zones are kept only if every moment has one."""
    starts = [clock.starts[0][1] if clock else None for clock in clocks]
    if all(start.tzinfo for start in starts if start):
        return starts
    return [start and start.replace(tzinfo=None) for start in starts]


def _mostly_overlap(starts: Sequence[datetime | None], files: list[RecordedFile]) -> bool:
    """Return whether most files would start in the first half of the file before them.

    One camera's files cannot overlap that much, so such times are those of an export or a copy.
    """
    lengths = {start: file.seconds for start, file in zip(starts, files, strict=True) if start}
    overlaps = [
        (later - earlier).total_seconds() < lengths[earlier] / 2
        for earlier, later in pairwise(sorted(lengths))
    ]
    return 2 * sum(overlaps) > len(overlaps)
