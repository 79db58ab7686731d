"""Checks each frame of a source against the first, and resizes it as `--scale` asks."""

from collections.abc import Callable

import numpy as np

from fgbg.core.errors import InputError, option
from fgbg.core.files import check_frame_size, format_size
from fgbg.core.images import resize_to
from fgbg.core.picture import Picture


class Scaler:
    def __init__(self, name: str, first: np.ndarray, scale: float) -> None:
        self.source_shape, self.pixel_type = first.shape[:2], type_of(first)
        rows, columns = (max(1, round(side * scale)) for side in self.source_shape)
        check_frame_size(f"{name} at {option('--scale', f'{scale:g}')}", rows, columns)
        self.shape = rows, columns

    def __call__(self, picture: Picture, name: Callable[[], str]) -> Picture:
        """Return the resized picture. One of another size or depth raises when it is read."""
        if picture.planar and picture.shape == self.source_shape == self.shape:
            return picture

        def scaled() -> np.ndarray:
            pixels = picture.pixels()
            if pixels.shape[:2] != self.source_shape or type_of(pixels) != self.pixel_type:
                raise InputError(
                    f"{name()} is {format_size(pixels.shape)} {pixels.dtype}, but the first was "
                    f"{format_size(self.source_shape)} {self.pixel_type}. All frames must have one "
                    "size and depth."
                )
            return resize_to(pixels, self.shape)

        return Picture(scaled)


def type_of(pixels: np.ndarray) -> str:
    """Return a frame's pixel type. All floats count as one type, since a source may mix them."""
    return "float32" if pixels.dtype.kind == "f" else pixels.dtype.name
