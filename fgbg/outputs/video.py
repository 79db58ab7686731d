"""The writers of `side_by_side.mp4`. Each frame is encoded once, and the chunks are remuxed."""

from collections.abc import Callable, Generator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fgbg.io.encoding import (
    ENCODER_OPTIONS,
    OVERLAY_OPTIONS,
    join_videos,
    open_encoder,
    playback_times,
    to_yuv,
)
from fgbg.outputs.analysis_result import AnalysisResult
from fgbg.outputs.lettering import drawable_names, stand_in_warnings
from fgbg.outputs.overlay import MAX_TRAIL_FRAMES, CounterOverlay, Trails
from fgbg.outputs.panels import Panels, display_shape, draw_outlines
from fgbg.outputs.records import read_records, write_record
from fgbg.outputs.writer import SECOND_PASS_FOLDER, BatchConsumer, Context, PartialResults, Writer
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.reader import Segment

VIDEO_FILE = "side_by_side.mp4"
_OUTLINES_FILE = "outlines.bin"


class VideoWriter(Writer):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._panels = Panels(context.reader.shape, context.reader.source.pixel_aspect)

    def writes(self, name: str) -> bool:
        return name == VIDEO_FILE

    @contextmanager
    def partial_result(self, chunk: Segment, folder: Path) -> Generator[BatchConsumer, None, None]:
        def render(batch: Batch, index: int) -> np.ndarray:
            return to_yuv(self._panels.picture(batch, index))

        with _encoding_chunk(chunk, folder, render, ENCODER_OPTIONS) as write_batch:
            yield write_batch

    def join(self, partials: PartialResults) -> None:
        times = playback_times(partials.times)
        starts = [times[chunk.first - self.context.frames[0]] for chunk in partials.chunks]
        videos = [self._chunk_video(folder) for folder in partials.folders]
        join_videos(zip(videos, starts, strict=True), partials.results / VIDEO_FILE)

    def _chunk_video(self, folder: Path) -> Path:
        return folder / VIDEO_FILE


class OutlinedVideoWriter(VideoWriter):
    """A writer of the video with outlines, trails and counts.

    Tracks have no numbers until every chunk has been tracked. The first pass therefore only stores
    the outlines, and the second pass draws and encodes.
    """

    every_frame = second_pass = True

    @contextmanager
    def partial_result(self, chunk: Segment, folder: Path) -> Generator[BatchConsumer, None, None]:
        with (folder / _OUTLINES_FILE).open("wb") as file:

            def write_batch(batch: Batch) -> None:
                for frame, detections in enumerate(batch.detections, batch.first):
                    write_record(file, frame, _pack_outlines(self._panels.outlines(detections)))

            yield write_batch

    @contextmanager
    def second_pass_partial(
        self, chunk: Segment, folder: Path, first_pass_folder: Path, analysis: AnalysisResult
    ) -> Generator[BatchConsumer, None, None]:
        reader = self.context.reader
        outlines = read_records([first_pass_folder / _OUTLINES_FILE])
        panel = display_shape(reader.shape, reader.source.pixel_aspect)
        trails = Trails(
            analysis.rows(chunk.first - MAX_TRAIL_FRAMES), reader.shape, panel, analysis.labels
        )
        counters = CounterOverlay(
            self.context.fitter.markings, analysis, reader.source_shape, panel
        )

        def render(batch: Batch, index: int) -> np.ndarray:
            frame, content = next(outlines)
            picture = draw_outlines(self._panels.picture(batch, index), _unpack_outlines(content))
            counters.draw(picture, frame)
            yuv = to_yuv(picture)
            trails.draw(yuv, frame)
            return yuv

        with _encoding_chunk(chunk, folder, render, OVERLAY_OPTIONS) as write_batch:
            yield write_batch

    def join(self, partials: PartialResults) -> None:
        classes = sorted({label.class_name for label in (partials.analysis.labels or {}).values()})
        partials.warnings += stand_in_warnings(
            drawable_names(self.context.fitter.markings, classes)
        )
        super().join(partials)

    def _chunk_video(self, folder: Path) -> Path:
        return folder / SECOND_PASS_FOLDER / VIDEO_FILE


@contextmanager
def _encoding_chunk(
    chunk: Segment,
    folder: Path,
    render: Callable[[Batch, int], np.ndarray],
    options: dict[str, str],
) -> Generator[BatchConsumer, None, None]:
    """Yield a function that encodes each frame of a batch, as `render` draws it in YUV."""
    with open_encoder(folder / VIDEO_FILE, chunk.times, options) as video:

        def write_batch(batch: Batch) -> None:
            for index in range(len(batch)):
                video.write(render(batch, index))

        yield write_batch


def _pack_outlines(outlines: list[np.ndarray]) -> bytes:
    """Serialise outlines as int32: their number, the length of each, and then all their points."""
    lengths = np.array([len(outlines), *map(len, outlines)], np.int32)
    return b"".join(array.tobytes() for array in (lengths, *outlines))


def _unpack_outlines(content: bytes) -> list[np.ndarray]:
    numbers = np.frombuffer(content, np.int32)
    lengths, points = np.split(numbers[1:], numbers[:1])
    return np.split(points.reshape(-1, 1, 2), lengths.cumsum())[:-1]
