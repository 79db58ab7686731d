"""What every writer is given, and what it must do.

Segments are separated apart, perhaps on different machines. So a writer first leaves a piece in
each segment's folder, and when all are there it joins them into its result.
"""

from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from fgbg.options import Options, Outputs
from fgbg.separation.fitting import Fitter
from fgbg.separation.frame import Batch
from fgbg.separation.reader import Reader, Segment


@dataclass(frozen=True, eq=False)
class Context:
    """What one job's writers share."""

    fitter: Fitter
    outputs: Outputs
    frames: range
    """The numbers in the source of all the segments' frames."""
    source_name: str
    model_name: str | None

    @property
    def reader(self) -> Reader:
        return self.fitter.reader

    @property
    def options(self) -> Options:
        return self.fitter.options


@dataclass(frozen=True, eq=False)
class Pieces:
    """The finished segments, and the folder into which their pieces are joined."""

    segments: list[Segment]
    folders: list[Path]
    results: Path
    warnings: list[str]
    """A writer may add to them."""
    found: dict[str, Any] = field(default_factory=dict)
    """What a writer has worked out for those after it."""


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
