"""Classify the tracks of a live stream on a background thread."""

import os
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from fgbg.classify.detector import ObjectDetector
from fgbg.classify.labels import Crop, Match, best_match, vote_label
from fgbg.classify.settings import CLASSES
from fgbg.core.analytics_options import UNKNOWN
from fgbg.core.boxes import Box
from fgbg.core.picture import Picture
from fgbg.core.threads import available_cores
from fgbg.tracking.track import Track


class LiveObject:
    """The classification state of one moving object.

    `class_name` is None until the class is decided. A decided class is final, except that an
    `unknown` object can still be recognised later.
    """

    def __init__(self, track: Track) -> None:
        self.class_name: str | None = None
        self.first_time, self.last_time = track.born, track.seen
        self.hull = track.detection.box
        """The box around all of the object's boxes so far."""
        self.ended = False
        self.pending: Future[Match] | None = None
        """The attempt whose result has not been collected yet."""
        self._matches: list[Match] = []
        self._next_attempt_time = -np.inf
        self._attempt_area = 0.0
        self._fully_visible = False

    @property
    def never_attempted(self) -> bool:
        return not (self.pending or self._matches)

    def observe(self, track: Track) -> None:
        """Extend the object's time span and hull to the track's latest detection."""
        self.last_time = track.seen
        self.hull = self.hull.union(track.detection.box)

    def needs_attempt(self, track: Track) -> bool:
        """Return whether the detector should be run on the track's latest detection."""
        grown = track.detection.area > CLASSES.retry_growth_ratio * self._attempt_area
        due = track.seen >= self._next_attempt_time or (grown and self.class_name == UNKNOWN)
        return due and self.pending is None and self.class_name in (None, UNKNOWN)

    def record_attempt(self, track: Track, pending: Future[Match], fully_visible: bool) -> None:
        """Record a submitted crop. `fully_visible` means that it is clear of the frame's edge."""
        wait = CLASSES.retry_seconds * CLASSES.retry_backoff_ratio ** len(self._matches)
        self.pending = pending
        self._next_attempt_time = track.seen + wait
        self._attempt_area = track.detection.area
        self._fully_visible = fully_visible

    def update_class(self, only: tuple[str, ...] | None) -> None:
        """Collect a finished attempt, and decide the class if there is enough evidence.

        One confident match is enough if the object was fully visible or its class is in `only`.
        """
        if self.pending:
            if not self.pending.done():
                return
            self._matches.append(self.pending.result())
            self.pending = None
        name, confidence = vote_label(self._matches)
        wanted = name in (only or ())
        confident = confidence >= CLASSES.confident_score and (self._fully_visible or wanted)
        if confident or self.ended or len(self._matches) > 1 or self.class_name:
            self.class_name = name


class LiveClassifier:
    """Classifies the tracks that an `Analyzer` reports. Set `picture` before each frame."""

    def __init__(
        self,
        detector: ObjectDetector,
        only: tuple[str, ...] | None,
        pixel_aspect: float,
        live: bool,
    ) -> None:
        """If the source is not `live`, each attempt is awaited so that runs are reproducible."""
        self._detector = detector
        self._only = only
        self._pixel_aspect = pixel_aspect
        self._live = live
        self._pool = ThreadPoolExecutor(1, "fgbg-detector", _lower_priority if live else None)
        self.picture: Picture | None = None
        self.subjects: dict[int, LiveObject] = {}
        """The moving objects by track id."""
        self.overloaded = False
        """Whether an object has left before any crop of it could be queued for the detector."""
        self._last_pictures: dict[Track, Picture] = {}
        """The last frame that showed each track. A track can be confirmed after it has vanished."""
        self._waiting: list[LiveObject] = []

    def add(self, frame: int, time: float, seen: list[Track]) -> None:
        """Update the subjects with the tracks that were seen in the current picture."""
        assert self.picture is not None
        for track in seen:
            self._last_pictures[track] = self.picture
            if subject := self.subjects.get(track.id):
                self._update_subject(subject, track)

    def keep(self, track: Track) -> None:
        """Start classifying a track that has been confirmed as a moving object."""
        if track.id not in self.subjects and track in self._last_pictures:
            subject = self.subjects[track.id] = LiveObject(track)
            self._update_subject(subject, track)

    def end(self, track: Track) -> None:
        """End a track's subject, unless another track continues under the same id."""
        self._last_pictures.pop(track, None)
        continued = any(other.id == track.id for other in self._last_pictures)
        if not continued and (subject := self.subjects.get(track.id)):
            subject.ended = True
            self.overloaded |= subject.never_attempted
            subject.update_class(self._only)

    def cut(self) -> None:
        """Do nothing at a scene cut, because every track has already been ended."""

    def take(self) -> dict[int, LiveObject]:
        """Return the latest frame's subjects, and then forget those that have ended."""
        subjects = self.subjects
        self.subjects = {id: subject for id, subject in subjects.items() if not subject.ended}
        return subjects

    def collect_results(self, wait: bool = False) -> None:
        """Collect the detector's finished results, or with `wait` all of its pending results."""
        for subject in self._waiting:
            if wait and subject.pending:
                subject.pending.result()
            subject.update_class(self._only)
        self._waiting = [subject for subject in self._waiting if subject.pending]

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _update_subject(self, subject: LiveObject, track: Track) -> None:
        """Record the track's latest detection, and queue its crop if an attempt is due."""
        subject.observe(track)
        if not subject.needs_attempt(track) or len(self._waiting) >= CLASSES.max_pending_crops:
            return
        picture = self._last_pictures[track]
        box = track.detection.box
        crop = Crop.around(box, picture.shape)
        image = crop.extract(picture, self._pixel_aspect)
        pending = self._pool.submit(self._classify, image, crop, box)
        interior = Box(0, 0, *picture.shape[::-1]).padded(-1)
        subject.record_attempt(track, pending, box.intersection(interior) == box.area)
        self._waiting.append(subject)
        self.collect_results(wait=not self._live)

    def _classify(self, image: np.ndarray, crop: Crop, box: Box) -> Match:
        cores = available_cores()
        if self._live:
            cores -= 1  # Leave a core for the stream.
        with self._detector.threads(max(1, cores)):
            return best_match(box, self._detector(image, crop.region))


def _lower_priority() -> None:
    """Give the calling thread the lowest priority on Linux, where priorities are per thread."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 19)
