"""A video file as footage: its frames, their times, and the way back to any of them."""

import math
from collections.abc import Generator, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer

from fgbg.errors import InputError
from fgbg.files import check_frame_size
from fgbg.media.clock import timed
from fgbg.media.decoding import decode, open_video, plain_format, progressive, to_array
from fgbg.media.orientation import Orientation
from fgbg.media.source import Picture, Source, standard_pixels
from fgbg.options import DEFAULT_FPS

# A header may overstate a sound file's length by this share, or by this many frames.
SLACK_SHARE, SLACK_FRAMES = 0.03, 4
# Seconds before the wanted frame at which seeks aim, in turn. Some formats land after their aim.
SEEK_MARGINS = (0.2, 5, 60)


class VideoSource(Source):
    def __init__(self, path: Path) -> None:
        self._path = path
        with open_video(path) as (container, stream):
            check_frame_size(path, stream.height, stream.width)
            rate = stream.average_rate or stream.guessed_rate
            if av.format.Flags.no_timestamps in av.format.Flags(container.format.flags):
                rate = stream.guessed_rate  # A raw stream's average is FFmpeg's guess of 25.
            fps = float(rate) if rate else None
            self._stated_seconds = _stated_seconds(container, stream)
            estimate = round(self._stated_seconds * fps) if fps else 0
            super().__init__(str(path), [path], stream.frames or estimate or None, fps)
            first = next(decode(container, stream, lambda: None), None)
            if first is None:
                raise InputError(f"{path} has no frame that decodes as {stream.name}.")
            check_frame_size(path, first.height, first.width)
            self._format, self._size = plain_format(first), (first.width, first.height)
            aspect = float(stream.sample_aspect_ratio or 1)
            self._orientation = Orientation.of_frame(first)
            self.pixel_aspect = 1 / aspect if self._orientation.transposed else aspect

    def pictures(self, start: int = 0, mark: int | None = None) -> Generator[Picture, None, None]:
        for margin in SEEK_MARGINS if start and mark is not None else ():
            with open_video(self._path) as (container, stream):
                if frames := _seek(container, stream, mark or 0, margin):
                    yield from (Picture(partial(self._pixels, frame)) for frame in frames)
                    return
        yield from islice(self._from_the_top(), start, None)

    def _pixels(self, frame: av.VideoFrame) -> np.ndarray:
        try:
            pixels = to_array(frame, self._format, self._size)
        except av.FFmpegError:
            raise InputError(
                f"{self.name} is in a colour space that FFmpeg cannot turn into RGB. Recode it."
            ) from None
        return standard_pixels(self._orientation.upright(pixels), self.name)

    def _from_the_top(self) -> Iterator[Picture]:
        step, count, end = 1 / (self.fps or DEFAULT_FPS), 0, 0.0
        last_pts, seekable, damaged = -math.inf, True, False

        def on_damage() -> None:
            nonlocal seekable, damaged
            if not damaged:
                self.warn(
                    f"{self.name} is damaged or cut short near frame {count}. It was read as far "
                    "as it decodes."
                )
            seekable, damaged = False, True  # A decoder that starts afresh mends it differently.

        with open_video(self._path) as (container, stream):
            tick, in_avi = float(stream.time_base or 0), container.format.name == "avi"

            def stamp(frame: av.VideoFrame) -> float | None:
                ticks = frame.dts if in_avi else frame.pts  # AVI stamps in the order of decoding.
                return None if ticks is None else ticks * tick

            frames = progressive(decode(container, stream, on_damage))
            for frame, time in timed(((frame, stamp(frame)) for frame in frames), step):
                if (frame.width, frame.height) != self._size:
                    self.warn(f"{self.name} changes its frame size. All frames take the first's.")
                if frame.pts is None or frame.pts <= last_pts:
                    seekable = False
                last_pts, count = frame.pts or 0, count + 1
                end = time + max(step, (frame.duration or 0) * tick)
                yield Picture(partial(self._pixels, frame), time, frame.pts if seekable else None)
        if not damaged and self._stated_seconds - end > max(SLACK_SHARE * end, SLACK_FRAMES * step):
            self.warn(
                f"{self.name} may be cut short: its header gives {self._stated_seconds:.1f} s, and "
                f"{end:.1f} s decode."
            )


def _stated_seconds(container: InputContainer, stream: av.VideoStream) -> float:
    """The picture's length by the header, or 0. The file's own may be that of its sound."""
    if container.format.name == "avi" and stream.frames and stream.average_rate:
        return float(stream.frames / stream.average_rate)  # `duration` is cut to the file's size.
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    if container.duration and len(container.streams) == 1:
        # Matroska counts from zero, wherever its clock starts.
        return (container.duration - max(container.start_time or 0, 0)) / av.time_base
    return 0.0


def _seek(
    container: InputContainer, stream: av.VideoStream, pts: int, margin: float
) -> Iterator[av.VideoFrame] | None:
    """The frames from the one stamped `pts` on, or None if this seek does not lead to it."""
    aim = pts - int(margin / (stream.time_base or 1))
    try:
        container.seek(max(aim, stream.start_time or 0), stream=stream)
    except av.FFmpegError:
        return None
    frames, sound = progressive(decode(container, stream, lambda: None)), False
    for frame in frames:
        if frame.pts is None or frame.pts > pts:
            break
        if frame.pts == pts:
            # The key frame must be an earlier one: deinterlacing looks one frame back.
            return chain([frame], frames) if sound else None
        sound = sound or frame.key_frame
    return None
