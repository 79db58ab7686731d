"""The object half of a watch, which gives results frame by frame.

The tracker takes each frame as it arrives. With --classify, the detector is shown whatever moves.
The tracker's results then become events and counts only once their objects have classes.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from fgbg.analytics.analyzer import Analyzer
from fgbg.analytics.event import Event, Notice, with_columns
from fgbg.analytics.lines import Crossing
from fgbg.analytics.markings import CounterOutput
from fgbg.analytics.motion import Motion
from fgbg.analytics.zones import Visit
from fgbg.background.levels import Levels
from fgbg.classify.live import LiveClassifier, LiveObject
from fgbg.core.analytics_options import UNKNOWN
from fgbg.core.picture import Picture
from fgbg.io.clock import format_unix_time
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.region import Layout
from fgbg.pipeline.tables import LiveResults

# The longest time for which a live frame is held back until its objects have a class.
MAX_HOLD_SECONDS = 30
# When more frames than this are held, only one frame in this many keeps its image, to save memory.
_IMAGE_INTERVAL = 25


class Step(NamedTuple):
    """The data of one frame that results are made from."""

    time: float
    clock: float
    """When the frame arrived, by `time.time`."""
    motion: Motion | None
    """The tracker's result, or None if frame sampling skipped the frame."""
    image: Callable[[], np.ndarray]
    subjects: Mapping[int, LiveObject] = {}
    """The objects to classify, by track number."""
    gone: Sequence[LiveObject] = ()
    """The subjects whose tracks end at this frame."""
    last: bool = False
    """Whether the step is not a frame, but marks the end of a continuous run of frames."""


@dataclass
class _OpenEvent:
    """An event whose start has been reported, and whose end has not."""

    clock: str
    peak_image: Callable[[], np.ndarray]
    peak_area: float = 0.0
    ended: Event | None = None
    """The complete event, while its end waits for the margin of its clip."""


class LiveAnalyzer:
    """Turns a watch's batches, of one frame each, into `LiveResults`."""

    def __init__(
        self,
        layout: Layout,
        classifier: LiveClassifier | None,
        first_track: int,
        margin: float,
        began: datetime | None,
        is_camera: bool,
    ) -> None:
        """Create an analyzer that reports an event's end `margin` seconds after it, or later.

        `began` is when a recording's first frame was taken, if that is known.
        """
        self._options, self._margin = layout.analyzer_options, margin
        self._began, self._is_camera = began, is_camera
        self.analyzer = Analyzer(
            self._options, layout.markings, first_track=first_track, classified=bool(classifier)
        )
        starts_at_once = not (self._options.only or layout.markings.counts_anything)
        self.delay = Delay(classifier, starts_at_once)
        self._is_classified = classifier is not None
        self._latest: tuple[Step, Picture] | None = None
        self._reported: Step | None = None
        self._open: _OpenEvent | None = None

    def add(self, batch: Batch) -> None:
        assert batch.arrival is not None
        picture = batch.pictures[0]
        motion = self.analyzer.track(*batch.for_tracking(0)) if batch.analysed else None
        image = partial(_frame_image, batch.background.levels, picture)
        self._latest = Step(batch.arrival.time, batch.arrival.clock, motion, image), picture
        self.delay.add(*self._latest)

    def end_tracks(self) -> None:
        """End the open event and the tracks, so that later frames start afresh."""
        if self._latest:
            step, picture = self._latest
            self.delay.add(step._replace(motion=self.analyzer.end_tracks(), last=True), picture)

    def take(self) -> Iterator[LiveResults]:
        return map(self._report, self.delay.ready())

    def unfinished(self) -> LiveResults | None:
        """Return the results that the open event and tracks would give if the watch stopped now."""
        if self._reported is None:
            return None
        notices: list[Notice] = []
        if self._open and (event := self._open.ended or self.analyzer.open_event):
            notices.append(("end", with_columns(event, clock=self._open.clock)))
        return self._results(self._reported, notices, self.analyzer.open_counts(), {})

    def _report(self, step: Step) -> LiveResults:
        self._reported = step
        notices: list[Notice] = []
        images: dict[int, Callable[[], np.ndarray]] = {}

        def notify(kind: Literal["start", "end"], event: Event, opened: _OpenEvent) -> None:
            notices.append((kind, with_columns(event, clock=opened.clock)))
            images[event.first_frame] = opened.peak_image

        update = step.motion and self.analyzer.report(step.motion, partial(_class_of, step))
        for kind, event in update.notices if update else ():
            if kind == "start":
                if self._open and self._open.ended:
                    notify("end", self._open.ended, self._open)
                self._open = _OpenEvent(self._time_of_day(step, event.first_time), step.image)
                notify("start", event, self._open)
            elif self._open:
                self._open.ended = event
        if (opened := self._open) and opened.ended:
            if step.last or step.time >= opened.ended.last_time + self._margin:
                notify("end", opened.ended, opened)
                self._open = None
        elif opened and update and update.moving_area > opened.peak_area:
            opened.peak_area, opened.peak_image = update.moving_area, step.image
        self._set_aside_unwanted(step.gone)
        return self._results(step, notices, update.counts if update else [], images)

    def _results(
        self,
        step: Step,
        notices: list[Notice],
        counts: list[CounterOutput],
        images: Mapping[int, Callable[[], np.ndarray]],
    ) -> LiveResults:
        classes = {count.track: _class_of(step, count.track) or UNKNOWN for count in counts}
        return LiveResults(
            events=[event for kind, event in notices if kind == "end"],
            crossings=[count for count in counts if isinstance(count, Crossing)],
            visits=[count for count in counts if isinstance(count, Visit)],
            classes=classes if self._is_classified else None,
            time_of_day=partial(self._time_of_day, step),
            time=step.time,
            notices=notices,
            counts=counts,
            peak_images=images,
        )

    def _set_aside_unwanted(self, subjects: Sequence[LiveObject]) -> None:
        """Record the subjects whose classes are not in --only."""
        for subject in subjects:
            name = subject.class_name or UNKNOWN
            if not self._options.wants(name):
                self.analyzer.set_aside.add_unwanted(
                    name, subject.first_time, subject.last_time, subject.hull
                )

    def _time_of_day(self, step: Step, seconds: float) -> str:
        """Return the time of day of a moment in the video. A file without --clock gives now."""
        if self._began:
            return format_unix_time(self._began.timestamp() + seconds)
        return format_unix_time(step.clock - (step.time - seconds if self._is_camera else 0))


def _class_of(step: Step, track: int) -> str | None:
    subject = step.subjects.get(track)
    return subject.class_name if subject else None


def _frame_image(levels: Levels, picture: Picture) -> np.ndarray:
    return levels.as_bytes(picture.full)


class Delay:
    """A queue of steps that wait for the classes of their objects, if there is a classifier."""

    def __init__(self, classifier: LiveClassifier | None, pass_first_frame: bool) -> None:
        """Create the queue. With `pass_first_frame`, an event's start does not wait for a class."""
        self._classifier = classifier
        self._pass_first_frame = pass_first_frame
        self._held: deque[Step] = deque()
        self._previous_subjects: Mapping[int, LiveObject] = {}
        """The subjects of the latest step that was released."""
        self._timed_out = False

    def add(self, step: Step, picture: Picture) -> None:
        """Queue a step, and show its picture to the classifier."""
        held = self._held
        if self._classifier is None:
            held.append(step)
            return
        if len(held) > _IMAGE_INTERVAL and held[-_IMAGE_INTERVAL].image is not held[-1].image:
            step = step._replace(image=held[-1].image)
        if motion := step.motion:
            self._classifier.add(picture, motion.seen, motion.numbers)
            subjects = self._classifier.take(motion.ended.keys() - motion.seen, motion.numbers)
        else:
            subjects = self._classifier.take((), {})
        gone = [subject for subject in subjects.values() if subject.ended]
        held.append(step._replace(subjects=subjects, gone=gone))

    def wait(self) -> None:
        """Wait for the classes of all the objects whose tracks have ended."""
        if self._classifier:
            self._classifier.collect_results(True)

    def ready(self) -> Iterator[Step]:
        """Yield the steps that need wait no longer."""
        if self._classifier:
            self._classifier.collect_results(False)
        while self._held:
            step = self._held[0]
            current = step.subjects if step.last or not self._pass_first_frame else {}
            unclassified = [
                subject
                for subject in (*self._previous_subjects.values(), *current.values())
                if not subject.class_name
            ]
            if unclassified and self._held[-1].time - step.time < MAX_HOLD_SECONDS:
                return
            for subject in unclassified:
                subject.class_name = UNKNOWN
                self._timed_out = True
            self._previous_subjects = step.subjects
            yield self._held.popleft()

    @property
    def overloaded(self) -> bool:
        return self._timed_out or bool(self._classifier and self._classifier.overloaded)
