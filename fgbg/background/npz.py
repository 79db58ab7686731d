"""Archives of NumPy arrays, written small and read without trusting them."""

import math
import zipfile
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.errors import InputError
from fgbg.files import bytes_text, replacing

Arrays = dict[str, np.ndarray]
# Each array's kind of number and its axes. Axes with the same letter have the same length, a digit
# is a length, and ? is any.
Layout = dict[str, tuple[str, str]]

# An 8K model of ten minutes unpacks to about 0.2 GB.
MAX_UNPACKED_BYTES = 2**31
# bzip2 packs images a quarter smaller than deflate, but some Pythons are built without it.
_HAS_BZIP2 = find_spec("_bz2") is not None
# Bytes from which it gains more than its tables take.
_BZIP2_FROM = 4096
# Axes that may be empty: lists of frames or of variants.
_MAY_BE_EMPTY = "?abk"


def write_arrays(path: Path, arrays: Mapping[str, Any], packed: bool = True) -> None:
    with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, array in arrays.items():
            entry, array = zipfile.ZipInfo(f"{name}.npy"), np.asanyarray(array)
            large = _HAS_BZIP2 and array.nbytes >= _BZIP2_FROM
            if packed:
                entry.compress_type = zipfile.ZIP_BZIP2 if large else zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=array.nbytes > 2**30) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


def read_arrays(path: Path, names: Iterable[str]) -> Arrays:
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
        if (unpacked := sum(entry.file_size for entry in entries)) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to {bytes_text(unpacked)}; the limit is "
                f"{bytes_text(MAX_UNPACKED_BYTES)}. Fit it again with a shorter --segment."
            )
        if not _HAS_BZIP2 and any(entry.compress_type == zipfile.ZIP_BZIP2 for entry in entries):
            raise InputError(f"{path} needs the bz2 module, and this Python was built without it.")
        for name in (names := list(names)):
            if f"{name}.npy" not in archive.namelist():
                raise InputError(
                    f"{path} is not an fgbg model, or not a whole one: it has no {name}."
                )
        return {name: _read_array(archive, f"{name}.npy") for name in names}


def _read_array(archive: zipfile.ZipFile, member: str) -> np.ndarray:
    """The header is checked first, because NumPy allocates whatever it claims."""
    npy = np.lib.format
    with archive.open(member) as file:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise ValueError(f"{member} holds pickled objects")
        if file.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(member).file_size:
            raise ValueError(f"{member} is not the size that its header gives")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def check_layout(arrays: Arrays, layout: Layout) -> None:
    lengths = {str(digit): digit for digit in range(10)}
    for name, (kind, axes) in layout.items():
        array = arrays[name]
        wide = kind == "u" and array.itemsize > 1
        if array.dtype.kind != kind or array.ndim != len(axes) or wide:
            raise ValueError(f"{name} is {array.dtype} of shape {array.shape}")
        for axis, length in zip(axes, array.shape, strict=True):
            agrees = axis == "?" or lengths.setdefault(axis, length) == length
            if not agrees or (length == 0 and axis not in _MAY_BE_EMPTY):
                raise ValueError(f"{name} has shape {array.shape}, which does not fit the rest")
        if kind == "f" and not np.isfinite(array).all():
            raise ValueError(f"{name} holds nan or inf")
