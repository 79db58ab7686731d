"""Names a camera's tracks on a thread beside the stream."""

import os
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from fgbg.classify.detector import ObjectDetector
from fgbg.classify.labels import Crop, Match, label_of, match
from fgbg.classify.settings import CLASSES
from fgbg.core.analytics_options import UNKNOWN
from fgbg.core.boxes import Box
from fgbg.core.picture import Picture
from fgbg.core.threads import available_cores
from fgbg.tracking.track import Track


class Subject:
    """One object that has moved. A name is final, but `unknown` may yet become one."""

    def __init__(self, track: Track) -> None:
        self.class_name: str | None = None
        self.first_time, self.last_time, self.hull = track.born, track.seen, track.detection.box
        self.ended = False
        self.look: Future[Match] | None = None
        """The one that the detector has yet to answer."""
        self._matches: list[Match] = []
        self._due, self._area, self._whole = -np.inf, 0.0, False

    @property
    def is_unseen(self) -> bool:
        return not (self.look or self._matches)

    def wants_look(self, track: Track) -> bool:
        self.last_time, self.hull = track.seen, self.hull.union(track.detection.box)
        grown = track.detection.area > CLASSES.growth_ratio * self._area
        due = track.seen >= self._due or (grown and self.class_name == UNKNOWN)
        return due and self.look is None and self.class_name in (None, UNKNOWN)

    def looked_at(self, track: Track, look: Future[Match], whole: bool) -> None:
        """It is `whole` unless the frame's edge may cut it."""
        wait = CLASSES.second_look_seconds * CLASSES.wait_ratio ** len(self._matches)
        self.look, self._due, self._whole = look, track.seen + wait, whole
        self._area = track.detection.area

    def settle(self, only: tuple[str, ...] | None) -> None:
        """Takes the detector's answer, if it has come. A wanted class need not wait for another."""
        if self.look:
            if not self.look.done():
                return
            self._matches.append(self.look.result())
            self.look = None
        name, confidence = label_of(self._matches)
        sure = confidence >= CLASSES.sure_score and (self._whole or name in (only or ()))
        if sure or self.ended or len(self._matches) > 1 or self.class_name:
            self.class_name = name


class LiveClassifier:
    """It follows the tracks of an `Analyzer`. Set `picture` before each frame."""

    def __init__(
        self,
        detector: ObjectDetector,
        only: tuple[str, ...] | None,
        pixel_aspect: float,
        live: bool,
    ) -> None:
        """Unless the source is `live`, each look is waited for, so that every run is the same."""
        self._detector, self._only, self._aspect, self._live = detector, only, pixel_aspect, live
        self._pool = ThreadPoolExecutor(1, "fgbg-detector", _give_way if live else None)
        self.picture: Picture | None = None
        self.subjects: dict[int, Subject] = {}
        """By track id."""
        self.overloaded = False
        """Whether an object has gone before the detector had time for it."""
        self._latest: dict[Track, Picture] = {}
        """The frame in which each was last seen, since it may count only once it has vanished."""
        self._waiting: list[Subject] = []

    def add(self, frame: int, time: float, seen: list[Track]) -> None:
        assert self.picture is not None
        for track in seen:
            self._latest[track] = self.picture
            if subject := self.subjects.get(track.id):
                self._look(subject, track)

    def keep(self, track: Track) -> None:
        if track.id not in self.subjects and track in self._latest:
            subject = self.subjects[track.id] = Subject(track)
            self._look(subject, track)

    def end(self, track: Track) -> None:
        self._latest.pop(track, None)
        carried_on = any(one.id == track.id for one in self._latest)
        if not carried_on and (subject := self.subjects.get(track.id)):
            subject.ended = True
            self.overloaded |= subject.is_unseen
            subject.settle(self._only)

    def cut(self) -> None:
        """Every track has already ended."""

    def take(self) -> dict[int, Subject]:
        """The subjects of the latest frame, with those that ended in it."""
        subjects = self.subjects
        self.subjects = {id: one for id, one in subjects.items() if not one.ended}
        return subjects

    def settle(self, wait: bool = False) -> None:
        for subject in self._waiting:
            if wait and subject.look:
                subject.look.result()
            subject.settle(self._only)
        self._waiting = [subject for subject in self._waiting if subject.look]

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _look(self, subject: Subject, track: Track) -> None:
        if subject.wants_look(track) and len(self._waiting) < CLASSES.waiting_looks:
            picture, box = self._latest[track], track.detection.box
            crop, view = Crop.around(box, picture.shape), Box(0, 0, *picture.shape[::-1])
            look = self._pool.submit(self._match, crop.of(picture, self._aspect), crop, box)
            subject.looked_at(track, look, box.intersection(view.grown(-1)) == box.area)
            self._waiting.append(subject)
            self.settle(wait=not self._live)

    def _match(self, image: np.ndarray, crop: Crop, box: Box) -> Match:
        with self._detector.threads(max(1, available_cores() - self._live)):
            return match(box, self._detector(image, crop.region))


def _give_way() -> None:
    """On Linux a thread has a priority of its own, so this one gets what the stream leaves."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 19)
