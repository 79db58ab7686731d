"""The pixel half of the pipeline: a `Batch` of frames, with their backgrounds and detections.

    picture ─▶ `states` ─▶ `detect` ─▶ `for_tracking`

A state says how the background is lit and shifted in one frame. The residual from that background
gives the detections. Files and cameras differ only in their background provider: `fitting.py` fits
the background to samples, and `stream.py` learns it from the past.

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
from fgbg.pipeline.reader import Reader
from fgbg.pipeline.separator import Separator
from fgbg.segmentation.appearance import describe_objects
from fgbg.segmentation.detector import Foreground
from fgbg.segmentation.masks import ObjectMask, merge_touching, paint_mask
from fgbg.segmentation.residual import Residual

# The number of frames whose background states are estimated in one call, so that they share the
# call's fixed cost.
STATE_GROUP_FRAMES = 16
# A batch holds this many bytes of frames, which is enough that threads seldom wait for each other.
BATCH_BYTES = 2**26
MAX_BATCH_FRAMES = 64
# A batch's full-size images are rendered in portions of this many pixels, so that they mostly stay
# in the processor's cache.
PORTION_PIXELS = 2**22
# Batches and portions hold at least one frame per thread, for up to this many threads.
MAX_THREADS = 8

Result = TypeVar("Result")


def _round_to_threads(frames: int, threads: int) -> int:
    """Round a batch size down to a multiple of the thread count."""
    threads = min(threads, MAX_THREADS)
    return threads * max(1, frames // threads)


class Frames(NamedTuple):
    """Consecutive frames as a source gives them. `first` is the number of the first."""

    pictures: list[Picture]
    first: int
    times: np.ndarray
    arrival: Arrival | None = None
    """How the frame came from the source of a watch, which gives one frame at a time."""


class Batch:
    """Consecutive frames of one segment, with their backgrounds and detections."""

    starts_view = False
    """Whether a camera has changed its view since the previous batch, so that tracks must end."""
    residual: Residual | None = None
    """The residual of the frame that was analysed last."""

    def __init__(
        self, separator: Separator, frames: Frames, threads: int, arrived: int = 0
    ) -> None:
        """Before the frame `arrived`, the camera is between two views and nothing is detected."""
        self.separator, self._threads, self.arrived = separator, threads, arrived
        self.background, self.color = separator.background, separator.options.color
        self.pictures, self.first, self.times, self.arrival = frames
        self.frames = range(self.first, self.first + len(self.times))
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
        """Each full-size frame, in RGB with --color and otherwise in grey."""
        frames = self.pictures
        return self.map_frames(lambda i: to_rgb(frames[i].full) if self.color else frames[i].grey)

    @cached
    def states(self) -> list[State]:
        """Each frame's `State`, from which its background is rendered."""
        return self._estimate_states(self.background)

    def _estimate_states(self, background: Background) -> list[State]:
        """Estimate each frame's state against a background, in groups on the batch's threads."""
        share = math.ceil(len(self) / self._threads)
        size = math.ceil(share / math.ceil(share / STATE_GROUP_FRAMES))
        groups = [self.pictures[start : start + size] for start in range(0, len(self), size)]

        def estimate_group(group: list[Picture]) -> list[State]:
            _ = [frame.luma for frame in group]
            with hold_serial_lock():
                return background.states(group)

        with using_threads(self._threads):
            return [state for states in parallel_map(estimate_group, groups) for state in states]

    @cached
    def backgrounds(self) -> list[np.ndarray]:
        """Each frame's full-size background image."""
        states = self.states
        return self.map_frames(lambda i: self.background.render(states[i], self.color))

    @cached
    def foregrounds(self) -> list[np.ndarray]:
        """Each frame minus its background, as float32."""
        originals, states = self.originals, self.states

        def subtract_background(i: int) -> np.ndarray:
            # Render the background again, which is faster than reading a stored copy that has left
            # the processor's cache.
            image = self.background.render(states[i], self.color)
            if float in (image.dtype, originals[i].dtype):
                return (originals[i] - image).astype(np.float32)
            return cv2.subtract(originals[i], image, dst=image, dtype=cv2.CV_32F)

        return self.map_frames(subtract_background)

    @cached
    def detailed_states(self) -> list[State]:
        """Each frame's state against the background that includes the detail image."""
        detailed = self.background.detailed
        return self.states if detailed is self.background else self._estimate_states(detailed)

    def detect(self, index: int) -> tuple[Foreground, Residual]:
        """Detect the objects in one frame, and return them with the frame's residual."""
        state = self.detailed_states[index]
        with hold_serial_lock():
            picture, detector = self.pictures[index], self.separator.detector
            if self.first + index < self.arrived:
                result = Foreground([], (0, 0)), Residual(detector.reference, picture, state)
            else:
                result = self.separator.detect(picture, state)
        self.residual = result[1]
        return result

    @cached
    def analysed(self) -> dict[int, Foreground]:
        """The foreground of each frame by index. `FrameSampler` may set it for only some frames."""
        # Compute the cached values that all frames share first, using every thread.
        with using_threads(self._threads):
            _ = self.separator.detector, self.detailed_states
        return dict(enumerate(self.map_frames(lambda index: self.detect(index)[0])))

    @property
    def is_analysed(self) -> bool:
        """Whether the objects in this batch have been detected."""
        return "analysed" in vars(self)

    @cached
    def object_masks(self) -> list[list[ObjectMask]]:
        """The objects in each frame, with their masks."""
        return [self.analysed[index].object_masks for index in range(len(self))]

    def for_tracking(self, index: int) -> FrameDetections:
        """Return an analysed frame's detections with their appearance, for the analyzer."""
        if index not in self._described:
            scene, detections = self.background.empty_scene, self.analysed[index].object_masks
            if self.separator.options.analytics.objects:
                # Merge touching detections, since an arena's tracker knows the animals' size and
                # splits a group better than the network does.
                detections = merge_touching(detections, self.background.shape)
            with hold_serial_lock():
                frame = self.small(index) if detections else scene
                self._described[index] = describe_objects(
                    detections, frame, scene, self.background.shape
                )
        return FrameDetections(self._described[index], float(self.times[index]), self.first + index)

    @cached
    def masks(self) -> list[np.ndarray]:
        """Each frame's full-size boolean mask of its objects."""
        return [paint_mask(detections, self.background.shape) for detections in self.object_masks]


class _Portion(Batch):
    def __init__(self, parent: Batch, span: slice) -> None:
        frames = Frames(parent.pictures[span], parent.first + span.start, parent.times[span])
        super().__init__(parent.separator, frames, parent._threads)
        self._parent, self._span = parent, span

    @cached
    def states(self) -> list[State]:
        return self._parent.states[self._span]

    @cached
    def object_masks(self) -> list[list[ObjectMask]]:
        return self._parent.object_masks[self._span]


def read_frames(reader: Reader, frames: range, threads: int) -> Generator[Frames, None, None]:
    """Yield a range of a recording's frames, a batch at a time."""
    enlargement = math.prod(reader.layout.shape) // math.prod(reader.layout.source_shape)
    frame_bytes = reader.first_pixels.nbytes * max(1, enlargement)
    # A single thread gets half the memory, since it may be one of several workers.
    max_bytes = BATCH_BYTES // 2 if threads == 1 else BATCH_BYTES
    size = _round_to_threads(min(MAX_BATCH_FRAMES, max_bytes // frame_bytes), threads)

    def read_batches() -> Generator[Frames, None, None]:
        unread = frames
        with closing(reader.read(frames)) as pictures:
            while group := list(map(_shrink_while_cached, islice(pictures, size))):
                yield Frames(group, unread.start, reader.times_of(unread[:size]))
                unread = unread[size:]

    # An `IndexedSource` does no work until a frame's pixels are read, so prefetching from it would
    # gain nothing.
    yield from prefetch(read_batches(), 1 if isinstance(reader.source, IndexedSource) else threads)


def _shrink_while_cached(picture: Picture) -> Picture:
    """Shrink a frame while it is still in the cache from decoding, which takes half the time."""
    _ = picture.planar and picture.luma
    return picture
