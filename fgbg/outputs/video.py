"""`side_by_side.mp4`. Each frame is coded once."""

from collections.abc import Callable, Generator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fgbg.core.records import read_records, write_record
from fgbg.io.encoding import (
    DRAWN_OPTIONS,
    ENCODER_OPTIONS,
    join_videos,
    playback_times,
    to_yuv,
    writing_video,
)
from fgbg.outputs.analysis_result import AnalysisResult
from fgbg.outputs.counters import DrawnCounters
from fgbg.outputs.lettering import drawable_names, stand_in_warnings
from fgbg.outputs.panels import Panels, display_shape, with_outlines
from fgbg.outputs.trails import MOST_FRAMES, Trails
from fgbg.outputs.writer import SECOND, BatchConsumer, Context, PartialResults, Writer
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.reader import Segment

VIDEO_FILE, _OUTLINES = "side_by_side.mp4", "outlines.bin"


class VideoWriter(Writer):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._panels = Panels(context.reader.shape, context.reader.source.pixel_aspect)

    def writes(self, name: str) -> bool:
        return name == VIDEO_FILE

    @contextmanager
    def partial_result(self, chunk: Segment, folder: Path) -> Generator[BatchConsumer, None, None]:
        def plain(batch: Batch, place: int) -> np.ndarray:
            return to_yuv(self._panels.picture(batch, place))

        with _coding(chunk, folder, plain, ENCODER_OPTIONS) as take:
            yield take

    def join(self, partials: PartialResults) -> None:
        clock = playback_times(partials.times)
        starts = [clock[chunk.first - self.context.frames[0]] for chunk in partials.chunks]
        videos = [self._video(folder) for folder in partials.folders]
        join_videos(zip(videos, starts, strict=True), partials.results / VIDEO_FILE)

    def _video(self, folder: Path) -> Path:
        return folder / VIDEO_FILE


class OutlinedVideoWriter(VideoWriter):
    """Tracks have no numbers until every stretch has been followed. So the first pass only keeps
    the outlines, and the second draws and codes."""

    every_frame = second_pass = True

    @contextmanager
    def partial_result(self, chunk: Segment, folder: Path) -> Generator[BatchConsumer, None, None]:
        with (folder / _OUTLINES).open("wb") as file:

            def take(batch: Batch) -> None:
                for frame, detections in enumerate(batch.detections, batch.first):
                    write_record(file, frame, _packed(self._panels.outlines(detections)))

            yield take

    @contextmanager
    def second_pass_partial(
        self, chunk: Segment, folder: Path, first: Path, found: AnalysisResult
    ) -> Generator[BatchConsumer, None, None]:
        reader, outlines = self.context.reader, read_records([first / _OUTLINES])
        panel = display_shape(reader.shape, reader.source.pixel_aspect)
        trails = Trails(found.rows(chunk.first - MOST_FRAMES), reader.shape, panel, found.labels)
        counters = DrawnCounters(self.context.fitter.markings, found, reader.source_shape, panel)

        def drawn(batch: Batch, place: int) -> np.ndarray:
            frame, content = next(outlines)
            picture = with_outlines(self._panels.picture(batch, place), _unpacked(content))
            counters.draw(picture, frame)
            trails.draw(yuv := to_yuv(picture), frame)
            return yuv

        with _coding(chunk, folder, drawn, DRAWN_OPTIONS) as take:
            yield take

    def join(self, partials: PartialResults) -> None:
        classes = sorted({label.class_name for label in (partials.found.labels or {}).values()})
        partials.warnings += stand_in_warnings(
            drawable_names(self.context.fitter.markings, classes)
        )
        super().join(partials)

    def _video(self, folder: Path) -> Path:
        return folder / SECOND / VIDEO_FILE


@contextmanager
def _coding(
    chunk: Segment,
    folder: Path,
    image: Callable[[Batch, int], np.ndarray],
    options: dict[str, str],
) -> Generator[BatchConsumer, None, None]:
    with writing_video(folder / VIDEO_FILE, chunk.times, options) as video:

        def take(batch: Batch) -> None:
            for place in range(len(batch)):
                video.write(image(batch, place))

        yield take


def _packed(outlines: list[np.ndarray]) -> bytes:
    """Their number, each one's length, and then all their points."""
    lengths = np.array([len(outlines), *map(len, outlines)], np.int32)
    return b"".join(one.tobytes() for one in (lengths, *outlines))


def _unpacked(content: bytes) -> list[np.ndarray]:
    numbers = np.frombuffer(content, np.int32)
    lengths, points = np.split(numbers[1:], numbers[:1])
    return np.split(points.reshape(-1, 1, 2), lengths.cumsum())[:-1]
