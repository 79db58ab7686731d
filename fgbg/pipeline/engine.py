"""The path of every frame, in the library, in a job and in a watch.

    picture ─▶ `states` ─▶ `look` ─▶ `for_tracking` ─▶ `Analyzer.update`

A state says how the background is lit and aimed in that frame. The residual from that background
gives the detections, and the pipeline makes tracks and events of those. A file and a camera differ
only in where the background comes from: `fitting.py` fits it to samples, and `view.py` learns it.

Each step is taken when its result is first read, for a batch of frames at once. Where no
result holds every mask, `looks.py` chooses the frames that take the last three.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import cv2
import numpy as np

from fgbg.analytics.analyzer import FrameDetections
from fgbg.background.model import Background, State
from fgbg.core.images import to_rgb
from fgbg.core.picture import Picture
from fgbg.core.threads import cached, parallel_map, serialized, using_threads
from fgbg.pipeline.separator import Separator
from fgbg.segmentation.appearance import with_appearance
from fgbg.segmentation.detections import Detection, painted
from fgbg.segmentation.detector import Foreground
from fgbg.segmentation.residual import Residual

# Frames whose states are found in one call, which shares its fixed cost.
GROUP = 16
# Bytes of frames in a batch: enough that threads seldom wait for one another.
BATCH_BYTES, MOST_FRAMES = 2**26, 64
# Pixels in a portion of it, whose full-size images are held at once: few enough to stay near the
# cache.
PORTION_PIXELS = 2**22
# Either has a frame for each thread whatever their size, up to this many.
MOST_THREADS = 8

Part = TypeVar("Part")


def _round_to_threads(frames: int, threads: int) -> int:
    """About that many frames, and as many for each thread."""
    threads = min(threads, MOST_THREADS)
    return threads * max(1, frames // threads)


def batch_size(frame_bytes: int, threads: int) -> int:
    """One thread waits for no other, and may be one of several workers that share the memory."""
    room = BATCH_BYTES // 2 if threads == 1 else BATCH_BYTES
    return _round_to_threads(min(MOST_FRAMES, room // frame_bytes), threads)


class BatchPosition(NamedTuple):
    """Where a batch begins in its source and in its segment, and its frames' times."""

    first: int
    at: int
    times: np.ndarray
    arrived: int = 0
    """Before this frame the camera is between two views, and nothing is looked for."""


class Batch:
    """Consecutive frames of one segment."""

    def __init__(
        self, separator: Separator, pictures: list[Picture], place: BatchPosition, threads: int
    ) -> None:
        self.separator, self.pictures, self._threads = separator, pictures, threads
        self.background, self.color = separator.background, separator.options.color
        self.first, self.at, self.times, self.arrived = place
        self.ongoing: set[int] = set()
        """The places at which `FrameSampler` saw a crowd's event go on."""
        self._described: dict[int, list[Detection]] = {}

    def __len__(self) -> int:
        return len(self.times)

    def portions(self) -> Iterator["Batch"]:
        """Shorter batches, for making images. They share this one's states and detections."""
        size = _round_to_threads(PORTION_PIXELS // math.prod(self.background.shape), self._threads)
        return (_Portion(self, slice(at, at + size)) for at in range(0, len(self), size))

    def each(self, work: Callable[[int], Part]) -> list[Part]:
        """For each place in the batch, on its threads."""
        with using_threads(self._threads):
            return parallel_map(work, range(len(self)))

    def small(self, place: int) -> np.ndarray:
        """A frame as uint8 at the working size, grey or RGB."""
        return self.background.levels.as_bytes(self.pictures[place].small)

    @cached
    def originals(self) -> list[np.ndarray]:
        frames = self.pictures
        return self.each(lambda i: to_rgb(frames[i].full) if self.color else frames[i].grey)

    @cached
    def states(self) -> list[State]:
        if (known := self.separator.states) is not None:
            return known[self.at : self.at + len(self)]
        return self._states_in(self.background)

    def _states_in(self, background: Background) -> list[State]:
        share = math.ceil(len(self) / self._threads)
        size = math.ceil(share / math.ceil(share / GROUP))
        groups = [self.pictures[start : start + size] for start in range(0, len(self), size)]

        def states_of(group: list[Picture]) -> list[State]:
            _ = [frame.luma for frame in group]
            with serialized():
                return background.states(group)

        with using_threads(self._threads):
            return [state for states in parallel_map(states_of, groups) for state in states]

    @cached
    def backgrounds(self) -> list[np.ndarray]:
        states = self.states
        return self.each(lambda i: self.background.render(states[i], self.color))

    @cached
    def foregrounds(self) -> list[np.ndarray]:
        originals, states = self.originals, self.states

        def residual(i: int) -> np.ndarray:
            # Built anew and overwritten while it is in the cache, which beats fetching it.
            image = self.background.render(states[i], self.color)
            if float in (image.dtype, originals[i].dtype):
                return (originals[i] - image).astype(np.float32)
            return cv2.subtract(originals[i], image, dst=image, dtype=cv2.CV_32F)

        return self.each(residual)

    @cached
    def detailed_states(self) -> list[State]:
        detailed = self.background.detailed
        return self.states if detailed is self.background else self._states_in(detailed)

    def look(self, place: int) -> tuple[Foreground, Residual]:
        """The network's look at one frame."""
        state = self.detailed_states[place]
        with serialized():
            picture, detector = self.pictures[place], self.separator.detector
            if self.first + place < self.arrived:
                return Foreground([], (0, 0)), Residual(detector.reference, picture, state)
            return self.separator.detect(picture, state)

    @cached
    def found(self) -> dict[int, Foreground]:
        """By place, for every frame unless `FrameSampler` has chosen among them."""
        with using_threads(self._threads):  # Both are made once, with all the threads.
            _ = self.separator.detector, self.detailed_states
        return dict(enumerate(self.each(lambda place: self.look(place)[0])))

    @property
    def searched(self) -> bool:
        """Whether anything has asked for `found`."""
        return "found" in vars(self)

    @cached
    def detections(self) -> list[list[Detection]]:
        """Each frame's mask, in pieces."""
        return [self.found[place].detections for place in range(len(self))]

    def for_tracking(self, place: int) -> FrameDetections:
        """Return an analysed frame's detections with their appearance, for the analyzer."""
        if place not in self._described:
            scene, found = self.background.empty_scene, self.found[place].detections
            with serialized():
                frame, shape = self.small(place) if found else scene, self.background.shape
                self._described[place] = [
                    with_appearance(one, frame, scene, shape) for one in found
                ]
        time = float(self.times[place])
        return FrameDetections(
            self._described[place], time, self.first + place, place in self.ongoing
        )

    @cached
    def masks(self) -> list[np.ndarray]:
        return [painted(detections, self.background.shape) for detections in self.detections]


class _Portion(Batch):
    def __init__(self, whole: Batch, own: slice) -> None:
        place = BatchPosition(whole.first + own.start, whole.at + own.start, whole.times[own])
        super().__init__(whole.separator, whole.pictures[own], place, whole._threads)
        self._whole, self._own = whole, own

    @cached
    def states(self) -> list[State]:
        return self._whole.states[self._own]

    @cached
    def detections(self) -> list[list[Detection]]:
        return self._whole.detections[self._own]
