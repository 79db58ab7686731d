"""Limits on the size of inputs, formatting of sizes, and atomic writing of files."""

import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fgbg.core.errors import InputError, OptionError, option
from fgbg.core.threads import read_cgroup_limits

# The maximum number of pixels in a frame: 8192 × 8192, which is twice as many as in 8K video.
MAX_PIXELS = 2**26
# The maximum number of frames in a clip: 46 days at 25 frames a second. The timestamps of such a
# clip take 800 MB.
MAX_FRAMES = 10**8
# The size limit of a TIFF page or tile, or an HDF5 chunk, in bytes. 1 GiB holds the largest frame
# as 32-bit RGBA.
MAX_BLOCK_BYTES = 16 * MAX_PIXELS


def check_frame_size(name: object, rows: int, columns: int) -> None:
    """Raise `InputError` if a frame has more than `MAX_PIXELS` pixels."""
    if rows * columns > MAX_PIXELS:
        raise InputError(
            f"{name} has frames of {columns}×{rows}, which is {rows * columns:,} pixels; the limit "
            f"is {MAX_PIXELS:,}. Crop or shrink the frames first."
        )


def check_block_size(name: object, size: int) -> None:
    """Refuse a page, tile or chunk of `size` bytes if it is too large to unpack at once."""
    if size > MAX_BLOCK_BYTES:
        raise InputError(
            f"{name} is stored in blocks of {format_bytes(size)}; the limit is "
            f"{format_bytes(MAX_BLOCK_BYTES)}. Save it with one page or chunk for each frame."
        )


def format_size(shape: tuple[int, ...]) -> str:
    """Format a (rows, columns) shape as "width×height"."""
    return f"{shape[1]}×{shape[0]}"


def format_bytes(count: float) -> str:
    for unit, size in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count:.0f} bytes"


def usable_memory() -> float:
    """Return the bytes of physical memory, or the container's limit if that is lower."""
    if sys.platform == "win32":
        return float("inf")
    limits = read_cgroup_limits("memory.max") or read_cgroup_limits("memory/memory.limit_in_bytes")
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *limits])


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` if the block raises no exception."""
    temporary = path.with_name(f".fgbg-{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def read_option_file(flag: str, path: Path, max_bytes: int, advice: str = "") -> bytes:
    """Return the content of the file that a flag names, or raise if it is unreadable or too large.

    `advice` is added to the error about the size.
    """
    subject = option(flag, path)
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise OptionError(f"Cannot read {subject}: {error.strerror}.") from None
    if len(content) > max_bytes:
        message = f"{subject} is too large; the limit is {max_bytes:,} bytes. {advice}"
        raise OptionError(message.rstrip())
    return content
