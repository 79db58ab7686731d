"""A source's frame, converted on demand to the sizes and colour spaces that the stages need."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fgbg.core.images import Slices, halve, resize_to, to_chroma, to_grey, working_shape
from fgbg.core.threads import cached


class PlanarFrame(Protocol):
    """A decoded frame that can be shrunk or cropped without converting all of it to RGB."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def shrink(self, shape: tuple[int, int]) -> np.ndarray:
        """Return the frame as RGB, shrunk to (rows, columns)."""

    def crop(self, box: Slices) -> np.ndarray:
        """Return a rectangle of the frame as RGB."""

    def sample(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the RGB pixels at these positions, as an image of one column."""


@dataclass(eq=False)
class Picture:
    """One input frame, with its grey and reduced versions.

    Each version is in the source's pixel units. It is computed when first read, on any thread.
    """

    pixels: Callable[[], np.ndarray]
    """Returns the full-size image, grey or RGB."""
    time: float | None = None
    """Seconds since the first frame, or None if the source has no timestamps."""
    mark: int | None = None
    """A seek token, with which `Source.pictures` finds this frame without reading earlier ones."""
    planar: PlanarFrame | None = None
    """The decoder's planes, if they offer a faster way to shrink and crop the frame."""
    entry: bool = False
    """Whether reading can start cheaply at this frame, as at a keyframe."""
    accurate_pixels: Callable[[], np.ndarray] | None = None
    """Returns a video's frame without the bias of `pixels`, which is a grey level too dark."""

    @classmethod
    def at_working_size(cls, small: np.ndarray) -> "Picture":
        """Return a picture of an image that is already at the working size."""
        picture = cls(lambda: small)
        picture.small = small
        return picture

    @property
    def shape(self) -> tuple[int, ...]:
        """The full size, as (rows, columns)."""
        return self.planar.shape if self.planar else self.full.shape[:2]

    @cached
    def full(self) -> np.ndarray:
        """The full-size image, grey or RGB."""
        return self.pixels()

    def accurate(self) -> np.ndarray:
        """Return the full-size image, converted without bias. This is slower than `full`."""
        return self.accurate_pixels() if self.accurate_pixels else self.full

    @cached
    def grey(self) -> np.ndarray:
        """The full-size image in grey."""
        return to_grey(self.full)

    @cached
    def small(self) -> np.ndarray:
        """The image at the working size, grey or RGB."""
        return self._resize_uncached(working_shape(self.shape))

    def at(self, shape: tuple[int, int]) -> np.ndarray:
        """Return the image resized to (rows, columns), grey or RGB."""
        return self.small if shape == working_shape(self.shape) else self._resize_uncached(shape)

    def _resize_uncached(self, shape: tuple[int, int]) -> np.ndarray:
        if self.planar and shape[0] < self.shape[0]:
            return self.planar.shrink(shape)
        return resize_to(self.full, shape)

    @cached
    def luma(self) -> np.ndarray:
        """The image at the working size, in grey."""
        return to_grey(self.small)

    def chroma(self) -> np.ndarray | None:
        """Return float32 Cr and Cb at half the working size, or None for a grey frame."""
        return None if self.small.ndim == 2 else to_chroma(halve(self.small))

    def crop(self, box: Slices) -> np.ndarray:
        """Return a rectangle of the full-size image."""
        return self.planar.crop(box) if self.planar else self.full[box]

    def sample(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the full-size image's pixels at these positions, as an image of one column."""
        if self.planar:
            return self.planar.sample(rows, columns)
        return self.full[rows, columns][:, None]
