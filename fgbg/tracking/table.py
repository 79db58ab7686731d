"""Builds the rows of `tracks.csv`: joins tracklets, fills gaps and smooths the boxes."""

import math
from array import array
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np

from fgbg.core.boxes import Box
from fgbg.io.clock import round_seconds
from fgbg.segmentation.detections import Detection
from fgbg.tracking.joining import End, Tracklet, joined_ids
from fgbg.tracking.retracing import Seen, retrace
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
        ("observed", np.int8),
    ]
)
# The number of rows that are read from the store at once.
ROWS_PER_READ = 8192

_MEASURES = ("x", "y", "width", "height", "centroid_x", "centroid_y", "area")


def row_of(frame: int, time: float, track: int, detection: Detection) -> tuple[float, ...]:
    place = round(detection.x, 2), round(detection.y, 2), round(detection.area)
    return frame, round_seconds(time), track, *detection.box.xywh(), *place, 1


class TrackTable:
    """A `TrackSink` for a file. Rows go to `store`, so memory holds only a few seconds of them."""

    def __init__(
        self,
        shape: tuple[int, ...],
        store: BinaryIO,
        whole: bool = False,
        view: Box | None = None,
        gaps: Sequence[int] = (),
    ) -> None:
        """`whole` tracks are an arena's, and have a row in every frame between two `gaps`. `view`
        is the part of the frame that is watched, if not all of it is."""
        self._gaps = gaps
        self._shape, self._store, self._whole = shape, store, whole
        self._view, self._views = view or Box(0, 0, shape[1], shape[0]), 0
        self._held: dict[int, tuple[float, Seen]] = {}
        """The latest frames, which are held for twice as long as it takes to lose a track."""
        self._frames, self._times = array("q"), array("d")
        self._tracklets: dict[int, Tracklet] = {}
        self._young: dict[Track, None] = {}
        """The new tracks that have not yet been traced backwards."""
        self._kept: set[int] = set()
        self._interpolated_share = 0.0
        self._dropped: set[int] = set()
        self.numbers: dict[int, int] = {}
        """The number in the rows for each track's id. This is set once the rows have been read."""

    def add(self, frame: int, time: float, seen: list[Track]) -> None:
        self._held[frame] = time, {track: (track.detection, track.whole) for track in seen}
        self._frames.append(frame)
        self._times.append(round_seconds(time))
        for track in seen:
            if track.confirmed and not self._whole:
                self._update_tracklet(track)
        while len(self._held) > 6 * TRACKER.lost_frames:
            if time - self._held[oldest := next(iter(self._held))][0] <= 2 * TRACKER.lost_seconds:
                break
            self._write(oldest)

    def keep(self, track: Track) -> None:
        """Give rows to this track, and to any that are joined to it. Other tracks get none."""
        self._kept.add(track.id)

    def end(self, track: Track) -> None:
        """Forget an ended track if it was brief clutter. A night of snow would fill the memory."""
        self._young.pop(track, None)
        brief = track.hits < TRACKER.min_joined_detections and not track.absorbed
        if brief and track.id not in self._kept:
            self._tracklets.pop(track.id, None)

    def keep_only(self, numbers: set[int]) -> None:
        """Drop all tracks but those with these numbers. The next read renumbers them."""
        self._dropped |= {id for id, number in self.numbers.items() if number not in numbers}

    def cut(self) -> None:
        """Mark a discontinuity, across which no tracklets are joined."""
        self._views += 1
        for frame in list(self._held):
            self._write(frame)

    def _update_tracklet(self, track: Track) -> None:
        end = End.of(track, track.detection.box, track.seen)
        if (tracklet := self._tracklets.get(track.id)) is None:
            first = End.of(track, track.first.box, track.born)
            tracklet = self._tracklets[track.id] = Tracklet(first, end, self._views)
            self._young[track] = None
        tracklet.last = end
        if track in self._young and track.seen - track.born >= TRACKER.emerged_seconds:
            del self._young[track]
            tracklet.first = End.of(track, track.first.box, track.born)
            if track.light <= 0 and track.first.identity is None:
                retrace(track, reversed(self._held.values()), self._view)

    def rows(self) -> Iterator[np.ndarray]:
        """Yield arrays of `ROW`, sorted by frame and track. Call this after the last frame."""
        self.cut()
        rows, done, span = np.empty(0, ROW), -math.inf, 2 * TRACKER.smoothing_seconds
        for chunk in self._renumbered(self._chains()):
            # Rows are smoothed once those around them are there, and kept for those after them.
            rows = np.concatenate([rows[rows["time"] > done - span], chunk])
            ready = rows["time"].max(initial=-math.inf) - span
            yield _smooth_boxes(rows, done, ready, self._shape)
            done = ready
        yield _smooth_boxes(rows, done, math.inf, self._shape)

    def warnings(self) -> list[str]:
        """Return a warning if many of an arena's rows are interpolated. Read the rows first."""
        if not self._whole or self._interpolated_share <= TRACKER.apart_share:
            return []
        return [
            f"An animal was not seen in {self._interpolated_share:.0%} of the tracks' rows. Those "
            "rows are interpolated, and have 0 in the column observed."
        ]

    def _stored_rows(self, ids: dict[int, int]) -> Iterator[np.ndarray]:
        """Yield the stored rows of the kept tracks, each under the id of its chain."""
        self._store.seek(0)
        latest: dict[int, int] = {}
        while chunk := self._store.read(ROWS_PER_READ * ROW.itemsize):
            rows, wanted = np.frombuffer(chunk, ROW), []
            for frame, id in rows[["frame", "track"]].tolist():
                # A track that was traced backwards may overlap the track that it continues.
                wanted.append(id in ids and latest.get(ids[id], -1) < frame)
                if wanted[-1]:
                    latest[ids[id]] = frame
            rows = rows[wanted]
            rows["track"] = [ids[id] for id in rows["track"].tolist()]
            yield rows

    def _chains(self) -> dict[int, int]:
        """Map each kept track's id to the first id in its chain of joined tracklets."""
        first = joined_ids(self._tracklets, self._view)
        kept = {first.get(id, id) for id in self._kept}
        return {
            id: first.get(id, id)
            for id in {*self._tracklets, *self._kept} - self._dropped
            if first.get(id, id) in kept
        }

    def _with_gaps_filled(self, ids: dict[int, int]) -> Iterator[np.ndarray]:
        """Yield the rows, with interpolated ones for the frames in which a track was hidden."""
        frames, times = np.array(self._frames), np.array(self._times)
        latest, unseen = dict[int, np.void](), [np.empty(0, ROW)]
        bounds = np.searchsorted(frames, [0, *self._gaps, math.inf])

        def run_around(frame: int) -> tuple[int, int, int]:
            """Return the index of a frame, between the start and stop of its unbroken run."""
            index = int(np.searchsorted(frames, frame))
            run = np.searchsorted(bounds, index, "right")
            return int(bounds[run - 1]), index, int(bounds[run])

        for rows in self._stored_rows(ids):
            for track in np.unique(rows["track"]).tolist():
                track_rows = rows[rows["track"] == track]
                if track in latest:
                    track_rows = np.append(latest[track], track_rows)
                elif self._whole:
                    start, index, _ = run_around(track_rows["frame"][0])
                    unseen.append(_interpolate(track_rows[[0]], frames, times, np.s_[start:index]))
                places, latest[track] = (
                    np.searchsorted(frames, track_rows["frame"]),
                    track_rows[-1].copy(),
                )
                for at in np.flatnonzero(np.diff(places) > 1):
                    if (
                        self._whole
                        or np.ptp(track_rows["time"][at : at + 2]) <= TRACKER.joining_seconds
                    ):
                        missed = np.s_[places[at] + 1 : places[at + 1]]
                        unseen.append(_interpolate(track_rows[at : at + 2], frames, times, missed))
        for last in latest.values() if self._whole else ():
            _, index, stop = run_around(last["frame"])
            unseen.append(_interpolate(np.array([last]), frames, times, np.s_[index + 1 : stop]))
        filling = np.sort(np.concatenate(unseen), order=["frame", "track"])
        self._interpolated_share = len(filling) / max(
            len(filling) + self._store.tell() // ROW.itemsize, 1
        )
        for rows in self._stored_rows(ids):
            due = np.searchsorted(filling["frame"], rows["frame"].max(initial=-1), "right")
            rows, filling = np.concatenate([rows, filling[:due]]), filling[due:]
            yield rows[np.argsort(rows["frame"], kind="stable")]
        yield filling

    def _renumbered(self, chains: dict[int, int]) -> Iterator[np.ndarray]:
        numbers: dict[int, int] = {}
        for rows in self._with_gaps_filled(chains):
            ids = rows["track"].tolist()
            rows["track"] = [numbers.setdefault(id, len(numbers) + 1) for id in ids]
            if len(rows):
                yield rows
        self.numbers = {id: numbers[first] for id, first in chains.items() if first in numbers}

    def _write(self, frame: int) -> None:
        time, seen = self._held.pop(frame)
        wanted = (track for track in seen if track.confirmed or track.id in self._kept)
        if rows := [row_of(frame, time, track.id, seen[track][0]) for track in wanted]:
            self._store.write(np.array(rows, ROW).tobytes())


def _interpolate(
    ends: np.ndarray, frames: np.ndarray, times: np.ndarray, missed: slice
) -> np.ndarray:
    """Return unobserved rows for the `missed` frames, interpolated between the `ends`."""
    rows = np.zeros(len(frames[missed]), ROW)
    rows["frame"], rows["time"], rows["track"] = frames[missed], times[missed], ends["track"][0]
    for name in _MEASURES:
        values = np.interp(rows["time"], ends["time"], ends[name])
        rows[name] = values.round(2 if name.startswith("centroid") else 0)
    return rows


def _smooth_boxes(
    rows: np.ndarray, after: float, until: float, shape: tuple[int, ...]
) -> np.ndarray:
    """Return the rows between two times, with each box's size averaged over nearby frames.

    A box's centre moves only so far that one of its edges stays in place.
    """
    rows = rows[np.lexsort((rows["frame"], rows["track"]))]
    count, places = len(rows), np.arange(len(rows))
    frames, tracks, times = rows["frame"], rows["track"], rows["time"]
    radius = np.zeros(count, int)
    for step in range(1, min(TRACKER.smoothing_frames, (count - 1) // 2) + 1):
        before, behind = slice(None, -2 * step), slice(2 * step, None)
        whole = (tracks[before] == tracks[behind]) & (frames[behind] - frames[before] == 2 * step)
        radius[step:-step] += whole & (
            times[behind] - times[before] <= 2 * TRACKER.smoothing_seconds + 1e-3
        )

    def mean(values: np.ndarray) -> np.ndarray:
        sums = np.cumsum(np.r_[0, values])
        return (sums[places + radius + 1] - sums[places - radius]) / (2 * radius + 1)

    for corner, side, room in (("x", "width", shape[1]), ("y", "height", shape[0])):
        start, length = rows[corner], np.rint(mean(rows[side]))
        ideal = np.rint(mean(2 * start + rows[side]) / 2 - length / 2)
        other = start + rows[side] - length
        ideal = ideal.clip(np.minimum(start, other), np.maximum(start, other))
        rows[corner], rows[side] = ideal.clip(0, room - length), length
    rows = rows[(after < times) & (times <= until)]
    return rows[np.lexsort((rows["track"], rows["frame"]))]
