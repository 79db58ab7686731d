"""The announcement of a watch's events as they happen, as printed lines and as files."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.analytics.analyzer import Analyzer, AnalyzerOptions, Update
from fgbg.analytics.clutter import ClutterLog
from fgbg.analytics.event import Event
from fgbg.analytics.lines import Crossing
from fgbg.analytics.markings import CounterOutput, Markings
from fgbg.analytics.zones import Entry, Visit
from fgbg.background.levels import Levels
from fgbg.classify.live import LiveObject
from fgbg.core.analytics_options import UNKNOWN
from fgbg.core.picture import Picture
from fgbg.io.connection import Arrival
from fgbg.jobs.delay import Delay, Step
from fgbg.outputs.analytics_tables import CROSSINGS_FILE, VISITS_FILE
from fgbg.outputs.event_files import EVENTS_FILE, escape_formula, event_cells
from fgbg.outputs.live_table import Row
from fgbg.outputs.recorder import Recorder
from fgbg.outputs.watch_folder import WatchFolder
from fgbg.pipeline.engine import Batch

Line = dict[str, Any]


def make_line(kind: str, clock: float | None = None, **values: Any) -> Line:
    """Build a line of output. `clock` is a Unix time, and is now by default."""
    return {"type": kind, "clock": _clock_text(time.time() if clock is None else clock), **values}


def _clock_text(clock: float) -> str:
    return datetime.fromtimestamp(clock).astimezone().isoformat(timespec="milliseconds")


@dataclass
class _OpenEvent:
    """An event whose start has been announced."""

    clock: str
    picture: Path | None
    area: float
    image: Callable[[], np.ndarray]
    """Returns the frame in which moving objects covered the most pixels so far, namely `area`."""


class Announcer:
    """The analysis of a watch's frames, and the lines, rows, pictures and clips that result."""

    def __init__(
        self,
        folder: WatchFolder | None,
        recorder: Recorder | None,
        emit: Callable[[Line], None],
    ) -> None:
        self._folder = folder
        self._recorder = recorder
        self._emit = emit
        self._analyzer: Analyzer | None = None
        self._latest: Step | None = None
        self._started: _OpenEvent | None = None
        self._ended: Event | None = None
        """An event that has ended, and whose end is announced once its clip has its margin."""
        self.began: datetime | None = None
        """When a recording's first frame was taken, from --clock."""
        self.live = False
        self.pixel_aspect = 1.0
        self.events = 0
        self.markings: Markings | None = None
        """The lines and zones, if there are any."""
        self.delay: Delay | None = None
        """Holds frames back while their objects are classified, with --classify."""
        self._rows: list[Row] = []
        self._lines: list[Line] = []
        """The current step's rows and lines. A line is emitted only after the rows are saved."""
        self._saved_at = 0, 0
        """The whole seconds of real time and of video at which the open rows were last saved."""

    @property
    def set_aside(self) -> ClutterLog:
        return self._analyzer.set_aside if self._analyzer else ClutterLog()

    @property
    def warnings(self) -> list[str]:
        return self._analyzer.warnings() if self._analyzer else []

    def add(self, arrival: Arrival, batch: Batch, watched: AnalyzerOptions) -> None:
        """Take the next frame, which is the only one in the batch."""
        if self._folder and self._latest is None:
            self._folder.begin()
        if self._analyzer is None:
            first_track = self._folder.next_track() if self._folder and self.markings else 1
            self._analyzer = Analyzer(
                watched, self.markings, first_track=first_track, classified=bool(self.delay)
            )
        picture = self._picture = batch.pictures[0]
        motion = self._analyzer.track(*batch.for_tracking(0)) if batch.found else None
        image = partial(_frame_image, batch.background.levels, picture)
        self._watched = watched
        self._latest = Step(arrival.time, arrival.clock, arrival.coded, motion, image)
        if self.delay:
            self.delay.add(self._latest, picture)
            self.catch_up()
        else:
            self._process(self._latest)

    def finish(self, wait: bool = True) -> None:
        """End the open event and tracks, so that later frames start afresh.

        Without `wait`, they may end in a later call, once the detector has caught up.
        """
        if self._latest is None or self._analyzer is None:
            return
        last = self._latest._replace(coded=[], motion=self._analyzer.end_tracks(), last=True)
        if self.delay:
            self.delay.add(last, self._picture)
            self.catch_up(wait)
        else:
            self._process(last)

    def catch_up(self, wait: bool = False) -> None:
        """Take the frames whose objects have been classified meanwhile, and save what is due."""
        if self.delay:
            for step in self.delay.ready(wait):
                self._process(step)
                self._set_aside_unwanted(step.gone)
        self._publish()

    def _set_aside_unwanted(self, subjects: Sequence[LiveObject]) -> None:
        """Record the subjects whose classes are not in --only."""
        for subject in subjects:
            name = subject.class_name or UNKNOWN
            if not self._watched.wants(name):
                self.set_aside.add_unwanted(
                    name, subject.first_time, subject.last_time, subject.hull
                )

    def _process(self, step: Step) -> None:
        self._analyse(step)
        self._publish()

    def _publish(self) -> None:
        """Save the rows if there are new lines or a second has passed, and then emit the lines."""
        rows, self._rows = self._rows, []
        lines, self._lines = self._lines, []
        now = int(time.monotonic()), int(self._latest.time) if self._latest else 0
        if self._folder and (lines or now != self._saved_at):
            self._folder.record(rows, self._open_rows())
            self._saved_at = now
        for output_line in lines:
            self._emit(output_line)

    def _open_rows(self) -> list[Row]:
        """Return the rows that the open event and tracks would have if the watch stopped now."""
        unfinished = self._analyzer.open_counts() if self._analyzer else []
        rows = [self._count_row(record) for record in unfinished if not isinstance(record, Entry)]
        event = self._ended or (self._analyzer.open_event if self._analyzer else None)
        if self._started and event:
            clip = self._recorder.clip_path if self._recorder else None
            rows.append(self._event_row(event, self._started, clip))
        return rows

    def _analyse(self, step: Step) -> None:
        """Pass a frame to the recorder and the analyzer, and queue the new rows and lines."""
        self._step = step
        if self._recorder and not step.last:
            self._recorder.add(step.time, step.coded)
        moving_area = 0.0
        if self._analyzer and step.motion:
            update = self._analyzer.report(step.motion, self._class_of)
            moving_area = update.moving_area
            self._announce(update)
        margin = self._recorder.margin if self._recorder else 0
        if self._ended and (step.last or step.time >= self._ended.last_time + margin):
            self._end()
        started = self._started
        if not self._ended and started and moving_area > started.area:
            started.area, started.image = moving_area, step.image

    def _class_of(self, track: int) -> str | None:
        subject = self._step.subjects.get(track)
        return subject.class_name if subject else None

    def _announce(self, update: Update) -> None:
        for kind, event in update.notices:
            if kind == "start":
                self._end()
                self._start(event)
            else:
                self._ended = event
        for record in update.counts:
            self._announce_count(record)

    def _announce_count(self, record: CounterOutput) -> None:
        """Queue the line, and any row, for a crossing, an entry to a zone or a finished visit."""
        match record:
            case Crossing():
                kind, seconds = "crossing", record.time
            case Visit():
                kind, seconds = "visit", record.last_time
            case Entry():
                kind, seconds = "enter", record.first_time
        self._lines.append(make_line(kind, self._clock(seconds), **self._count_cells(record)))
        if not isinstance(record, Entry):
            self._rows.append(self._count_row(record))

    def _count_cells(self, record: CounterOutput) -> dict[str, Any]:
        cells = record._asdict()
        if self.delay:
            cells["class_name"] = self._class_of(record.track) or UNKNOWN
        return cells

    def _count_row(self, record: Crossing | Visit) -> Row:
        if isinstance(record, Crossing):
            table, seconds = CROSSINGS_FILE, record.time
        else:
            table, seconds = VISITS_FILE, record.first_time
        cells = {name: escape_formula(value) for name, value in self._count_cells(record).items()}
        return Row(table, cells | {"clock": _clock_text(self._clock(seconds))})

    def _event_row(self, event: Event, started: _OpenEvent, clip: Path | None) -> Row:
        picture = started.picture if started.picture and started.picture.exists() else None
        files = {
            column: f"{path.parent.name}/{path.name}" if path else ""
            for column, path in (("picture", picture), ("clip", clip))
        }
        return Row(EVENTS_FILE, event_cells(event) | {"clock": started.clock} | files)

    def _start(self, event: Event) -> None:
        clock = self._clock(event.first_time)
        picture = None
        if self._folder:
            picture, clip = self._folder.new_paths(clock, event.first_frame)
            self._write_picture(picture, self._step.image(), event)
        output_line = make_line(
            "start", clock, **asdict(event), picture=_existing_path(picture), clip=None
        )
        self._started = _OpenEvent(output_line["clock"], picture, 0, self._step.image)
        self._lines.append(output_line)
        if self._recorder:
            self._recorder.start(clip, event.first_time)

    def _end(self) -> None:
        event, self._ended = self._ended, None
        if event is None:
            return
        started, self._started = self._started, None
        self.events += 1
        assert started is not None
        clip = self._recorder.finish() if self._recorder else None
        if self._folder and started.picture:
            self._write_picture(started.picture, started.image(), event)
            self._rows.append(self._event_row(event, started, clip))
        paths = {"picture": _existing_path(started.picture), "clip": _existing_path(clip)}
        self._lines.append(make_line("end", self._clock(event.last_time), **asdict(event), **paths))

    def _clock(self, seconds: float) -> float:
        """Return the Unix time of a moment in the video. A file without --clock gives now."""
        if self.began:
            return self.began.timestamp() + seconds
        if self.live:
            return self._step.clock - (self._step.time - seconds)
        return self._step.clock

    def _write_picture(self, path: Path, image: np.ndarray, event: Event) -> None:
        assert self._folder is not None
        self._folder.write_picture(path, image, event, self.pixel_aspect)


def _frame_image(levels: Levels, picture: Picture) -> np.ndarray:
    return levels.as_bytes(picture.full)


def _existing_path(path: Path | None) -> str | None:
    """Return a file's absolute path as text, or None if the file does not exist."""
    return str(path.absolute()) if path and path.exists() else None
