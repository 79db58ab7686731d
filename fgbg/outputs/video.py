"""`side_by_side.mp4`."""

from collections.abc import Generator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from fgbg.media.encoding import join_videos, playback_times, read_yuv, to_yuv, writing_video
from fgbg.outputs.panels import Panels, display_shape
from fgbg.outputs.trails import Trails
from fgbg.outputs.writer import Pieces, Taker, Writer
from fgbg.separation.engine import Batch
from fgbg.separation.reader import Segment
from fgbg.threads import spread

VIDEO_FILE = "side_by_side.mp4"


class VideoWriter(Writer):
    def writes(self, name: str) -> bool:
        return name == VIDEO_FILE

    @contextmanager
    def piece(self, segment: Segment, folder: Path) -> Generator[Taker, None, None]:
        reader, outline = self.context.reader, self.context.outputs.outline
        panels = Panels(reader.shape, reader.source.pixel_aspect, outline)
        with writing_video(folder / VIDEO_FILE, segment.times, fine=outline) as video:

            def take(batch: Batch) -> None:
                picture = panels.pictures(batch)
                for yuv in spread(lambda place: to_yuv(picture(place)), range(len(batch))):
                    video.write(yuv)

            yield take

    def join(self, pieces: Pieces) -> None:
        clock = playback_times(pieces.times)
        starts = [clock[segment.first - self.context.frames[0]] for segment in pieces.segments]
        videos = [folder / VIDEO_FILE for folder in pieces.folders]
        if self.context.outputs.outline:
            videos, starts = [self._with_trails(videos, pieces)], starts[:1]
        join_videos(zip(videos, starts, strict=True), pieces.results / VIDEO_FILE)

    def _with_trails(self, videos: list[Path], pieces: Pieces) -> Path:
        """All the pieces in one. Numbers are not known until every segment has been followed."""
        reader, frames, path = self.context.reader, self.context.frames, pieces.scratch / VIDEO_FILE
        panel = display_shape(reader.shape, reader.source.pixel_aspect)
        trails = Trails(pieces.found.rows(), reader.shape, panel)
        with writing_video(path, pieces.times) as video:
            for place, yuv in enumerate(chain.from_iterable(map(read_yuv, videos))):
                trails.draw(yuv, frames[place])
                video.write(yuv)
                reader.progress("Numbering", place + 1, len(frames))
        return path
