"""A piece that holds some bytes for each of some frames."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

_HEAD = struct.Struct("<qI")


def write_record(file: BinaryIO, frame: int, content: bytes) -> None:
    file.write(_HEAD.pack(frame, len(content)))
    file.write(content)


def read_records(paths: Iterable[Path]) -> Iterator[tuple[int, bytes]]:
    for path in paths:
        with path.open("rb") as file:
            while head := file.read(_HEAD.size):
                frame, length = _HEAD.unpack(head)
                yield frame, file.read(length)
