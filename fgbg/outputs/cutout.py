"""`cutout.mov`: the objects, on a transparent background."""

from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fgbg.core.images import to_rgb
from fgbg.core.threads import parallel_map
from fgbg.io.prores import encode_frame, write_frames
from fgbg.outputs.records import read_records, write_record
from fgbg.outputs.writer import BatchConsumer, PartialResults, Writer
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.reader import Segment
from fgbg.segmentation.detections import Detection

CUTOUT_FILE = "cutout.mov"
_PARTIAL_FILE = "cutout.bin"


class CutoutWriter(Writer):
    every_frame = True

    def writes(self, name: str) -> bool:
        return name == CUTOUT_FILE

    @contextmanager
    def partial_result(self, chunk: Segment, folder: Path) -> Generator[BatchConsumer, None, None]:
        """Store the encoded frames. Frames without objects are identical, so none is stored."""
        with (folder / _PARTIAL_FILE).open("wb") as file:

            def write_batch(batch: Batch) -> None:
                detections = batch.detections
                as_bytes = batch.background.levels.as_bytes
                pictures = {
                    index: batch.pictures[index] for index in range(len(batch)) if detections[index]
                }

                def encode(index: int) -> bytes:
                    return self._encode(as_bytes(pictures[index].full), detections[index])

                frames = dict(zip(pictures, parallel_map(encode, list(pictures)), strict=True))
                for index in range(len(batch)):
                    write_record(file, batch.first + index, frames.get(index, b""))

            yield write_batch

    def join(self, partials: PartialResults) -> None:
        reader = self.context.reader
        empty = self._encode(np.empty(0), [])
        records = read_records(folder / _PARTIAL_FILE for folder in partials.folders)
        frames = (frame or empty for _, frame in records)
        path = partials.results / CUTOUT_FILE
        write_frames(path, frames, partials.times, reader.shape, reader.source.pixel_aspect)

    def _encode(self, frame: np.ndarray, detections: list[Detection]) -> bytes:
        """Return a ProRes frame that is opaque only inside the detections' masks."""
        image = np.zeros((*self.context.reader.shape, 4), np.uint8)
        for detection in detections:
            colours = to_rgb(frame[detection.box.slices])
            opaque = np.dstack([colours, np.full_like(colours[..., 0], 255)])
            np.copyto(image[detection.box.slices], opaque, where=detection.mask[..., None])
        return encode_frame(image)
