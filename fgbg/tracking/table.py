"""The rows of `tracks.csv`. A file can wait a little, to fill gaps and to leave out clutter."""

import math
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from fgbg.boxes import Box
from fgbg.tracking.settings import TRACKER
from fgbg.tracking.track import Track

ROW = np.dtype(
    [
        ("frame", np.int64),
        ("time", np.float64),
        *((name, np.int32) for name in ("track", "x", "y", "width", "height")),
        ("centroid_x", np.float64),
        ("centroid_y", np.float64),
        ("area", np.int32),
    ]
)
# Rows that are read at once.
CHUNK = 8192

# The four sides of a box, the centroid and the area.
_Place = tuple[float, ...]


class TrackTable:
    """Rows go to `store`, so that memory holds only a few seconds and the kept ids."""

    def __init__(self, shape: tuple[int, ...], store: BinaryIO) -> None:
        self._shape, self._store = shape, store
        self._held: dict[int, tuple[float, dict[Track, _Place]]] = {}
        """By frame, for as long as it takes to lose a track, and as long again to find it."""
        self._unbroken: set[int] = set()
        """The ids of the confirmed tracks in the latest frame."""
        self._kept: set[int] = set()

    def add(self, frame: int, time: float, seen: list[Track]) -> None:
        places = ((track, track.detection) for track in seen)
        self._held[frame] = time, {key: (*one.box, one.x, one.y, one.area) for key, one in places}
        confirmed = [track for track in seen if track.confirmed]
        for track in confirmed:
            if track.id not in self._unbroken:
                self._interpolate(track)
        self._unbroken = {track.id for track in confirmed}
        while len(self._held) > 6 * TRACKER.lost_frames:
            if time - self._held[oldest := next(iter(self._held))][0] <= 2 * TRACKER.lost_seconds:
                break
            self._write(oldest)

    def keep(self, track: Track) -> None:
        """Only the tracks that are named here get rows."""
        self._kept.add(track.id)

    def rows(self) -> Iterator[np.ndarray]:
        """After the last frame: arrays of ROW, by frame and track. Tracks count from 1."""
        for frame in list(self._held):
            self._write(frame)
        rows, done, span = np.empty(0, ROW), -math.inf, 2 * TRACKER.smoothing_seconds
        for chunk in self._numbered():
            # Rows are smoothed once those around them are there, and kept for those after them.
            rows = np.concatenate([rows[rows["time"] > done - span], chunk])
            ready = rows["time"].max(initial=-math.inf) - span
            yield _smoothed(rows, done, ready, self._shape)
            done = ready
        yield _smoothed(rows, done, math.inf, self._shape)

    def _numbered(self) -> Iterator[np.ndarray]:
        self._store.seek(0)
        numbers: dict[int, int] = {}
        while chunk := self._store.read(CHUNK * ROW.itemsize):
            rows = np.frombuffer(chunk, ROW)
            rows = rows[[id in self._kept for id in rows["track"].tolist()]]
            rows["track"] = [
                numbers.setdefault(id, len(numbers) + 1) for id in rows["track"].tolist()
            ]
            yield rows

    def _interpolate(self, track: Track) -> None:
        """Fills the frames still held in which it was out of sight."""
        gap, end_time, end = [], 0.0, _Place()
        for time, places in reversed(self._held.values()):
            start = places.get(track)
            if start is None and time < track.born:  # It may have taken a lost track's id.
                start = next((place for one, place in places.items() if one.id == track.id), None)
            if start is None:
                gap.append((time, places))
                continue
            for between, unseen in gap:
                share = (between - time) / (end_time - time)
                unseen[track] = tuple(a + share * (b - a) for a, b in zip(start, end, strict=True))
            gap, end_time, end = [], time, start

    def _write(self, frame: int) -> None:
        time, places = self._held.pop(frame)
        rows = [
            (
                frame,
                round(time, 3),
                track.id,
                *Box(*box).xywh(),
                round(x, 2),
                round(y, 2),
                round(area),
            )
            for track, (*box, x, y, area) in places.items()
            if track.confirmed or track.id in self._kept
        ]
        if rows:
            self._store.write(np.array(rows, ROW).tobytes())


def _smoothed(rows: np.ndarray, after: float, until: float, shape: tuple[int, ...]) -> np.ndarray:
    """The rows between these times, by frame and track, with each box's size averaged over the
    frames around it. Its centre gives way only as far as keeps one edge where it was."""
    rows = rows[np.lexsort((rows["frame"], rows["track"]))]
    count, places = len(rows), np.arange(len(rows))
    frames, tracks, times = rows["frame"], rows["track"], rows["time"]
    reach = np.zeros(count, int)
    for way in range(1, min(TRACKER.smoothing_frames, (count - 1) // 2) + 1):
        before, behind = slice(None, -2 * way), slice(2 * way, None)
        whole = (tracks[before] == tracks[behind]) & (frames[behind] - frames[before] == 2 * way)
        reach[way:-way] += whole & (
            times[behind] - times[before] <= 2 * TRACKER.smoothing_seconds + 1e-3
        )

    def mean(values: np.ndarray) -> np.ndarray:
        sums = np.cumsum(np.r_[0, values])
        return (sums[places + reach + 1] - sums[places - reach]) / (2 * reach + 1)

    for corner, side, room in (("x", "width", shape[1]), ("y", "height", shape[0])):
        start, length = rows[corner], np.rint(mean(rows[side]))
        wish = np.rint(mean(2 * start + rows[side]) / 2 - length / 2)
        other = start + rows[side] - length
        wish = wish.clip(np.minimum(start, other), np.maximum(start, other))
        rows[corner], rows[side] = wish.clip(0, room - length), length
    rows = rows[(after < times) & (times <= until)]
    return rows[np.lexsort((rows["track"], rows["frame"]))]
