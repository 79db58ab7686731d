"""Classify the tracks of a live stream on a background thread."""

import os
import sys
import threading
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from fgbg.classify.detector import ObjectDetector
from fgbg.classify.labels import CONFIDENT_SCORE, Crop, Match, best_match, vote_label
from fgbg.core.analytics_options import UNKNOWN
from fgbg.core.boxes import Box
from fgbg.core.picture import Picture
from fgbg.core.threads import available_cores
from fgbg.tracking.observation import Observation

# The seconds between the first and the second attempt to classify a live track.
RETRY_SECONDS = 0.7
# While a live track has no class, the time between attempts to classify it grows by this factor.
RETRY_BACKOFF_RATIO = 3
# A live track without a class is classified again early once its area has grown by this factor.
RETRY_GROWTH_RATIO = 2
# The maximum number of crops that are queued for the detector in a live stream.
MAX_PENDING_CROPS = 32


class LiveObject:
    """The classification state of one moving object.

    `class_name` is None until the class is decided. A decided class is final, except that an
    `unknown` object can still be recognised later.
    """

    def __init__(self) -> None:
        self.class_name: str | None = None
        self.ended = False
        self.pending: Future[Match] | None = None
        """The attempt whose result has not been collected yet."""
        self._matches: list[Match] = []
        self._next_attempt_time = -np.inf
        self._attempt_area = 0.0
        self._fully_visible = False

    @property
    def never_attempted(self) -> bool:
        """Whether no crop of this object has been given to the detector yet."""
        return not (self.pending or self._matches)

    def needs_attempt(self, seen: Observation) -> bool:
        """Return whether the detector should be run on the track's latest detection."""
        grown = seen.area > RETRY_GROWTH_RATIO * self._attempt_area
        due = seen.time >= self._next_attempt_time or (grown and self.class_name == UNKNOWN)
        return due and self.pending is None and self.class_name in (None, UNKNOWN)

    def record_attempt(
        self, seen: Observation, pending: Future[Match], fully_visible: bool
    ) -> None:
        """Record a submitted crop. `fully_visible` means that it is clear of the frame's edge."""
        wait = RETRY_SECONDS * RETRY_BACKOFF_RATIO ** len(self._matches)
        self.pending = pending
        self._next_attempt_time = seen.time + wait
        self._attempt_area = seen.area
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
        confident = confidence >= CONFIDENT_SCORE and (self._fully_visible or wanted)
        if confident or self.ended or len(self._matches) > 1 or self.class_name:
            self.class_name = name


class LiveClassifier:
    """Classifies a camera's tracks, once they are confirmed as moving objects."""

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
        self._pool = ThreadPoolExecutor(
            1, "fgbg-detector", _lower_thread_priority if live else None
        )
        self.objects: dict[int, LiveObject] = {}
        """The moving objects, by track number."""
        self.overloaded = False
        """Whether an object has left before any crop of it could be queued for the detector."""
        self._latest: dict[int, tuple[Observation, Picture]] = {}
        """Each track's last sighting, by id. A track can be confirmed after it has vanished."""
        self._waiting: list[LiveObject] = []

    def update(
        self,
        picture: Picture,
        seen: dict[int, Observation],
        numbers: dict[int, int],
        ended: Iterable[int],
    ) -> dict[int, LiveObject]:
        """Take a frame's tracks by id, and return its objects, with those that have just `ended`.

        `numbers` holds the public number of each track that is confirmed as an object.
        """
        self._latest |= {id: (observation, picture) for id, observation in seen.items()}
        for id, number in numbers.items():
            if id in seen or number not in self.objects:
                self._queue_crop_if_due(
                    self.objects.setdefault(number, LiveObject()), *self._latest[id]
                )
        objects = dict(self.objects)
        for id in ended:
            self._latest.pop(id, None)
            if target := self.objects.pop(numbers.get(id, 0), None):
                target.ended = True
                self.overloaded |= target.never_attempted
                target.update_class(self._only)
        return objects

    def collect_results(self, wait: bool = False) -> None:
        """Collect the detector's finished results, or with `wait` all of its pending results."""
        for target in self._waiting:
            if wait and target.pending:
                target.pending.result()
            target.update_class(self._only)
        self._waiting = [target for target in self._waiting if target.pending]

    def close(self) -> None:
        """Stop the detector's thread, and drop the crops that are still queued."""
        self._pool.shutdown(cancel_futures=True)

    def _queue_crop_if_due(self, target: LiveObject, seen: Observation, picture: Picture) -> None:
        """Queue the crop of an object's latest detection, if an attempt is due."""
        if not target.needs_attempt(seen) or len(self._waiting) >= MAX_PENDING_CROPS:
            return
        box = seen.box
        crop = Crop.around(box, picture.shape)
        image = crop.extract(picture, self._pixel_aspect)
        pending = self._pool.submit(self._classify_crop, image, crop, box)
        interior = Box(0, 0, *picture.shape[::-1]).padded(-1)
        target.record_attempt(seen, pending, box.intersection(interior) == box.area)
        self._waiting.append(target)
        self.collect_results(wait=not self._live)

    def _classify_crop(self, image: np.ndarray, crop: Crop, box: Box) -> Match:
        cores = available_cores()
        if self._live:
            cores -= 1  # Leave one core free for decoding and separating the live stream.
        with self._detector.threads(max(1, cores)):
            return best_match(box, self._detector(image, crop.region))


def _lower_thread_priority() -> None:
    """Give the calling thread the lowest priority on Linux, where priorities are per thread."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 19)
