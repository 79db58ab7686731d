"""Writes compact archives of NumPy arrays, and reads them without trusting their contents."""

import bz2
import io
import math
import struct
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from fgbg.core.errors import InputError, option
from fgbg.core.files import atomic_write, format_bytes

Arrays = dict[str, np.ndarray]
# A layout gives each array's NumPy dtype kind and a character for each of its axes. Axes with the
# same letter have the same length, a digit is a fixed length, and ? is any length.
Layout = dict[str, tuple[str, str]]
Shapes = dict[str, tuple[int, ...]]

# The maximum number of bytes to which a model file may unpack. An 8K model of ten minutes takes
# about 0.2 GB.
MAX_UNPACKED_BYTES = 2**31
# An archive may unpack to `MAX_BLANK_BYTES`, plus `MAX_PACKING_RATIO` times its size on disk. The
# first term allows for a blank scene of the largest frame size, which compresses to almost nothing.
MAX_BLANK_BYTES = 300 * 10**6
MAX_PACKING_RATIO = 1000
# The longest .npy header that is accepted, in bytes. NumPy's header of a plain array takes 128
# bytes.
_MAX_HEADER_BYTES = 4096
# The number of bytes of each zip member that are unpacked with its header. bzip2 decodes a whole
# block to give its first byte, so a member within this size is kept and not decoded a second time.
_PREFIX_BYTES = 2**17
# Arrays of at least this many bytes are compressed with bzip2, which packs images a quarter smaller
# than deflate does. For smaller arrays, bzip2's tables cost more than they save.
_MIN_BZIP2_BYTES = 4096
# The letters of the axes that may have length 0 in a `Layout`. They belong to optional images, and
# to lists of frames or modes.
_MAY_BE_EMPTY = "?abk"
# The fixed overhead of a zip file, in bytes. The file has a local and a central header for each
# member, each followed by the member's name, and one record at its end.
_MEMBER_HEADER_BYTES = 30 + 46
END_RECORD_BYTES = 22


def write_arrays(path: Path, arrays: Mapping[str, Any], compress: bool = True) -> None:
    """Write an .npz file atomically. The same arrays always give the same bytes."""
    with atomic_write(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, value in arrays.items():
            array = np.asanyarray(value)
            entry = zipfile.ZipInfo(f"{name}.npy")
            if compress:
                use_bzip2 = array.nbytes >= _MIN_BZIP2_BYTES
                entry.compress_type = zipfile.ZIP_BZIP2 if use_bzip2 else zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=array.nbytes > 2**30) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


def member_bytes(path: Path) -> dict[str, int]:
    """Return the bytes that each array adds to an .npz file, with its headers."""
    with zipfile.ZipFile(path) as archive:
        return {
            entry.filename.removesuffix(".npy"): (
                entry.compress_size + _MEMBER_HEADER_BYTES + 2 * len(entry.filename)
            )
            for entry in archive.infolist()
        }


def read_arrays(
    path: Path, layout: Layout, check: Callable[[Shapes, dict[str, int]], None] | None = None
) -> Arrays:
    """Return the arrays that a layout names. Raise ValueError if they do not follow it.

    NumPy allocates whatever a header declares, so all headers are checked before any array is
    unpacked. `check` can refuse them too: it is given the shapes and the length of each axis.
    """
    with zipfile.ZipFile(path) as archive:
        _check_unpacked_size(path, sum(entry.file_size for entry in archive.infolist()))
        prefixes, shapes = {}, {}
        for name, (kind, axes) in layout.items():
            with _open_member(path, archive, name) as file:
                prefixes[name] = file.read(_PREFIX_BYTES)
            shapes[name], dtype = _parse_header(archive, name, prefixes[name])
            too_wide = kind == "u" and dtype.itemsize > 1
            if dtype.kind != kind or len(shapes[name]) != len(axes) or too_wide:
                raise ValueError(f"{name} is {dtype} of shape {shapes[name]}")
        lengths = _axis_lengths(shapes, layout)
        if check:
            check(shapes, lengths)
        arrays = {}
        for name, prefix in prefixes.items():
            is_whole = len(prefix) < _PREFIX_BYTES
            with io.BytesIO(prefix) if is_whole else _open_member(path, archive, name) as file:
                arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
                if file.read(1):  # Reading to the end of the zip member also verifies its checksum.
                    raise ValueError(f"{name} is not the size that its header gives")
    return arrays


def _parse_header(
    archive: zipfile.ZipFile, name: str, prefix: bytes
) -> tuple[tuple[int, ...], np.dtype]:
    """Return the shape and type that are declared in the first bytes of an array's .npy file."""
    start = io.BytesIO(prefix[:_MAX_HEADER_BYTES])
    if np.lib.format.read_magic(start) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(start)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(start)
    if dtype.hasobject:
        raise ValueError(f"{name} holds pickled objects")
    if start.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(f"{name}.npy").file_size:
        raise ValueError(f"{name} is not the size that its header gives")
    return shape, dtype


@contextmanager
def _open_member(path: Path, archive: zipfile.ZipFile, name: str) -> Iterator[IO[bytes]]:
    """Open an array's .npy file as a stream that unpacks no more than is read from it."""
    if f"{name}.npy" not in archive.namelist():
        raise InputError(f"{path} is not an fgbg model, or not a whole one: it has no {name}.")
    entry = archive.getinfo(f"{name}.npy")
    if entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        with archive.open(entry) as file:
            yield file
    elif entry.compress_type == zipfile.ZIP_BZIP2:
        # Read the member's bzip2 stream directly, because zipfile unpacks kilobytes at a time and
        # one kilobyte can expand to gigabytes. The stream follows a local header of 30 bytes, a
        # name and an extra field.
        with path.open("rb") as raw:
            raw.seek(entry.header_offset)
            raw.seek(sum(struct.unpack("<26xHH", raw.read(30))), io.SEEK_CUR)
            with bz2.BZ2File(raw) as file:
                yield file
    else:
        raise ValueError(f"{name} has an unknown compression")


def _check_unpacked_size(path: Path, unpacked: int) -> None:
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to {format_bytes(unpacked)}; the limit is "
            f"{format_bytes(MAX_UNPACKED_BYTES)}. Fit it again with a shorter "
            f"{option('--segment')}."
        )
    packed = path.stat().st_size
    if unpacked > (limit := MAX_BLANK_BYTES + MAX_PACKING_RATIO * packed):
        raise InputError(
            f"{path} unpacks to {format_bytes(unpacked)}; the limit is {format_bytes(limit)} for a "
            f"model of {format_bytes(packed)}. It is damaged or is not an fgbg model."
        )


def _axis_lengths(shapes: Shapes, layout: Layout) -> dict[str, int]:
    """Return the length of each axis. Raise ValueError if the shapes disagree about one."""
    lengths = {str(digit): digit for digit in range(10)}
    for name, (_, axes) in layout.items():
        for axis, length in zip(axes, shapes[name], strict=True):
            agrees = axis == "?" or lengths.setdefault(axis, length) == length
            if not agrees or (length == 0 and axis not in _MAY_BE_EMPTY):
                raise ValueError(f"{name} has shape {shapes[name]}, which does not fit the rest")
    return lengths
