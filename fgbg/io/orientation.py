"""Turn a stored image upright, according to a video's display matrix or an EXIF tag."""

from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np


class Orientation(NamedTuple):
    """The steps that make a stored image upright: a transposition, and then flips."""

    transposed: bool = False
    flip_horizontally: bool = False
    flip_vertically: bool = False

    @classmethod
    def of_frame(cls, frame: av.VideoFrame) -> "Orientation":
        """Return the orientation that a frame's display matrix states.

        The matrix's rotation angle alone would not tell a mirror image from a half turn.
        """
        if (matrix := _display_matrix(frame)) is None:
            return cls()
        a, b, _, c, d = matrix[:5]
        return cls(True, c < 0, b < 0) if abs(b) > abs(a) else cls(False, a < 0, d < 0)

    @classmethod
    def of_exif(cls, tag: int) -> "Orientation":
        """Return the orientation that an EXIF Orientation tag, from 1 to 8, stands for."""
        return cls(tag in (5, 6, 7, 8), tag in (2, 3, 6, 7), tag in (3, 4, 7, 8))

    def upright(self, pixels: np.ndarray) -> np.ndarray:
        """Return a stored image, transposed and flipped so that it is upright."""
        pixels = pixels.swapaxes(0, 1) if self.transposed else pixels
        return pixels[:: -1 if self.flip_vertically else 1, :: -1 if self.flip_horizontally else 1]


class Geometry(NamedTuple):
    """The pixel aspect and the rotation with which a video is displayed."""

    aspect: Fraction = Fraction(1)
    """A pixel's width over its height."""
    matrix: tuple[int, ...] | None = None
    """FFmpeg's display matrix, or None if the stored frames are upright."""

    @classmethod
    def of(cls, stream: av.VideoStream, frame: av.VideoFrame) -> "Geometry":
        """Return a stream's pixel aspect, and a frame's display matrix if that turns it."""
        aspect = stream.sample_aspect_ratio or Fraction(1)
        turned = Orientation.of_frame(frame) != Orientation()
        return cls(
            Fraction(aspect.numerator, aspect.denominator),
            _display_matrix(frame) if turned else None,
        )

    def matches(self, other: "Geometry") -> bool:
        """Return whether two videos are displayed alike.

        The comparison is loose, since containers round the aspect and translate the matrix.
        """
        same_aspect = abs(self.aspect / other.aspect - 1) < 0.005
        return same_aspect and _display_matrix_signs(self.matrix) == _display_matrix_signs(
            other.matrix
        )


def _display_matrix_signs(matrix: tuple[int, ...] | None) -> list[int] | None:
    return np.sign(matrix[:5]).tolist() if matrix else None


def _display_matrix(frame: av.VideoFrame) -> tuple[int, ...] | None:
    data = frame.side_data.get("DISPLAYMATRIX")
    return None if data is None else tuple(np.frombuffer(bytes(data), np.int32).tolist())
