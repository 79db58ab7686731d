"""A watch's events as they happen: lines to print, and files."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.answers.lines import Crossing
from fgbg.answers.live import LiveAnswers
from fgbg.answers.markings import Answer
from fgbg.answers.zones import Entry, Visit
from fgbg.background.levels import Levels
from fgbg.classification.live import Subject
from fgbg.events.clutter import ClutterLog
from fgbg.events.event import Event, Notice
from fgbg.events.pipeline import EventPipeline, Watched
from fgbg.jobs.delay import Delay, Step
from fgbg.media.connection import Arrival
from fgbg.outputs.answers import CROSSINGS_FILE, VISITS_FILE
from fgbg.outputs.recorder import Recorder
from fgbg.outputs.watch_folder import WatchFolder
from fgbg.picture import Picture
from fgbg.questions import UNKNOWN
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
    image: Callable[[], np.ndarray]
    """Of the frame in which moving objects have since covered most, and that is `area`."""


class Announcer:
    def __init__(
        self,
        folder: WatchFolder | None,
        recorder: Recorder | None,
        tell: Callable[[Line], None],
    ) -> None:
        self._folder, self._recorder, self._tell = folder, recorder, tell
        self._pipeline: EventPipeline | None = None
        self._latest: Step | None = None
        self._started: _Started | None = None
        self._ended: Event | None = None
        """One whose end is told once its clip has its margin."""
        self.began: datetime | None = None
        """When a recording's first frame was taken, if the user said."""
        self.live, self.pixel_aspect = False, 1.0
        self.events, self.set_aside = 0, ClutterLog()
        self.answers: LiveAnswers | None = None
        self.delay: Delay | None = None
        """If objects are classified."""
        self.warnings: list[str] = []

    def add(self, arrival: Arrival, batch: Batch, watched: Watched) -> None:
        picture, look = batch.pictures[0], batch.for_tracking(0) if batch.found else None
        image = partial(_image, batch.background.levels, picture)
        self._watched = watched
        self._latest = Step(arrival.time, arrival.clock, arrival.coded, look, image)
        if self.delay:
            self.delay.add(self._latest, picture, watched)
            self.catch_up()
        else:
            self._take(self._latest)

    def finish(self, wait: bool = True) -> None:
        """Ends the open event. Frames that come later have nothing to do with those before.
        Unless it is to `wait` for the detector, that may happen in a later call."""
        if self._latest is None:
            return
        last = self._latest._replace(coded=[], look=None, last=True)
        if self.delay:
            self.delay.cut(last)
            self.catch_up(wait)
        else:
            self._take(last)

    def catch_up(self, wait: bool = False) -> None:
        """With the frames whose objects have been named meanwhile."""
        for step in self.delay.ready(wait) if self.delay else ():
            self._take(step)
            for one in step.gone:
                if not self._watched.wants(name := one.class_name or UNKNOWN):
                    self.set_aside.add_unwanted(name, one.first_time, one.last_time, one.hull)

    def _take(self, step: Step) -> None:
        self._step = step
        if step.last:
            pipeline, self._pipeline = self._pipeline, None
            self._announce(pipeline.finish() if pipeline else [])
            self.warnings = pipeline.arena_warnings() if pipeline else self.warnings
            self._end()
            return
        if self._recorder:
            self._recorder.add(step.time, step.coded)
        pipeline = self._pipeline = self._pipeline or EventPipeline(
            self._watched, self.answers, self.set_aside, None, self._subject if self.delay else None
        )
        if step.look:
            self._announce(pipeline.update(*step.look))
        margin = self._recorder.margin if self._recorder else 0
        if self._ended and step.time >= self._ended.last_time + margin:
            self._end()
        started = self._started
        if step.look and not self._ended and started and pipeline.moving_area > started.area:
            started.area, started.image = pipeline.moving_area, step.image

    def _subject(self, id: int) -> Subject | None:
        return self._step.subjects.get(id)

    def _announce(self, notices: list[Notice]) -> None:
        for kind, event in notices:
            if kind == "start":
                self._end()
                self._start(event)
            else:
                self._ended = event
        for id, answer in self.answers.take() if self.answers else ():
            self._answer(answer, self._subject(id))

    def _answer(self, answer: Answer, subject: Subject | None) -> None:
        cells = answer._asdict()
        if self.delay:
            cells["class_name"] = (subject and subject.class_name) or UNKNOWN
        match answer:
            case Crossing():
                said = line("crossing", self._clock(answer.time), **cells)
                table, clock = CROSSINGS_FILE, said["clock"]
            case Visit():
                said = line("visit", self._clock(answer.last_time), **cells)
                table, clock = VISITS_FILE, line("", self._clock(answer.first_time))["clock"]
            case Entry():
                self._tell(line("enter", self._clock(answer.first_time), **cells))
                return
        if self._folder:
            self._folder.append(table, cells | {"clock": clock})
        self._tell(said)

    def _start(self, event: Event) -> None:
        clock, picture = self._clock(event.first_time), None
        if self._folder:
            picture, clip = self._folder.new_paths(clock, event.first_frame)
            self._draw(picture, self._step.image(), event)
        said = line("start", clock, **asdict(event), picture=_shown(picture), clip=None)
        self._started = _Started(said["clock"], picture, 0, self._step.image)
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
            self._draw(started.picture, started.image(), event)
            self._folder.write_row(event, started.clock, started.picture, clip)
        paths = {"picture": _shown(started.picture), "clip": _shown(clip)}
        self._tell(line("end", self._clock(event.last_time), **asdict(event), **paths))

    def _clock(self, seconds: float) -> float:
        """When a camera's frame of this time came. A file's frames come at any pace."""
        if self.began:
            return self.began.timestamp() + seconds
        return self._step.clock - self.live * (self._step.time - seconds)

    def _draw(self, path: Path, image: np.ndarray, event: Event) -> None:
        assert self._folder is not None
        self._folder.write_picture(path, image, event, self.pixel_aspect)


def _image(levels: Levels, picture: Picture) -> np.ndarray:
    return levels.as_bytes(picture.full)


def _shown(path: Path | None) -> str | None:
    return str(path.absolute()) if path and path.exists() else None
