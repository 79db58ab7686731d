"""The files that `--join` reads as one recording: their order, their times and their gaps."""

import os
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import OptionError, option
from fgbg.io.choice import StreamChoice
from fgbg.io.clock import Clock, clock_in_name
from fgbg.io.folders import list_clips
from fgbg.io.order import Order

# A file continues the previous one if it starts within this many seconds of that file's end.
# Recording times are in whole seconds, and dashcams overlap their files by a second.
MAX_JOIN_SECONDS = 2.0

_OVERLAP_WARNING = (
    "By their times, the files would overlap, so those are not one camera's recording times. The "
    "files were joined in the order of their names, without gaps."
)


class Part(NamedTuple):
    """Where one of the files begins in the recording."""

    first: int
    time: float


@dataclass(frozen=True)
class Recording:
    name: Path
    """The path that the user gave, or for several paths a name made of the first and last file."""
    files: tuple[Path, ...]
    warnings: tuple[str, ...] = ()
    """The warnings from listing the files, which a job's report repeats."""
    unreadable: tuple[Path, ...] = ()
    """The files that were left out of `files`."""
    starts: tuple[datetime | None, ...] = ()
    """The recording time of each file, where that is known."""
    durations: tuple[float, ...] = ()
    """The length of each file in seconds at its own frame rate, or 0 where that is unknown."""
    clock_origin: str = ""

    @classmethod
    def of(cls, footage: Any, choice: StreamChoice, diagnostics: Diagnostics) -> "Recording":
        """List the files of some files, folders or patterns, in the order of their names."""
        paths = footage if isinstance(footage, list | tuple) else [footage]
        if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
            raise OptionError(f"{option('--join')} takes files, or a folder of them.")
        listings = [list_clips(Path(path), choice, diagnostics) for path in paths]
        unique = {clip.absolute(): clip for listing in listings for clip in listing}
        files = [unique[file] for file in Order(list(unique)).files]
        first, last = (file.absolute() for file in (files[0], files[-1]))
        name = files[0].parent / f"{first.stem[:60]}-to-{last.stem[:60]}{first.suffix}"
        return cls(Path(paths[0]) if len(paths) == 1 else name, tuple(files))

    def in_time_order(
        self, tagged: Sequence[Clock | None], durations: Sequence[float], diagnostics: Diagnostics
    ) -> "Recording":
        """Sort the files by recording time, given the clock in each one's tags and its duration.

        The times in the names are used instead if they tell more files apart. A file without a
        time stays after its predecessor by name, and so do files that share a time.
        """
        named = [clock_in_name(file.name) for file in self.files]
        candidates = [clocks for clocks in (tagged, named) if any(clocks)]
        if not candidates:
            return self
        possible = [
            clocks for clocks in candidates if not _mostly_overlap(_starts(clocks), durations)
        ]
        if not possible:
            diagnostics.warn(_OVERLAP_WARNING)
            return self
        clocks = max(possible, key=_count_distinct_starts)
        starts = _starts(clocks)
        keys = []
        latest = next(filter(None, starts))
        for start in starts:
            latest = start or latest
            keys.append(latest)
        order = sorted(range(len(keys)), key=keys.__getitem__)
        return replace(
            self,
            files=tuple(self.files[index] for index in order),
            starts=tuple(starts[index] for index in order),
            durations=tuple(durations[index] for index in order),
            clock_origin=next(filter(None, clocks)).origin,
        )

    def clock(self, parts: Sequence[Part], first: datetime | None = None) -> Clock | None:
        """Return the time of day, or None unless every file has one.

        `first` is the user's time for the first frame, to which the files' times are shifted.
        A file that follows a gap and has no time of its own then gets none.
        """
        starts = [(parts[number].time, start) for number, start in self._new_starts(parts)]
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
        for (before, earlier), (after, later) in pairwise(self._new_starts(parts)):
            # With --fps, the camera's clock may agree with either that rate or the files' own.
            lengths = parts[after].time - parts[before].time, sum(self.durations[before:after])
            elapsed = (later - earlier).total_seconds()
            if all(abs(elapsed - length) > MAX_JOIN_SECONDS for length in lengths if length):
                untimed = [n for n in range(before + 1, after) if self.starts[n] is None]
                gaps += [parts[number].first for number in (*untimed, after)]
        return gaps

    def _new_starts(self, parts: Sequence[Part]) -> list[tuple[int, datetime]]:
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


def part_at(parts: Sequence[Part], frame: int) -> int:
    """Return the index of the part that holds a frame."""
    return bisect_right(parts, frame, key=lambda part: part.first) - 1


def _starts(clocks: Sequence[Clock | None]) -> list[datetime | None]:
    """Return each file's first moment. Time zones are kept only if every moment has one."""
    starts = [clock.starts[0][1] if clock else None for clock in clocks]
    if all(start.tzinfo for start in starts if start):
        return starts
    return [start and start.replace(tzinfo=None) for start in starts]


def _mostly_overlap(starts: Sequence[datetime | None], durations: Sequence[float]) -> bool:
    """Return whether most files would start in the first half of the file before them.

    One camera's files cannot overlap that much, so such times are those of an export or a copy.
    """
    lengths = {start: length for start, length in zip(starts, durations, strict=True) if start}
    overlaps = [
        (later - earlier).total_seconds() < lengths[earlier] / 2
        for earlier, later in pairwise(sorted(lengths))
    ]
    return 2 * sum(overlaps) > len(overlaps)


def _count_distinct_starts(clocks: Sequence[Clock | None]) -> int:
    return len({clock.starts[0] for clock in clocks if clock})
