"""A file format for partial results: a sequence of byte strings, each with a frame index."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

# A record's header holds the frame index and the length of the content in bytes.
_HEADER = struct.Struct("<qI")


def write_record(file: BinaryIO, frame: int, content: bytes) -> None:
    file.write(_HEADER.pack(frame, len(content)))
    file.write(content)


def read_records(paths: Iterable[Path]) -> Iterator[tuple[int, bytes]]:
    """Yield (frame index, content) for every record of the files, in order."""
    for path in paths:
        with path.open("rb") as file:
            while header := file.read(_HEADER.size):
                frame, length = _HEADER.unpack(header)
                yield frame, file.read(length)
