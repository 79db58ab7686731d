"""`side_by_side.mp4`."""

from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fgbg.media.encoding import join_videos, playback_times, to_yuv, writing_video
from fgbg.outputs.panels import Panels
from fgbg.outputs.writer import Pieces, Taker, Writer
from fgbg.separation.frame import Batch
from fgbg.separation.reader import Segment
from fgbg.threads import spread

VIDEO_FILE = "side_by_side.mp4"


class VideoWriter(Writer):
    def writes(self, name: str) -> bool:
        return name == VIDEO_FILE

    @contextmanager
    def piece(self, segment: Segment, folder: Path) -> Generator[Taker, None, None]:
        reader = self.context.reader
        panels = Panels(reader.shape, reader.source.pixel_aspect, self.context.outputs.outline)
        with writing_video(folder / VIDEO_FILE, segment.times) as video:

            def take(batch: Batch) -> None:
                picture = panels.pictures(batch)
                for yuv in spread(lambda place: to_yuv(picture(place)), range(len(batch))):
                    video.write(yuv)

            yield take

    def join(self, pieces: Pieces) -> None:
        clock = playback_times(np.concatenate([segment.times for segment in pieces.segments]))
        starts = [clock[segment.first - self.context.frames[0]] for segment in pieces.segments]
        videos = [folder / VIDEO_FILE for folder in pieces.folders]
        join_videos(zip(videos, starts, strict=True), pieces.results / VIDEO_FILE)
