"""The piece that holds what was found in each frame that was looked at."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fgbg.core.boxes import Box
from fgbg.core.records import read_records, write_record
from fgbg.pipeline.engine import Batch
from fgbg.segmentation.detections import Detection
from fgbg.segmentation.detector import Foreground

LOOKS_FILE = "looks.bin"

_LOOK, _DETECTION = struct.Struct("<2d?"), struct.Struct("<4i3d3H2?d")


def write_looks(file: BinaryIO, batch: Batch) -> None:
    for place, found in sorted(batch.found.items()):
        detections, _, frame, ongoing = batch.for_tracking(place)
        head = _LOOK.pack(*found.strongest or (0, 0), ongoing)
        write_record(file, frame, head + _packed(detections))


def read_looks(folders: Iterable[Path]) -> Iterator[tuple[int, Foreground, bool]]:
    """Each with its frame's number, and whether an event was known to go on there."""
    for frame, content in read_records(folder / LOOKS_FILE for folder in folders):
        (x, y, ongoing), detections = _LOOK.unpack_from(content), _unpacked(content[_LOOK.size :])
        yield frame, Foreground(detections, None if detections else (x, y)), ongoing


def _packed(detections: list[Detection]) -> bytes:
    parts: list[bytes] = []
    for one in detections:
        place = *one.box, one.x, one.y, one.area, *one.mask.shape, one.step
        parts += _DETECTION.pack(*place, one.light, one.unsure, one.contrast), one.mask.tobytes()
    return zlib.compress(b"".join(parts), 1) if parts else b""


def _unpacked(content: bytes) -> list[Detection]:
    parts, at, detections = content and zlib.decompress(content), 0, []
    while at < len(parts):
        values = _DETECTION.unpack_from(parts, at)
        (x, y, area, rows, columns), box = values[4:9], values[:4]
        mask = np.frombuffer(parts, np.uint8, rows * columns, at + _DETECTION.size)
        at += _DETECTION.size + mask.size
        detections.append(Detection(Box(*box), x, y, area, mask.reshape(rows, -1), *values[9:]))
    return detections
