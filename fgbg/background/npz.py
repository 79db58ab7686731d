"""Archives of NumPy arrays, written small and read without trusting them."""

import io
import math
import struct
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from fgbg.core.errors import InputError
from fgbg.core.files import atomic_write, format_bytes

Arrays = dict[str, np.ndarray]
# Each array's kind of number and its axes. Axes with the same letter have the same length, a digit
# is a length, and ? is any.
Layout = dict[str, tuple[str, str]]

# An 8K model of ten minutes unpacks to about 0.2 GB.
MAX_UNPACKED_BYTES = 2**31
# The model of a blank scene packs to almost nothing, and at the largest frame size it unpacks to
# less than the first number. Beyond that, an archive may unpack to this many times its own size.
MAX_BLANK_BYTES, MAX_PACKING_RATIO = 300 * 10**6, 1000
# NumPy's header of a plain array takes 128 bytes.
_MAX_HEADER_BYTES = 4096
# bzip2 packs images a quarter smaller than deflate, but some Pythons are built without it.
_HAS_BZIP2 = find_spec("_bz2") is not None
# From this many bytes on, bzip2 saves more than its tables take.
_BZIP2_FROM = 4096
# Axes that may be empty: lists of frames or of variants.
_MAY_BE_EMPTY = "?abk"


class Header(NamedTuple):
    """What an archive declares about one array."""

    shape: tuple[int, ...]
    dtype: np.dtype


def write_arrays(path: Path, arrays: Mapping[str, Any], packed: bool = True) -> None:
    with atomic_write(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, array in arrays.items():
            entry, array = zipfile.ZipInfo(f"{name}.npy"), np.asanyarray(array)
            large = _HAS_BZIP2 and array.nbytes >= _BZIP2_FROM
            if packed:
                entry.compress_type = zipfile.ZIP_BZIP2 if large else zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=array.nbytes > 2**30) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


def read_headers(path: Path, names: Iterable[str]) -> dict[str, Header]:
    """Read the shapes and types of the named arrays, without unpacking their values."""
    with zipfile.ZipFile(path) as archive:
        _check_unpacked_size(path, sum(entry.file_size for entry in archive.infolist()))
        return {name: _read_header(path, archive, name) for name in names}


def read_arrays(path: Path, names: Iterable[str]) -> Arrays:
    """Read the named arrays. Headers are checked first, since NumPy allocates what they declare."""
    headers, arrays = read_headers(path, names), {}
    with zipfile.ZipFile(path) as archive:
        for name in headers:
            with _open_member(path, archive, name) as file:
                arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
                if file.read(1):  # Reading to the end also verifies the checksum.
                    raise ValueError(f"{name} is not the size that its header gives")
    return arrays


def _check_unpacked_size(path: Path, unpacked: int) -> None:
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to {format_bytes(unpacked)}; the limit is "
            f"{format_bytes(MAX_UNPACKED_BYTES)}. Fit it again with a shorter --segment."
        )
    packed = path.stat().st_size
    if unpacked > (limit := MAX_BLANK_BYTES + MAX_PACKING_RATIO * packed):
        raise InputError(
            f"{path} unpacks to {format_bytes(unpacked)}; the limit is {format_bytes(limit)} for a "
            f"model of {format_bytes(packed)}. It is damaged or is not an fgbg model."
        )


@contextmanager
def _open_member(path: Path, archive: zipfile.ZipFile, name: str) -> Iterator[IO[bytes]]:
    """Open an array's .npy file as a stream that unpacks no more than is read from it."""
    if f"{name}.npy" not in archive.namelist():
        raise InputError(f"{path} is not an fgbg model, or not a whole one: it has no {name}.")
    entry = archive.getinfo(f"{name}.npy")
    if entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        with archive.open(entry) as file:
            yield file
        return
    if entry.compress_type != zipfile.ZIP_BZIP2:
        raise ValueError(f"{name} has an unknown compression")
    if not _HAS_BZIP2:
        raise InputError(f"{path} needs the bz2 module, and this Python was built without it.")
    import bz2

    # zipfile unpacks kilobytes of bzip2 at a time, and a kilobyte can hold gigabytes. So the stream
    # is read directly. It follows a local header of 30 bytes, a name and an extra field.
    with path.open("rb") as raw:
        raw.seek(entry.header_offset)
        raw.seek(sum(struct.unpack("<26xHH", raw.read(30))), io.SEEK_CUR)
        with bz2.BZ2File(raw) as file:
            yield file


def _read_header(path: Path, archive: zipfile.ZipFile, name: str) -> Header:
    with _open_member(path, archive, name) as file:
        start = io.BytesIO(file.read(_MAX_HEADER_BYTES))
    if np.lib.format.read_magic(start) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(start)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(start)
    if dtype.hasobject:
        raise ValueError(f"{name} holds pickled objects")
    if start.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(f"{name}.npy").file_size:
        raise ValueError(f"{name} is not the size that its header gives")
    return Header(shape, dtype)


def check_layout(headers: Mapping[str, Header], layout: Layout) -> dict[str, int]:
    """Raise ValueError unless the headers follow the layout. Return the length of each axis."""
    lengths = {str(digit): digit for digit in range(10)}
    for name, (kind, axes) in layout.items():
        shape, dtype = headers[name]
        too_wide = kind == "u" and dtype.itemsize > 1
        if dtype.kind != kind or len(shape) != len(axes) or too_wide:
            raise ValueError(f"{name} is {dtype} of shape {shape}")
        for axis, length in zip(axes, shape, strict=True):
            agrees = axis == "?" or lengths.setdefault(axis, length) == length
            if not agrees or (length == 0 and axis not in _MAY_BE_EMPTY):
                raise ValueError(f"{name} has shape {shape}, which does not fit the rest")
    return lengths
