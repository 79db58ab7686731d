"""Holds a camera's frames back from its events until the objects in them have their classes.

A first pipeline takes each frame as it comes, and shows the detector whatever moves. The pipeline
that tells the events follows a moment behind. It is given the same detections, and so its tracks
have the same ids.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fgbg.analytics.analyzer import Analyzer, AnalyzerOptions
from fgbg.classify.live import LiveClassifier, Subject
from fgbg.classify.settings import CLASSES
from fgbg.core.analytics_options import UNKNOWN
from fgbg.core.picture import Picture
from fgbg.io.packetiser import Packet
from fgbg.pipeline.analysis import FrameDetections

# Once so many frames are held, only one in as many keeps its own image.
_IMAGES = 25


class Step(NamedTuple):
    """What the events need of one frame."""

    time: float
    clock: float
    coded: list[Packet]
    look: FrameDetections | None
    image: Callable[[], np.ndarray]
    subjects: Mapping[int, Subject] = {}
    """By track id."""
    gone: Sequence[Subject] = ()
    """Those of them whose tracks end here."""
    last: bool = False
    """Whether it only stands for the end of a view."""


class Delay:
    def __init__(self, classifier: LiveClassifier, at_once: bool) -> None:
        """`at_once` lets an object's first frame pass, so that its event's start does not wait."""
        self._classifier, self._at_once = classifier, at_once
        self._scout: Analyzer | None = None
        self._held: deque[Step] = deque()
        self._before: Mapping[int, Subject] = {}
        """The subjects of the latest step that has passed."""
        self._late = False

    def add(self, step: Step, picture: Picture, watched: AnalyzerOptions) -> None:
        self._scout = self._scout or Analyzer(watched, self._classifier)
        if step.look:
            self._classifier.picture = picture
            self._scout.update(*step.look)
        if len(self._held) > _IMAGES and self._held[-_IMAGES].image is not self._held[-1].image:
            step = step._replace(image=self._held[-1].image)
        self._hold(step)

    def cut(self, last: Step) -> None:
        scout, self._scout = self._scout, None
        if scout:
            scout.finish()
        self._hold(last)

    def _hold(self, step: Step) -> None:
        subjects = self._classifier.take()
        gone = [one for one in subjects.values() if one.ended]
        self._held.append(step._replace(subjects=subjects, gone=gone))

    def ready(self, wait: bool = False) -> Iterator[Step]:
        """The steps that need wait no longer. After a cut, `wait` gives them all."""
        self._classifier.settle(wait)
        while self._held:
            step = self._held[0]
            own = step.subjects if step.last or not self._at_once else {}
            unnamed = [one for one in (*self._before.values(), *own.values()) if not one.class_name]
            if unnamed and self._held[-1].time - step.time < CLASSES.waiting_seconds:
                return
            for subject in unnamed:
                subject.class_name, self._late = UNKNOWN, True
            self._before = step.subjects
            yield self._held.popleft()

    @property
    def overloaded(self) -> bool:
        return self._late or self._classifier.overloaded
