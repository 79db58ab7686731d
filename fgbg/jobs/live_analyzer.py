"""The object half of a watch, which gives results frame by frame.

The tracker takes each frame as it arrives. With --classify, the detector is shown whatever moves.
The tracker's results then wait in a queue, and become events and counts once they have classes.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from fgbg.analytics.analyzer import Analyzer
from fgbg.analytics.event import Event, with_columns
from fgbg.analytics.lines import Crossing
from fgbg.analytics.markings import CounterOutput
from fgbg.analytics.motion import Motion
from fgbg.analytics.zones import Visit
from fgbg.classify.live import LiveClassifier, LiveObject
from fgbg.core.analytics_options import UNKNOWN
from fgbg.core.diagnostics import Diagnostics
from fgbg.io.clock import format_unix_time
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.layout import Layout
from fgbg.pipeline.results import LiveNotice, LiveResults
from fgbg.tracking.observation import to_rows

# The maximum number of seconds for which a live frame is held back until its objects have a class.
MAX_HOLD_SECONDS = 30
# While more frames than this are waiting for their objects' classes, only one frame in this many
# keeps its image, to save memory.
_IMAGE_INTERVAL = 25


class _Step(NamedTuple):
    """The data of one frame that results are made from."""

    time: float
    clock: float
    """When the frame arrived, by `time.time`."""
    motion: Motion | None
    """The tracker's result, or None if frame sampling skipped the frame."""
    image: Callable[[], np.ndarray]
    objects: Mapping[int, LiveObject]
    """The objects that are being classified, by track number."""
    is_last: bool
    """Whether the step is not a frame, but marks the end of a continuous run of frames."""

    def class_of(self, track: int) -> str | None:
        """Return the class of a track, or None if it is not known."""
        return self.objects[track].class_name if track in self.objects else None


@dataclass
class _OpenEvent:
    """An event whose start has been reported, and whose end has not."""

    time_of_day: Callable[[float], str]
    peak_image: Callable[[], np.ndarray]
    peak_area: float = 0.0
    ended: Event | None = None
    """The complete event, while its end waits for the margin of its clip."""

    def notice(self, kind: Literal["start", "end"], event: Event) -> LiveNotice:
        """Return a notice of the event's start or end, with its time of day and its picture."""
        clock = self.time_of_day(event.first_time)
        return LiveNotice(kind, with_columns(event, clock=clock), self.peak_image)


class LiveAnalyzer:
    """Turns a watch's batches, of one frame each, into `LiveResults`."""

    def __init__(
        self,
        layout: Layout,
        classifier: LiveClassifier | None,
        diagnostics: Diagnostics,
        first_track: int,
        margin: float,
        began: datetime | None,
        is_camera: bool,
    ) -> None:
        """Create an analyzer that reports an event's end `margin` seconds after it, or later.

        `began` is when a recording's first frame was taken, if that is known.
        """
        self._options, self._classifier = layout.analyzer_options, classifier
        self._diagnostics, self._margin = diagnostics, margin
        self._began, self._is_camera = began, is_camera
        self.analyzer = Analyzer(
            self._options, layout.markings, first_track=first_track, classified=bool(classifier)
        )
        self._start_needs_class = bool(self._options.only or layout.markings.counts_anything)
        self._latest: Batch | None = None
        self._held: deque[_Step] = deque()
        self._reported: _Step | None = None
        self._open: _OpenEvent | None = None
        self._arenas: dict[int, str] = {}
        """The arena of each track, by its number."""

    def add(self, batch: Batch) -> None:
        """Track the objects in the next frame, and hold the frame until they are classified."""
        if batch.starts_view:
            self.end_tracks()
        self._latest = batch
        self._hold_frame(
            batch, self.analyzer.track(*batch.for_tracking(0)) if batch.analysed else None
        )

    def end_tracks(self, wait: bool = False) -> None:
        """End the open event and tracks. Without `wait`, they end when their classes are known."""
        if self._latest:
            self._hold_frame(self._latest, self.analyzer.end_tracks(), is_last=True)
        if self._classifier:
            self._classifier.collect_results(wait)

    def take(self) -> Iterator[LiveResults]:
        """Yield the results of the held frames whose objects are classified, or have timed out."""
        if self._classifier:
            self._classifier.collect_results()
        while self._held:
            step = self._held[0]
            needed = [*self._reported.objects.values()] if self._reported else []
            if self._start_needs_class or step.is_last:
                needed += step.objects.values()
            unclassified = [each for each in needed if not each.class_name]
            if unclassified and self._held[-1].time - step.time < MAX_HOLD_SECONDS:
                return
            for each in unclassified:
                each.class_name = UNKNOWN
            if unclassified or (self._classifier and self._classifier.overloaded):
                self._diagnostics.warn(
                    "Objects come faster than the detector names them, so some are unknown. Watch "
                    "less with --roi or --min-area, or add unknown to --only."
                )
            self._reported = self._held.popleft()
            yield self._report_step(step)

    def unfinished(self) -> LiveResults | None:
        """Return the results that the open event and tracks would give if the watch stopped now."""
        if self._reported is None:
            return None
        notices = []
        if self._open and (event := self._open.ended or self.analyzer.open_event):
            notices.append(self._open.notice("end", event))
        return self._build_results(self._reported, notices, self.analyzer.open_counts())

    def _hold_frame(self, batch: Batch, motion: Motion | None, is_last: bool = False) -> None:
        """Queue a frame's motion, and show its picture to any classifier."""
        assert batch.arrival is not None
        held, picture, levels = self._held, batch.pictures[0], batch.background.levels

        def frame_as_uint8() -> np.ndarray:
            return levels.as_bytes(picture.full)

        step = _Step(batch.arrival.time, batch.arrival.clock, motion, frame_as_uint8, {}, is_last)
        if len(held) > _IMAGE_INTERVAL and held[-_IMAGE_INTERVAL].image is not held[-1].image:
            step = step._replace(image=held[-1].image)
        if self._classifier and motion:
            ended = motion.ended.keys() - motion.seen
            objects = self._classifier.update(picture, motion.seen, motion.numbers, ended)
            step = step._replace(objects=objects)
        elif self._classifier:
            step = step._replace(objects=dict(self._classifier.objects))
        held.append(step)

    def _report_step(self, step: _Step) -> LiveResults:
        """Turn a held frame's motion into event notices and counts."""
        notices = []
        update = step.motion and self.analyzer.report(step.motion, step.class_of)
        for kind, event in update.notices if update else ():
            if kind == "start":
                if self._open and self._open.ended:
                    notices.append(self._open.notice("end", self._open.ended))
                self._open = _OpenEvent(partial(self._time_of_day, step), step.image)
                notices.append(self._open.notice("start", event))
            elif self._open:
                self._open.ended = event
        if (opened := self._open) and opened.ended:
            if step.is_last or step.time >= opened.ended.last_time + self._margin:
                notices.append(opened.notice("end", opened.ended))
                self._open = None
        elif opened and update and update.moving_area > opened.peak_area:
            opened.peak_area, opened.peak_image = update.moving_area, step.image
        if motion := step.motion:
            for id, number in motion.numbers.items():
                if (arenas := self._options.arenas) and number not in self._arenas:
                    self._arenas[number] = arenas.name_of(to_rows([motion.seen[id]]))
            ended = motion.numbers.keys() & motion.ended.keys() - motion.seen.keys()
            names = (step.class_of(motion.numbers[id]) or UNKNOWN for id in ended)
            self.analyzer.set_aside.unwanted.update(n for n in names if not self._options.wants(n))
        return self._build_results(step, notices, update.counts if update else [])

    def _build_results(
        self, step: _Step, notices: list[LiveNotice], counts: list[CounterOutput]
    ) -> LiveResults:
        classes = {count.track: step.class_of(count.track) or UNKNOWN for count in counts}
        return LiveResults(
            events=[notice.event for notice in notices if notice.kind == "end"],
            crossings=[count for count in counts if isinstance(count, Crossing)],
            visits=[count for count in counts if isinstance(count, Visit)],
            classes=classes if self._classifier else None,
            time_of_day=partial(self._time_of_day, step),
            arenas=self._arenas if self._options.arenas else None,
            time=step.time,
            has_clock=bool(self._began or self._is_camera),
            notices=notices,
            counts=counts,
        )

    def _time_of_day(self, step: _Step, seconds: float) -> str:
        """Return the time of day of a moment in the video. A file without --clock gives now."""
        if self._began:
            return format_unix_time(self._began.timestamp() + seconds)
        return format_unix_time(step.clock - (step.time - seconds if self._is_camera else 0))
