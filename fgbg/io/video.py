"""Read a video file: its frames and their times, from the start or from any frame."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from itertools import chain, islice
from pathlib import Path

import av
import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.core.files import check_frame_size
from fgbg.core.picture import Picture
from fgbg.core.threads import available_cores
from fgbg.io.choice import StreamChoice
from fgbg.io.clock import Clock, clock_in_tags, with_rising_times
from fgbg.io.conversion import Converter
from fgbg.io.decoding import Decoder, OnDamage, deinterlace, ignore_damage, open_video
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
# An intact file's header may overstate its duration by this share of the duration.
MAX_OVERSTATED_SHARE = 0.03
# An intact file's header may overstate its duration by this many frames, however short the file.
MAX_OVERSTATED_FRAMES = 4
# Seeks aim this many seconds before the wanted frame, in turn, since some formats land late.
SEEK_MARGINS = (0.2, 5, 60)


class VideoSource(Source):
    """One video stream of a file that FFmpeg decodes."""

    def __init__(self, path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> None:
        super().__init__(str(path), [path], diagnostics)
        self._path = path
        self.stream_index = choose_stream(path, choice, diagnostics)
        with self._open() as decoder:
            codec = decoder.stream.codec_context
            check_frame_size(path, codec.height, codec.width)
            if (first := decoder.next_frame()) is None:
                raise InputError(f"{path} has no frame that decodes as {codec.name}.")
            self.fps = decoder.fps
            self._stated_seconds = _stated_seconds(decoder)
            estimate = round(self._stated_seconds * (self.fps or 0))
            self.expected = decoder.stream.frames or estimate or None
            self._converter = Converter(self.name, first, decoder.stream, choice, diagnostics)
            self.pixel_aspect = self._converter.pixel_aspect
            self._palette = _palette(first)
            self._clock = clock_in_tags(decoder.container.metadata)
            self._interlaced = first.interlaced_frame
        self._idle: deque[tuple[ExitStack, Decoder]] = deque(maxlen=available_cores())

    def clock(self) -> Clock | None:
        return self._clock

    def _open(self) -> AbstractContextManager[Decoder]:
        return open_video(self._path, self.stream_index)

    def pictures(self, start: int = 0, mark: int | None = None) -> Generator[Picture, None, None]:
        if start and mark is not None:
            for margin in SEEK_MARGINS:
                with self._open() as decoder:
                    if frames := _MarkingDecoder(decoder).seek(mark, margin, self._palette):
                        yield from map(self._converter.picture, frames)
                        return
        yield from islice(self._read_from_start(), start, None)

    def indexed_pictures(self, index: PacketIndex, start: int) -> Generator[Picture, None, None]:
        """Yield the frames from number `start` on, seeking with the packet index."""
        needs_seek = index.key_frame_before(start) > 0
        has_yielded = False
        try:
            with self._open_pooled(reuse=needs_seek) as decoder:
                for frame in index.frames(decoder, start):
                    has_yielded = True
                    yield self._converter.picture(frame)
        except IndexMismatchError:
            if has_yielded or not needs_seek:
                raise
            # A decoder cannot start from every key frame, so fall back to the first.
            with closing(self.indexed_pictures(index, 0)) as pictures:
                yield from islice(pictures, start, None)

    @contextmanager
    def _open_pooled(self, reuse: bool) -> Iterator[Decoder]:
        """Open the video, or with `reuse` take an idle container, which is at any position.

        Opening takes as long as decoding several frames, so a container whose reader stops early
        is kept. Idle containers are closed when the source is garbage collected.
        """
        with ExitStack() as stack:
            pool = self._idle if reuse else deque()
            try:
                closer, opened = pool.pop()
            except IndexError:
                closer = ExitStack()
                opened = closer.enter_context(self._open())
            stack.enter_context(closer)
            try:
                yield opened
            except GeneratorExit:  # The reader stopped early, with no error.
                self._idle.append((stack.pop_all(), opened))
                raise

    def index_packets(
        self, on_progress: Callable[[int], None]
    ) -> tuple[PacketIndex, np.ndarray] | None:
        """Return the packet index and each frame's time, or None if the video must be decoded.

        `on_progress` is called with the number of packets read so far.
        """
        with self._open() as decoder:
            if self._interlaced or not (index := PacketIndex.build(decoder, on_progress)):
                return None
            step, stamps = decoder.step, (index.stamps * decoder.tick).tolist()
        times = np.array([time for _, time in with_rising_times(enumerate(stamps), step)])
        return None if self._is_short(times[-1] + step, step) else (index, times)

    def _is_short(self, end: float, step: float) -> bool:
        """Return whether frames that end at `end` seconds fall short of the header's duration."""
        tolerance = max(MAX_OVERSTATED_SHARE * end, MAX_OVERSTATED_FRAMES * step)
        return self._stated_seconds - end > tolerance

    def _read_from_start(self) -> Iterator[Picture]:
        """Yield every frame with its time and mark, and warn if the file is damaged or short."""
        count = 0
        end = 0.0
        last_pts = -math.inf
        seekable = True
        damaged = False
        next_entry = math.inf  # The first frame after this time is cheap to seek to.

        def on_damage() -> None:
            nonlocal seekable, damaged
            if not damaged:
                self.diagnostics.warn(
                    f"{self.name} is damaged or cut short near frame {count}. It was read as far "
                    "as it decodes."
                )
            damaged = True
            seekable = False  # After a seek, the decoder would conceal the damage differently.

        with self._open() as decoder:
            step, is_transport = decoder.step, decoder.format == "mpegts"
            marking = _MarkingDecoder(decoder)
            stamped = ((frame, decoder.stamp(frame)) for frame in marking.frames(on_damage))
            for frame, time in with_rising_times(stamped, step):
                if frame.pts is None or frame.pts <= last_pts or _palette(frame) != self._palette:
                    seekable = False
                last_pts = frame.pts or 0
                count += 1
                end = time + max(step, (frame.duration or 0) * decoder.tick)
                if entry := seekable and time > next_entry:
                    next_entry = math.inf
                elif frame.key_frame:  # A seek aims early, and lands on the key frame before that.
                    next_entry = min(next_entry, time + SEEK_MARGINS[0])
                mark = marking.mark(frame)
                yield self._converter.picture(frame, time, mark if seekable else None, entry)
        if is_transport and not damaged and ends_within_packet(self._path):
            self.diagnostics.warn(f"{self.name} is cut short, after {count:,} frames that decode.")
        elif not damaged and self._is_short(end, step):
            self.diagnostics.warn(
                f"{self.name} may be cut short: its header gives {self._stated_seconds:.1f} s, and "
                f"{end:.1f} s decode."
            )


def _stated_seconds(decoder: Decoder) -> float:
    """Return the video stream's duration according to the header, or 0 if it is unknown.

    The container's duration counts only if there is no other stream, since audio may last longer.
    """
    container, stream = decoder
    if decoder.format == "avi" and stream.frames and stream.average_rate:
        return float(stream.frames / stream.average_rate)  # `duration` is cut to the file's size.
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    if container.duration and len(container.streams) == 1:
        # Matroska counts from zero, wherever its clock starts.
        return (container.duration - max(container.start_time or 0, 0)) / av.time_base
    return 0.0


def _palette(frame: av.VideoFrame) -> bytes | None:
    return bytes(frame.planes[1]) if frame.format.has_palette else None


class _MarkingDecoder:
    """A decoder that gives each frame the mark by which a seek recognises that frame.

    A mark is the frame's timestamp. In a transport stream it also holds the low bits of the frame's
    position, since such streams are often concatenated and then repeat their timestamps.
    """

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._position_bits = 24 if decoder.format == "mpegts" else 0
        self._positions: dict[int | None, int] = {}

    def frames(self, on_damage: OnDamage = ignore_damage) -> Iterator[av.VideoFrame]:
        packets = map(self._note_position, self._decoder.packets(on_damage))
        return deinterlace(self._decoder.frames(packets, on_damage))

    def _note_position(self, packet: av.Packet) -> av.Packet:
        self._positions[packet.pts] = packet.pos or 0
        return packet

    def mark(self, frame: av.VideoFrame) -> int:
        """Return the mark of a frame from `frames`. Call it once per frame."""
        position = self._positions.pop(frame.pts, 0) % (1 << self._position_bits)
        return (frame.pts or 0) << self._position_bits | position

    def seek(
        self, mark: int, margin: float, palette: bytes | None
    ) -> Iterator[av.VideoFrame] | None:
        """Return the frames from the marked one on, or None if this seek does not lead to it."""
        container, stream = self._decoder
        pts = mark >> self._position_bits
        target = pts - int(margin / (stream.time_base or 1))
        if palette:  # The palette comes only with the first packet, and the codec then keeps it.
            self._decoder.next_frame()
        try:
            container.seek(max(target, stream.start_time or 0), stream=stream)
        except av.FFmpegError:
            return None
        frames = self.frames()
        after_key_frame = False
        for frame in frames:
            if frame.pts is None or frame.pts > pts:
                break
            if self.mark(frame) == mark:
                # The key frame must be an earlier one: deinterlacing looks one frame back.
                usable = after_key_frame and _palette(frame) == palette
                return chain([frame], frames) if usable else None
            after_key_frame = after_key_frame or frame.key_frame
        return None
