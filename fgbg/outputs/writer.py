"""The interface of a writer, and the data that every writer is given.

Chunks of frames are separated independently, perhaps on different machines. A writer therefore
first stores a partial result in each chunk's folder, and joins the partial results into its output
once all of them exist.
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

# The subfolder of a chunk's folder that holds the partial results of the second pass.
SECOND_PASS_FOLDER = "second"


@dataclass(frozen=True, eq=False)
class Context:
    """The data that all the writers of one job share."""

    fitter: Fitter
    outputs: Outputs
    frames: range
    """The source's frame numbers, over all the segments."""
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
    """The finished work on all the chunks, and the folder that receives the outputs."""

    segments: list[Segment]
    fits: list[Path]
    """The model file that holds each segment's background."""
    folders: list[Path]
    """The folder of each chunk's partial results, in the order of `chunks`."""
    analysis: AnalysisResult
    results: Path
    warnings: list[str]
    """The job's warnings, to which a writer may add."""

    @property
    def chunks(self) -> list[Segment]:
        return [chunk for segment in self.segments for chunk in segment.chunks]

    @property
    def scratch(self) -> Path:
        """A folder for files that are not published."""
        return self.folders[0].parent

    @property
    def longest_fit(self) -> Path:
        """The model file of the longest segment, whose scene represents the whole source."""
        return self.fits[int(np.argmax([len(segment) for segment in self.segments]))]

    @cached_property
    def times(self) -> np.ndarray:
        """The timestamps of all the frames."""
        return np.concatenate([segment.times for segment in self.segments])


class BatchConsumer(Protocol):
    def __call__(self, batch: Batch, /) -> None:
        """Process the next batch of a chunk's frames."""


class Writer:
    """The base class of outputs. A subclass is listed in `registry.create_writers`."""

    every_frame = False
    """Whether the writer needs every frame's detections. If no writer does, frames are sampled."""
    second_pass = False
    """Whether the writer implements `second_pass_partial`."""

    def __init__(self, context: Context) -> None:
        self.context = context

    def writes(self, name: str) -> bool:
        """Return whether the writer may put an entry of this name in the results folder."""
        return False

    @contextmanager
    def partial_result(self, chunk: Segment, folder: Path) -> Generator[BatchConsumer, None, None]:
        """Yield a function that writes the chunk's batches to a partial result in `folder`.

        The partial result is complete when the block ends.
        """
        yield lambda batch: None

    def second_pass_partial(
        self, chunk: Segment, folder: Path, first_pass_folder: Path, analysis: AnalysisResult
    ) -> AbstractContextManager[BatchConsumer]:
        """Like `partial_result`, for a partial result that needs the finished tracks.

        `first_pass_folder` holds the chunk's partial results from the first pass.
        """
        raise NotImplementedError

    def join(self, partials: PartialResults) -> None:
        """Write the finished output into `partials.results`."""
        raise NotImplementedError
