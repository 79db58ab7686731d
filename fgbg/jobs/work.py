"""A job's unfinished work, in a folder that every worker can reach and that outlasts a kill."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from fgbg.core.files import atomic_write
from fgbg.io.packet_index import PacketIndex
from fgbg.io.recording import Part
from fgbg.outputs.workspace import remove
from fgbg.pipeline.reader import Segment
from fgbg.pipeline.segments import with_visits

# Raise it when the folder's files change, so that no run resumes from another layout.
LAYOUT = 4

_SEGMENTS, _WARNINGS = "segments.npz", "warnings.json"


@dataclass(frozen=True)
class Work:
    path: Path
    run: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Tells this run from an earlier one in the same folder, for workers that outlive both."""

    def __reduce__(self) -> tuple[type["Work"], tuple[Path, str]]:
        """Without its segments, which are megabytes for a night."""
        return Work, (self.path, self.run)

    @property
    def is_divided(self) -> bool:
        return (self.path / _SEGMENTS).exists()

    @property
    def can_be_resumed(self) -> bool:
        return any(self.path.glob("segment-*"))

    def fit(self, segment: int) -> Path:
        """The folder of a segment's background."""
        return self.path / f"fit-{segment}"

    def chunk(self, segment: int, chunk: int) -> Path:
        """The folder of a stretch's pieces."""
        return self.path / f"segment-{segment}-{chunk}"

    @cached_property
    def chunks(self) -> list[tuple[int, int]]:
        """Each one's segment, and its number there."""
        return [(n, k) for n, one in enumerate(self.segments) for k in range(len(one.chunks))]

    @property
    def frames(self) -> range:
        """Their numbers in the source."""
        return range(self.segments[0].first, self.segments[-1].numbers.stop)

    def save_segments(self, segments: list[Segment], warnings: list[str]) -> None:
        def rows(some: list[Segment]) -> list[tuple[int, ...]]:
            return [
                (one.first, len(one), one.mark or 0, one.mark is not None, one.cut, one.arrived)
                for one in some
            ]

        save_warnings(self.path, warnings)
        packet_index = segments[0].packet_index
        with atomic_write(self.path / _SEGMENTS) as draft:
            np.savez(
                draft,
                segments=rows(segments),
                chunks=rows([one for segment in segments for one in segment.chunks]),
                fits=[(one.visits or [one])[0].first for one in segments],
                times=np.concatenate([segment.times for segment in segments]),
                parts=segments[0].parts,
                stamps=packet_index.stamps if packet_index else [],
                keys=packet_index.keys if packet_index else [],
            )

    @cached_property
    def segments(self) -> list[Segment]:
        with np.load(self.path / _SEGMENTS) as file:
            saved = dict(file)
        parts = [Part(int(first), time) for first, time in saved["parts"].tolist()]
        index = PacketIndex(saved["stamps"], saved["keys"]) if len(saved["keys"]) else None

        def segment(first: int, length: int, mark: int, marked: bool, *aim: int) -> Segment:
            times = saved["times"][first - saved["segments"][0, 0] :][:length]
            return Segment(first, times, mark if marked else None, parts, index, (), aim[0], aim[1])

        wholes, chunks = (
            [segment(*row) for row in saved[name].tolist()] for name in ("segments", "chunks")
        )
        wholes = [
            replace(whole, chunks=[one for one in chunks if one.first in whole.numbers])
            for whole in wholes
        ]
        return with_visits(wholes, saved["fits"].tolist())

    @contextmanager
    def drafting(self, folder: Path) -> Iterator[Path]:
        """A folder that is there whole or not at all. Making it twice at once is safe."""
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


def save_warnings(folder: Path, warnings: list[str]) -> None:
    (folder / _WARNINGS).write_text(json.dumps(warnings))


def load_warnings(folder: Path) -> list[str]:
    return json.loads((folder / _WARNINGS).read_text())
