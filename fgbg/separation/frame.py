"""Separated frames. Each part is worked out when first read, for a few frames at once."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.foreground.blobs import Blob, blobs_of
from fgbg.images import to_grey, to_rgb
from fgbg.separation.reader import LazyPixels
from fgbg.separation.separator import Separator, working_frame
from fgbg.threads import spread, using_threads

# Frames whose rows of D are found in one set of matrix products. It does not depend on the
# number of threads, so neither does the rounding.
GROUP = 8
# Pixels in a batch: enough to keep the threads busy, and few enough to stay near the cache.
BATCH_PIXELS, MOST_FRAMES = 2**22, 64
# With many threads a batch grows to give each a group, but not beyond this many pixels.
MOST_PIXELS = 2**26


def group_size(shape: tuple[int, ...]) -> int:
    return max(1, min(GROUP, BATCH_PIXELS // (2 * shape[0] * shape[1])))


def batch_size(shape: tuple[int, ...], threads: int) -> int:
    group, pixels = group_size(shape), shape[0] * shape[1]
    threads = max(1, min(threads, MOST_PIXELS // (group * pixels)))
    return group * max(threads, min(MOST_FRAMES, BATCH_PIXELS // pixels) // group)


class Place(NamedTuple):
    """Where a batch begins in its source and in its segment, and its frames' times."""

    first: int
    at: int
    times: np.ndarray


class Batch:
    """Consecutive frames of one segment."""

    def __init__(
        self, separator: Separator, lazy: list[LazyPixels], place: Place, threads: int
    ) -> None:
        self.separator, self._lazy, self._threads = separator, lazy, threads
        self.first, self.at, self.times = place

    def __len__(self) -> int:
        return len(self.times)

    def _each(self, work: Callable[[int], np.ndarray]) -> list[np.ndarray]:
        with using_threads(self._threads):
            return spread(work, range(len(self)))

    @cached_property
    def pixels(self) -> list[np.ndarray]:
        return self._each(lambda i: self._lazy[i]())

    @cached_property
    def greys(self) -> list[np.ndarray]:
        pixels = self.pixels
        grey = all(image.ndim == 2 for image in pixels)
        return pixels if grey else self._each(lambda i: to_grey(pixels[i]))

    @cached_property
    def originals(self) -> list[np.ndarray]:
        return [to_rgb(image) for image in self.pixels] if self.separator.look.color else self.greys

    @cached_property
    def rows(self) -> np.ndarray:
        if (solved := self.separator.solved_rows) is not None:
            return solved[self.at : self.at + len(self)]
        basis, greys = self.separator.view.basis, self.greys
        size = group_size(basis.shape)
        groups = [greys[start : start + size] for start in range(0, len(self), size)]
        with using_threads(self._threads):
            return np.concatenate(spread(basis.rows, groups))

    @cached_property
    def backgrounds(self) -> list[np.ndarray]:
        rows, separator = self.rows, self.separator
        return self._each(lambda i: separator.view.background(rows[i], separator.look.color))

    @cached_property
    def foregrounds(self) -> list[np.ndarray]:
        originals, rows, separator = self.originals, self.rows, self.separator

        def residual(i: int) -> np.ndarray:
            # Built anew and overwritten while it is in the cache, which beats fetching it.
            image = separator.view.background(rows[i], separator.look.color)
            return cv2.subtract(originals[i], image, dst=image, dtype=cv2.CV_32F)

        return self._each(residual)

    @cached_property
    def masks(self) -> list[np.ndarray]:
        pixels, view = self.pixels, self.separator.view
        with using_threads(self._threads):
            detector = self.separator.detector
        return self._each(lambda i: detector.mask(working_frame(view, pixels[i])))

    @cached_property
    def blobs(self) -> list[list[Blob]]:
        """Each frame's mask, in pieces."""
        with using_threads(self._threads):
            return spread(blobs_of, self.masks)


class Frame:
    """One frame, taken apart. Its images are in the source's pixel units.

    They have shape (rows, columns), or (rows, columns, 3) in RGB if colour was asked for; the mask
    is always (rows, columns). A part that is never read is never worked out.
    """

    def __init__(self, batch: Batch, place: int) -> None:
        self._batch, self._place = batch, place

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
        """float32."""
        return self._batch.backgrounds[self._place]

    @property
    def foreground(self) -> np.ndarray:
        """float32: the original minus the background."""
        return self._batch.foregrounds[self._place]

    @property
    def mask(self) -> np.ndarray:
        """Boolean: true on objects."""
        return self._batch.masks[self._place]
