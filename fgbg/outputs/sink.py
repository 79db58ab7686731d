"""The interface of an output, for both `separate` and `watch`."""

import csv
import shutil
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fgbg.analytics.event import Event
from fgbg.background import archive
from fgbg.background.model import Background
from fgbg.core.diagnostics import Diagnostics, Progress
from fgbg.core.options import Options, Outputs
from fgbg.outputs.files import link_or_copy
from fgbg.outputs.overview import Overview
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.layout import Layout
from fgbg.pipeline.reader import Reader
from fgbg.pipeline.results import RecordingResults, Results
from fgbg.pipeline.segments import Segment

# A record's header holds the frame index and the length of the content in bytes.
_RECORD_HEADER = struct.Struct("<qI")


class Context(NamedTuple):
    """What a sink knows of its run. A watch knows neither `frames` nor `times`."""

    options: Options
    outputs: Outputs
    layout: Layout
    diagnostics: Diagnostics
    frames: range = range(0)
    """The frame numbers of the whole recording."""
    times: np.ndarray = np.empty(0)
    """The times of the sink's frames: those of a chunk, or in `join` all of them."""


class Folder:
    """The folder into which sinks write."""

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


class Playable(NamedTuple):
    """A span of the source, from `start` to `end` in seconds, and the video that shows it."""

    address: str
    start: float
    end: float
    offset: float
    """The time in the video at `address` that corresponds to `start`."""


class TrackedJob:
    """What a sink is given once the tracks are known, by `separate` and by `recount` alike."""

    results: RecordingResults
    fits: list[Path]
    """The model file that holds each segment's background."""
    scratch: Path
    """A folder for files that are not published."""
    destination: Path
    """Where the results will be published. Earlier results stay there until all sinks are done."""

    @property
    def segment_lengths(self) -> list[int]:
        """The number of frames in each segment."""
        raise NotImplementedError

    @cached_property
    def main_background(self) -> Background:
        """The background of the longest segment, whose scene represents the whole source."""
        return archive.load(self.fits[int(np.argmax(self.segment_lengths))]).background

    @cached_property
    def overview(self) -> Overview:
        """The tracks' paths, counts and occupancy, which the report and the plots show."""
        return Overview(self.results, self.results.footage.source_shape)


@dataclass(eq=False)
class FinishedJob(TrackedJob):
    """A job whose chunks have all been separated and analysed."""

    reader: Reader
    segments: list[Segment]
    chunks: dict[range, Path]
    """Each chunk's frames, and the folder of its partial results."""
    fits: list[Path]
    results: RecordingResults
    scratch: Path
    destination: Path
    source_name: str
    model_name: str | None
    clips: list[Playable] = field(default_factory=list)
    """The clip of each event, once `ClipSink` has written them."""

    @property
    def segment_lengths(self) -> list[int]:
        return [len(segment.frames) for segment in self.segments]

    def partials(self, name: str) -> list[Path]:
        """Return the path of this name in each chunk's folder."""
        return [folder / name for folder in self.chunks.values()]


@dataclass(eq=False)
class Recount(TrackedJob):
    """The stored tracks of a results folder, counted again."""

    results: RecordingResults
    fits: list[Path]
    scratch: Path
    destination: Path
    summary: dict[str, Any]
    """The earlier `report.json`, with the new settings."""
    retained: set[str]
    """The earlier files and subfolders that stay, unless a sink writes them again."""
    progress: Progress
    open_reader: Callable[[], Reader | None]

    @cached_property
    def reader(self) -> Reader | None:
        """The source, or None after a warning if it is no longer there."""
        return self.open_reader()

    @property
    def segment_lengths(self) -> list[int]:
        return [segment["frames"] for segment in self.summary["segments"]]


class Sink(ExitStack):
    """The base class of outputs. A subclass overrides whichever methods it needs.

    In a watch, one instance is given the frames and the results as they come.

    In a job, each chunk has an instance of its own, perhaps on another machine. That instance is
    given the chunk's frames, and writes a partial result into the chunk's folder. A last instance,
    whose folder is published, is then given all the results, and joins the partial results.

    In a recount, one instance is given the new results, and then `recount` is called.

    Every instance is closed at the end, along with whatever it has passed to `enter_context`.
    """

    name: ClassVar[str]
    """The file or subfolder that the sink writes."""
    every_frame = False
    """Whether the sink needs every frame's detections. If no sink does, frames are sampled."""

    def __init__(self, context: Context, folder: Folder) -> None:
        super().__init__()
        self.context = context
        self.folder = folder
        self.path = folder.path / self.name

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
                    link_or_copy(file, self.path / file.name)
            elif partial.exists():
                with partial.open("rb") as source, self.path.open("ab") as target:
                    if target.tell() and self.path.suffix == ".csv":
                        source.readline()  # Skip the CSV header of every part but the first.
                    shutil.copyfileobj(source, target)

    def recount(self, job: Recount) -> None:
        """Write again whatever `join` wrote. There are no partial results."""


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
