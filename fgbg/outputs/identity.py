"""Digests that show whether an input, or a whole job, is the same as an earlier one."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# The bytes at the start of an input that are digested with its path.
_HEAD_BYTES = 2**18
# An input's content is digested in blocks of this size.
_BLOCK_BYTES = 2**14
# An input of more blocks than this (256 MB) is sampled at evenly spaced blocks, because hours of
# video would take minutes to digest.
_MAX_BLOCKS = 2**14


class Origin(NamedTuple):
    """The digests and the size in bytes that identify an input."""

    place_and_beginning: str
    """The digest of the path and the first bytes. Manifests store it under this name."""
    content: str
    size: int


def digest(*parts: object) -> str:
    """Return a short hexadecimal hash of the parts' representations."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]


def identify_input(path: Path, files: list[Path]) -> Origin:
    """Identify the input named `path`, which consists of these files."""
    size = sum(size for _, size, _ in file_stamps(files))
    path_digest = digest(str(path.resolve()), _head_digest(files[0]))
    return Origin(path_digest, _content_digest(files, size), size)


def is_same_input(earlier: Origin, now: Origin, files: list[Path]) -> bool:
    """Return whether the content is the same, or has grown at the same path.

    `files` must begin with the files of `now`.
    """
    same_path = earlier.place_and_beginning == now.place_and_beginning
    if same_path and earlier.size < now.size:
        return earlier.content == _content_digest(files, earlier.size)
    return earlier.content == now.content


def file_stamps(files: Iterable[Path]) -> list[tuple[str, int, int]]:
    """Return the name, size and modification time of each file that exists."""
    statuses = ((file.name, file.stat()) for file in files if file.exists())
    return [(name, status.st_size, status.st_mtime_ns) for name, status in statuses]


def _head_digest(file: Path) -> str:
    if not file.is_file():
        return ""
    with file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    return hashlib.sha256(head).hexdigest() if head else ""


def _content_digest(files: list[Path], size: int) -> str:
    """Digest the first `size` bytes of the concatenated files."""
    hasher = hashlib.sha256(str(size).encode())
    step = max(_BLOCK_BYTES, size // _MAX_BLOCKS)
    offset = 0
    for file in filter(Path.is_file, files):
        length = min(file.stat().st_size, size - offset)
        # A file that cannot be read is a damaged frame, which the reader reports.
        with suppress(OSError), file.open("rb") as stream:
            for start in range(-(offset % step), length, step):
                stream.seek(max(start, 0))
                hasher.update(
                    stream.read(max(0, min(start + _BLOCK_BYTES, length) - max(start, 0)))
                )
        offset += length
    return hasher.hexdigest()[:24]
