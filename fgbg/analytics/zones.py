"""Lists the visits of a track to a zone."""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.analytics.calibration import SETTLED_SECONDS, TrackPoint
from fgbg.analytics.durations import round_duration


class Visit(NamedTuple):
    """A row of `visits.csv`. `seconds` includes the last frame's own time."""

    zone: str
    track: int
    first_frame: int
    last_frame: int
    first_time: float
    last_time: float
    seconds: float


class Entry(NamedTuple):
    """The start of a visit, which a watch reports before it knows the end."""

    zone: str
    track: int
    first_frame: int
    first_time: float


class Zone:
    """A named region, given as a boolean mask at the source's size."""

    def __init__(self, name: str, inside: np.ndarray) -> None:
        self.name = name
        inner, outer = _distance_to_edge(inside), _distance_to_edge(~inside)
        self._depths, self.max_depth = inner - outer, int(inner.max())

    def signed_distance(self, position: TrackPoint) -> int:
        """Return the signed distance to the zone's edge in pixels, which is positive inside."""
        rows, columns = self._depths.shape
        y = min(max(round(position.y), 0), rows - 1)
        x = min(max(round(position.x), 0), columns - 1)
        return int(self._depths[y, x])

    @property
    def mask(self) -> np.ndarray:
        """A boolean image that is true inside the zone."""
        return self._depths > 0

    def outlines(self) -> list[np.ndarray]:
        """Return the zone's outlines, each as an array of shape (corners, 2)."""
        return outlines_of(self.mask)


def outlines_of(mask: np.ndarray) -> list[np.ndarray]:
    """Return the outlines of a boolean mask, each as an array of shape (corners, 2)."""
    contours = cv2.findContours(mask.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
    return [cv2.approxPolyDP(contour, 1, closed=True)[:, 0] for contour in contours]


def _distance_to_edge(mask: np.ndarray) -> np.ndarray:
    distances = cv2.distanceTransform(mask.view(np.uint8), cv2.DIST_L2, 3)
    return distances.clip(max=127).round().astype(np.int8)


class ZoneCounter:
    """Lists one track's visits to one zone, with hysteresis.

    Jitter on the edge neither begins nor ends a visit. A confirmed visit still runs from the first
    frame in which the object was inside to the last.
    """

    def __init__(self, zone: Zone, track: int) -> None:
        self._zone, self._track = zone, track
        self._frame_seconds = 0.0
        self._latest: TrackPoint | None = None
        self._entered: TrackPoint | None = None
        self._unconfirmed: tuple[TrackPoint, TrackPoint] | None = None
        """The positions before and after a crossing of the edge that may still be jitter."""

    def update(self, position: TrackPoint) -> list[Entry | Visit]:
        """Take the track's next position, and return any entry or visit that it confirms."""
        before, self._latest = self._latest or position, position
        self._frame_seconds = (position.time - before.time) / max(position.frame - before.frame, 1)
        depth = self._zone.signed_distance(position)
        if (depth > 0) == (self._entered is not None):
            self._unconfirmed = None
            return []
        self._unconfirmed = self._unconfirmed or (before, position)
        margin = min(position.jitter, self._zone.max_depth / 2)
        stayed = position.time - self._unconfirmed[1].time >= SETTLED_SECONDS
        return self._confirm_entry_or_exit() if abs(depth) > margin or stayed else []

    def finish(self) -> list[Entry | Visit]:
        """Return the open visit, if the track has ended inside the zone."""
        if self._entered is None or self._latest is None:
            return []
        last = self._latest
        after = last._replace(time=last.time + self._frame_seconds)
        self._unconfirmed = self._unconfirmed or (last, after)
        return self._confirm_entry_or_exit()

    def _confirm_entry_or_exit(self) -> list[Entry | Visit]:
        """Accept the pending change of side, and return the entry or the finished visit."""
        assert self._unconfirmed is not None
        last, after = self._unconfirmed
        first, name, self._unconfirmed = self._entered, self._zone.name, None
        if first is None:
            self._entered = after
            return [Entry(name, self._track, after.frame, after.time)]
        self._entered = None
        # A visit's last frame counts for one frame's time, even if the next position comes much
        # later.
        last_frame_seconds = min(after.time - last.time, max(self._frame_seconds, 0))
        seconds = round_duration(last.time + last_frame_seconds - first.time)
        return [Visit(name, self._track, first.frame, last.frame, first.time, last.time, seconds)]
