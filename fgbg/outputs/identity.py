"""Digests that say whether an input, or a whole job, is the one seen before."""

import hashlib
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_END_BYTES = 2**18
# An input is digested whole up to this many blocks, 256 MB, and beyond that in as many evenly
# spaced ones. Hours of video would take minutes.
_BLOCK_BYTES, _MOST_BLOCKS = 2**14, 2**14
# Ends that pack to less than this share hold no picture, and so tell no input from another.
_BLANK_SHARE = 0.02


class Origin(NamedTuple):
    """What is known of an input. Older results hold only the first two digests."""

    place_and_beginning: str
    ends: str
    content: str = ""
    size: int = 0


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]


def origin_of(path: Path, files: list[Path]) -> Origin:
    head, tail = (hashlib.sha256(end).hexdigest() if end else "" for end in _ends(files))
    sizes = [size for _, size, _ in stamps(files)]
    place, ends = digest(str(path.resolve()), head), digest(head, tail, sizes)
    return Origin(place, ends, _content_digest(files, sum(sizes)), sum(sizes))


def is_same_input(earlier: Origin, now: Origin, files: list[Path]) -> bool:
    """It is if it was moved, or has grown where it lies. `files` begin with those of `now`."""
    in_place = earlier.place_and_beginning == now.place_and_beginning
    if not earlier.content:
        return in_place or (earlier.ends == now.ends and not _has_blank_ends(files, now.size))
    if in_place and earlier.size < now.size:
        return earlier.content == _content_digest(files, earlier.size)
    return earlier.content == now.content


def stamps(files: Iterable[Path]) -> list[tuple[str, int, int]]:
    """Each file's name, size and time of last change."""
    found = ((file.name, file.stat()) for file in files if file.exists())
    return [(name, status.st_size, status.st_mtime_ns) for name, status in found]


def _ends(files: list[Path]) -> tuple[bytes, bytes]:
    def read(file: Path, last: bool) -> bytes:
        if not file.is_file():
            return b""
        with file.open("rb") as stream:
            stream.seek(max(0, file.stat().st_size - _END_BYTES) if last else 0)
            return stream.read(_END_BYTES)

    return read(files[0], last=False), read(files[-1], last=True)


def _has_blank_ends(files: list[Path], size: int) -> bool:
    ends = b"".join(_ends(files))
    return len(ends) < size and len(zlib.compress(ends)) < _BLANK_SHARE * len(ends)


def _content_digest(files: list[Path], size: int) -> str:
    """Of the first `size` bytes of the files, laid end to end."""
    hashed, step = hashlib.sha256(str(size).encode()), max(_BLOCK_BYTES, size // _MOST_BLOCKS)
    before = 0
    for file in filter(Path.is_file, files):
        length = min(file.stat().st_size, size - before)
        # A file that cannot be read is a damaged frame, which the reader speaks of.
        with suppress(OSError), file.open("rb") as stream:
            for start in range(-(before % step), length, step):
                stream.seek(max(start, 0))
                hashed.update(
                    stream.read(max(0, min(start + _BLOCK_BYTES, length) - max(start, 0)))
                )
        before += length
    return hashed.hexdigest()[:24]
