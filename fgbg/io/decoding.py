"""Open local files with FFmpeg, and decode as many frames as damage allows."""

import io
import logging
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import av
import av.filter
import numpy as np
from av.container import InputContainer

from fgbg.core.errors import InputError
from fgbg.core.options import DEFAULT_FPS
from fgbg.core.signals import postponing_interrupts
from fgbg.io.transport import HEAD_BYTES, StablePids, packet_size

# Without a handler, Python would print FFmpeg's errors as well as our own message.
logging.getLogger("libav").addHandler(logging.NullHandler())

# Reading a file stops after this many consecutive read errors.
_MAX_READ_ERRORS = 100
# Arguments for `av.open`. Without them, PyAV 18 refuses a file whose tags are not UTF-8. Later
# versions accept any tags, and no longer have the argument.
LENIENT_TAG_ARGUMENTS: dict[str, Any] = (
    {"metadata_errors": "replace"} if av.__version__[:3] == "18." else {}
)
# Matches the errors that FFmpeg's decoders log about side data and bookkeeping, even when the
# frames are intact.
_HARMLESS_ERRORS = re.compile(
    r"APP fields|SEI|mmco:|co located POCs|number of reference frames|VUI|EXIF|ICC|[Ee]xtradata"
)
# If an image's path contains one of these characters, FFmpeg treats the path as a pattern.
_PATTERN_CHARACTERS = re.compile(r"[%*?{]")
_PLAYLISTS = {".ffconcat", ".m3u", ".m3u8", ".mpd", ".txt"}
# FFmpeg's text codecs, with which it would render any text file as a video of its characters.
_TEXT_CODECS = {"ansi", "bintext", "idf", "xbin"}

OnDamage = Callable[[], None]


@contextmanager
def open_container(path: Path) -> Iterator[InputContainer]:
    """Open a local file. Neither its name nor a playlist in it can lead to the network."""
    with ExitStack() as stack:
        source: Any = f"file:{path.absolute()}"
        try:
            file = stack.enter_context(io.FileIO(path))
            is_transport = packet_size(file.read(HEAD_BYTES))
            file.seek(0)
            if is_transport:
                source = StablePids(file)
            # Keep FFmpeg from seeing a path that it would expand as a pattern. A playlist is
            # exempt, since FFmpeg needs its real path.
            elif _PATTERN_CHARACTERS.search(source) and path.suffix.lower() not in _PLAYLISTS:
                file.name = _PATTERN_CHARACTERS.sub("_", source)
                source = file
            options = {"protocol_whitelist": "file"}
            with _guard_file_calls("mpegts" if is_transport else ""):
                container = av.open(source, "r", container_options=options, **LENIENT_TAG_ARGUMENTS)
        except av.FFmpegError as error:
            cause = "it is not a video, or it was cut short before its index was written"
            raise InputError(f"Cannot read {path}: {cause} ({error.strerror}).") from None
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        yield stack.enter_context(container)


def _guard_file_calls(format_name: str) -> AbstractContextManager[None]:
    """Return a context in which FFmpeg can read a file of this format without losing a Ctrl-C.

    A transport stream is read through the Python methods of `StablePids`. PyAV would discard a
    KeyboardInterrupt that is raised there, and the video would seem to end.
    """
    return postponing_interrupts() if format_name == "mpegts" else nullcontext()


def seek(container: InputContainer, timestamp: int, stream: av.VideoStream | None = None) -> None:
    """Go to the key frame at or before a timestamp, which is in microseconds without `stream`."""
    with _guard_file_calls(container.format.name):
        container.seek(timestamp, stream=stream)


def ignore_damage() -> None:
    """Ignore a report of damage."""


class PacketScan(NamedTuple):
    """The presentation timestamps of a stream's packets in decoding order, and their key flags."""

    stamps: np.ndarray
    is_key: np.ndarray
    is_whole: bool
    """Whether every packet was read, and none is hidden by an edit list."""


class Decoder(NamedTuple):
    """An open video stream of a file or a camera."""

    container: InputContainer
    stream: av.VideoStream

    @property
    def format(self) -> str:
        """FFmpeg's name for the container format."""
        return self.container.format.name

    @property
    def is_raw(self) -> bool:
        """Whether the format has no timestamps, as raw H.264 has none."""
        return av.format.Flags.no_timestamps in av.format.Flags(self.container.format.flags)

    @property
    def fps(self) -> float | None:
        # Ignore a raw stream's average frame rate, which is only FFmpeg's default of 25.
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

    def frame_timestamp(self, frame: av.VideoFrame) -> float | None:
        """Return a frame's timestamp in seconds. AVI has only decoding timestamps."""
        ticks = frame.dts if self.format == "avi" else frame.pts
        return None if ticks is None else ticks * self.tick

    def packets(self, on_damage: OnDamage = ignore_damage) -> Iterator[av.Packet]:
        """Yield the stream's packets from the container's current position."""
        return read_packets(self.container, [self.stream], on_damage)

    def frames(
        self, packets: Iterable[av.Packet], on_damage: OnDamage = ignore_damage
    ) -> Iterator[av.VideoFrame]:
        """Yield the frames that the packets decode to, and call `on_damage` at each error."""
        # A final None flushes the frames that the decoder still holds.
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

    def scan_packets(self, on_progress: Callable[[int], None] = lambda count: None) -> PacketScan:
        """Read the packets up to any damage or missing timestamp, without decoding them."""
        entries = array("q")
        errors: list[bool] = []
        for count, packet in enumerate(self.packets(lambda: errors.append(True)), 1):
            if errors or packet.pts is None:
                errors.append(True)
                break
            entries.extend((packet.pts, packet.is_keyframe, packet.is_discard))
            on_progress(count)
        stamps, is_key, is_hidden = np.reshape(entries, (-1, 3)).T
        return PacketScan(stamps, is_key, not (errors or is_hidden.any()))


@contextmanager
def open_video(path: Path, index: int) -> Iterator[Decoder]:
    """Open a file's video stream of this index."""
    with open_container(path) as container:
        stream = next(stream for stream in container.streams.video if stream.index == index)
        # Decode on one thread. FFmpeg's threaded decoding hides errors, and conceals damage
        # differently from run to run.
        stream.codec_context.thread_count = 1
        stream.codec_context.options = {"err_detect": "crccheck"}
        yield Decoder(container, stream)


def video_streams(container: InputContainer) -> list[av.VideoStream]:
    """Return the video streams that can be decoded, without those flagged as cover pictures."""
    return [
        stream
        for stream in container.streams.video
        if not stream.disposition & av.stream.Disposition.attached_pic
        and stream.codec_context
        and stream.codec_context.name not in _TEXT_CODECS
    ]


def read_packets(
    container: InputContainer, streams: list[Any], on_damage: OnDamage = ignore_damage
) -> Iterator[av.Packet]:
    """Yield the non-empty packets of some streams, and call `on_damage` at each error."""
    demuxed, format_name = container.demux(*streams), container.format.name
    failures = 0
    while failures < _MAX_READ_ERRORS:
        try:
            with _report_logged_errors(on_damage, format_name), _guard_file_calls(format_name):
                packet = next(demuxed, None)
        # PyAV raises IndexError when FFmpeg takes damaged data for a new stream.
        except (av.FFmpegError, IndexError):
            on_damage()
            demuxed = container.demux(*streams)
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
    for _, run in groupby(frames, lambda frame: (frame.width, frame.height, frame.format.name)):
        for frame in run:
            if frame.interlaced_frame and frame.height >= 4:
                yield from _apply_yadif(frame, run)  # noqa: B031, since it takes the rest.
            else:
                yield frame


def _apply_yadif(first: av.VideoFrame, rest: Iterator[av.VideoFrame]) -> Iterator[av.VideoFrame]:
    """Deinterlace frames of one format. The filter gives a frame once it has seen the next."""
    graph = av.filter.Graph()
    graph.link_nodes(
        graph.add(
            "buffer",
            video_size=f"{first.width}x{first.height}",
            pix_fmt=first.format.name,
            time_base=str(first.time_base or "1/1000"),
            colorspace=str(int(first.colorspace)),
            range=str(int(first.color_range)),
        ),
        graph.add("yadif", mode="send_frame_nospatial", deint="interlaced"),
        graph.add("buffersink"),
    ).configure()
    graph.vpush(first)
    original = first
    for following in chain(rest, [None]):
        graph.vpush(following)
        frame = graph.vpull()
        frame.pts, frame.dts = original.pts, original.dts
        if original.time_base:  # The frames that are flushed from the decoder have no time base.
            frame.time_base = original.time_base
        yield frame
        original = following or original
