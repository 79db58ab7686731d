"""Holding back a camera's frames until the objects in them have been classified.

The tracker takes each frame as it arrives, and the detector is shown whatever moves. The tracker's
results wait here, and become events and counts once their objects have classes.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fgbg.analytics.motion import Motion
from fgbg.classify.live import LiveClassifier, LiveObject
from fgbg.classify.settings import CLASSES
from fgbg.core.analytics_options import UNKNOWN
from fgbg.core.picture import Picture
from fgbg.io.packetiser import Packet

# When more frames than this are held, only one frame in this many keeps its image, to save memory.
_IMAGE_INTERVAL = 25


class Step(NamedTuple):
    """The data of one frame that events are made from."""

    time: float
    clock: float
    coded: list[Packet]
    motion: Motion | None
    """The tracker's result, or None if frame sampling skipped it."""
    image: Callable[[], np.ndarray]
    subjects: Mapping[int, LiveObject] = {}
    """The objects to classify, by track number."""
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
        self._held: deque[Step] = deque()
        self._previous_subjects: Mapping[int, LiveObject] = {}
        """The subjects of the latest step that was released."""
        self._timed_out = False

    def add(self, step: Step, picture: Picture) -> None:
        """Queue a step, and show its picture to the classifier."""
        held = self._held
        if len(held) > _IMAGE_INTERVAL and held[-_IMAGE_INTERVAL].image is not held[-1].image:
            step = step._replace(image=held[-1].image)
        if motion := step.motion:
            self._classifier.add(picture, motion.seen, motion.numbers)
            subjects = self._classifier.take(motion.ended.keys() - motion.seen, motion.numbers)
        else:
            subjects = self._classifier.take((), {})
        gone = [subject for subject in subjects.values() if subject.ended]
        held.append(step._replace(subjects=subjects, gone=gone))

    def ready(self, wait: bool = False) -> Iterator[Step]:
        """Yield the steps that need wait no longer. After a last step, `wait` yields all."""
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
