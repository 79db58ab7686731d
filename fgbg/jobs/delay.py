"""Holding back a camera's frames until the objects in them have been classified.

A first analyzer takes each frame as it arrives, and shows the detector whatever moves. The analyzer
that reports the events runs a moment behind. It is given the same detections, so its tracks have
the same ids.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fgbg.analytics.analyzer import Analyzer, AnalyzerOptions
from fgbg.classify.live import LiveClassifier, LiveObject
from fgbg.classify.settings import CLASSES
from fgbg.core.analytics_options import UNKNOWN
from fgbg.core.picture import Picture
from fgbg.io.packetiser import Packet
from fgbg.pipeline.analysis import FrameDetections

# When more frames than this are held, only one frame in this many keeps its image, to save memory.
_IMAGE_INTERVAL = 25


class Step(NamedTuple):
    """The data of one frame that events are made from."""

    time: float
    clock: float
    coded: list[Packet]
    analysed: FrameDetections | None
    """The frame's detections, or None if frame sampling skipped it."""
    image: Callable[[], np.ndarray]
    subjects: Mapping[int, LiveObject] = {}
    """The objects to classify, by track id."""
    gone: Sequence[LiveObject] = ()
    """The subjects whose tracks end at this frame."""
    last: bool = False
    """Whether the step is not a frame, but marks the end of a continuous run of frames."""


class Delay:
    """A queue of steps that wait for the classes of their objects."""

    def __init__(self, classifier: LiveClassifier, pass_first_frame: bool) -> None:
        """Create the queue. With `pass_first_frame`, an event's start does not wait for a class."""
        self._classifier = classifier
        self._pass_first_frame = pass_first_frame
        self._lead_analyzer: Analyzer | None = None
        self._held: deque[Step] = deque()
        self._previous_subjects: Mapping[int, LiveObject] = {}
        """The subjects of the latest step that was released."""
        self._timed_out = False

    def add(self, step: Step, picture: Picture, watched: AnalyzerOptions) -> None:
        self._lead_analyzer = self._lead_analyzer or Analyzer(watched, self._classifier)
        if step.analysed:
            self._classifier.picture = picture
            self._lead_analyzer.update(*step.analysed)
        if (
            len(self._held) > _IMAGE_INTERVAL
            and self._held[-_IMAGE_INTERVAL].image is not self._held[-1].image
        ):
            step = step._replace(image=self._held[-1].image)
        self._hold(step)

    def cut(self, last: Step) -> None:
        """End the current tracks, and queue the step that marks their end."""
        analyzer, self._lead_analyzer = self._lead_analyzer, None
        if analyzer:
            analyzer.finish()
        self._hold(last)

    def _hold(self, step: Step) -> None:
        subjects = self._classifier.take()
        gone = [subject for subject in subjects.values() if subject.ended]
        self._held.append(step._replace(subjects=subjects, gone=gone))

    def ready(self, wait: bool = False) -> Iterator[Step]:
        """Yield the steps that need wait no longer. After `cut`, `wait` yields all of them."""
        self._classifier.collect_results(wait)
        while self._held:
            step = self._held[0]
            current = step.subjects if step.last or not self._pass_first_frame else {}
            unclassified = [
                subject
                for subject in (*self._previous_subjects.values(), *current.values())
                if not subject.class_name
            ]
            if unclassified and self._held[-1].time - step.time < CLASSES.max_hold_seconds:
                return
            for subject in unclassified:
                subject.class_name = UNKNOWN
                self._timed_out = True
            self._previous_subjects = step.subjects
            yield self._held.popleft()

    @property
    def overloaded(self) -> bool:
        return self._timed_out or self._classifier.overloaded
