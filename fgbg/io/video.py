"""Read a video file: its frames and their times, from the start or from any frame."""

import math
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from itertools import chain, islice
from pathlib import Path

import av
import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError, option
from fgbg.core.files import check_frame_size, format_size
from fgbg.core.picture import Picture
from fgbg.core.threads import available_cores
from fgbg.io import decoding
from fgbg.io.choice import StreamChoice, format_choices, is_preview
from fgbg.io.clock import clock_in_tags, with_rising_times
from fgbg.io.conversion import Converter
from fgbg.io.decoding import Decoder, OnDamage
from fgbg.io.packet_index import IndexMismatchError, PacketIndex
from fgbg.io.source import Source
from fgbg.io.transport import ends_within_packet

# The suffixes by which videos are recognised in a folder. A file that the user names is read
# whatever its suffix.
VIDEO_SUFFIXES = {".264", ".265", ".3g2", ".3gp", ".asf", ".avi", ".cine", ".dav", ".divx", ".dv"}
VIDEO_SUFFIXES |= {".f4v", ".flv", ".h264", ".h265", ".hevc", ".ivf", ".m1v", ".m2t", ".m2ts"}
VIDEO_SUFFIXES |= {".m2v", ".m4v", ".mj2", ".mjpeg", ".mjpg", ".mkv", ".mod", ".mov", ".mp4"}
VIDEO_SUFFIXES |= {".mpeg", ".mpg", ".mts", ".mxf", ".nut", ".ogv", ".qt", ".rm", ".rmvb", ".ser"}
VIDEO_SUFFIXES |= {".tod", ".ts", ".vob", ".webm", ".wmv", ".y4m"}
# An intact file's header may overstate its duration by this share of the duration.
MAX_OVERSTATED_SHARE = 0.03
# An intact file's header may overstate its duration by this many frames, however short the file.
MAX_OVERSTATED_FRAMES = 4
# The seconds by which successive attempts seek to before the wanted frame. Some formats land later
# than requested.
SEEK_MARGINS = (0.2, 5, 60)
# The number of packets, a few seconds' worth, that are read to find which video streams run at the
# same time.
_SAMPLED_PACKETS = 300
# The number of low bits of a frame's byte position that its seek mark holds besides its timestamp,
# by format. Transport streams are often concatenated, and then repeat their timestamps.
_POSITION_BITS = {"mpegts": 24}


class VideoSource(Source):
    """One video stream of a file that FFmpeg decodes."""

    def __init__(self, path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> None:
        super().__init__(str(path), [path], diagnostics)
        self._path = path
        self.stream_index = choose_stream(path, choice, diagnostics)
        with self._open_decoder() as decoder:
            codec = decoder.stream.codec_context
            check_frame_size(path, codec.height, codec.width)
            if (first := decoder.next_frame()) is None:
                raise InputError(f"{path} has no frame that decodes as {codec.name}.")
            self.fps = decoder.fps
            self._stated_seconds = _stated_duration(decoder)
            estimate = round(self._stated_seconds * (self.fps or 0))
            self.expected = decoder.stream.frames or estimate or None
            self._converter = Converter(self.name, first, decoder.stream, choice, diagnostics)
            self.pixel_aspect = self._converter.pixel_aspect
            self._palette = _palette_bytes(first)
            self.clock = clock_in_tags(decoder.container.metadata)
            self._interlaced = first.interlaced_frame
        self._idle: deque[tuple[ExitStack, Decoder]] = deque(maxlen=available_cores())

    def _open_decoder(self) -> AbstractContextManager[Decoder]:
        return decoding.open_video(self._path, self.stream_index)

    def pictures(self, start: int = 0, mark: int | None = None) -> Generator[Picture, None, None]:
        """Yield the frames from number `start` on, seeking to `mark` if that is possible."""
        if start and mark is not None:
            for margin in SEEK_MARGINS:
                with self._open_decoder() as decoder:
                    if frames := self._seek_to_mark(decoder, mark, margin):
                        yield from map(self._converter.picture, frames)
                        return
        yield from islice(self._read_from_start(), start, None)

    def _seek_to_mark(
        self, decoder: Decoder, mark: int, margin: float
    ) -> Iterator[av.VideoFrame] | None:
        """Return the frames from the marked one on, or None if this seek does not lead to it."""
        container, stream = decoder
        pts = mark >> _POSITION_BITS.get(decoder.format, 0)
        # Decode one frame before seeking, because only the first packet carries the palette.
        if self._palette:
            decoder.next_frame()
        try:
            target = pts - int(margin / (decoder.tick or 1))
            decoding.seek(container, max(target, stream.start_time or 0), stream)
        except av.FFmpegError:
            return None
        marked = _marked_frames(decoder, decoding.ignore_damage)
        # The seek must land on a key frame strictly before the marked frame, because deinterlacing
        # needs the previous frame.
        after_key_frame = False
        for frame, frame_mark in marked:
            if frame.pts is None or frame.pts > pts:
                break
            if frame_mark == mark and after_key_frame and _palette_bytes(frame) == self._palette:
                return chain([frame], (frame for frame, _ in marked))
            after_key_frame = after_key_frame or frame.key_frame
        return None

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
            # A decoder cannot start from every key frame, so fall back to decoding from the start
            # of the video.
            with closing(self.indexed_pictures(index, 0)) as pictures:
                yield from islice(pictures, start, None)

    @contextmanager
    def _open_pooled(self, reuse: bool) -> Iterator[Decoder]:
        """Open the video, or with `reuse` take an idle container, which is at any position.

        Opening takes as long as decoding several frames, so a container whose reader stops early
        is kept. Idle containers are closed when the source is garbage collected.
        """
        try:
            closer, decoder = (self._idle if reuse else deque()).pop()
        except IndexError:
            closer = ExitStack()
            decoder = closer.enter_context(self._open_decoder())
        with closer:
            try:
                yield decoder
            except GeneratorExit:
                # The caller stopped early without an error, so the container can be reused.
                self._idle.append((closer.pop_all(), decoder))
                raise

    def index_packets(
        self, on_progress: Callable[[int], None]
    ) -> tuple[PacketIndex, np.ndarray] | None:
        """Return the packet index and each frame's time, or None if the video must be decoded.

        `on_progress` is called with the number of packets read so far.
        """
        with self._open_decoder() as decoder:
            if self._interlaced or not (index := PacketIndex.build(decoder, on_progress)):
                return None
            step, stamps = decoder.step, (index.stamps * decoder.tick).tolist()
        times = np.array([time for _, time in with_rising_times(enumerate(stamps), step)])
        return None if self._ends_early(times[-1] + step, step) else (index, times)

    def _ends_early(self, end: float, step: float) -> bool:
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
        # The first frame after this time is the next one that is cheap to seek to.
        next_entry = math.inf

        def warn_of_damage() -> None:
            nonlocal seekable, damaged
            if not damaged:
                self.diagnostics.warn(
                    f"{self.name} is damaged or cut short near frame {count}. It was read as far "
                    "as it decodes."
                )
            damaged = True
            # Stop seeking in a damaged file, since the decoder would conceal the damage differently
            # after a seek.
            seekable = False

        with self._open_decoder() as decoder:
            step, is_transport = decoder.step, decoder.format == "mpegts"
            marked = _marked_frames(decoder, warn_of_damage)
            stamped = (((frame, mark), decoder.frame_timestamp(frame)) for frame, mark in marked)
            for (frame, mark), time in with_rising_times(stamped, step):
                if (
                    frame.pts is None
                    or frame.pts <= last_pts
                    or _palette_bytes(frame) != self._palette
                ):
                    seekable = False
                last_pts = frame.pts or 0
                count += 1
                end = time + max(step, (frame.duration or 0) * decoder.tick)
                if entry := seekable and time > next_entry:
                    next_entry = math.inf
                elif frame.key_frame:
                    # A seek aims `SEEK_MARGINS[0]` early, so frames are cheap to seek to only that
                    # long after a key frame.
                    next_entry = min(next_entry, time + SEEK_MARGINS[0])
                yield self._converter.picture(frame, time, mark if seekable else None, entry)
        if is_transport and not damaged and ends_within_packet(self._path):
            self.diagnostics.warn(f"{self.name} is cut short, after {count:,} frames that decode.")
        elif not damaged and self._ends_early(end, step):
            self.diagnostics.warn(
                f"{self.name} may be cut short: its header gives {self._stated_seconds:.1f} s, and "
                f"{end:.1f} s decode."
            )


def choose_stream(path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> int:
    """Return the index of the video stream that `--series` names, or else of the largest."""
    with decoding.open_container(path) as container:
        if not (streams := decoding.video_streams(container)):
            cause = "has only sound, and no video" if container.streams.audio else "is not a video"
            raise InputError(f"{path} {cause} in any codec that fgbg reads.")
        sample = decoding.read_packets(container, streams) if len(streams) > 1 else ()
        counts = Counter(packet.stream_index for packet in islice(sample, _SAMPLED_PACKETS))
        # Recognise unflagged cover pictures by their single frame. A transport stream's video
        # without any packets so far is no cover, since it may begin later.
        cover_counts = (1,) if container.format.name == "mpegts" else (0, 1)
        videos = [s for s in streams if s.frames != 1 and counts[s.index] not in cover_counts]
        videos = videos or streams[:1]
        labels = list(map(_stream_label, videos))
        at_start = [stream for stream in videos if counts[stream.index]] or videos
        main, *others = sorted(at_start, key=lambda stream: -math.prod(_stream_shape(stream)))
        shape, other_shapes = _stream_shape(main), set(map(_stream_shape, others))
        if choice.series is not None or shape in other_shapes:
            main = videos[choice.choose_series(path, labels)]
        elif not all(is_preview(other, shape) for other in other_shapes):
            diagnostics.warn(
                f"{path} has {len(videos)} series: {format_choices(labels)}. The largest was read; "
                f"choose another with {option('--series')}."
            )
        return main.index


def _stream_shape(stream: av.VideoStream) -> tuple[int, int]:
    return stream.codec_context.height, stream.codec_context.width


def _stream_label(stream: av.VideoStream) -> str:
    """Return a stream's title, codec and size, for a list of choices."""
    words = (
        stream.metadata.get("title"),
        stream.codec_context.name,
        format_size(_stream_shape(stream)),
    )
    return ", ".join(filter(None, words))


def _stated_duration(decoder: Decoder) -> float:
    """Return the video stream's duration according to the header, or 0 if it is unknown.

    The container's duration counts only if there is no other stream, since audio may last longer.
    """
    container, stream = decoder
    if decoder.format == "avi" and stream.frames and stream.average_rate:
        # Use the AVI header's frame count, since FFmpeg shortens `duration` to match a truncated
        # file.
        return float(stream.frames / stream.average_rate)
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    if container.duration and len(container.streams) == 1:
        # Subtract the start time, because Matroska measures its duration from zero.
        return (container.duration - max(container.start_time or 0, 0)) / av.time_base
    return 0.0


def _palette_bytes(frame: av.VideoFrame) -> bytes | None:
    """Return the colour palette of a frame, or None if its format has none."""
    return bytes(frame.planes[1]) if frame.format.has_palette else None


def _marked_frames(decoder: Decoder, on_damage: OnDamage) -> Iterator[tuple[av.VideoFrame, int]]:
    """Yield each frame with the mark by which a seek recognises it."""
    bits = _POSITION_BITS.get(decoder.format, 0)
    positions: dict[int | None, int] = {}

    def record_byte_position(packet: av.Packet) -> av.Packet:
        positions[packet.pts] = (packet.pos or 0) % 2**bits
        return packet

    packets = map(record_byte_position, decoder.packets(on_damage))
    for frame in decoding.deinterlace(decoder.frames(packets, on_damage)):
        yield frame, (frame.pts or 0) << bits | positions.pop(frame.pts, 0)
