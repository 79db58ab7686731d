"""A watch's events as they happen: lines to print, and files."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from fgbg.answers.lines import Crossing
from fgbg.answers.live import LiveAnswers
from fgbg.answers.markings import Answer
from fgbg.answers.zones import Entry, Visit
from fgbg.events.clutter import ClutterLog
from fgbg.events.event import Event, Notice
from fgbg.events.pipeline import EventPipeline, Watched
from fgbg.media.connection import Arrival
from fgbg.outputs.answers import CROSSINGS_FILE, VISITS_FILE
from fgbg.outputs.event_files import named_row
from fgbg.outputs.recorder import Recorder
from fgbg.outputs.watch_folder import WatchFolder
from fgbg.separation.engine import Batch

Line = dict[str, Any]


def line(kind: str, clock: float | None = None, **values: Any) -> Line:
    """`clock` is by `time.time`, and now by default."""
    moment = datetime.fromtimestamp(time.time() if clock is None else clock).astimezone()
    return {"type": kind, "clock": moment.isoformat(timespec="milliseconds"), **values}


@dataclass
class _Started:
    """An event whose start has been announced."""

    clock: str
    picture: Path | None
    area: float
    batch: Batch
    """The frame in which moving objects have since covered most, and that is `area`."""


class Announcer:
    def __init__(
        self, folder: WatchFolder | None, recorder: Recorder | None, tell: Callable[[Line], None]
    ) -> None:
        self._folder, self._recorder, self._tell = folder, recorder, tell
        self._pipeline: EventPipeline | None = None
        self._started: _Started | None = None
        self._ended: Event | None = None
        """One whose end is told once its clip has its margin."""
        self.began: datetime | None = None
        """When a recording's first frame was taken, if the user said."""
        self.live, self.pixel_aspect = False, 1.0
        self.events, self.set_aside = 0, ClutterLog()
        self.answers: LiveAnswers | None = None
        self.warnings: list[str] = []

    def add(self, arrival: Arrival, batch: Batch, watched: Watched) -> None:
        self._arrival, self._batch = arrival, batch
        if self._recorder:
            self._recorder.add(arrival.time, arrival.coded)
        pipeline = self._pipeline or EventPipeline(watched, self.answers, self.set_aside)
        self._pipeline = pipeline
        for place in batch.found:
            self._announce(pipeline.update(*batch.for_tracking(place)))
        margin = self._recorder.margin if self._recorder else 0
        if self._ended and arrival.time >= self._ended.last_time + margin:
            self._end()
        if (
            batch.found
            and not self._ended
            and self._started
            and pipeline.moving_area > self._started.area
        ):
            self._started.area, self._started.batch = pipeline.moving_area, batch

    def finish(self) -> None:
        """Ends the open event. Frames that come later have nothing to do with those before."""
        pipeline, self._pipeline = self._pipeline, None
        self._announce(pipeline.finish() if pipeline else [])
        self.warnings = pipeline.arena_warnings() if pipeline else self.warnings
        self._end()

    def _announce(self, notices: list[Notice]) -> None:
        for kind, event in notices:
            if kind == "start":
                self._end()
                self._start(event)
            else:
                self._ended = event
        for answer in self.answers.take() if self.answers else ():
            self._answer(answer)

    def _answer(self, answer: Answer) -> None:
        match answer:
            case Crossing():
                said = line("crossing", self._clock(answer.time), **answer._asdict())
                table, clock = CROSSINGS_FILE, said["clock"]
            case Visit():
                said = line("visit", self._clock(answer.last_time), **answer._asdict())
                table, clock = VISITS_FILE, line("", self._clock(answer.first_time))["clock"]
            case Entry():
                self._tell(line("enter", self._clock(answer.first_time), **answer._asdict()))
                return
        if self._folder:
            self._folder.append(table, named_row((*answer, clock)))
        self._tell(said)

    def _start(self, event: Event) -> None:
        clock, picture = self._clock(event.first_time), None
        if self._folder:
            picture, clip = self._folder.new_paths(clock, event.first_frame)
            self._draw(picture, self._batch, event)
        said = line("start", clock, **asdict(event), picture=_shown(picture), clip=None)
        self._started = _Started(said["clock"], picture, 0, self._batch)
        self._tell(said)
        if self._recorder:
            self._recorder.start(clip, event.first_time)

    def _end(self) -> None:
        event, self._ended = self._ended, None
        if event is None:
            return
        started, self._started, self.events = self._started, None, self.events + 1
        assert started is not None
        clip = self._recorder.finish() if self._recorder else None
        if self._folder and started.picture:
            self._draw(started.picture, started.batch, event)
            self._folder.write_row(event, started.clock, started.picture, clip)
        paths = {"picture": _shown(started.picture), "clip": _shown(clip)}
        self._tell(line("end", self._clock(event.last_time), **asdict(event), **paths))

    def _clock(self, seconds: float) -> float:
        """When a camera's frame of this time came. A file's frames come at any pace."""
        if self.began:
            return self.began.timestamp() + seconds
        return self._arrival.clock - self.live * (self._arrival.time - seconds)

    def _draw(self, path: Path, batch: Batch, event: Event) -> None:
        assert self._folder is not None
        image = batch.background.levels.as_bytes(batch.pictures[0].full)
        self._folder.write_picture(path, image, event, self.pixel_aspect)


def _shown(path: Path | None) -> str | None:
    return str(path.absolute()) if path and path.exists() else None
