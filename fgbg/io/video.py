"""A video file as footage: its frames, their times, and the way back to any of them."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from itertools import chain, islice
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer

from fgbg.core.errors import InputError
from fgbg.core.files import check_frame_size
from fgbg.core.options import DEFAULT_FPS
from fgbg.core.picture import Picture
from fgbg.core.threads import available_cores
from fgbg.io.choice import StreamChoice
from fgbg.io.clock import Clock, clock_in, timed
from fgbg.io.converter import Converter
from fgbg.io.decoding import decode, decode_packets, open_video, packets, progressive
from fgbg.io.packet_index import IndexMismatchError, PacketIndex
from fgbg.io.source import Source
from fgbg.io.streams import choose_stream
from fgbg.io.transport import ends_within_packet

# Used only to pick the videos out of a folder. A file that is named is read whatever its suffix.
VIDEO_SUFFIXES = {".264", ".265", ".3g2", ".3gp", ".asf", ".avi", ".cine", ".dav", ".divx", ".dv"}
VIDEO_SUFFIXES |= {".f4v", ".flv", ".h264", ".h265", ".hevc", ".ivf", ".m1v", ".m2t", ".m2ts"}
VIDEO_SUFFIXES |= {".m2v", ".m4v", ".mj2", ".mjpeg", ".mjpg", ".mkv", ".mod", ".mov", ".mp4"}
VIDEO_SUFFIXES |= {".mpeg", ".mpg", ".mts", ".mxf", ".nut", ".ogv", ".qt", ".rm", ".rmvb", ".ser"}
VIDEO_SUFFIXES |= {".tod", ".ts", ".vob", ".webm", ".wmv", ".y4m"}
# A header may overstate a sound file's length by this share, or by this many frames.
SLACK_SHARE, SLACK_FRAMES = 0.03, 4
# Seconds before the wanted frame at which seeks aim, in turn. Some formats land after their aim.
SEEK_MARGINS = (0.2, 5, 60)

Opened = tuple[InputContainer, av.VideoStream]


class VideoSource(Source):
    def __init__(self, path: Path, choice: StreamChoice) -> None:
        self._path, self._chosen = path, choose_stream(path, choice)
        with self._open() as (container, stream):
            codec = stream.codec_context
            check_frame_size(path, codec.height, codec.width)
            rate = stream.average_rate or stream.guessed_rate
            if av.format.Flags.no_timestamps in av.format.Flags(container.format.flags):
                rate = stream.guessed_rate  # A raw stream's average is FFmpeg's guess of 25.
            fps = float(rate) if rate else None
            self._stated_seconds = _stated_seconds(container, stream)
            estimate = round(self._stated_seconds * fps) if fps else 0
            super().__init__(str(path), [path], stream.frames or estimate or None, fps)
            first = next(decode(container, stream, lambda: None), None)
            if first is None:
                raise InputError(f"{path} has no frame that decodes as {codec.name}.")
            self._converter = Converter(self.name, first, stream, choice, self.warn)
            self.pixel_aspect, self._palette = self._converter.pixel_aspect, _palette(first)
            self._clock = clock_in(container.metadata)
            self._tick, self._interlaced = float(stream.time_base or 0), first.interlaced_frame
        self.warnings += self._chosen.warnings
        self._idle: deque[tuple[ExitStack, Opened]] = deque(maxlen=available_cores())

    @property
    def stream_index(self) -> int:
        return self._chosen.stream_index

    def clock(self) -> Clock | None:
        return self._clock

    def _open(self) -> AbstractContextManager[Opened]:
        return open_video(self._path, self.stream_index)

    def pictures(self, start: int = 0, mark: int | None = None) -> Generator[Picture, None, None]:
        for margin in SEEK_MARGINS if start and mark is not None else ():
            with self._open() as (container, stream):
                if frames := _seek(container, stream, mark or 0, margin, self._palette):
                    yield from map(self._converter.picture, frames)
                    return
        yield from islice(self._from_the_top(), start, None)

    def indexed_pictures(self, video: PacketIndex, start: int) -> Generator[Picture, None, None]:
        begun = False
        try:
            with self._reopened(at_the_top=not video.key_before(start)) as (container, stream):
                for frame in video.frames(container, stream, start):
                    begun = True
                    yield self._converter.picture(frame)
        except IndexMismatchError:
            if begun or not video.key_before(start):
                raise
            # Not every key frame is one that a decoder can start from.
            with closing(self.indexed_pictures(video, 0)) as pictures:
                yield from islice(pictures, start, None)

    @contextmanager
    def _reopened(self, at_the_top: bool) -> Iterator[Opened]:
        """Opening takes as long as decoding several frames, so one that a seek is to follow is
        kept for the next. It is closed when this source is no longer used."""
        with ExitStack() as stack:
            try:
                own, opened = ([] if at_the_top else self._idle).pop()
            except IndexError:
                own = ExitStack()
                opened = own.enter_context(self._open())
            stack.enter_context(own)
            try:
                yield opened
            except GeneratorExit:  # Its reader has all that it wanted.
                self._idle.append((stack.pop_all(), opened))
                raise

    def index_packets(
        self, counted: Callable[[int], None]
    ) -> tuple[PacketIndex, np.ndarray] | None:
        """With each frame's time, if the packets seem to tell all that decoding would."""
        with self._open() as (container, stream):
            if self._interlaced or not (video := PacketIndex.of(container, stream, counted)):
                return None
        step, stamps = 1 / (self.fps or DEFAULT_FPS), (video.stamps * self._tick).tolist()
        times = np.array([time for _, time in timed(enumerate(stamps), step)])
        return None if self._is_short(times[-1] + step, step) else (video, times)

    def _is_short(self, end: float, step: float) -> bool:
        return self._stated_seconds - end > max(SLACK_SHARE * end, SLACK_FRAMES * step)

    def _from_the_top(self) -> Iterator[Picture]:
        """Yield every frame with its time and mark, and warn if the file is damaged or short."""
        step, count, end = 1 / (self.fps or DEFAULT_FPS), 0, 0.0
        last_pts, seekable, damaged, next_entry = -math.inf, True, False, math.inf

        def on_damage() -> None:
            nonlocal seekable, damaged
            if not damaged:
                self.warn(
                    f"{self.name} is damaged or cut short near frame {count}. It was read as far "
                    "as it decodes."
                )
            seekable, damaged = False, True  # A decoder that starts afresh mends it differently.

        with self._open() as (container, stream):
            tick, in_avi = float(stream.time_base or 0), container.format.name == "avi"
            is_transport = container.format.name == "mpegts"

            def stamp(frame: av.VideoFrame) -> float | None:
                ticks = frame.dts if in_avi else frame.pts  # AVI stamps in the order of decoding.
                return None if ticks is None else ticks * tick

            marks = _Marks(container, stream)
            frames = marks.decode(on_damage)
            for frame, time in timed(((frame, stamp(frame)) for frame in frames), step):
                if frame.pts is None or frame.pts <= last_pts or _palette(frame) != self._palette:
                    seekable = False
                last_pts, count = frame.pts or 0, count + 1
                end = time + max(step, (frame.duration or 0) * tick)
                if entry := seekable and time > next_entry:
                    next_entry = math.inf
                elif frame.key_frame:  # A seek aims early, and lands on the key frame before that.
                    next_entry = min(next_entry, time + SEEK_MARGINS[0])
                mark = marks.mark(frame)
                yield self._converter.picture(frame, time, mark if seekable else None, entry)
        if is_transport and not damaged and ends_within_packet(self._path):
            self.warn(f"{self.name} is cut short, after {count:,} frames that decode.")
        elif not damaged and self._is_short(end, step):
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


def _palette(frame: av.VideoFrame) -> bytes | None:
    return bytes(frame.planes[1]) if frame.format.has_palette else None


class _Marks:
    """Decodes a stream, and gives each frame the mark by which a seek recognises it.

    A mark is the frame's timestamp. In a transport stream it also holds the low bits of the frame's
    position, since such streams are often concatenated and then repeat their timestamps.
    """

    def __init__(self, container: InputContainer, stream: av.VideoStream) -> None:
        self._container, self._stream = container, stream
        self._position_bits = 24 if container.format.name == "mpegts" else 0
        self._positions: dict[int | None, int] = {}

    def decode(self, on_damage: Callable[[], None]) -> Iterator[av.VideoFrame]:
        noted = map(self._note_position, packets(self._container, self._stream, on_damage))
        return progressive(decode_packets(self._stream, noted, on_damage))

    def _note_position(self, packet: av.Packet) -> av.Packet:
        self._positions[packet.pts] = packet.pos or 0
        return packet

    def mark(self, frame: av.VideoFrame) -> int:
        """Return the mark of a frame from `decode`. Call it once per frame."""
        position = self._positions.pop(frame.pts, 0) % (1 << self._position_bits)
        return (frame.pts or 0) << self._position_bits | position

    def timestamp(self, mark: int) -> int:
        return mark >> self._position_bits


def _seek(
    container: InputContainer,
    stream: av.VideoStream,
    mark: int,
    margin: float,
    palette: bytes | None,
) -> Iterator[av.VideoFrame] | None:
    """Return the frames from the marked one on, or None if this seek does not lead to it."""
    marks = _Marks(container, stream)
    pts = marks.timestamp(mark)
    aim = pts - int(margin / (stream.time_base or 1))
    if palette:  # The palette comes only with the first packet, and the decoder then keeps it.
        next(decode(container, stream, lambda: None), None)
    try:
        container.seek(max(aim, stream.start_time or 0), stream=stream)
    except av.FFmpegError:
        return None
    frames, after_key_frame = marks.decode(lambda: None), False
    for frame in frames:
        if frame.pts is None or frame.pts > pts:
            break
        if marks.mark(frame) == mark:
            # The key frame must be an earlier one: deinterlacing looks one frame back.
            usable = after_key_frame and _palette(frame) == palette
            return chain([frame], frames) if usable else None
        after_key_frame = after_key_frame or frame.key_frame
    return None
