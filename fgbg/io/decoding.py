"""FFmpeg's frames, from a local file, for as far as they decode."""

import io
import logging
import re
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import av
import av.filter
from av.container import InputContainer

from fgbg.core.errors import InputError
from fgbg.io.transport import StablePids, is_transport_stream

# Without a handler, Python would print FFmpeg's errors as well as our own message.
logging.getLogger("libav").addHandler(logging.NullHandler())

# Read errors in a row after which the rest of a file is given up.
_MOST_READ_ERRORS = 100
# PyAV 18 refuses a file whose tags are not UTF-8 unless told otherwise. Later ones take any tags,
# and no such argument.
ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__[:3] == "18." else {}
# What decoders log as errors about side data and bookkeeping, in files whose pictures are sound.
_HARMLESS = re.compile(
    r"APP fields|SEI|mmco:|co located POCs|number of reference frames|VUI|EXIF|ICC|[Ee]xtradata"
)
# With one of these anywhere in an image's path, FFmpeg reads the files that match, not the one.
_PATTERN_SIGNS = re.compile(r"[%*?{]")
_PLAYLISTS = {".ffconcat", ".m3u", ".m3u8", ".mpd", ".txt"}


@contextmanager
def open_container(path: Path) -> Iterator[InputContainer]:
    """Open a local file. Neither its name nor a playlist in it can lead to the network."""
    options = {"protocol_whitelist": "file"}
    with ExitStack() as stack:
        file: Any = f"file:{path.absolute()}"
        if is_transport_stream(path):
            file = StablePids(stack.enter_context(io.FileIO(path)))
        # A playlist is no image, and needs its own name to find its parts.
        elif _PATTERN_SIGNS.search(file) and path.suffix.lower() not in _PLAYLISTS:
            name, file = _PATTERN_SIGNS.sub("_", file), stack.enter_context(io.FileIO(path))
            file.name = name
        try:
            container = stack.enter_context(
                av.open(file, "r", container_options=options, **ANY_TAGS)
            )
        except av.FFmpegError as error:
            cause = "it is not a video, or it was cut short before its index was written"
            raise InputError(f"Cannot read {path}: {cause} ({error.strerror}).") from None
        yield container


@contextmanager
def open_video(path: Path, index: int) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    """With the stream that has this index in the file, ready to decode."""
    with open_container(path) as container:
        stream = next(stream for stream in container.streams.video if stream.index == index)
        # FFmpeg's own threads hide damage, and mend it differently from run to run.
        stream.codec_context.thread_count = 1
        stream.codec_context.options = {"err_detect": "crccheck"}
        yield container, stream


def decode(
    container: InputContainer, stream: av.VideoStream, on_damage: Callable[[], None]
) -> Generator[av.VideoFrame, None, None]:
    return decode_packets(stream, packets(container, stream, on_damage), on_damage)


def decode_packets(
    stream: av.VideoStream, packets: Iterable[av.Packet], on_damage: Callable[[], None]
) -> Generator[av.VideoFrame, None, None]:
    # None asks the decoder for the frames that it still holds.
    for packet in chain(packets, [None]):
        try:
            with _noticing_errors(on_damage):
                frames = stream.decode(packet)
        except av.FFmpegError:
            on_damage()
            continue
        for frame in frames:
            if frame.is_corrupt:
                on_damage()
            yield frame


def packets(
    container: InputContainer,
    streams: av.VideoStream | av.AudioStream | list[av.VideoStream],
    on_damage: Callable[[], None],
) -> Iterator[av.Packet]:
    wanted: list[Any] = streams if isinstance(streams, list) else [streams]
    demuxed, failures = container.demux(*wanted), 0
    while failures < _MOST_READ_ERRORS:
        try:
            with _noticing_errors(on_damage, container.format.name):
                packet = next(demuxed, None)
        except (av.FFmpegError, IndexError):  # PyAV's IndexError: damage read as a new stream.
            on_damage()
            demuxed, failures = container.demux(*wanted), failures + 1
            continue
        if packet is None:
            break
        failures = 0
        if packet.is_corrupt:
            on_damage()
        if packet.size:
            yield packet


def logged_errors() -> av.logging.Capture:
    """PyAV gives a thread its own messages, but only down to the level that is set, and by default
    not one that repeats the last."""
    if (av.logging.get_level() or 0) < av.logging.ERROR:
        av.logging.set_level(av.logging.ERROR)
    av.logging.set_skip_repeated(False)
    return av.logging.Capture()


@contextmanager
def _noticing_errors(on_damage: Callable[[], None], only_from: str = "") -> Iterator[None]:
    """Matroska's reader, FFV1's decoder and others pass over damage and say so only in the log."""
    with logged_errors() as logged:
        yield
    for level, name, message in logged:
        if level <= av.logging.ERROR and only_from in ("", name) and not _HARMLESS.search(message):
            on_damage()


def progressive(frames: Iterable[av.VideoFrame]) -> Iterator[av.VideoFrame]:
    """One frame for each, with the combing of interlaced ones removed and still detail kept."""
    graph, form = None, None
    waiting: deque[av.VideoFrame] = deque()

    def finished() -> Iterator[av.VideoFrame]:
        while graph and waiting:
            try:
                frame = graph.vpull()
            except (av.BlockingIOError, av.EOFError):
                return
            original = waiting.popleft()
            frame.pts, frame.dts = original.pts, original.dts
            if original.time_base:  # The decoder's last frames have none.
                frame.time_base = original.time_base
            yield frame

    for frame in frames:
        if graph and form != (frame.width, frame.height, frame.format.name):
            graph.vpush(None)
            yield from finished()
            graph = None
        if graph is None and frame.interlaced_frame and frame.height >= 4:
            graph, form = _deinterlacer(frame), (frame.width, frame.height, frame.format.name)
        if graph is None:
            yield frame
            continue
        waiting.append(frame)
        graph.vpush(frame)
        yield from finished()
    if graph:
        graph.vpush(None)
        yield from finished()


def _deinterlacer(frame: av.VideoFrame) -> av.filter.Graph:
    graph = av.filter.Graph()
    graph.link_nodes(
        graph.add(
            "buffer",
            video_size=f"{frame.width}x{frame.height}",
            pix_fmt=frame.format.name,
            time_base=str(frame.time_base or "1/1000"),
            colorspace=str(int(frame.colorspace)),
            range=str(int(frame.color_range)),
        ),
        graph.add("yadif", mode="send_frame_nospatial", deint="interlaced"),
        graph.add("buffersink"),
    ).configure()
    return graph
