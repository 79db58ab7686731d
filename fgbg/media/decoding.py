"""FFmpeg's frames, from a local file, for as far as they decode."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import av
import av.filter
import numpy as np
from av.container import InputContainer
from av.stream import Disposition
from av.video.reformatter import VideoReformatter

from fgbg.errors import InputError

# FFmpeg would show any text file as a film of its characters.
_TEXT_CODECS = {"ansi", "bintext", "idf", "xbin"}
# Read errors in a row after which the rest of a file is given up.
_MOST_READ_ERRORS = 100
# PyAV 18 refuses a file whose tags are not UTF-8 unless told otherwise. Later ones take any tags,
# and no such argument.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__[:3] == "18." else {}

_local, _log_lock = threading.local(), threading.Lock()


@contextmanager
def open_video(path: Path) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    """The prefix keeps a name from being taken for an address, and the whitelist a playlist's."""
    try:
        container = av.open(
            f"file:{path.absolute()}",
            container_options={"protocol_whitelist": "file"},
            **_ANY_TAGS,
        )
    except av.FFmpegError as error:
        cause = "it is not a video, or it was cut short before its index was written"
        raise InputError(f"Cannot read {path}: {cause} ({error.strerror}).") from None
    with container:
        streams = [
            stream
            for stream in container.streams.video
            if not stream.disposition & Disposition.attached_pic
        ]
        if not streams:
            cause = "has only sound" if container.streams.audio else "is not a video"
            raise InputError(f"{path} {cause}.")
        streams = [s for s in streams if s.codec_context and s.name not in _TEXT_CODECS]
        if not streams:
            raise InputError(f"{path} is not a video in any codec that fgbg reads.")
        # A cover that lacks its flag is a stream of one frame.
        stream = max(streams, key=lambda stream: stream.frames != 1)
        # FFmpeg's own threads hide damage, and mend it differently from run to run.
        stream.codec_context.thread_count = 1
        yield container, stream


def decode(
    container: InputContainer, stream: av.VideoStream, on_damage: Callable[[], None]
) -> Generator[av.VideoFrame, None, None]:
    for packet in _packets(container, stream, on_damage):
        try:
            frames = stream.decode(packet)
        except av.FFmpegError:
            on_damage()
            continue
        for frame in frames:
            if frame.is_corrupt:
                on_damage()
            yield frame


def _packets(
    container: InputContainer, stream: av.VideoStream, on_damage: Callable[[], None]
) -> Iterator[av.Packet | None]:
    """Ends with None, which asks the decoder for the frames that it still holds."""
    packets, failures = container.demux(stream), 0
    while failures < _MOST_READ_ERRORS:
        try:
            with _noticing_errors(container.format.name, on_damage):
                packet = next(packets, None)
        except (av.FFmpegError, IndexError):  # PyAV's IndexError: damage read as a new stream.
            on_damage()
            packets, failures = container.demux(stream), failures + 1
            continue
        if packet is None:
            break
        failures = 0
        if packet.is_corrupt:
            on_damage()
        if packet.size:
            yield packet
    yield None


@contextmanager
def _noticing_errors(reader: str, on_damage: Callable[[], None]) -> Iterator[None]:
    """Some readers, Matroska's among them, skip damage and say so only in FFmpeg's log.

    PyAV keeps one count of errors for the process, and only while a log level is set.
    """
    with _log_lock:
        if av.logging.get_level() is None:
            av.logging.set_level(av.logging.PANIC)
        before = av.logging.get_last_error()[0]
        yield
        count, last = av.logging.get_last_error()
    if count != before and last and last[1] == reader:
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
            frame.pts, frame.dts, frame.time_base = original.pts, original.dts, original.time_base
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


def plain_format(frame: av.VideoFrame) -> str:
    """The grey or RGB pixel format that keeps the frame's depth."""
    components, name = frame.format.components, frame.format.name
    grey = len(components) <= 2 and not frame.format.has_palette
    bits = max(component.bits for component in components)
    if "f32" in name:
        return "grayf32le" if grey else "gbrpf32le"
    if bits <= 8:
        return "gray" if grey else "rgb24"
    depth = next((depth for depth in (10, 12, 14) if bits <= depth), 16)
    return f"gray{depth}le" if grey else f"gbrp{depth}le"


def to_array(frame: av.VideoFrame, pixel_format: str, size: tuple[int, int]) -> np.ndarray:
    """Full-range pixels at `size` (width, height)."""
    if not hasattr(_local, "reformatter"):
        _local.reformatter = VideoReformatter()
    converted = _local.reformatter.reformat(frame, *size, format=pixel_format, threads=1)
    return converted.to_ndarray()
