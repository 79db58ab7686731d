"""One source's work, and the folder of its unfinished results, which survives a kill.

Both can be sent to another process.
"""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.files import atomic_write
from fgbg.core.options import Options, Outputs
from fgbg.core.progress import Progress, ignore_progress
from fgbg.io.packet_index import PacketIndex
from fgbg.io.recording import Part, Recording
from fgbg.outputs.registry import job_sinks
from fgbg.outputs.sink import Sink
from fgbg.outputs.workspace import remove
from fgbg.pipeline.fitting import Fitter
from fgbg.pipeline.model import load
from fgbg.pipeline.reader import Segment
from fgbg.pipeline.segments import with_visits

# The version of the work folder's layout. Raise it when the files change, so that no run resumes
# from an incompatible folder.
LAYOUT = 6

_SEGMENTS_FILE = "segments.npz"
_WARNINGS_FILE = "warnings.json"


@dataclass(frozen=True)
class Job:
    """The input, options and outputs of one run of `separate`."""

    input: Path
    options: Options
    outputs: Outputs
    model: Path | None = None
    threads: int | None = None
    recording: Recording | None = None
    """The files to join, with `--join`. `input` then only gives the results their name."""
    sweep: Path | None = None
    progress: Progress = field(default=ignore_progress, compare=False)

    @cached_property
    def fitter(self) -> Fitter:
        """The job's fitter. Its first use opens the source and checks the options against it."""
        model = load(self.model) if self.model else None
        return Fitter(self.recording or self.input, self.options, model, self.progress)

    @property
    def sinks(self) -> list[type[Sink]]:
        return job_sinks(self.options, self.outputs)

    @property
    def option_files(self) -> list[Path]:
        """The image files that the options name."""
        masks = self.options.masks
        zones = (region for _, region in self.options.analytics.zones)
        named = [*masks.regions, *masks.ignored, *zones, self.options.plate]
        return [value for value in named if isinstance(value, Path)]

    def portable(self) -> "Job":
        """Return a copy with no open source, whose paths are valid in any working directory."""
        masks = self.options.masks
        roi = list(map(_absolute, masks.regions))
        ignore = list(map(_absolute, masks.ignored))
        analytics = self.options.analytics
        zones = tuple((name, _absolute(region)) for name, region in analytics.zones)
        options = replace(
            self.options,
            masks=replace(masks, roi=roi, ignore=ignore),
            plate=self.options.plate and self.options.plate.absolute(),
            analytics=replace(analytics, zones=zones),
        )
        model = self.model and self.model.absolute()
        recording = self.recording and self.recording.with_absolute_paths()
        source = self.input.absolute()
        return Job(source, options, self.outputs, model, self.threads, recording, self.sweep)


def _absolute(region: object) -> object:
    return region.absolute() if isinstance(region, Path) else region


@dataclass(frozen=True)
class Work:
    """The folder that holds a job's segments, fitted backgrounds and partial results."""

    path: Path
    run: str = field(default_factory=lambda: uuid.uuid4().hex)
    """An id that distinguishes runs in the same folder, for workers that serve several runs."""

    def __reduce__(self) -> tuple[type["Work"], tuple[Path, str]]:
        """Pickle without the cached segments, which take megabytes for a long recording."""
        return Work, (self.path, self.run)

    @property
    def is_divided(self) -> bool:
        return (self.path / _SEGMENTS_FILE).exists()

    @property
    def can_be_resumed(self) -> bool:
        return any(self.path.glob("segment-*"))

    @property
    def analysis(self) -> Path:
        """The folder of the object half's tables."""
        return self.path / "analysis"

    def fit(self, segment: int) -> Path:
        """Return the folder of a segment's background."""
        return self.path / f"fit-{segment}"

    def chunk(self, segment: int, chunk: int) -> Path:
        """Return the folder of a chunk's partial results."""
        return self.path / f"segment-{segment}-{chunk}"

    @cached_property
    def chunks(self) -> list[tuple[int, int]]:
        """Each chunk's segment number, and its number within that segment."""
        return [
            (number, chunk)
            for number, segment in enumerate(self.segments)
            for chunk in range(len(segment.chunks))
        ]

    @property
    def frames(self) -> range:
        """The source's frame numbers, over all the segments."""
        return range(self.segments[0].first, self.segments[-1].numbers.stop)

    def save_segments(self, segments: list[Segment], diagnostics: Diagnostics) -> None:
        def rows(spans: list[Segment]) -> list[tuple[int, ...]]:
            return [
                (
                    span.first,
                    len(span),
                    span.mark or 0,
                    span.mark is not None,
                    span.cut,
                    span.arrived,
                )
                for span in spans
            ]

        save_warnings(self.path, diagnostics)
        packet_index = segments[0].packet_index
        with atomic_write(self.path / _SEGMENTS_FILE) as draft:
            np.savez(
                draft,
                segments=rows(segments),
                chunks=rows([chunk for segment in segments for chunk in segment.chunks]),
                fits=[(segment.visits or [segment])[0].first for segment in segments],
                times=np.concatenate([segment.times for segment in segments]),
                parts=segments[0].parts,
                stamps=packet_index.stamps if packet_index else [],
                keys=packet_index.keys if packet_index else [],
            )

    @cached_property
    def segments(self) -> list[Segment]:
        with np.load(self.path / _SEGMENTS_FILE) as file:
            saved = dict(file)
        parts = [Part(int(first), time) for first, time in saved["parts"].tolist()]
        index = PacketIndex(saved["stamps"], saved["keys"]) if len(saved["keys"]) else None

        def from_row(
            first: int, length: int, mark: int, has_mark: bool, cut: int, arrived: int
        ) -> Segment:
            times = saved["times"][first - saved["segments"][0, 0] :][:length]
            return Segment(first, times, mark if has_mark else None, parts, index, (), cut, arrived)

        segments = [from_row(*row) for row in saved["segments"].tolist()]
        chunks = [from_row(*row) for row in saved["chunks"].tolist()]
        segments = [
            replace(segment, chunks=[chunk for chunk in chunks if chunk.first in segment.numbers])
            for segment in segments
        ]
        return with_visits(segments, saved["fits"].tolist())

    @contextmanager
    def drafting(self, folder: Path) -> Iterator[Path]:
        """Yield a draft folder, which is renamed to `folder` when the block succeeds.

        If two workers draft the same folder, the first to finish wins.
        """
        draft = self.path / f"draft-{uuid.uuid4().hex}"
        draft.mkdir()
        try:
            yield draft
            try:
                draft.rename(folder)
            except OSError:
                if not folder.is_dir():
                    raise
        finally:
            remove(draft)


def save_warnings(folder: Path, diagnostics: Diagnostics) -> None:
    """Store a step's warnings with its results, so that a resumed run still reports them."""
    (folder / _WARNINGS_FILE).write_text(json.dumps(diagnostics.warnings))


def load_warnings(folders: list[Path]) -> Diagnostics:
    diagnostics = Diagnostics()
    for folder in folders:
        for warning in json.loads((folder / _WARNINGS_FILE).read_text()):
            diagnostics.warn(warning)
    return diagnostics
