"""`side_by_side.mp4`. Each frame is encoded once, and the chunks are remuxed."""

from functools import cached_property

import numpy as np

from fgbg.io.encoding import (
    ENCODER_OPTIONS,
    OVERLAY_OPTIONS,
    Encoder,
    join_videos,
    open_encoder,
    playback_times,
    to_yuv,
)
from fgbg.outputs.lettering import drawable_names, warn_of_stand_ins
from fgbg.outputs.overlay import MAX_TRAIL_FRAMES, CounterOverlay, Trails
from fgbg.outputs.panels import Panels, draw_outlines
from fgbg.outputs.sink import (
    SECOND_PASS_FOLDER,
    Context,
    FinishedJob,
    Folder,
    Sink,
    append_records,
    read_records,
)
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.tables import RecordingResults, Results

VIDEO_FILE = "side_by_side.mp4"


class VideoSink(Sink):
    name = VIDEO_FILE
    encoder_options = ENCODER_OPTIONS

    def __init__(self, context: Context, folder: Folder) -> None:
        super().__init__(context, folder)
        self._panels = Panels(context.layout)

    @cached_property
    def _encoder(self) -> Encoder:
        assert self.context.chunk is not None
        times = self.context.chunk.times
        return self.enter_context(open_encoder(self.path, times, self.encoder_options))

    def render(self, batch: Batch, index: int) -> np.ndarray:
        """Return a frame of the video, in YUV."""
        return to_yuv(self._panels.picture(batch, index))

    def write_frames(self, batch: Batch) -> None:
        for index in range(len(batch)):
            self._encoder.write(self.render(batch, index))

    def join(self, job: FinishedJob) -> None:
        times = playback_times(job.times)
        starts = [times[chunk.first - self.context.frames[0]] for chunk in job.chunks]
        name = f"{SECOND_PASS_FOLDER}/{self.name}" if self.second_pass else self.name
        join_videos(zip(job.partials(name), starts, strict=True), self.path)


class OutlineSink(Sink):
    """Stores the outlines of the masks in the first pass, for `OutlinedVideoSink` to draw."""

    name = "outlines.bin"
    every_frame = True

    @classmethod
    def writes(cls, name: str) -> bool:
        return False

    def write_frames(self, batch: Batch) -> None:
        outlines = map(Panels(self.context.layout).outlines, batch.detections)
        append_records(self.path, enumerate(map(_pack_outlines, outlines), batch.first))

    def join(self, job: FinishedJob) -> None:
        """Publish nothing."""


class OutlinedVideoSink(VideoSink):
    """The video with outlines, trails and counts, which are known only after the first pass."""

    second_pass = True
    encoder_options = OVERLAY_OPTIONS

    def write_results(self, results: Results) -> None:
        """Prepare to draw the tracks and counts on a chunk's frames."""
        if (chunk := self.context.chunk) and isinstance(results, RecordingResults):
            layout, shape = self.context.layout, self._panels.shape
            self._outlines = read_records([chunk.folder / OutlineSink.name])
            rows = results.rows(chunk.first - MAX_TRAIL_FRAMES)
            self._trails = Trails(rows, layout.shape, shape, results.labels)
            self._counters = CounterOverlay(layout.markings, results, layout.source_shape, shape)

    def render(self, batch: Batch, index: int) -> np.ndarray:
        frame, content = next(self._outlines)
        picture = draw_outlines(self._panels.picture(batch, index), _unpack_outlines(content))
        self._counters.draw(picture, frame)
        yuv = to_yuv(picture)
        self._trails.draw(yuv, frame)
        return yuv

    def join(self, job: FinishedJob) -> None:
        classes = sorted(set((job.results.classes or {}).values()))
        names = drawable_names(self.context.layout.markings, classes)
        warn_of_stand_ins(names, self.context.diagnostics)
        super().join(job)


def _pack_outlines(outlines: list[np.ndarray]) -> bytes:
    """Serialise outlines as int32: their number, the length of each, and then all their points."""
    lengths = np.array([len(outlines), *map(len, outlines)], np.int32)
    return b"".join(array.tobytes() for array in (lengths, *outlines))


def _unpack_outlines(content: bytes) -> list[np.ndarray]:
    numbers = np.frombuffer(content, np.int32)
    lengths, points = np.split(numbers[1:], numbers[:1])
    return np.split(points.reshape(-1, 1, 2), lengths.cumsum())[:-1]
