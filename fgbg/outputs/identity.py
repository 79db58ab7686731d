"""Digests that say whether an input, or a whole job, is the one seen before."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

# Bytes read from each end of an input. Hashing hours of video whole would take minutes.
_END_BYTES = 2**18


class Origin(NamedTuple):
    """An input is the same one if either digest is: it has grown where it lies, or was moved."""

    place_and_beginning: str
    content: str


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]


def origin_of(path: Path, files: list[Path]) -> Origin:
    head, tail = _end_digest(files[0], last=False), _end_digest(files[-1], last=True)
    sizes = [size for _, size, _ in stamps(files)]
    return Origin(digest(str(path.resolve()), head), digest(head, tail, sizes))


def _end_digest(file: Path, last: bool) -> str:
    if not file.is_file():
        return ""
    with file.open("rb") as stream:
        stream.seek(max(0, file.stat().st_size - _END_BYTES) if last else 0)
        return hashlib.sha256(stream.read(_END_BYTES)).hexdigest()


def stamps(files: Iterable[Path]) -> list[tuple[str, int, int]]:
    """Each file's name, size and time of last change."""
    found = ((file.name, file.stat()) for file in files if file.exists())
    return [(name, status.st_size, status.st_mtime_ns) for name, status in found]
