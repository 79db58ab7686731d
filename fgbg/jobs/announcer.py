"""A watch's events as they happen: lines to print, and files."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.analytics.analyzer import Analyzer, AnalyzerOptions
from fgbg.analytics.clutter import ClutterLog
from fgbg.analytics.event import Event, Notice
from fgbg.analytics.lines import Crossing
from fgbg.analytics.live import LiveCounters
from fgbg.analytics.markings import CounterOutput
from fgbg.analytics.zones import Entry, Visit
from fgbg.background.levels import Levels
from fgbg.classify.live import Subject
from fgbg.core.analytics_options import UNKNOWN
from fgbg.core.picture import Picture
from fgbg.io.connection import Arrival
from fgbg.jobs.delay import Delay, Step
from fgbg.outputs.analytics_tables import CROSSINGS_FILE, VISITS_FILE
from fgbg.outputs.event_files import EVENTS_FILE, escape_formula, event_cells
from fgbg.outputs.journal import Row
from fgbg.outputs.recorder import Recorder
from fgbg.outputs.watch_folder import WatchFolder
from fgbg.pipeline.engine import Batch

Line = dict[str, Any]


def line(kind: str, clock: float | None = None, **values: Any) -> Line:
    """Build a line of output. `clock` is a Unix time, and is now by default."""
    return {"type": kind, "clock": _clock_text(time.time() if clock is None else clock), **values}


def _clock_text(clock: float) -> str:
    return datetime.fromtimestamp(clock).astimezone().isoformat(timespec="milliseconds")


@dataclass
class _Started:
    """An event whose start has been announced."""

    clock: str
    picture: Path | None
    area: float
    image: Callable[[], np.ndarray]
    """Gives the frame in which moving objects have covered the most pixels so far, `area`."""


class Announcer:
    def __init__(
        self,
        folder: WatchFolder | None,
        recorder: Recorder | None,
        tell: Callable[[Line], None],
    ) -> None:
        self._folder, self._recorder, self._tell = folder, recorder, tell
        self._pipeline: Analyzer | None = None
        self._latest: Step | None = None
        self._started: _Started | None = None
        self._ended: Event | None = None
        """An event that has ended, and whose end is told once its clip has its margin."""
        self.began: datetime | None = None
        """When a recording's first frame was taken, if the user said."""
        self.live, self.pixel_aspect = False, 1.0
        self.events, self.set_aside = 0, ClutterLog()
        self.answers: LiveCounters | None = None
        self.delay: Delay | None = None
        """Holds frames back while their objects are classified, with --classify."""
        self.warnings: list[str] = []
        self._rows: list[Row] = []
        self._lines: list[Line] = []
        """The current step's rows and lines. A line is told only after the rows are saved."""
        self._saved_at = 0, 0
        """The whole seconds of real time and of video at which the open rows were last saved."""

    def add(self, arrival: Arrival, batch: Batch, watched: AnalyzerOptions) -> None:
        """Take the next frame, which is the only one in the batch."""
        if self._folder and self._latest is None:
            self._folder.begin()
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
        """Take the frames whose objects have been classified meanwhile, and save what is due."""
        for step in self.delay.ready(wait) if self.delay else ():
            self._take(step)
            for one in step.gone:
                if not self._watched.wants(name := one.class_name or UNKNOWN):
                    self.set_aside.add_unwanted(name, one.first_time, one.last_time, one.hull)
        self._publish()

    def _take(self, step: Step) -> None:
        self._follow(step)
        self._publish()

    def _publish(self) -> None:
        """Save the rows if there is news or a second has passed, and then tell the lines."""
        rows, lines, self._rows, self._lines = self._rows, self._lines, [], []
        now = int(time.monotonic()), int(self._latest.time) if self._latest else 0
        if self._folder and (lines or now != self._saved_at):
            self._folder.record(rows, self._open_rows())
            self._saved_at = now
        for said in lines:
            self._tell(said)

    def _open_rows(self) -> list[Row]:
        """Return the rows that the open event and tracks would have if the watch stopped now."""
        answers = self.answers.unfinished() if self.answers else []
        rows = [self._answer_row(id, one) for id, one in answers if not isinstance(one, Entry)]
        event = self._ended or (self._pipeline.open_event if self._pipeline else None)
        if self._started and event:
            clip = self._recorder.clip_path if self._recorder else None
            rows.append(self._event_row(event, self._started, clip))
        return rows

    def _follow(self, step: Step) -> None:
        """Pass a frame to the recorder and the pipeline, and gather the resulting news."""
        self._step = step
        if step.last:
            pipeline, self._pipeline = self._pipeline, None
            self._announce(pipeline.finish() if pipeline else [])
            self.warnings = pipeline.arena_warnings() if pipeline else self.warnings
            self._end()
            return
        if self._recorder:
            self._recorder.add(step.time, step.coded)
        pipeline = self._pipeline = self._pipeline or Analyzer(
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
            self._answer(id, answer)

    def _answer(self, id: int, answer: CounterOutput) -> None:
        match answer:
            case Crossing():
                kind, seconds = "crossing", answer.time
            case Visit():
                kind, seconds = "visit", answer.last_time
            case Entry():
                kind, seconds = "enter", answer.first_time
        self._lines.append(line(kind, self._clock(seconds), **self._answer_cells(id, answer)))
        if not isinstance(answer, Entry):
            self._rows.append(self._answer_row(id, answer))

    def _answer_cells(self, id: int, answer: CounterOutput) -> dict[str, Any]:
        cells = answer._asdict()
        if self.delay:
            subject = self._subject(id)
            cells["class_name"] = (subject and subject.class_name) or UNKNOWN
        return cells

    def _answer_row(self, id: int, answer: Crossing | Visit) -> Row:
        if isinstance(answer, Crossing):
            table, seconds = CROSSINGS_FILE, answer.time
        else:
            table, seconds = VISITS_FILE, answer.first_time
        cells = {
            name: escape_formula(value) for name, value in self._answer_cells(id, answer).items()
        }
        return Row(table, cells | {"clock": _clock_text(self._clock(seconds))})

    def _event_row(self, event: Event, started: _Started, clip: Path | None) -> Row:
        picture = started.picture if started.picture and started.picture.exists() else None
        files = {
            column: f"{path.parent.name}/{path.name}" if path else ""
            for column, path in (("picture", picture), ("clip", clip))
        }
        return Row(EVENTS_FILE, event_cells(event) | {"clock": started.clock} | files)

    def _start(self, event: Event) -> None:
        clock, picture = self._clock(event.first_time), None
        if self._folder:
            picture, clip = self._folder.new_paths(clock, event.first_frame)
            self._draw(picture, self._step.image(), event)
        said = line("start", clock, **asdict(event), picture=_shown(picture), clip=None)
        self._started = _Started(said["clock"], picture, 0, self._step.image)
        self._lines.append(said)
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
            self._rows.append(self._event_row(event, started, clip))
        paths = {"picture": _shown(started.picture), "clip": _shown(clip)}
        self._lines.append(line("end", self._clock(event.last_time), **asdict(event), **paths))

    def _clock(self, seconds: float) -> float:
        """Return the Unix time of a moment in the video. A file without --clock gives now."""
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
