"""Limits on the size of inputs, formatting of sizes, and atomic writing of files."""

import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fgbg.core.errors import InputError
from fgbg.core.threads import read_cgroup_limits

# The largest frame is 8192 × 8192, twice the pixels of 8K video.
MAX_PIXELS = 2**26
# The longest clip is 46 days at 25 frames a second. Its timestamps alone then take 800 MB.
MAX_FRAMES = 10**8
# The largest page, tile or chunk of a file is 1 GiB: the largest frame in RGBA at 32 bits.
MAX_BLOCK_BYTES = 16 * MAX_PIXELS


def check_frame_size(name: object, rows: int, columns: int) -> None:
    if rows * columns > MAX_PIXELS:
        raise InputError(
            f"{name} has frames of {columns}×{rows}, which is {rows * columns:,} pixels; the limit "
            f"is {MAX_PIXELS:,}. Crop or shrink the frames first."
        )


def check_frame_count(name: object, count: int) -> None:
    if count > MAX_FRAMES:
        raise InputError(
            f"{name} declares {count:,} frames; the limit is {MAX_FRAMES:,}. Split the recording, "
            "or export it again if its header is wrong."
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
