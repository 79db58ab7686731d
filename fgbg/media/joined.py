"""Several files as one recording, as cameras and dashcams save it."""

import os
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from fgbg.errors import InputError, OptionError
from fgbg.files import size_text
from fgbg.media.choice import Choice
from fgbg.media.clock import Clock
from fgbg.media.folders import clips_in
from fgbg.media.order import Order
from fgbg.media.source import Source
from fgbg.options import DEFAULT_FPS
from fgbg.picture import Picture

# Up to this many files are all opened at once. More wait for the first pass: a worker needs few.
FEW = 20
# The most files of one size that an error names.
NAMED = 3
# Stands for a file's own mark where it has none, so that one such file does not cost all theirs.
_NO_MARK = -(2**63)


class Part(NamedTuple):
    """Where one of the files begins in the recording."""

    first: int
    time: float


@dataclass(frozen=True)
class Recording:
    name: Path
    """What was named, or for several things a name made of the first and the last."""
    files: tuple[Path, ...]
    warnings: tuple[str, ...]
    unreadable: tuple[Path, ...] = ()
    """Those that were left out of `files`."""

    @classmethod
    def of(cls, footage: Any, choice: Choice) -> "Recording":
        """From files, folders or patterns, in natural order whatever order they were given in."""
        given = footage if isinstance(footage, list | tuple) else [footage]
        if not given or not all(isinstance(one, str | os.PathLike) for one in given):
            raise OptionError("--join takes files, or a folder of them.")
        found = [clips_in(Path(one), choice) for one in given]
        unique = {clip.absolute(): clip for one in found for clip in one.clips}
        files = [unique[file] for file in Order(list(unique)).files]
        first, last = (file.absolute() for file in (files[0], files[-1]))
        name = files[0].parent / f"{first.stem[:60]}-to-{last.stem[:60]}{first.suffix}"
        warnings = tuple(warning for one in found for warning in one.warnings)
        return cls(Path(given[0]) if len(given) == 1 else name, tuple(files), warnings)

    def anywhere(self) -> "Recording":
        return replace(self, files=tuple(file.absolute() for file in self.files))

    def labels(self) -> list[str]:
        """The files' names, with as much of their folders as tells them apart."""
        files = self.anywhere().files
        root = os.path.commonpath([file.parent for file in files])
        return [file.relative_to(root).as_posix() for file in files]


class JoinedSource(Source):
    """Frames and times run on: each file begins one frame after the last of the one before."""

    def __init__(self, recording: Recording, open_one: Callable[[Path], Source]) -> None:
        self.recording, self._open_one = recording, open_one
        self._sources: dict[int, Source] = {}
        self._checked = False
        self.parts: Sequence[Part] = [Part(0, 0.0)]
        """As far as they have been read, here or by whoever divided the recording."""
        files = [
            one
            for path in recording.files
            for one in ([path] if path.is_file() else open_one(path).files)
        ]
        super().__init__(str(recording.name), files, None, None)
        self.warnings += recording.warnings
        self.fps, self.pixel_aspect = self.source(0).fps, self.source(0).pixel_aspect
        if len(recording.files) <= FEW:
            self._check()

    def source(self, number: int) -> Source:
        if number not in self._sources:
            source = self._sources[number] = self._open_one(self.recording.files[number])
            for warning in source.warnings:
                self.warn(warning)
            source.warnings, self.untimed = self.warnings, self.untimed or source.untimed
        return self._sources[number]

    def pictures(self, start: int = 0, mark: int | None = None) -> Generator[Picture, None, None]:
        number = part_at(self.parts, start)
        skipped, mark = start - self.parts[number].first, None if mark == _NO_MARK else mark
        while True:
            source, part = self.source(number), self.parts[number]
            index, time, step = skipped - 1, 0.0, 1 / (source.fps or DEFAULT_FPS)
            with closing(source.pictures(skipped, mark)) as pictures:
                for index, picture in enumerate(pictures, skipped):
                    time = index * step if picture.time is None else picture.time
                    own_mark = _NO_MARK if picture.mark is None else picture.mark
                    entry = picture.entry or index == 0
                    yield replace(picture, time=part.time + time, mark=own_mark, entry=entry)
                    if start == 0 and mark is None:
                        self._check()
            number, skipped, mark = number + 1, 0, None
            if number == len(self.recording.files):
                return
            if number == len(self.parts):
                self.parts = [*self.parts, Part(part.first + index + 1, part.time + time + step)]

    def clock(self) -> Clock | None:
        """Each file's own, since a camera may have been off between two. All must have one."""
        clocks = [self.source(number).clock() for number in range(len(self.parts))]
        known = [one for one in clocks if one]
        if len(known) < len(clocks) or len({one.starts[0][1] for one in known}) < len(known):
            return None
        starts = [
            (part.time, one.starts[0][1]) for part, one in zip(self.parts, known, strict=True)
        ]
        return Clock(known[0].origin, starts)

    def describe(self, index: int) -> str:
        number = part_at(self.parts, index)
        return self.source(number).describe(index - self.parts[number].first)

    def _check(self) -> None:
        """That all the files open and are alike, before hours are spent on the first of them."""
        if self._checked:
            return
        kinds: dict[str, list[str]] = defaultdict(list)
        sources = list(map(self.source, range(len(self.recording.files))))
        for source, label in zip(sources, self.recording.labels(), strict=True):
            with closing(source.pictures()) as pictures:
                if (picture := next(pictures, None)) is None:
                    raise InputError(f"{source.name} has no frames.")
                pixels = picture.pixels()
            depth = f" {pixels.dtype}" * (pixels.dtype != "uint8")
            kinds[size_text(pixels.shape) + depth].append(label)
        if len(kinds) > 1:
            told = "; ".join(f"{kind} in {_some(labels)}" for kind, labels in kinds.items())
            raise InputError(f"--join needs frames of one size and depth, but they are {told}.")
        self.expected, self._checked = sum(source.expected or 0 for source in sources) or None, True


def part_at(parts: Sequence[Part], frame: int) -> int:
    return bisect_right(parts, frame, key=lambda part: part.first) - 1


def _some(labels: list[str]) -> str:
    return ", ".join(labels[:NAMED]) + f" and {len(labels) - NAMED:,} more" * (len(labels) > NAMED)
