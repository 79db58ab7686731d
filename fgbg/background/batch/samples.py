"""Chooses and gathers the frames that a fit uses, and checks that they fit in memory."""

import threading
from collections.abc import Container, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from fgbg.core.errors import OptionError, option
from fgbg.core.files import format_bytes, format_size, usable_memory
from fgbg.core.images import evenly_spaced, resize_to, shape_with_area, to_grey, to_rgb
from fgbg.core.options import FitOptions
from fgbg.core.picture import Picture

# The limits on the number of frames, and on their total pixels, that are sampled to estimate the
# empty scene. Frames of over 4 million pixels get fewer samples, down to 16.
MAX_SAMPLES = 64
MAX_SAMPLE_PIXELS = 2**28
# The default number of pixels, over at least 4 frames, that HQ-ADMM is run on. Fewer are needed if
# a detail image makes up for what U and V miss.
SOLVER_PIXELS_WITH_DETAIL = 2**19
SOLVER_PIXELS_WITHOUT_DETAIL = 2**26
# The peak memory of a fit, in bytes per fitted pixel. It covers the solver's two arrays, the
# frames, their masks and copies.
BYTES_PER_PIXEL = 15
# The area in pixels of a motion thumbnail, in which a sample is compared with the frame next to it.
# It is multiplied by the ratio of the full size to the working size, since larger frames show
# smaller objects.
MOTION_THUMBNAIL_PIXELS = 12_000


class Samples(NamedTuple):
    """A segment's sampled frames, in time order and in the source's pixel units."""

    greys: np.ndarray
    """The samples' brightness at full size."""
    small: list[np.ndarray]
    """The samples at the working size, in colour if any of them has colour."""
    motion_pairs: list[tuple[np.ndarray, np.ndarray]]
    """The motion thumbnails of each sample and of the frame next to it."""


def motion_thumbnail(frame: Picture) -> np.ndarray:
    """Return a small grey version of a frame, in which motion is measured."""
    area = MOTION_THUMBNAIL_PIXELS * frame.shape[0] // len(frame.luma)
    return resize_to(frame.luma, shape_with_area(area, frame.luma.shape))


def _match_channels(images: list[np.ndarray]) -> list[np.ndarray]:
    """Convert all the images to RGB if any has colour, and otherwise to grey."""
    coloured = any(image.ndim == 3 and (image != image[..., :1]).any() for image in images)
    return [(to_rgb if coloured else to_grey)(image) for image in images]


class Sampler:
    """Gathers the samples with given frame numbers, which may arrive in any order on any thread."""

    def __init__(self, numbers: list[int], run_ends: Container[int]) -> None:
        """Prepare to gather frames. `run_ends` are the frames after which the view ends."""
        self.numbers = numbers
        self._indices = {number: index for index, number in enumerate(numbers)}
        self._neighbours = [number - 1 if number in run_ends else number + 1 for number in numbers]
        self.wanted = {*numbers, *self._neighbours}
        self._greys = np.empty(0)
        self._lock = threading.Lock()
        self._small: dict[int, np.ndarray] = {}
        self._thumbnails: dict[int, np.ndarray] = {}

    @classmethod
    def for_runs(
        cls,
        runs: list[range],
        shape: tuple[int, ...],
        options: FitOptions,
        seekable: Sequence[int] = (),
    ) -> "Sampler":
        """Return a sampler of frames that are evenly spaced over these runs of frame numbers.

        If there are enough `seekable` frames, which are cheap to seek to, only those are sampled.
        """
        frames = runs[0] if len(runs) == 1 else list(chain(*runs))
        count = sample_count(len(frames), shape, options)
        candidates = seekable if len(seekable) >= count else frames
        return cls(
            [candidates[index] for index in evenly_spaced(len(candidates), count)],
            {run[-1] for run in runs},
        )

    def add(self, number: int, frame: Picture) -> None:
        """Keep what is needed of a frame whose number is in `wanted`."""
        self._thumbnails[number] = motion_thumbnail(frame)
        if number not in self._indices:
            return
        self._small[number] = frame.small
        grey = frame.grey
        with self._lock:
            if not self._greys.size:
                self._greys = np.empty((len(self.numbers), *grey.shape), grey.dtype)
            if grey.itemsize > self._greys.itemsize:
                # Ignore invalid values in the conversion, because the rows that are not filled yet
                # hold arbitrary bytes.
                with np.errstate(invalid="ignore"):
                    self._greys = self._greys.astype(grey.dtype)
            self._greys[self._indices[number]] = grey

    @property
    def missing(self) -> list[int]:
        """The numbers of the wanted frames that have not been added yet."""
        return sorted(self.wanted - self._thumbnails.keys())

    def samples(self) -> Samples:
        """Return the collected frames as `Samples`."""
        pairs = zip(self.numbers, self._neighbours, strict=True)
        return Samples(
            self._greys,
            _match_channels([self._small[number] for number in self.numbers]),
            [(self._thumbnails[number], self._thumbnails[other]) for number, other in pairs],
        )


def sample_count(frames: int, shape: tuple[int, ...], options: FitOptions) -> int:
    """Return how many of a segment's frames are read for its fit.

    Raise OptionError if --fit-frames asks for more frames than fit in memory.
    """
    sampled = min(MAX_SAMPLES, max(16, MAX_SAMPLE_PIXELS // (shape[0] * shape[1])))
    fitted = solver_count(frames, shape, options)
    count = min(frames, max(sampled, fitted))
    needed = fitted * shape[0] * shape[1] * BYTES_PER_PIXEL
    if options.fit_frames is not None and needed > (available := usable_memory()):
        raise OptionError(
            f"{option('--fit-frames', options.fit_frames)} needs about {format_bytes(needed)} for "
            f"{count:,} frames of {format_size(shape)}, and there is {format_bytes(available)}. "
            f"Fit fewer frames, or use {option('--scale')} or a shorter {option('--segment')}."
        )
    return count


def solver_count(frames: int, shape: tuple[int, ...], options: FitOptions) -> int:
    """Return how many of a segment's frames HQ-ADMM is run on."""
    if options.fit_frames == "all":
        return frames
    budget = SOLVER_PIXELS_WITH_DETAIL if options.detail else SOLVER_PIXELS_WITHOUT_DETAIL
    default = min(MAX_SAMPLES, max(4, budget // (shape[0] * shape[1])))
    return min(frames, options.fit_frames or default)
