"""Open local files with FFmpeg, and decode as many frames as damage allows."""

import io
import logging
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import av
import av.filter
from av.container import InputContainer

from fgbg.core.errors import InputError
from fgbg.core.options import DEFAULT_FPS
from fgbg.io.transport import StablePids, is_transport_stream

# Without a handler, Python would print FFmpeg's errors as well as our own message.
logging.getLogger("libav").addHandler(logging.NullHandler())

# The rest of a file is abandoned after this many consecutive read errors.
_MAX_READ_ERRORS = 100
# Arguments for `av.open`. Without them, PyAV 18 refuses a file whose tags are not UTF-8. Later
# versions accept any tags, and no longer have the argument.
LENIENT_TAG_ARGUMENTS: dict[str, Any] = (
    {"metadata_errors": "replace"} if av.__version__[:3] == "18." else {}
)
# Decoders log these errors about side data and bookkeeping even when the frames are intact.
_HARMLESS_ERRORS = re.compile(
    r"APP fields|SEI|mmco:|co located POCs|number of reference frames|VUI|EXIF|ICC|[Ee]xtradata"
)
# If an image's path contains one of these characters, FFmpeg treats the path as a pattern.
_PATTERN_CHARACTERS = re.compile(r"[%*?{]")
_PLAYLIST_SUFFIXES = {".ffconcat", ".m3u", ".m3u8", ".mpd", ".txt"}

OnDamage = Callable[[], None]


@contextmanager
def open_container(path: Path) -> Iterator[InputContainer]:
    """Open a local file. Neither its name nor a playlist in it can lead to the network."""
    options = {"protocol_whitelist": "file"}
    with ExitStack() as stack:
        file: Any = f"file:{path.absolute()}"
        if is_transport_stream(path):
            file = StablePids(stack.enter_context(io.FileIO(path)))
        # Hide pattern characters from FFmpeg. A playlist needs its real path to find its parts.
        elif _PATTERN_CHARACTERS.search(file) and path.suffix.lower() not in _PLAYLIST_SUFFIXES:
            name = _PATTERN_CHARACTERS.sub("_", file)
            file = stack.enter_context(io.FileIO(path))
            file.name = name
        try:
            container = stack.enter_context(
                av.open(file, "r", container_options=options, **LENIENT_TAG_ARGUMENTS)
            )
        except av.FFmpegError as error:
            cause = "it is not a video, or it was cut short before its index was written"
            raise InputError(f"Cannot read {path}: {cause} ({error.strerror}).") from None
        yield container


def ignore_damage() -> None:
    """Ignore a report of damage."""


class Decoder(NamedTuple):
    """An open video stream of a file or a camera."""

    container: InputContainer
    stream: av.VideoStream

    @property
    def format(self) -> str:
        return self.container.format.name

    @property
    def is_raw(self) -> bool:
        """Whether the format has no timestamps, as raw H.264 has none."""
        return av.format.Flags.no_timestamps in av.format.Flags(self.container.format.flags)

    @property
    def fps(self) -> float | None:
        # A raw stream's average rate is only FFmpeg's default of 25.
        average = None if self.is_raw else self.stream.average_rate
        rate = average or self.stream.guessed_rate
        return float(rate) if rate else None

    @property
    def step(self) -> float:
        """The usual seconds between two frames."""
        return 1 / (self.fps or DEFAULT_FPS)

    @property
    def tick(self) -> float:
        """The seconds per unit of a timestamp."""
        return float(self.stream.time_base or 0)

    def stamp(self, frame: av.VideoFrame) -> float | None:
        """Return a frame's timestamp in seconds. AVI has only decoding timestamps."""
        ticks = frame.dts if self.format == "avi" else frame.pts
        return None if ticks is None else ticks * self.tick

    def packets(self, on_damage: OnDamage = ignore_damage) -> Iterator[av.Packet]:
        """Yield the stream's packets from the container's current position."""
        return read_packets(self.container, self.stream, on_damage)

    def frames(
        self, packets: Iterable[av.Packet], on_damage: OnDamage = ignore_damage
    ) -> Iterator[av.VideoFrame]:
        """Yield the frames that the packets decode to, and call `on_damage` at each error."""
        # None asks the codec for the frames that it still holds.
        for packet in chain(packets, [None]):
            try:
                with _report_logged_errors(on_damage):
                    frames = self.stream.decode(packet)
            except av.FFmpegError:
                on_damage()
                continue
            for frame in frames:
                if frame.is_corrupt:
                    on_damage()
                yield frame

    def next_frame(self) -> av.VideoFrame | None:
        return next(self.frames(self.packets()), None)


@contextmanager
def open_video(path: Path, index: int) -> Iterator[Decoder]:
    """Open a file's video stream of this index."""
    with open_container(path) as container:
        stream = next(stream for stream in container.streams.video if stream.index == index)
        # Threaded decoding hides errors, and conceals damage differently from run to run.
        stream.codec_context.thread_count = 1
        stream.codec_context.options = {"err_detect": "crccheck"}
        yield Decoder(container, stream)


def read_packets(
    container: InputContainer,
    streams: av.VideoStream | av.AudioStream | list[av.VideoStream],
    on_damage: OnDamage = ignore_damage,
) -> Iterator[av.Packet]:
    """Yield the non-empty packets of some streams, and call `on_damage` at each error."""
    wanted: list[Any] = streams if isinstance(streams, list) else [streams]
    demuxed = container.demux(*wanted)
    failures = 0
    while failures < _MAX_READ_ERRORS:
        try:
            with _report_logged_errors(on_damage, container.format.name):
                packet = next(demuxed, None)
        # PyAV raises IndexError when FFmpeg takes damaged data for a new stream.
        except (av.FFmpegError, IndexError):
            on_damage()
            demuxed = container.demux(*wanted)
            failures += 1
            continue
        if packet is None:
            break
        failures = 0
        if packet.is_corrupt:
            on_damage()
        if packet.size:
            yield packet


def capture_errors() -> av.logging.Capture:
    """Return a context that captures the errors that FFmpeg logs on this thread."""
    # By default, PyAV passes on no errors, and drops a message that repeats the previous one.
    if (av.logging.get_level() or 0) < av.logging.ERROR:
        av.logging.set_level(av.logging.ERROR)
    av.logging.set_skip_repeated(False)
    return av.logging.Capture()


@contextmanager
def _report_logged_errors(on_damage: OnDamage, component: str = "") -> Iterator[None]:
    """Call `on_damage` for each error that FFmpeg logs, or only those of the named component.

    Matroska's demuxer, FFV1's decoder and others skip damage, and report it only in the log.
    """
    with capture_errors() as logged:
        yield
    for level, name, message in logged:
        if (
            level <= av.logging.ERROR
            and component in ("", name)
            and not _HARMLESS_ERRORS.search(message)
        ):
            on_damage()


def deinterlace(frames: Iterable[av.VideoFrame]) -> Iterator[av.VideoFrame]:
    """Yield one progressive frame for each input frame. Static areas keep their detail."""
    graph: av.filter.Graph | None = None
    graph_format = None
    waiting: deque[av.VideoFrame] = deque()

    def drain() -> Iterator[av.VideoFrame]:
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
        frame_format = frame.width, frame.height, frame.format.name
        if graph and graph_format != frame_format:
            graph.vpush(None)
            yield from drain()
            graph = None
        if graph is None and frame.interlaced_frame and frame.height >= 4:
            graph = _deinterlacer(frame)
            graph_format = frame_format
        if graph is None:
            yield frame
            continue
        waiting.append(frame)
        graph.vpush(frame)
        yield from drain()
    if graph:
        graph.vpush(None)
        yield from drain()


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
