"""Turning a stored image upright, by a video's display matrix or a TIFF's orientation tag."""

import operator
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np

EXIF_ORIENTATION = 0x0112


class Orientation(NamedTuple):
    """Transpose first, then flip."""

    transposed: bool = False
    flip_across: bool = False
    flip_down: bool = False

    @classmethod
    def of_frame(cls, frame: av.VideoFrame) -> "Orientation":
        """From the whole matrix: its angle alone takes a mirror for a half turn."""
        if (matrix := _matrix(frame)) is None:
            return cls()
        a, b, _, c, d = matrix[:5]
        return cls(True, c < 0, b < 0) if abs(b) > abs(a) else cls(False, a < 0, d < 0)

    @classmethod
    def of_exif(cls, tag: int) -> "Orientation":
        return cls(tag in (5, 6, 7, 8), tag in (2, 3, 6, 7), tag in (3, 4, 7, 8))

    def upright(self, pixels: np.ndarray) -> np.ndarray:
        pixels = pixels.swapaxes(0, 1) if self.transposed else pixels
        return pixels[:: -1 if self.flip_down else 1, :: -1 if self.flip_across else 1]


class Geometry(NamedTuple):
    """How a video's stored pixels are to be shown."""

    aspect: Fraction
    """A pixel's width over its height."""
    matrix: tuple[int, ...] | None
    """FFmpeg's display matrix, unless they are upright."""

    @classmethod
    def of(cls, stream: av.VideoStream, frame: av.VideoFrame) -> "Geometry":
        aspect = stream.sample_aspect_ratio or Fraction(1)
        turned = Orientation.of_frame(frame) != Orientation()
        return cls(
            Fraction(aspect.numerator, aspect.denominator), _matrix(frame) if turned else None
        )

    def matches(self, other: "Geometry") -> bool:
        """Containers round the aspect, and shift the matrix, each in its own way."""
        signs = (np.sign(one.matrix[:5]).tolist() if one.matrix else None for one in (self, other))
        return abs(self.aspect / other.aspect - 1) < 0.005 and operator.eq(*signs)


def _matrix(frame: av.VideoFrame) -> tuple[int, ...] | None:
    data = frame.side_data.get("DISPLAYMATRIX")
    return None if data is None else tuple(np.frombuffer(bytes(data), np.int32).tolist())
