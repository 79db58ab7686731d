"""One frame's pixels, in whichever size and form is wanted. Each is made once, when first read."""

from collections.abc import Callable

import numpy as np

from fgbg.images import Box, halved, resized, to_chroma, to_grey, working_shape
from fgbg.threads import cached


class Pixels:
    """All forms are in the source's units. A decoder may have quicker ways to some of them."""

    def __init__(self, make: Callable[[], np.ndarray]) -> None:
        self._make = make

    @classmethod
    def at_working_size(cls, small: np.ndarray) -> "Pixels":
        """A frame of which nothing larger was kept."""
        pixels = cls(lambda: small)
        pixels.__dict__["small"] = small
        return pixels

    @cached
    def full(self) -> np.ndarray:
        """Grey or RGB."""
        return self._make()

    @cached
    def grey(self) -> np.ndarray:
        return to_grey(self.full)

    @cached
    def small(self) -> np.ndarray:
        """Grey or RGB, at the working size."""
        return resized(self.full, working_shape(self.full.shape))

    @cached
    def luma(self) -> np.ndarray:
        """Grey, at the working size."""
        return to_grey(self.small)

    def chroma(self) -> np.ndarray | None:
        """float32 Cr and Cb at half the working size. None for a grey frame."""
        small = self.small
        if small.ndim == 2:
            return None
        if small.dtype != np.uint8:
            return halved(to_chroma(small))
        return to_chroma(halved(small))

    def crop(self, box: Box) -> np.ndarray:
        """A part of `full`."""
        return self.full[box]
