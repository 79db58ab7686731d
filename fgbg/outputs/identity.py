"""Digests that say whether an input, or a whole job, is the one seen before."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_HEAD_BYTES = 2**18
# An input is digested whole up to this many blocks, 256 MB, and beyond that in as many evenly
# spaced ones. Hours of video would take minutes.
_BLOCK_BYTES, _MAX_BLOCKS = 2**14, 2**14


class Origin(NamedTuple):
    """The digests and the size in bytes that identify an input."""

    place_and_beginning: str
    content: str
    size: int


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]


def origin_of(path: Path, files: list[Path]) -> Origin:
    """Identify the input named `path`, which consists of these files."""
    size = sum(size for _, size, _ in stamps(files))
    place = digest(str(path.resolve()), _head_digest(files[0]))
    return Origin(place, _content_digest(files, size), size)


def is_same_input(earlier: Origin, now: Origin, files: list[Path]) -> bool:
    """Return whether the content is the same, or has grown at the same path.

    `files` must begin with the files of `now`.
    """
    in_place = earlier.place_and_beginning == now.place_and_beginning
    if in_place and earlier.size < now.size:
        return earlier.content == _content_digest(files, earlier.size)
    return earlier.content == now.content


def stamps(files: Iterable[Path]) -> list[tuple[str, int, int]]:
    """Each file's name, size and time of last change."""
    found = ((file.name, file.stat()) for file in files if file.exists())
    return [(name, status.st_size, status.st_mtime_ns) for name, status in found]


def _head_digest(file: Path) -> str:
    if not file.is_file():
        return ""
    with file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    return hashlib.sha256(head).hexdigest() if head else ""


def _content_digest(files: list[Path], size: int) -> str:
    """Digest the first `size` bytes of the concatenated files."""
    hashed, step = hashlib.sha256(str(size).encode()), max(_BLOCK_BYTES, size // _MAX_BLOCKS)
    before = 0
    for file in filter(Path.is_file, files):
        length = min(file.stat().st_size, size - before)
        # A file that cannot be read is a damaged frame, which the reader reports.
        with suppress(OSError), file.open("rb") as stream:
            for start in range(-(before % step), length, step):
                stream.seek(max(start, 0))
                hashed.update(
                    stream.read(max(0, min(start + _BLOCK_BYTES, length) - max(start, 0)))
                )
        before += length
    return hashed.hexdigest()[:24]
