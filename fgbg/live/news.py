"""A stream's events, as lines to print and as files."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.live.clips import Recorder
from fgbg.live.connection import Arrival
from fgbg.live.folder import Folder
from fgbg.motion.aside import Kind
from fgbg.motion.events import Event, EventFinder, News
from fgbg.motion.tracker import Tracker
from fgbg.options import Position
from fgbg.separation.frame import Batch
from fgbg.separation.motion import sightings_in

Line = dict[str, Any]


def line(kind: str, clock: float | None = None, **values: Any) -> Line:
    """`clock` is by `time.time`, and now by default."""
    moment = datetime.fromtimestamp(time.time() if clock is None else clock).astimezone()
    return {"type": kind, "clock": moment.isoformat(timespec="milliseconds"), **values}


@dataclass
class _Told:
    """An event whose start has been told."""

    clock: str
    picture: Path | None
    area: int
    batch: Batch
    """The frame in which objects have since covered most, and that is `area`."""


class Newsroom:
    def __init__(
        self,
        least: Position | None,
        folder: Folder | None,
        recorder: Recorder | None,
        tell: Callable[[Line], None],
    ) -> None:
        """`least` is the shortest event."""
        self._least, self._folder, self._recorder, self._tell = least, folder, recorder, tell
        self._following: tuple[Tracker, EventFinder] | None = None
        self._told: _Told | None = None
        self.live, self.pixel_aspect = False, 1.0
        self.events = 0
        self.set_aside: Counter[Kind] = Counter()

    def add(self, arrival: Arrival, batch: Batch, region: np.ndarray | None) -> None:
        """`region` is where objects are looked for."""
        self._arrival, self._batch, shape = arrival, batch, batch.scene.shape
        if self._recorder:
            self._recorder.add(arrival.time, arrival.coded)
        self._following = self._following or (
            Tracker(shape),
            EventFinder(shape, region, self._least),
        )
        tracker, finder = self._following
        step = tracker.add(arrival.time, sightings_in(batch, shape)[0])
        self._report(finder.add(arrival.number, arrival.time, step))
        area = round(sum(track.spot.area for track in set(finder.movers)))
        if self._told and area > self._told.area:
            self._told.area, self._told.batch = area, batch

    def finish(self) -> None:
        """Ends the open event. Frames that come later have nothing to do with those before."""
        if self._following:
            (tracker, finder), self._following = self._following, None
            self._report(finder.finish(tracker.finish()))
            for one in finder.set_aside.entries():
                self.set_aside[one.kind] += one.count

    def _report(self, news: list[News]) -> None:
        for ended, event in news:
            (self._end if ended else self._start)(event)

    def _start(self, event: Event) -> None:
        clock, picture = self._clock(event.first_time), None
        if self._folder:
            picture, clip = self._folder.new_paths(clock, event.first_frame)
            self._draw(picture, self._batch, event)
        told = line("start", clock, **asdict(event), picture=_shown(picture), clip=None)
        self._told = _Told(told["clock"], picture, 0, self._batch)
        self._tell(told)
        if self._recorder:
            self._recorder.start(clip, event.first_time)

    def _end(self, event: Event) -> None:
        told, self._told, self.events = self._told, None, self.events + 1
        assert told is not None
        clip = self._recorder.finish() if self._recorder else None
        if self._folder and told.picture:
            self._draw(told.picture, told.batch, event)
            self._folder.write_row(event, told.clock, told.picture, clip)
        paths = {"picture": _shown(told.picture), "clip": _shown(clip)}
        self._tell(line("end", self._clock(event.last_time), **asdict(event), **paths))

    def _clock(self, seconds: float) -> float:
        """When a camera's frame of this time came. A file's frames come at any pace."""
        return self._arrival.clock - self.live * (self._arrival.time - seconds)

    def _draw(self, path: Path, batch: Batch, event: Event) -> None:
        assert self._folder is not None
        image = batch.scene.levels.as_bytes(batch.frames[0].full)
        self._folder.write_picture(path, image, event, self.pixel_aspect)


def _shown(path: Path | None) -> str | None:
    return str(path.absolute()) if path and path.exists() else None
