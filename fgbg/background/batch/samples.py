"""The frames that a fit sees: which, in what form, and whether they fit in memory."""

import threading
from collections.abc import Container, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from fgbg.core.errors import OptionError
from fgbg.core.files import format_bytes, format_size, usable_memory
from fgbg.core.images import evenly_spaced, resized, shape_with_area, to_grey, to_rgb
from fgbg.core.options import FitOptions
from fgbg.core.picture import Picture

# Frames from which the empty scene is found. Above 4 million pixels they are fewer, down to 16.
SAMPLED, SAMPLED_PIXELS = 64, 2**28
# Pixels that the solver sees by default, in at least 4 frames. The detail image makes up for what
# U and V miss, so they need far less with it than without.
SOLVER_PIXELS_WITH_DETAIL, SOLVER_PIXELS_WITHOUT = 2**19, 2**26
# Bytes per fitted pixel at the peak: the solver's two arrays, the frames, their masks and copies.
BYTES_PER_PIXEL = 15
# Pixels at which a sample is compared with the frame next to it, to see what moves.
GLIMPSE_PIXELS = 12_000


class Samples(NamedTuple):
    """In time order, in the source's pixel units."""

    greys: np.ndarray
    small: list[np.ndarray]
    """At the working size, in colour if any has it."""
    glimpses: list[tuple[np.ndarray, np.ndarray]]
    """Each sample, small and grey, and the frame next to it."""


def glimpse(frame: Picture) -> np.ndarray:
    return resized(frame.luma, shape_with_area(GLIMPSE_PIXELS, frame.luma.shape))


def conformed(images: list[np.ndarray]) -> list[np.ndarray]:
    """All in RGB if any has colour, else all grey."""
    coloured = any(one.ndim == 3 and (one != one[..., :1]).any() for one in images)
    return [(to_rgb if coloured else to_grey)(one) for one in images]


class Sampler:
    """Gathers the frames with these numbers, in any order and on any thread."""

    def __init__(self, numbers: list[int], lasts: Container[int]) -> None:
        """`lasts` are the frames after which the view ends."""
        self.numbers, self._places = numbers, {number: at for at, number in enumerate(numbers)}
        self._neighbours = [number - 1 if number in lasts else number + 1 for number in numbers]
        self.wanted = {*numbers, *self._neighbours}
        self._greys, self._lock = np.empty(0), threading.Lock()
        self._small: dict[int, np.ndarray] = {}
        self._glimpses: dict[int, np.ndarray] = {}

    @classmethod
    def over(
        cls,
        runs: list[range],
        shape: tuple[int, ...],
        options: FitOptions,
        quick: Sequence[int] = (),
    ) -> "Sampler":
        """The samples are among the `quick` frames, if there are enough of those."""
        frames = runs[0] if len(runs) == 1 else list(chain(*runs))
        count = sample_count(len(frames), shape, options)
        choice = quick if len(quick) >= count else frames
        return cls(
            [choice[place] for place in evenly_spaced(len(choice), count)],
            {run[-1] for run in runs},
        )

    def add(self, number: int, frame: Picture) -> None:
        self._glimpses[number] = glimpse(frame)
        if number not in self._places:
            return
        self._small[number], grey = frame.small, frame.grey
        with self._lock:
            if not self._greys.size:
                self._greys = np.empty((len(self.numbers), *grey.shape), grey.dtype)
            if grey.itemsize > self._greys.itemsize:
                with np.errstate(invalid="ignore"):  # The places not yet filled hold anything.
                    self._greys = self._greys.astype(grey.dtype)
            self._greys[self._places[number]] = grey

    @property
    def missing(self) -> list[int]:
        return sorted(self.wanted - self._glimpses.keys())

    def samples(self) -> Samples:
        pairs = zip(self.numbers, self._neighbours, strict=True)
        return Samples(
            self._greys,
            conformed([self._small[number] for number in self.numbers]),
            [(self._glimpses[number], self._glimpses[other]) for number, other in pairs],
        )


def sample_count(frames: int, shape: tuple[int, ...], options: FitOptions) -> int:
    """How many of a segment's frames are read for its fit."""
    sampled = min(SAMPLED, max(16, SAMPLED_PIXELS // (shape[0] * shape[1])))
    count = min(frames, max(sampled, solver_count(frames, shape, options)))
    needed = solver_count(frames, shape, options) * shape[0] * shape[1] * BYTES_PER_PIXEL
    if options.fit_frames is not None and needed > usable_memory():
        raise OptionError(
            f"--fit-frames {options.fit_frames} needs about {format_bytes(needed)} for {count:,} "
            f"frames of {format_size(shape)}, and there is {format_bytes(usable_memory())}. "
            "Fit fewer frames, or use --scale or a shorter --segment."
        )
    return count


def solver_count(frames: int, shape: tuple[int, ...], options: FitOptions) -> int:
    """How many of them the solver sees."""
    if options.fit_frames == "all":
        return frames
    budget = SOLVER_PIXELS_WITH_DETAIL if options.detail else SOLVER_PIXELS_WITHOUT
    return min(frames, options.fit_frames or min(SAMPLED, max(4, budget // (shape[0] * shape[1]))))
