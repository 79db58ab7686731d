"""The interface of an output, for both `separate` and `watch`."""

import csv
import shutil
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fgbg.analytics.event import Event
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.options import Options, Outputs
from fgbg.outputs.workspace import link
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.reader import Reader, Segment
from fgbg.pipeline.region import Layout
from fgbg.pipeline.tables import RecordingResults, Results

# The subfolder of a chunk's folder into which the sinks of the second pass write.
SECOND_PASS_FOLDER = "second"
# A record's header holds the frame index and the length of the content in bytes.
_RECORD_HEADER = struct.Struct("<qI")


class Chunk(NamedTuple):
    """The frames of a recording that one worker separates."""

    first: int
    times: np.ndarray
    folder: Path
    """Where the chunk's partial results are, once its first pass has finished."""


@dataclass(frozen=True)
class Context:
    """What a sink knows of its run."""

    options: Options
    outputs: Outputs
    layout: Layout
    diagnostics: Diagnostics
    frames: range = range(0)
    """The frame numbers of the whole recording. A watch does not know them."""
    chunk: Chunk | None = None
    """The frames that the sink is given, if they are a chunk of a recording."""


class Folder:
    """The folder into which sinks write."""

    is_live = False
    """Whether this is the folder of a watch, to which later runs add."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def add_rows(self, name: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Add rows to a CSV table. The first call creates the table, even without rows."""
        path = self.path / name
        with path.open("a", newline="", encoding="utf-8", errors="backslashreplace") as file:
            writer = csv.writer(file)
            if not file.tell():
                writer.writerow(columns)
            writer.writerows(map(escape_formulas, rows))

    def event_files(self, event: Event) -> dict[str, Path]:
        """Return the files that a watch has for an event, by their columns in `events.csv`."""
        return {}


@dataclass(eq=False)
class FinishedJob:
    """A job whose chunks have all been separated and analysed."""

    reader: Reader
    segments: list[Segment]
    chunks: list[Chunk]
    fits: list[Path]
    """The model file that holds each segment's background."""
    results: RecordingResults
    scratch: Path
    """A folder for files that are not published."""
    source_name: str
    model_name: str | None
    sweep: Path | None
    """Where `fgbg sweep` would have left its table for this source."""
    clip_leads: dict[str, float] = field(default_factory=dict)
    """For each clip's stem, the seconds by which it begins early in order to reach a key frame."""

    @property
    def longest_fit(self) -> Path:
        """The model file of the longest segment, whose scene represents the whole source."""
        return self.fits[int(np.argmax([len(segment) for segment in self.segments]))]

    @cached_property
    def times(self) -> np.ndarray:
        """The timestamps of all the frames."""
        return np.concatenate([segment.times for segment in self.segments])

    def partials(self, name: str) -> list[Path]:
        """Return the path of this name in each chunk's folder."""
        return [chunk.folder / name for chunk in self.chunks]


class Sink(ExitStack):
    """The base class of outputs. A subclass overrides whichever methods it needs.

    In a watch, one instance is given the frames and the results as they come.

    In a job, each chunk has an instance of its own, perhaps on another machine. That instance is
    given the chunk's frames, and writes a partial result into the chunk's folder. A last instance,
    whose folder is published, is then given all the results, and joins the partial results.

    Every instance is closed at the end, along with whatever it has passed to `enter_context`.
    """

    name: ClassVar[str]
    """The file or subfolder that the sink writes."""
    every_frame = False
    """Whether the sink needs every frame's detections. If no sink does, frames are sampled."""
    second_pass = False
    """Whether a job's chunks are read again for this sink, so that it gets the results first."""

    def __init__(self, context: Context, folder: Folder) -> None:
        super().__init__()
        self.context = context
        self.folder = folder
        self.path = folder.path / self.name

    @classmethod
    def writes(cls, name: str) -> bool:
        """Return whether the sink may put an entry of this name in a job's results."""
        return name == cls.name

    def write_frames(self, batch: Batch) -> None:
        """Take the next frames, with their backgrounds, masks and detections."""

    def write_results(self, results: Results) -> None:
        """Take events, crossings and visits that have finished."""

    def join(self, job: FinishedJob) -> None:
        """Join the chunks' partial results. By default, folders and CSV tables are merged."""
        for partial in job.partials(self.name):
            if partial.is_dir():
                self.path.mkdir(exist_ok=True)
                for file in partial.iterdir():
                    link(file, self.path / file.name)
            elif partial.exists():
                with partial.open("rb") as source, self.path.open("ab") as target:
                    if target.tell() and self.path.suffix == ".csv":
                        source.readline()  # Skip the header.
                    shutil.copyfileobj(source, target)


def is_formula(text: str) -> bool:
    """Return whether a spreadsheet would take a cell's text for a formula."""
    return text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))


def escape_formulas(cells: Iterable[Any]) -> list[Any]:
    """Put an apostrophe before each text that a spreadsheet would take for a formula."""
    return [f"'{cell}" if isinstance(cell, str) and is_formula(cell) else cell for cell in cells]


def append_records(path: Path, records: Iterable[tuple[int, bytes]]) -> None:
    """Append pairs of a frame index and some bytes to a partial result."""
    with path.open("ab") as file:
        for frame, content in records:
            file.write(_RECORD_HEADER.pack(frame, len(content)) + content)


def read_records(paths: Iterable[Path]) -> Iterator[tuple[int, bytes]]:
    """Yield the records that `append_records` has stored in these files, in order."""
    for path in paths:
        with path.open("rb") as file:
            while header := file.read(_RECORD_HEADER.size):
                frame, length = _RECORD_HEADER.unpack(header)
                yield frame, file.read(length)
