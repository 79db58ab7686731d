"""Read frames from an array, in memory or in a `.npy` file."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.io.choice import StreamChoice
from fgbg.io.source import Kind, Source
from fgbg.io.stacks import Key, Stack, StackSource, choose_series, guess_axes, list_series


def open_array(array: np.ndarray, choice: StreamChoice, diagnostics: Diagnostics) -> Source:
    return _array_source("The array", [], array.shape, array.__getitem__, choice, diagnostics)


def _open_npy(path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> Source:
    def read_slice(key: Key) -> np.ndarray:
        """Read through a temporary memory map. A lasting map would keep its pages in memory."""
        return np.array(np.lib.format.open_memmap(path, mode="r")[key])

    try:
        with np.errstate(over="raise"):  # A header can declare more bytes than an integer holds.
            shape = np.lib.format.open_memmap(path, mode="r").shape
    except (ValueError, EOFError, ArithmeticError) as error:
        raise InputError(f"{path} is cut short, or is not a plain array ({error}).") from None
    return _array_source(str(path), [path], shape, read_slice, choice, diagnostics)


def _array_source(
    name: str,
    files: list[Path],
    shape: tuple[int, ...],
    read_slice: Callable[[Key], np.ndarray],
    choice: StreamChoice,
    diagnostics: Diagnostics,
) -> Source:
    axes = guess_axes(shape)
    if axes is None and len(shape) not in (2, 3):
        raise InputError(
            f"{name} has shape {shape}. It must be (frames, rows, columns), or "
            "(frames, rows, columns, 3) in RGB."
        )
    if axes is None or shape[0] == 1:
        raise InputError(f"{name} has shape {shape}: a single image. It takes two frames or more.")
    if 0 in shape:
        raise InputError(f"{name} has shape {shape}: it has no frames.")
    stack = Stack(read_slice, axes, shape, alpha=shape[-1] == 4)
    series = choose_series(name, list_series(name, stack, choice), choice)
    return StackSource(name, files, [series], choice, diagnostics)


NPY = Kind(frozenset({".npy"}), rb"\x93NUMPY", _open_npy)
