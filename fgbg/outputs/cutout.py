"""`cutout.mov`: the objects, on a clear background."""

from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fgbg.core.images import to_rgb
from fgbg.core.records import read_records, write_record
from fgbg.core.threads import parallel_map
from fgbg.io.prores import encode_frame, write_frames
from fgbg.outputs.writer import BatchConsumer, PartialResults, Writer
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.reader import Segment
from fgbg.segmentation.detections import Detection

CUTOUT_FILE, _PIECE = "cutout.mov", "cutout.bin"


class CutoutWriter(Writer):
    every_frame = True

    def writes(self, name: str) -> bool:
        return name == CUTOUT_FILE

    @contextmanager
    def partial_result(self, chunk: Segment, folder: Path) -> Generator[BatchConsumer, None, None]:
        """A frame without objects is left empty, since all such are alike."""
        with (folder / _PIECE).open("wb") as file:

            def take(batch: Batch) -> None:
                detections, as_bytes = batch.detections, batch.background.levels.as_bytes
                shown = {
                    place: batch.pictures[place] for place in range(len(batch)) if detections[place]
                }
                coded = parallel_map(
                    lambda at: self._coded(as_bytes(shown[at].full), detections[at]), list(shown)
                )
                frames = dict(zip(shown, coded, strict=True))
                for place in range(len(batch)):
                    write_record(file, batch.first + place, frames.get(place, b""))

            yield take

    def join(self, partials: PartialResults) -> None:
        reader, empty = self.context.reader, self._coded(np.empty(0), [])
        records = read_records(folder / _PIECE for folder in partials.folders)
        frames = (frame or empty for _, frame in records)
        path = partials.results / CUTOUT_FILE
        write_frames(path, frames, partials.times, reader.shape, reader.source.pixel_aspect)

    def _coded(self, frame: np.ndarray, detections: list[Detection]) -> bytes:
        image = np.zeros((*self.context.reader.shape, 4), np.uint8)
        for detection in detections:
            colours = to_rgb(frame[detection.box.slices])
            opaque = np.dstack([colours, np.full_like(colours[..., 0], 255)])
            np.copyto(image[detection.box.slices], opaque, where=detection.mask[..., None])
        return encode_frame(image)
