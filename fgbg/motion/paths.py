"""The rows of `tracks.csv`. A file can wait a little, to fill gaps and to leave out specks."""

import math
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from fgbg.motion.movement import Moment
from fgbg.motion.sightings import Box, Spot
from fgbg.motion.track import Track
from fgbg.motion.tracker import PATIENCE, Step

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
# Seconds, and at least frames, for which rows are held back: a gap, and the time to be sure of it.
AHEAD, AHEAD_FRAMES = 2 * PATIENCE, 12
# Seconds, and at most frames, to each side over which a box is steadied: a step of a walker, or the
# time behind a post.
STEADYING, STEADYING_FRAMES = 0.3, 10
# Rows that are read at once.
CHUNK = 8192


class Paths:
    """Rows go to `store`, so that memory holds only a few seconds, and a number for each mover."""

    def __init__(self, shape: tuple[int, ...], store: BinaryIO) -> None:
        self._shape, self._store = shape, store
        self._held: dict[int, tuple[float, dict[Track, Spot]]] = {}
        self._unbroken: set[int] = set()
        """The keys of the confirmed tracks in the latest frame."""
        self._movers: set[int] = set()

    def add(self, frame: int, time: float, step: Step) -> None:
        self._held[frame] = time, {track: track.spot for track in step.seen}
        confirmed = [track for track in step.seen if track.confirmed]
        for track in confirmed:
            if track.key not in self._unbroken:
                self._bridge(track, frame)
        self._unbroken = {track.key for track in confirmed}
        while len(self._held) > AHEAD_FRAMES and time - next(iter(self._held.values()))[0] > AHEAD:
            self._write(next(iter(self._held)))

    def moved(self, movers: list[Track]) -> None:
        self._movers.update(track.key for track in movers)

    def rows(self) -> Iterator[np.ndarray]:
        """After the last frame: arrays of ROW, by frame and track. Tracks count from 1."""
        for frame in list(self._held):
            self._write(frame)
        rows, done = np.empty(0, ROW), -math.inf
        for chunk in self._numbered():
            # Rows are steadied once those around them are there, and kept for those after them.
            rows = np.concatenate([rows[rows["time"] > done - 2 * STEADYING], chunk])
            ready = rows["time"].max(initial=-math.inf) - 2 * STEADYING
            yield _steadied(rows, done, ready, self._shape)
            done = ready
        yield _steadied(rows, done, math.inf, self._shape)

    def _numbered(self) -> Iterator[np.ndarray]:
        self._store.seek(0)
        numbers: dict[int, int] = {}
        while chunk := self._store.read(CHUNK * ROW.itemsize):
            rows = np.frombuffer(chunk, ROW)
            rows = rows[[key in self._movers for key in rows["track"].tolist()]]
            keys = rows["track"].tolist()
            rows["track"] = [numbers.setdefault(key, len(numbers) + 1) for key in keys]
            yield rows

    def _bridge(self, track: Track, frame: int) -> None:
        """Fills the frames still held in which it was out of sight."""
        end = Moment(frame, self._held[frame][0], track.spot)
        for earlier in range(frame - 1, next(iter(self._held)) - 1, -1):
            time, spots = self._held[earlier]
            if spot := next((spot for one, spot in spots.items() if one.key == track.key), None):
                start = Moment(earlier, time, spot)
                for gap in range(earlier + 1, end.frame):
                    self._held[gap][1][track] = _between(start, end, self._held[gap][0])
                end = start

    def _write(self, frame: int) -> None:
        time, spots = self._held.pop(frame)
        rows = [
            (frame, round(time, 3), track.key, *box.whole(), round(x, 2), round(y, 2), round(area))
            for track, (box, x, y, area) in spots.items()
            if track.confirmed or track.key in self._movers
        ]
        if rows:
            self._store.write(np.array(rows, ROW).tobytes())


def _steadied(rows: np.ndarray, after: float, until: float, shape: tuple[int, ...]) -> np.ndarray:
    """The rows between these times, by frame and track, with each box's size averaged over the
    frames around it. Its middle gives way only as far as keeps one edge where it was."""
    rows = rows[np.lexsort((rows["frame"], rows["track"]))]
    count, places = len(rows), np.arange(len(rows))
    frames, tracks, times = rows["frame"], rows["track"], rows["time"]
    reach = np.zeros(count, int)
    for way in range(1, min(STEADYING_FRAMES, (count - 1) // 2) + 1):
        before, behind = slice(None, -2 * way), slice(2 * way, None)
        whole = (tracks[before] == tracks[behind]) & (frames[behind] - frames[before] == 2 * way)
        reach[way:-way] += whole & (times[behind] - times[before] <= 2 * STEADYING + 1e-3)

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


def _between(start: Moment, end: Moment, time: float) -> Spot:
    share = (time - start.time) / (end.time - start.time)
    ends = ((*moment.spot.box, *moment.spot[1:]) for moment in (start, end))
    *box, x, y, area = (a + share * (b - a) for a, b in zip(*ends, strict=True))
    return Spot(Box(*box), x, y, area)
