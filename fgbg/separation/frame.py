"""Separated frames. Each part is worked out when first read, for a few frames at once."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import cv2
import numpy as np

from fgbg.background.scene import Scene, State
from fgbg.foreground.blobs import Blob, painted
from fgbg.images import to_rgb
from fgbg.pixels import Pixels
from fgbg.separation.separator import Separator
from fgbg.threads import cached, in_turn, spread, using_threads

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


def _shared_out(frames: int, threads: int) -> int:
    """About that many frames, and as many for each thread."""
    threads = min(threads, MOST_THREADS)
    return threads * max(1, frames // threads)


def batch_size(frame_bytes: int, threads: int) -> int:
    return _shared_out(min(MOST_FRAMES, BATCH_BYTES // frame_bytes), threads)


class Place(NamedTuple):
    """Where a batch begins in its source and in its segment, and its frames' times."""

    first: int
    at: int
    times: np.ndarray


class Batch:
    """Consecutive frames of one segment."""

    def __init__(
        self, separator: Separator, frames: list[Pixels], place: Place, threads: int
    ) -> None:
        self.separator, self.frames, self._threads = separator, frames, threads
        self.scene, self.color = separator.scene, separator.options.color
        self.first, self.at, self.times = place

    def __len__(self) -> int:
        return len(self.times)

    def portions(self) -> Iterator["Batch"]:
        """Shorter batches, for making images. They share this one's states and blobs."""
        size = _shared_out(PORTION_PIXELS // math.prod(self.scene.shape), self._threads)
        return (_Portion(self, slice(at, at + size)) for at in range(0, len(self), size))

    def each(self, work: Callable[[int], Part]) -> list[Part]:
        """For each place in the batch, on its threads."""
        with using_threads(self._threads):
            return spread(work, range(len(self)))

    def small(self, place: int) -> np.ndarray:
        """A frame as uint8 at the working size, grey or RGB."""
        return self.scene.levels.as_bytes(self.frames[place].small)

    @cached
    def originals(self) -> list[np.ndarray]:
        frames = self.frames
        return self.each(lambda i: to_rgb(frames[i].full) if self.color else frames[i].grey)

    @cached
    def states(self) -> list[State]:
        if (known := self.separator.states) is not None:
            return known[self.at : self.at + len(self)]
        return self._followed(self.scene)

    def _followed(self, scene: Scene) -> list[State]:
        share = math.ceil(len(self) / self._threads)
        size = math.ceil(share / math.ceil(share / GROUP))
        groups = [self.frames[start : start + size] for start in range(0, len(self), size)]

        def follow(group: list[Pixels]) -> list[State]:
            _ = [frame.luma for frame in group]
            with in_turn():
                return scene.follow(group)

        with using_threads(self._threads):
            return [state for states in spread(follow, groups) for state in states]

    @cached
    def backgrounds(self) -> list[np.ndarray]:
        states = self.states
        return self.each(lambda i: self.scene.background(states[i], self.color))

    @cached
    def foregrounds(self) -> list[np.ndarray]:
        originals, states = self.originals, self.states

        def residual(i: int) -> np.ndarray:
            # Built anew and overwritten while it is in the cache, which beats fetching it.
            image = self.scene.background(states[i], self.color)
            if float in (image.dtype, originals[i].dtype):
                return (originals[i] - image).astype(np.float32)
            return cv2.subtract(originals[i], image, dst=image, dtype=cv2.CV_32F)

        return self.each(residual)

    @cached
    def blobs(self) -> list[list[Blob]]:
        """Each frame's mask, in pieces."""
        detailed = self.scene.detailed
        states = self.states if detailed is self.scene else self._followed(detailed)
        with using_threads(self._threads):
            detect = self.separator.detector
        found = self.each(in_turn()(lambda i: detect(self.frames[i], states[i])))
        for number, one in enumerate(found, self.first):
            self.separator.doubts.add(number, one)
        return [one.blobs for one in found]

    @cached
    def masks(self) -> list[np.ndarray]:
        return [painted(blobs, self.scene.shape) for blobs in self.blobs]


class _Portion(Batch):
    def __init__(self, whole: Batch, own: slice) -> None:
        place = Place(whole.first + own.start, whole.at + own.start, whole.times[own])
        super().__init__(whole.separator, whole.frames[own], place, whole._threads)
        self._whole, self._own = whole, own

    @cached
    def states(self) -> list[State]:
        return self._whole.states[self._own]

    @cached
    def blobs(self) -> list[list[Blob]]:
        return self._whole.blobs[self._own]


class _Kept(NamedTuple):
    """Stands for the batch of a frame that has been pickled or copied."""

    first: int
    times: list[float]
    originals: list[np.ndarray]
    backgrounds: list[np.ndarray]
    foregrounds: list[np.ndarray]
    masks: list[np.ndarray]


class Frame:
    """One frame, taken apart. Its images are in the source's pixel units.

    They have shape (rows, columns), or (rows, columns, 3) in RGB if colour was asked for; the mask
    is always (rows, columns). A part that is never read is never worked out.
    """

    def __init__(self, batch: Batch | _Kept, place: int) -> None:
        self._batch, self._place = batch, place

    def __reduce__(self) -> tuple[type["Frame"], tuple[_Kept, int]]:
        """All its parts are worked out, since its source and its threads cannot go with it."""
        parts = ([one] for one in (self.original, self.background, self.foreground, self.mask))
        return Frame, (_Kept(self.index, [self.time], *parts), 0)

    @property
    def index(self) -> int:
        """Its number in the source, from 0."""
        return self._batch.first + self._place

    @property
    def time(self) -> float:
        """Seconds since the source's first frame."""
        return float(self._batch.times[self._place])

    @property
    def original(self) -> np.ndarray:
        """Read-only, since the other parts are worked out from it."""
        view = self._batch.originals[self._place].view()
        view.flags.writeable = False
        return view

    @property
    def background(self) -> np.ndarray:
        """float32, or float64 for values with so large an offset that they need it."""
        return self._batch.backgrounds[self._place]

    @property
    def foreground(self) -> np.ndarray:
        """float32: the original minus the background."""
        return self._batch.foregrounds[self._place]

    @property
    def mask(self) -> np.ndarray:
        """Boolean: true on objects."""
        return self._batch.masks[self._place]
