"""The pixel half of the pipeline: a `Batch` of frames, with their backgrounds and detections.

    picture ─▶ `states` ─▶ `detect` ─▶ `for_tracking`

A state says how the background is lit and shifted in one frame. The residual from that background
gives the detections. Files and cameras differ only in their background: `fitting.py` fits it to
samples, and `view.py` learns it from the past.

Each step runs when its result is first read, for a whole batch of frames. Where no result needs
every mask, `frame_sampling.py` chooses the frames that are analysed.
"""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from itertools import islice
from typing import NamedTuple, TypeVar

import cv2
import numpy as np

from fgbg.background.model import Background, State
from fgbg.core.detections import Detections, FrameDetections
from fgbg.core.images import to_rgb
from fgbg.core.picture import Picture
from fgbg.core.threads import cached, hold_serial_lock, parallel_map, prefetch, using_threads
from fgbg.io.connection import Arrival
from fgbg.io.source import IndexedSource
from fgbg.pipeline.reader import Reader, Segment
from fgbg.pipeline.separator import Separator
from fgbg.segmentation.appearance import describe
from fgbg.segmentation.detections import Detection, paint_mask
from fgbg.segmentation.detector import Foreground
from fgbg.segmentation.residual import Residual

# The states of this many frames are estimated in one call, which shares its fixed cost.
STATE_GROUP_FRAMES = 16
# A batch holds this many bytes of frames, which is enough that threads seldom wait for each other.
BATCH_BYTES = 2**26
MAX_BATCH_FRAMES = 64
# A batch's full-size images are made in portions of this many pixels, which stay near the cache.
PORTION_PIXELS = 2**22
# Batches and portions hold at least one frame per thread, for up to this many threads.
MAX_THREADS = 8

Result = TypeVar("Result")


def _round_to_threads(frames: int, threads: int) -> int:
    """Round a batch size down to a multiple of the thread count."""
    threads = min(threads, MAX_THREADS)
    return threads * max(1, frames // threads)


def _batch_size(frame_bytes: int, threads: int) -> int:
    """Return the number of frames in a batch.

    A single thread gets half the memory, since it may be one of several workers.
    """
    max_bytes = BATCH_BYTES // 2 if threads == 1 else BATCH_BYTES
    return _round_to_threads(min(MAX_BATCH_FRAMES, max_bytes // frame_bytes), threads)


class BatchPosition(NamedTuple):
    """Where a batch begins in its source and in its segment, and its frames' times."""

    first: int
    offset: int
    times: np.ndarray
    arrived: int = 0
    """The first frame to analyse. Before it, the camera is turning between two views."""


class Batch:
    """Consecutive frames of one segment, with their backgrounds and detections."""

    arrival: Arrival | None = None
    """How the frame came from the source of a watch, whose batches hold one frame each."""

    def __init__(
        self, separator: Separator, pictures: list[Picture], position: BatchPosition, threads: int
    ) -> None:
        self.separator, self.pictures, self._threads = separator, pictures, threads
        self.background, self.color = separator.background, separator.options.color
        self.first, self.offset, self.times, self.arrived = position
        self._described: dict[int, Detections] = {}

    def __len__(self) -> int:
        return len(self.times)

    def portions(self) -> Iterator["Batch"]:
        """Yield shorter batches for making images, which share the states and detections."""
        size = _round_to_threads(PORTION_PIXELS // math.prod(self.background.shape), self._threads)
        return (_Portion(self, slice(start, start + size)) for start in range(0, len(self), size))

    def map_frames(self, work: Callable[[int], Result]) -> list[Result]:
        """Call `work` with the index of each frame, on the batch's threads."""
        with using_threads(self._threads):
            return parallel_map(work, range(len(self)))

    def small(self, index: int) -> np.ndarray:
        """Return a frame as uint8 at the working size, grey or RGB."""
        return self.background.levels.as_bytes(self.pictures[index].small)

    @cached
    def originals(self) -> list[np.ndarray]:
        frames = self.pictures
        return self.map_frames(lambda i: to_rgb(frames[i].full) if self.color else frames[i].grey)

    @cached
    def states(self) -> list[State]:
        if (known := self.separator.states) is not None:
            return known[self.offset : self.offset + len(self)]
        return self._states_in(self.background)

    def _states_in(self, background: Background) -> list[State]:
        share = math.ceil(len(self) / self._threads)
        size = math.ceil(share / math.ceil(share / STATE_GROUP_FRAMES))
        groups = [self.pictures[start : start + size] for start in range(0, len(self), size)]

        def states_of(group: list[Picture]) -> list[State]:
            _ = [frame.luma for frame in group]
            with hold_serial_lock():
                return background.states(group)

        with using_threads(self._threads):
            return [state for states in parallel_map(states_of, groups) for state in states]

    @cached
    def backgrounds(self) -> list[np.ndarray]:
        states = self.states
        return self.map_frames(lambda i: self.background.render(states[i], self.color))

    @cached
    def foregrounds(self) -> list[np.ndarray]:
        originals, states = self.originals, self.states

        def residual(i: int) -> np.ndarray:
            # Rendering the background again, into the cache, is faster than fetching it.
            image = self.background.render(states[i], self.color)
            if float in (image.dtype, originals[i].dtype):
                return (originals[i] - image).astype(np.float32)
            return cv2.subtract(originals[i], image, dst=image, dtype=cv2.CV_32F)

        return self.map_frames(residual)

    @cached
    def detailed_states(self) -> list[State]:
        detailed = self.background.detailed
        return self.states if detailed is self.background else self._states_in(detailed)

    def detect(self, index: int) -> tuple[Foreground, Residual]:
        """Detect the objects in one frame, and return them with the frame's residual."""
        state = self.detailed_states[index]
        with hold_serial_lock():
            picture, detector = self.pictures[index], self.separator.detector
            if self.first + index < self.arrived:
                return Foreground([], (0, 0)), Residual(detector.reference, picture, state)
            return self.separator.detect(picture, state)

    @cached
    def analysed(self) -> dict[int, Foreground]:
        """The foreground of each frame by index. `FrameSampler` may set it for only some frames."""
        with using_threads(self._threads):  # Compute the shared values first, on all threads.
            _ = self.separator.detector, self.detailed_states
        return dict(enumerate(self.map_frames(lambda index: self.detect(index)[0])))

    @property
    def is_analysed(self) -> bool:
        """Whether the objects in this batch have been detected."""
        return "analysed" in vars(self)

    @cached
    def detections(self) -> list[list[Detection]]:
        """The connected components of each frame's mask."""
        return [self.analysed[index].detections for index in range(len(self))]

    def for_tracking(self, index: int) -> FrameDetections:
        """Return an analysed frame's detections with their appearance, for the analyzer."""
        if index not in self._described:
            scene, detections = self.background.empty_scene, self.analysed[index].detections
            with hold_serial_lock():
                frame = self.small(index) if detections else scene
                self._described[index] = describe(detections, frame, scene, self.background.shape)
        return FrameDetections(self._described[index], float(self.times[index]), self.first + index)

    @cached
    def masks(self) -> list[np.ndarray]:
        return [paint_mask(detections, self.background.shape) for detections in self.detections]


class _Portion(Batch):
    def __init__(self, parent: Batch, span: slice) -> None:
        position = BatchPosition(
            parent.first + span.start, parent.offset + span.start, parent.times[span]
        )
        super().__init__(parent.separator, parent.pictures[span], position, parent._threads)
        self._parent, self._span = parent, span

    @cached
    def states(self) -> list[State]:
        return self._parent.states[self._span]

    @cached
    def detections(self) -> list[list[Detection]]:
        return self._parent.detections[self._span]


def read_batches(
    reader: Reader, segment: Segment, separator: Separator, threads: int, offset: int = 0
) -> Generator[Batch, None, None]:
    """Yield the batches of a segment, or of a chunk that begins at `offset` in its segment."""
    size = _batch_size(reader.held_bytes, threads)

    def read() -> Generator[Batch, None, None]:
        with closing(reader.frames(segment)) as frames:
            for start in range(0, len(segment), size):
                pictures = list(map(_shrink_now, islice(frames, size)))
                times = segment.times[start : start + size]
                position = BatchPosition(
                    segment.first + start, offset + start, times, segment.arrived
                )
                yield Batch(separator, pictures, position, threads)

    # An indexed source does no work until a frame's pixels are read, so it has none to prefetch.
    yield from prefetch(read(), 1 if isinstance(reader.source, IndexedSource) else threads)


def _shrink_now(picture: Picture) -> Picture:
    """Shrink a frame while it is still in the cache from decoding, which takes half the time."""
    _ = picture.planar and picture.luma
    return picture
