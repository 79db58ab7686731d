"""Footage that is an array, in memory or in a `.npy` file."""

from pathlib import Path

import numpy as np

from fgbg.errors import InputError
from fgbg.files import check_frame_size
from fgbg.media.source import IndexedSource, standard_pixels

# An array (a, b, 3) with both a and b at least this is a picture, not frames three pixels wide.
_PICTURE_SIDE = 16


class ArraySource(IndexedSource):
    def __init__(self, array: np.ndarray, name: str = "The array") -> None:
        shape = array.shape
        if len(shape) == 2 or (
            len(shape) == 3 and shape[2] == 3 and min(shape[:2]) >= _PICTURE_SIDE
        ):
            raise InputError(
                f"{name} has shape {shape}: a single image. It takes two frames or more."
            )
        if len(shape) not in (3, 4) or (len(shape) == 4 and shape[3] > 4):
            raise InputError(
                f"{name} has shape {shape}. It must be (frames, rows, columns), or "
                "(frames, rows, columns, 3) in RGB."
            )
        check_frame_size(name, *shape[1:3])
        super().__init__(name, [], len(array), None)
        self._array = array

    def read(self, index: int) -> np.ndarray:
        return standard_pixels(self._frame(index), self.describe(index))

    def _frame(self, index: int) -> np.ndarray:
        return self._array[index]


class NpySource(ArraySource):
    def __init__(self, path: Path) -> None:
        try:
            array = np.lib.format.open_memmap(path, mode="r")
        except (ValueError, EOFError) as error:
            raise InputError(f"{path} is cut short, or is not a plain array ({error}).") from None
        super().__init__(array, str(path))
        self.files = [path]

    def _frame(self, index: int) -> np.ndarray:
        """Through a map of its own: pages read through a lasting one would stay in memory."""
        return np.array(np.lib.format.open_memmap(self.files[0], mode="r")[index])
