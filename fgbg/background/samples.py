"""The frames that a fit sees: how many, in what form, and whether they fit in memory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fgbg.errors import OptionError
from fgbg.files import bytes_text, size_text, usable_memory
from fgbg.images import resized, stacked, to_grey, to_rgb, working_shape
from fgbg.options import FitOptions

# Frames from which the empty scene is found. Above 4 million pixels they are fewer, down to 16.
SURVEYED, SURVEYED_PIXELS = 64, 2**28
# Pixels that the solver sees by default, in at least 8 frames. The detail image makes up for what
# U and V miss, so they need far less with it than without.
SOLVER_PIXELS_WITH_DETAIL, SOLVER_PIXELS_WITHOUT = 2**19, 2**26
# Bytes per fitted pixel at the peak: the solver's two arrays, the frames, their masks and copies.
BYTES_PER_PIXEL = 15


class Sample(NamedTuple):
    grey: np.ndarray
    small: np.ndarray
    """At the working size, in colour if the frame has it."""

    @classmethod
    def of(cls, pixels: np.ndarray) -> "Sample":
        return cls(to_grey(pixels), resized(pixels, working_shape(pixels.shape)))


@dataclass(frozen=True, eq=False)
class Samples:
    """In time order, in the source's pixel units."""

    greys: np.ndarray
    small: list[np.ndarray]

    @classmethod
    def of(cls, samples: list[Sample]) -> "Samples":
        small = [sample.small for sample in samples]
        coloured = any(one.ndim == 3 and (one != one[..., :1]).any() for one in small)
        conform = to_rgb if coloured else to_grey
        return cls(stacked(lambda sample: sample.grey, samples), [conform(one) for one in small])


def sample_count(frames: int, shape: tuple[int, ...], options: FitOptions) -> int:
    """How many of a segment's frames are read for its fit."""
    surveyed = min(SURVEYED, max(16, SURVEYED_PIXELS // (shape[0] * shape[1])))
    count = min(frames, max(surveyed, solver_count(frames, shape, options)))
    needed = solver_count(frames, shape, options) * shape[0] * shape[1] * BYTES_PER_PIXEL
    if options.fit_frames is not None and needed > usable_memory():
        raise OptionError(
            f"--fit-frames {options.fit_frames} needs about {bytes_text(needed)} for {count:,} "
            f"frames of {size_text(shape)}, and there is {bytes_text(usable_memory())}. Fit fewer "
            "frames, or use --scale or a shorter --segment."
        )
    return count


def solver_count(frames: int, shape: tuple[int, ...], options: FitOptions) -> int:
    """How many of them the solver sees."""
    if options.fit_frames == "all":
        return frames
    budget = SOLVER_PIXELS_WITH_DETAIL if options.detail else SOLVER_PIXELS_WITHOUT
    return min(frames, options.fit_frames or min(SURVEYED, max(8, budget // (shape[0] * shape[1]))))
