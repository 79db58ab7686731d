"""What every writer is given, and what it must do.

Stretches of frames are separated apart, perhaps on different machines. So a writer first leaves a
piece in each stretch's folder, and when all are there it joins them into its result.
"""

from collections.abc import Generator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from fgbg.core.options import Options, Outputs
from fgbg.outputs.analysis_result import AnalysisResult
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.fitting import Fitter
from fgbg.pipeline.reader import Reader, Segment

# The folder of a stretch's second pieces, within that of its first.
SECOND = "second"


@dataclass(frozen=True, eq=False)
class Context:
    """What one job's writers share."""

    fitter: Fitter
    outputs: Outputs
    frames: range
    """The numbers in the source of all the segments' frames."""
    source_name: str
    model_name: str | None
    sweep: Path | None = None
    """Where `fgbg sweep` would have left its table for this source."""

    @property
    def reader(self) -> Reader:
        return self.fitter.reader

    @property
    def options(self) -> Options:
        return self.fitter.options


@dataclass(eq=False)
class PartialResults:
    """The finished work, and the folder into which it is joined."""

    segments: list[Segment]
    fits: list[Path]
    """For each segment, a model file that holds its background."""
    folders: list[Path]
    """For each of `stretches`."""
    found: AnalysisResult
    results: Path
    warnings: list[str]
    """A writer may add to them."""

    @property
    def chunks(self) -> list[Segment]:
        return [chunk for segment in self.segments for chunk in segment.chunks]

    @property
    def scratch(self) -> Path:
        """A folder for files that are not published."""
        return self.folders[0].parent

    @property
    def longest_fit(self) -> Path:
        """The model file whose scene stands for the source."""
        return self.fits[int(np.argmax([len(segment) for segment in self.segments]))]

    @cached_property
    def times(self) -> np.ndarray:
        """Of all the frames."""
        return np.concatenate([segment.times for segment in self.segments])


class BatchConsumer(Protocol):
    def __call__(self, batch: Batch, /) -> None:
        """Takes a stretch's next frames."""


class Writer:
    every_frame = False
    """Whether it needs every frame's detections. If no writer does, fewer frames are looked at."""
    second_pass = False
    """Whether it has a `second_piece`."""

    def __init__(self, context: Context) -> None:
        self.context = context

    def writes(self, name: str) -> bool:
        """Whether it may put an entry of this name in the results folder."""
        return False

    @contextmanager
    def partial_result(self, chunk: Segment, folder: Path) -> Generator[BatchConsumer, None, None]:
        """The piece is complete when the block ends."""
        yield lambda batch: None

    def second_pass_partial(
        self, chunk: Segment, folder: Path, first: Path, found: AnalysisResult
    ) -> AbstractContextManager[BatchConsumer]:
        """The same for a piece that needs the tracks. Its `first` piece is in that folder."""
        raise NotImplementedError

    def join(self, partials: PartialResults) -> None:
        raise NotImplementedError
