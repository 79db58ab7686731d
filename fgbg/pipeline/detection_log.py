"""The detections of a recording, stored between the two halves of the pipeline.

The pixel half appends to a log. The object half reads it, as often as it needs to, and never sees
a pixel.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from fgbg.analytics.analyzer import FrameDetections
from fgbg.core.boxes import Box
from fgbg.pipeline.engine import Batch
from fgbg.segmentation.detections import Detection
from fgbg.segmentation.detector import Foreground

LOG_FILE = "detections.bin"

# A frame's number, time, strongest residual (x, y), `ongoing` flag and bytes of detections.
_FRAME = struct.Struct("<q3d?I")
# A detection's box, centroid, area, mask shape, mask step, `light`, `unsure` and contrast.
_DETECTION = struct.Struct("<4i3d3H2?d")


class DetectionLog:
    """The detections of each analysed frame, in order, in a binary file."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file

    def append(self, batch: Batch) -> None:
        """Store the frames of a batch that were analysed."""
        self.file.seek(0, os.SEEK_END)
        for index, foreground in sorted(batch.found.items()):
            detections, time, frame, ongoing = batch.for_tracking(index)
            x, y = foreground.strongest or (0, 0)
            content = _pack(detections)
            self.file.write(_FRAME.pack(frame, time, x, y, ongoing, len(content)) + content)

    def __iter__(self) -> Iterator[FrameDetections]:
        return (frame for frame, _ in self.entries())

    def entries(self) -> Iterator[tuple[FrameDetections, Foreground]]:
        """Yield each frame in two forms: for the analyzer, and for the diagnostics of masks."""
        self.file.seek(0)
        while header := self.file.read(_FRAME.size):
            frame, time, x, y, ongoing, length = _FRAME.unpack(header)
            detections = _unpack(self.file.read(length))
            foreground = Foreground(detections, None if detections else (x, y))
            yield FrameDetections(detections, time, frame, ongoing), foreground


def _pack(detections: list[Detection]) -> bytes:
    parts: list[bytes] = []
    for detection in detections:
        geometry = *detection.box, detection.x, detection.y, detection.area
        sampling = *detection.mask.shape, detection.step
        appearance = detection.light, detection.unsure, detection.contrast
        parts += _DETECTION.pack(*geometry, *sampling, *appearance), detection.mask.tobytes()
    return zlib.compress(b"".join(parts), 1) if parts else b""


def _unpack(content: bytes) -> list[Detection]:
    data = zlib.decompress(content) if content else b""
    detections, offset = [], 0
    while offset < len(data):
        *box, x, y, area, rows, columns, step, light, unsure, contrast = _DETECTION.unpack_from(
            data, offset
        )
        offset += _DETECTION.size
        mask = np.frombuffer(data, np.uint8, rows * columns, offset).reshape(rows, columns)
        offset += mask.size
        detections.append(Detection(Box(*box), x, y, area, mask, step, light, unsure, contrast))
    return detections
