"""One frame's pixels, in whichever size and form is wanted. Each is made once, when first read."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from fgbg.images import Box, halved, resized, to_chroma, to_grey, working_shape
from fgbg.threads import cached


class Shortcuts(Protocol):
    """A decoder's quicker ways to parts of a frame."""

    def shrunk(self, shape: tuple[int, int]) -> np.ndarray: ...

    def crop(self, box: Box) -> np.ndarray: ...


class Pixels:
    """All forms are in the source's units."""

    def __init__(
        self,
        make: Callable[[], np.ndarray],
        quick: Shortcuts | None = None,
        shape: tuple[int, int] | None = None,
    ) -> None:
        """With `quick`, give the frame's `shape` too."""
        self._make, self._quick, self._shape = make, quick, shape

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
        return self._shrunk(working_shape(self._shape or self.full.shape))

    def at(self, shape: tuple[int, int]) -> np.ndarray:
        """Grey or RGB, at any size."""
        return (
            self.small
            if shape == working_shape(self._shape or self.full.shape)
            else self._shrunk(shape)
        )

    def _shrunk(self, shape: tuple[int, int]) -> np.ndarray:
        if self._quick and self._shape and shape[0] < self._shape[0]:
            return self._quick.shrunk(shape)
        return resized(self.full, shape)

    @cached
    def luma(self) -> np.ndarray:
        """Grey, at the working size."""
        return to_grey(self.small)

    def chroma(self) -> np.ndarray | None:
        """float32 Cr and Cb at half the working size. None for a grey frame."""
        small = self.small
        if small.ndim == 2:
            return None
        return to_chroma(halved(small))

    def crop(self, box: Box) -> np.ndarray:
        """A part of `full`."""
        return self._quick.crop(box) if self._quick else self.full[box]
