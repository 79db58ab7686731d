"""Writes compact archives of NumPy arrays, and reads them without trusting their contents."""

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

from fgbg.core.errors import InputError, option
from fgbg.core.files import atomic_write, format_bytes

Arrays = dict[str, np.ndarray]
# A layout gives each array's NumPy dtype kind and a character for each of its axes. Axes with the
# same letter have the same length, a digit is a fixed length, and ? is any length.
Layout = dict[str, tuple[str, str]]

# The largest size to which an archive may unpack. An 8K model of ten minutes takes about 0.2 GB.
MAX_UNPACKED_BYTES = 2**31
# Any archive may unpack to this size, because the model of a blank scene compresses to almost
# nothing. At the largest frame size, that model unpacks to less than this.
MAX_BLANK_BYTES = 300 * 10**6
# Beyond MAX_BLANK_BYTES, an archive may unpack to this many times its size on disk.
MAX_PACKING_RATIO = 1000
# The longest .npy header that is accepted. NumPy's header of a plain array takes 128 bytes.
_MAX_HEADER_BYTES = 4096
# This much of each member is unpacked with its header. bzip2 decodes a whole block to give its
# first byte, so a smaller member is kept and need not be decoded a second time.
_PREFIX_BYTES = 2**17
# bzip2 packs images a quarter smaller than deflate, but some Pythons are built without it.
_HAS_BZIP2 = find_spec("_bz2") is not None
# Smaller arrays use deflate, because bzip2's tables would take more space than it saves.
_MIN_BZIP2_BYTES = 4096
# The axes of a layout that may have length 0: optional images and lists of frames or modes.
_MAY_BE_EMPTY = "?abk"


class Header(NamedTuple):
    """What an archive declares about one array."""

    shape: tuple[int, ...]
    dtype: np.dtype


def write_arrays(path: Path, arrays: Mapping[str, Any], compress: bool = True) -> None:
    """Write an .npz file atomically. The same arrays always give the same bytes."""
    with atomic_write(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, value in arrays.items():
            array = np.asanyarray(value)
            entry = zipfile.ZipInfo(f"{name}.npy")
            if compress:
                use_bzip2 = _HAS_BZIP2 and array.nbytes >= _MIN_BZIP2_BYTES
                entry.compress_type = zipfile.ZIP_BZIP2 if use_bzip2 else zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=array.nbytes > 2**30) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


@contextmanager
def open_arrays(path: Path) -> Iterator["ArrayReader"]:
    """Open an .npz file for reading. Raise InputError if it declares too large a size."""
    with zipfile.ZipFile(path) as archive:
        _check_unpacked_size(path, sum(entry.file_size for entry in archive.infolist()))
        yield ArrayReader(path, archive)


class ArrayReader:
    """An open .npz file whose headers can be inspected before any large array is unpacked."""

    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self.path = path
        self._archive = archive
        self._headers: dict[str, Header] = {}
        self._small_members: dict[str, bytes] = {}

    def read_headers(self, names: Iterable[str]) -> dict[str, Header]:
        """Return the shapes and types of the named arrays."""
        return {name: self._read_header(name) for name in names}

    def read_arrays(self, names: Iterable[str]) -> Arrays:
        """Return the named arrays.

        Their headers are checked first, because NumPy allocates whatever a header declares.
        """
        arrays = {}
        for name in self.read_headers(names):
            with self._open_member(name) as file:
                arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
                if file.read(1):  # Reading to the end also verifies the checksum.
                    raise ValueError(f"{name} is not the size that its header gives")
        return arrays

    def _read_header(self, name: str) -> Header:
        if name in self._headers:
            return self._headers[name]
        with self._open_member(name) as file:
            prefix = file.read(_PREFIX_BYTES)
        if len(prefix) < _PREFIX_BYTES:
            self._small_members[name] = prefix
        start = io.BytesIO(prefix[:_MAX_HEADER_BYTES])
        if np.lib.format.read_magic(start) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(start)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(start)
        if dtype.hasobject:
            raise ValueError(f"{name} holds pickled objects")
        declared_size = start.tell() + math.prod(shape) * dtype.itemsize
        if declared_size != self._archive.getinfo(f"{name}.npy").file_size:
            raise ValueError(f"{name} is not the size that its header gives")
        self._headers[name] = Header(shape, dtype)
        return self._headers[name]

    @contextmanager
    def _open_member(self, name: str) -> Iterator[IO[bytes]]:
        """Open an array's .npy file as a stream that unpacks no more than is read from it."""
        if name in self._small_members:
            yield io.BytesIO(self._small_members[name])
            return
        if f"{name}.npy" not in self._archive.namelist():
            raise InputError(
                f"{self.path} is not an fgbg model, or not a whole one: it has no {name}."
            )
        entry = self._archive.getinfo(f"{name}.npy")
        if entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            with self._archive.open(entry) as file:
                yield file
            return
        if entry.compress_type != zipfile.ZIP_BZIP2:
            raise ValueError(f"{name} has an unknown compression")
        if not _HAS_BZIP2:
            raise InputError(
                f"{self.path} needs the bz2 module, and this Python was built without it."
            )
        import bz2

        # zipfile unpacks kilobytes of bzip2 at a time, and a kilobyte can hold gigabytes. So the
        # stream is read directly. It follows a local header of 30 bytes, a name and an extra field.
        with self.path.open("rb") as raw:
            raw.seek(entry.header_offset)
            raw.seek(sum(struct.unpack("<26xHH", raw.read(30))), io.SEEK_CUR)
            with bz2.BZ2File(raw) as file:
                yield file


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
