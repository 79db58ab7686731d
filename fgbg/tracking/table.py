"""A table of tracks. Its rows are kept in a file, so a long recording needs little memory."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import BinaryIO, NamedTuple

import numpy as np

from fgbg.core.boxes import Box

# The NumPy record type of a row of `tracks.csv`.
ROW = np.dtype(
    [
        ("frame", np.int64),
        ("time", np.float64),
        *((name, np.int32) for name in ("track", "x", "y", "width", "height")),
        ("centroid_x", np.float64),
        ("centroid_y", np.float64),
        ("area", np.int32),
        ("observed", np.int8),
    ]
)
# The record type of a row of a `TrackTable`. It adds to `ROW` whether the object moved, and whether
# it shared a detection with another.
TABLE_ROW = np.dtype([*ROW.descr, ("moving", "?"), ("merged", "?")])
# The number of rows of a `TrackTable` that are read from its store at once.
ROWS_PER_READ = 8192


class _Block(NamedTuple):
    """Consecutive rows of one track in the store."""

    first_frame: int
    track: int
    offset: int
    length: int


class TrackTable(Mapping[int, np.ndarray]):
    """Maps each track's number to its rows, as an array of `TABLE_ROW` in the order of frames.

    Several tables can share one `store`, since rows are only ever appended to it.
    """

    def __init__(self, store: BinaryIO) -> None:
        self.store = store
        self._blocks: dict[int, list[_Block]] = {}
        self.colours: dict[int, np.ndarray] = {}
        """The colour descriptor of each track whose colours are known."""

    def append(self, track: int, rows: np.ndarray) -> None:
        """Add rows to a track, after those that it has."""
        for start in range(0, len(rows), ROWS_PER_READ):
            part = rows[start : start + ROWS_PER_READ]
            offset = self.store.seek(0, os.SEEK_END)
            self.store.write(part.tobytes())
            block = _Block(int(part["frame"][0]), track, offset, len(part))
            self._blocks.setdefault(track, []).append(block)

    def with_tracks(self, tracks: Iterable[np.ndarray]) -> "TrackTable":
        """Return a new table in the same store, with these tracks' rows numbered from 1."""
        table = TrackTable(self.store)
        for number, rows in enumerate(tracks, 1):
            table.append(number, rows)
        return table

    def __getitem__(self, track: int) -> np.ndarray:
        return np.concatenate([self._read_block(block) for block in self._blocks[track]])

    def __contains__(self, track: object) -> bool:
        return track in self._blocks

    def __iter__(self) -> Iterator[int]:
        """Yield the tracks' numbers in order of appearance."""
        return iter(sorted(self._blocks, key=lambda track: self._blocks[track][0]))

    def __len__(self) -> int:
        return len(self._blocks)

    def by_frame(self) -> Iterator[np.ndarray]:
        """Yield all the rows sorted by frame and track, in at least one array of whole frames."""
        held, unsorted = [np.empty(0, TABLE_ROW)], 0
        for block in sorted(block for blocks in self._blocks.values() for block in blocks):
            if unsorted >= ROWS_PER_READ:
                rows = np.concatenate(held)
                is_complete = rows["frame"] < block.first_frame
                held, unsorted = [rows[~is_complete]], 0
                if is_complete.any():
                    yield _sort_by_frame_and_track(rows[is_complete])
            held.append(self._read_block(block))
            unsorted += block.length
        yield _sort_by_frame_and_track(np.concatenate(held))

    def rows(self) -> Iterator[np.ndarray]:
        """Yield the rows of `tracks.csv`, as arrays of `ROW`."""
        return (rows[list(ROW.names or ())].astype(ROW) for rows in self.by_frame())

    def _read_block(self, block: _Block) -> np.ndarray:
        self.store.seek(block.offset)
        rows = np.frombuffer(self.store.read(block.length * TABLE_ROW.itemsize), TABLE_ROW).copy()
        rows["track"] = block.track
        return rows


def _sort_by_frame_and_track(rows: np.ndarray) -> np.ndarray:
    return rows[np.lexsort((rows["track"], rows["frame"]))]


def corners_of(rows: np.ndarray) -> np.ndarray:
    """Return the left, top, right and bottom of each row's box, with shape (rows, 4)."""
    x, y = rows["x"], rows["y"]
    return np.column_stack([x, y, x + rows["width"], y + rows["height"]]).astype(float)


def hull_of(rows: np.ndarray) -> Box:
    """Return the box around the boxes of one or more rows."""
    corners = corners_of(rows)
    return Box(*corners[:, :2].min(axis=0).tolist(), *corners[:, 2:].max(axis=0).tolist())
