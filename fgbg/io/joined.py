"""Read the files of a recording as one source."""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError, option
from fgbg.core.files import format_size
from fgbg.core.images import resize_to
from fgbg.core.options import DEFAULT_FPS
from fgbg.core.picture import Picture
from fgbg.core.text import format_list
from fgbg.io.recording import Part, Recording, part_at
from fgbg.io.source import Source

# Up to this many files are checked when the source opens. More are checked during the first pass,
# because a worker reads only a few of them.
MAX_FILES_CHECKED_AT_ONCE = 20
# A message names at most this many files of one kind.
MAX_NAMED = 3
# Stands for a frame without a seek mark, so that one such file does not disable seeking in all.
_NO_MARK = -(2**63)


class JoinedSource(Source):
    """A source whose frame numbers and times run on across files, at the first file's size."""

    def __init__(
        self, recording: Recording, open_file: Callable[[Path], Source], diagnostics: Diagnostics
    ) -> None:
        self.recording = recording
        self._open_file = open_file
        self._sources: dict[int, Source] = {}
        self._checked = False
        self.parts: Sequence[Part] = [Part(0, 0.0)]
        """Where each file begins. The list grows during reading, unless a caller has set it."""
        files = [
            file
            for path in recording.files
            for file in ([path] if path.is_file() else open_file(path).files)
        ]
        super().__init__(str(recording.name), files, diagnostics)
        for warning in recording.warnings:
            diagnostics.warn(warning)
        self.fps = self.source(0).fps
        self.pixel_aspect = self.source(0).pixel_aspect
        if len(recording.files) <= MAX_FILES_CHECKED_AT_ONCE:
            self._check()

    def source(self, number: int) -> Source:
        """Return the source of one file, which is opened on first use."""
        if number not in self._sources:
            source = self._sources[number] = self._open_file(self.recording.files[number])
            self.untimed = self.untimed or source.untimed
        return self._sources[number]

    def pictures(self, start: int = 0, mark: int | None = None) -> Generator[Picture, None, None]:
        number = part_at(self.parts, start)
        skipped = start - self.parts[number].first
        if mark == _NO_MARK:
            mark = None
        while True:
            source, part = self.source(number), self.parts[number]
            step = 1 / (source.fps or DEFAULT_FPS)
            index = skipped - 1
            time = 0.0
            with closing(source.pictures(skipped, mark)) as pictures:
                for index, picture in enumerate(pictures, skipped):
                    time = index * step if picture.time is None else picture.time
                    frame_mark = _NO_MARK if picture.mark is None else picture.mark
                    entry = picture.entry or index == 0
                    if number:
                        picture = self._at_first_size(picture)
                    yield replace(picture, time=part.time + time, mark=frame_mark, entry=entry)
                    if start == 0 and mark is None:
                        self._check()
            number += 1
            skipped = 0
            mark = None
            if number == len(self.recording.files):
                return
            if number == len(self.parts):
                self.parts = [*self.parts, Part(part.first + index + 1, part.time + time + step)]

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return _first_pixels(self.source(0)).shape[:2]

    def _at_first_size(self, picture: Picture) -> Picture:
        if picture.planar and picture.shape == self._shape:
            return picture
        return replace(picture, pixels=partial(_resized_pixels, picture, self._shape), planar=None)

    def describe(self, index: int) -> str:
        number = part_at(self.parts, index)
        return self.source(number).describe(index - self.parts[number].first)

    def _check(self) -> None:
        """Check that all the files open and have one depth, before hours are spent on the first."""
        if self._checked:
            return
        depths, sizes = defaultdict[str, list[str]](list), defaultdict[str, list[str]](list)
        sources = list(map(self.source, range(len(self.recording.files))))
        for source, label in zip(sources, self.recording.labels(), strict=True):
            pixels = _first_pixels(source)
            depths[pixels.dtype.name].append(label)
            sizes[format_size(pixels.shape)].append(label)
        if len(depths) > 1:
            raise InputError(
                f"{option('--join')} needs frames of one depth, but they are "
                f"{_format_groups(depths)}."
            )
        if len(sizes) > 1:
            self.diagnostics.warn(
                f"The frames are {_format_groups(sizes)}. All take the size of the first."
            )
        self.expected = sum(source.expected or 0 for source in sources) or None
        self._checked = True


def _first_pixels(source: Source) -> np.ndarray:
    with closing(source.pictures()) as pictures:
        if (picture := next(pictures, None)) is None:
            raise InputError(f"{source.name} has no frames.")
        return picture.pixels()


def _resized_pixels(picture: Picture, shape: tuple[int, ...]) -> np.ndarray:
    return resize_to(picture.pixels(), shape)


def _format_groups(groups: dict[str, list[str]]) -> str:
    """Return text such as "64×48 in a.mp4, b.mp4; 32×24 in c.mp4"."""
    return "; ".join(f"{kind} in {format_list(names, MAX_NAMED)}" for kind, names in groups.items())
