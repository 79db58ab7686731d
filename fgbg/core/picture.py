"""One frame as its source gives it, in whichever size and form is wanted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fgbg.core.images import Slices, halved, resized, to_chroma, to_grey, working_shape
from fgbg.core.threads import cached


class Shortcuts(Protocol):
    """A decoder's quicker ways to parts of a frame."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def shrunk(self, shape: tuple[int, int]) -> np.ndarray: ...

    def crop(self, box: Slices) -> np.ndarray: ...


@dataclass(eq=False)
class Picture:
    """Each form is in the source's units, and is made when it is first read, on any thread."""

    pixels: Callable[[], np.ndarray]
    time: float | None = None
    """Seconds since the first frame, if the footage keeps time."""
    mark: int | None = None
    """Given to `Source.pictures`, it finds this frame again without reading those before it."""
    planar: Shortcuts | None = None
    entry: bool = False
    """Whether reading can begin here at little cost."""

    @classmethod
    def at_working_size(cls, small: np.ndarray) -> "Picture":
        """A frame of which nothing larger was kept."""
        picture = cls(lambda: small)
        picture.__dict__["small"] = small
        return picture

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows and columns."""
        return self.planar.shape if self.planar else self.full.shape[:2]

    @cached
    def full(self) -> np.ndarray:
        """Grey or RGB."""
        return self.pixels()

    @cached
    def grey(self) -> np.ndarray:
        return to_grey(self.full)

    @cached
    def small(self) -> np.ndarray:
        """Grey or RGB, at the working size."""
        return self._shrunk(working_shape(self.shape))

    def at(self, shape: tuple[int, int]) -> np.ndarray:
        """Grey or RGB, at any size."""
        return self.small if shape == working_shape(self.shape) else self._shrunk(shape)

    def _shrunk(self, shape: tuple[int, int]) -> np.ndarray:
        if self.planar and shape[0] < self.shape[0]:
            return self.planar.shrunk(shape)
        return resized(self.full, shape)

    @cached
    def luma(self) -> np.ndarray:
        """Grey, at the working size."""
        return to_grey(self.small)

    def chroma(self) -> np.ndarray | None:
        """float32 Cr and Cb at half the working size. None for a grey frame."""
        return None if self.small.ndim == 2 else to_chroma(halved(self.small))

    def crop(self, box: Slices) -> np.ndarray:
        """A part of `full`."""
        return self.planar.crop(box) if self.planar else self.full[box]
