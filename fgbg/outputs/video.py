"""`side_by_side.mp4`. Each frame is encoded once, and the chunks are remuxed."""

from functools import cached_property
from pathlib import Path

from fgbg.io.encoding import (
    ENCODER_OPTIONS,
    Encoder,
    Part,
    join_videos,
    open_encoder,
    playback_times,
    to_yuv,
)
from fgbg.outputs.panels import Panels
from fgbg.outputs.sink import FinishedJob, Sink
from fgbg.pipeline.engine import Batch

VIDEO_FILE = "side_by_side.mp4"


class VideoSink(Sink):
    name = VIDEO_FILE

    @cached_property
    def panels(self) -> Panels:
        return Panels(self.context.layout, self.context.options.color)

    @cached_property
    def _encoder(self) -> Encoder:
        return self.enter_context(open_encoder(self.path, self.context.times, ENCODER_OPTIONS))

    def write_frames(self, batch: Batch) -> None:
        """Encode each frame beside its background and foreground."""
        for picture, state in zip(batch.pictures, batch.states, strict=True):
            self._encoder.write(to_yuv(self.panels.draw(picture, batch.background, state)))

    def join(self, job: FinishedJob) -> None:
        """Concatenate the chunks' videos into the side-by-side video."""
        self.concatenate(job, job.partials(self.name))

    def concatenate(self, job: FinishedJob, videos: list[Path]) -> None:
        """Write the video from one part for each chunk."""
        join_videos(timed_parts(job, videos), self.path)


def timed_parts(job: FinishedJob, videos: list[Path]) -> list[Part]:
    """Pair each chunk's video with its start time in the whole video."""
    times, first = playback_times(job.reader.times), job.reader.frames.start
    chunks = zip(job.chunks, videos, strict=True)
    return [Part(video, times[chunk.start - first]) for chunk, video in chunks]
