"""When something moved, from the tracker's steps."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fgbg.motion.aside import Kind, Ledger
from fgbg.motion.movement import MARGIN, Moment, Movement
from fgbg.motion.sightings import Box
from fgbg.motion.track import Track
from fgbg.motion.tracker import Step
from fgbg.motion.unrest import UnrestMap
from fgbg.options import Position

# A pause shorter than this many seconds does not end an event: cars in a stream are that far apart.
LONGEST_PAUSE = 1.5
# With frames over this many seconds apart, a passer-by may be in only one. So what is new counts,
# which is whatever overlaps its last box by less than NEW, or ONWARD if it was new just before.
TIME_LAPSE, NEW, ONWARD = 0.45, 0.2, 0.75
# An object larger than this share of the watched area's side has little room to move.
LARGEST = 0.2
# A box whose side is within this many pixels of a region's edge is cut off by it.
CUT = 2


@dataclass(frozen=True)
class Event:
    """Frames count from 0 in the source, and the box holds everything that moved."""

    first_frame: int
    last_frame: int
    first_time: float
    last_time: float
    peak_frame: int
    peak_area: int
    x: int
    y: int
    width: int
    height: int
    objects: int


class News(NamedTuple):
    """Each event is told twice: as far as it is known when it has begun, and when it has ended."""

    ended: bool
    event: Event


class _Open:
    """An event that is under way."""

    def __init__(self, first: Moment) -> None:
        self.first = self.last = first
        self.box, self.told = first.spot.box, False
        self._peak = 0.0, 0
        self._areas: dict[int, float] = {}
        self._keys: set[int] = set()
        self._gone = 0

    def add(self, key: int, moments: list[Moment]) -> None:
        self.first, self.last = min(self.first, moments[0]), max(self.last, moments[-1])
        self._keys.add(key)
        for frame, _, spot in moments:
            self.box = self.box.union(spot.box)
            area = self._areas[frame] = self._areas.get(frame, 0) + spot.area
            self._peak = max(self._peak, (area, -frame))

    def forget(self, before: float, keys: set[int]) -> None:
        """Keeps only what frames from `before` on, and the tracks with these keys, can add to."""
        self._areas = {frame: area for frame, area in self._areas.items() if frame >= before}
        self._gone += len(self._keys - keys)
        self._keys &= keys

    def event(self) -> Event:
        return Event(
            self.first.frame,
            self.last.frame,
            round(self.first.time, 3),
            round(self.last.time, 3),
            -self._peak[1],
            round(self._peak[0]),
            *self.box.whole(),
            self._gone + len(self._keys),
        )


@dataclass
class _Watched:
    movement: Movement
    latest: Moment
    light: int = 0
    """In how many more of its sightings it looked like light than not."""
    new: bool = True
    """Whether its latest box was somewhere else than the one before."""


class EventFinder:
    """Its memory follows the number of objects in view, however long an event lasts."""

    def __init__(
        self, shape: tuple[int, ...], region: np.ndarray | None, least: Position | None
    ) -> None:
        """`region` is where objects are looked for, and `least` the shortest event."""
        self.set_aside = Ledger()
        self.movers: list[Track] = []
        """The tracks that the latest step showed to have moved."""
        watched = math.prod(shape) if region is None else np.count_nonzero(region)
        self._largest, self._region, self._least = LARGEST * math.sqrt(watched), region, least
        self._unrest = UnrestMap(shape)
        self._watched: dict[Track, _Watched] = {}
        self._open: _Open | None = None
        self._closed: Moment | None = None
        self._time = self._step = math.nan
        self._lapse, self._first = False, math.inf
        self._news: list[News] = []

    def add(self, frame: int, time: float, step: Step) -> list[News]:
        # The shorter of two steps, so that one gap in a recording does not make it a time-lapse.
        since, self._time = time - self._time, time
        self._lapse, self._step = since > TIME_LAPSE and not self._step <= TIME_LAPSE, since
        self._first = min(self._first, frame)
        self.movers, self._news = [], []
        self._end(step.ended)
        for track in step.seen:
            self._credit(track, self._moved(track, Moment(frame, time, track.spot)))
        for track, watched in self._watched.items():
            if track.seen < time - MARGIN / 2:
                self._credit(track, watched.movement.stop(vanished=True))
        if self._open and time - self._open.last.time > LONGEST_PAUSE + MARGIN:
            self._close_if_still()
        if self._open and frame % 1000 == 0:
            waiting = (one.movement.oldest for one in self._watched.values())
            self._open.forget(min(waiting, default=frame), {one.key for one in self._watched})
        return self._news

    def finish(self, step: Step) -> list[News]:
        self.movers, self._news = [], []
        self._end(step.ended)
        self._close()
        return self._news

    def _moved(self, track: Track, moment: Moment) -> list[Moment]:
        spot, watched = moment.spot, self._watched.get(track)
        unrest = self._unrest.at(moment.time, spot)
        if watched is None:
            watched = _Watched(Movement(moment, self._largest, moment.frame > self._first), moment)
            self._watched[track], found = watched, []
        else:
            watched.movement.across |= _reaches_across(spot.box, self._region)
            found = watched.movement.add(moment, unrest, track.confirmed and watched.light <= 0)
            overlap, watched.latest = spot.box.overlap(watched.latest.spot.box), moment
            watched.new = overlap < (ONWARD if watched.new else NEW)
        if self._lapse and watched.new and not (found or unrest or track.light):
            found = watched.movement.claim()
        watched.light = min(max(watched.light + (1 if track.light else -1), -5), 5)
        if watched.movement.glide.jumped and not watched.movement.moved:
            self._unrest.add(moment.time, spot)
        return found

    def _end(self, tracks: list[Track]) -> None:
        for track in tracks:
            if (watched := self._watched.pop(track, None)) is None:
                continue
            self._credit(track, watched.movement.stop(vanished=True))
            if watched.movement.moved or track.absorbed:
                continue
            if self._lapse and watched.latest.frame == self._first and not track.light:
                self._credit(track, [watched.latest])  # Only now is it clear that it was new.
            else:
                kind: Kind = "in place" if track.confirmed else "specks"
                kind = "light" if watched.light > 0 else kind
                self.set_aside.add(kind, track.born, track.seen, watched.movement.ground.hull)
                self._unrest.add(self._time, track.spot)

    def _credit(self, track: Track, moments: list[Moment]) -> None:
        if not moments:
            return
        self.movers.append(track)
        if self._open and _is_pause(self._open.last, moments[0]):
            self._close_if_still(but=track)
        if self._closed:  # A slow start may reach back to an event that has been told.
            moments = [one for one in moments if _is_pause(self._closed, one)]
        if not moments:
            return
        self._open = event = self._open or _Open(moments[0])
        event.add(track.key, moments)
        if not event.told and self._long_enough(event):
            event.told = True
            self._news.append(News(False, event.event()))

    def _long_enough(self, event: _Open) -> bool:
        frames = event.last.frame - event.first.frame + 1
        seconds = (event.last.time - event.first.time) * frames / max(frames - 1, 1)
        return self._least is None or self._least.reached(frames, seconds)

    def _close_if_still(self, but: Track | None = None) -> None:
        others = (one.movement for track, one in self._watched.items() if track is not but)
        if all(movement.until < self._time for movement in others):
            self._close()

    def _close(self) -> None:
        if event := self._open:
            self._open, self._closed = None, event.last
            if event.told:
                self._news.append(News(True, event.event()))
            else:
                self.set_aside.add("short", event.first.time, event.last.time, event.box)


def _reaches_across(box: Box, region: np.ndarray | None) -> bool:
    """Whether the region ends just beyond two opposite sides of the box."""
    if region is None:
        return False
    (x, y), (rows, columns) = box.middle, region.shape
    down = (x, box.top - 1 - CUT), (x, box.bottom + CUT)
    across = (box.left - 1 - CUT, y), (box.right + CUT, y)
    return any(
        not any(0 <= x < columns and 0 <= y < rows and region[int(y), int(x)] for x, y in ends)
        for ends in (down, across)
    )


def _is_pause(last: Moment, following: Moment) -> bool:
    return following.time - last.time > LONGEST_PAUSE and following.frame > last.frame + 1
