"""The detections of a recording, stored between the two halves of the pipeline.

The pixel half appends to a log. The object half reads it.
"""

import os
import struct
import zlib
from array import array
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from fgbg.core.detections import RECORD, Detections, FrameDetections
from fgbg.pipeline.engine import Batch

LOG_FILE = "detections.bin"

# The header of a frame in the detection log: its number, its time, the (x, y) of its strongest
# residual, and the length in bytes of its compressed detections.
_FRAME = struct.Struct("<q3dI")


class DetectionLog:
    """The detections of each analysed frame, in order, in a binary file."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self._offsets = array("q")

    def add(self, batch: Batch) -> None:
        """Store the frames of a batch that were analysed."""
        for index, foreground in sorted(batch.analysed.items()):
            self.write(batch.for_tracking(index), foreground.strongest or (0, 0))

    def take(self) -> tuple[()]:
        """Return no results, since a log is analysed only once it is complete."""
        return ()

    def write(self, frame: FrameDetections, strongest: tuple[float, float] = (0, 0)) -> None:
        """Store one frame, with the position of its strongest residual if it has no detections."""
        records = frame.detections.to_records()
        content = zlib.compress(records.tobytes(), 1) if len(records) else b""
        self._offsets.append(self.file.seek(0, os.SEEK_END))
        self.file.write(_FRAME.pack(frame.frame, frame.time, *strongest, len(content)) + content)

    def __iter__(self) -> Iterator[FrameDetections]:
        return (frame for frame, _ in self.read())

    def __getitem__(self, index: int) -> FrameDetections:
        """Return one of the frames that this instance has written, counted from 0."""
        return next(self.read(self._offsets[index]))[0]

    def read(self, offset: int = 0) -> Iterator[tuple[FrameDetections, tuple[float, float]]]:
        """Yield the arguments of each call of `write`, from a position in the file on."""
        self.file.seek(offset)
        while header := self.file.read(_FRAME.size):
            frame, time, x, y, length = _FRAME.unpack(header)
            content = zlib.decompress(self.file.read(length)) if length else b""
            detections = Detections.from_records(np.frombuffer(content, RECORD))
            yield FrameDetections(detections, time, frame), (x, y)
