"""Digests that say whether an input, or a whole job, is the one seen before."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

# Bytes read from each end of an input. Hashing hours of video whole would take minutes.
_END_BYTES = 2**18


class Origin(NamedTuple):
    """An input is the same one if it is in the same place or has the same content."""

    place: str
    content: str


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]


def origin_of(path: Path, files: list[Path]) -> Origin:
    ends = hashlib.sha256()
    for file in (files[0], files[-1]):
        if file.is_file():
            with file.open("rb") as stream:
                ends.update(stream.read(_END_BYTES))
                stream.seek(max(0, file.stat().st_size - _END_BYTES))
                ends.update(stream.read())
    sizes = [size for _, size, _ in stamps(files)]
    return Origin(digest(str(path.resolve())), digest(ends.hexdigest(), sizes))


def stamps(files: Iterable[Path]) -> list[tuple[str, int, int]]:
    """Each file's name, size and time of last change."""
    found = ((file.name, file.stat()) for file in files if file.exists())
    return [(name, status.st_size, status.st_mtime_ns) for name, status in found]
