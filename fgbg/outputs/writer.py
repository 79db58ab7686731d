"""What every writer is given, and what it must do.

Segments are separated apart, perhaps on different machines. So a writer first leaves a piece in
each segment's folder, and when all are there it joins them into its result.
"""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from fgbg.events.clutter import Clutter
from fgbg.events.event import Event
from fgbg.options import Options, Outputs
from fgbg.separation.engine import Batch
from fgbg.separation.fitting import Fitter
from fgbg.separation.reader import Reader, Segment
from fgbg.tracking.table import CHUNK, ROW


@dataclass(frozen=True, eq=False)
class Context:
    """What one job's writers share."""

    fitter: Fitter
    outputs: Outputs
    frames: range
    """The numbers in the source of all the segments' frames."""
    source_name: str
    model_name: str | None
    alone: bool
    """Whether one process does all the job's work, with one set of writers."""

    @property
    def reader(self) -> Reader:
        return self.fitter.reader

    @property
    def options(self) -> Options:
        return self.fitter.options


@dataclass(frozen=True)
class Findings:
    """What happened in the source."""

    events: list[Event]
    set_aside: list[Clutter]
    rows_file: Path
    leads: dict[str, float] = field(default_factory=dict)
    """By a clip's stem, the seconds by which it begins early, at a key frame."""

    def rows(self) -> Iterator[np.ndarray]:
        """The rows of `tracks.csv`, some thousands at a time."""
        with self.rows_file.open("rb") as file:
            while chunk := file.read(CHUNK * ROW.itemsize):
                yield np.frombuffer(chunk, ROW)


@dataclass(eq=False)
class Pieces:
    """The finished segments, and the folder into which their pieces are joined."""

    segments: list[Segment]
    folders: list[Path]
    results: Path
    warnings: list[str]
    """A writer may add to them."""
    found: Findings = field(init=False)
    """The events' writer leaves them for those after it."""

    @property
    def scratch(self) -> Path:
        """A folder for files that are not published."""
        return self.folders[0].parent

    @cached_property
    def times(self) -> np.ndarray:
        """Of all the frames."""
        return np.concatenate([segment.times for segment in self.segments])


class Taker(Protocol):
    def __call__(self, batch: Batch, /) -> None:
        """Takes a segment's next frames."""


class Writer:
    def __init__(self, context: Context) -> None:
        self.context = context

    def writes(self, name: str) -> bool:
        """Whether it may put an entry of this name in the results folder."""
        return False

    @contextmanager
    def piece(self, segment: Segment, folder: Path) -> Generator[Taker, None, None]:
        """The piece is complete when the block ends."""
        yield lambda batch: None

    def join(self, pieces: Pieces) -> None:
        raise NotImplementedError
