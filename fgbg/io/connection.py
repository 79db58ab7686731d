"""One opening of a source: its frames and their times, until it ends or fails."""

import io
import re
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer

from fgbg.core.options import DEFAULT_FPS
from fgbg.core.picture import Picture
from fgbg.io.address import Address, SourceError
from fgbg.io.choice import StreamChoice
from fgbg.io.clock import timed
from fgbg.io.converter import Converter
from fgbg.io.decoding import (
    ANY_TAGS,
    decode_packets,
    logged_errors,
    open_container,
    packets,
    progressive,
)
from fgbg.io.hls import History, Playlist
from fgbg.io.orientation import Geometry
from fgbg.io.packetiser import Packet, Packetiser
from fgbg.io.streams import choose_stream
from fgbg.io.transport import StablePids

# Seconds without a video packet after which a camera has stalled.
STALL = 10.0
# The longest wait for a key frame while video packets keep arriving, in seconds.
MAX_KEY_FRAME_WAIT = 300.0
# The decoder has fallen behind if, over BUSY_SECONDS, it was idle for less than MIN_IDLE of the
# time, and the stream's timestamps advanced more slowly than the clock.
BUSY_SECONDS, MIN_IDLE = 2.0, 0.05
# The decoder has caught up once it has been idle for this many seconds.
CAUGHT_UP = 0.1
# Formats that have no clock. FFmpeg makes one up for them.
_UNSTAMPED = ("mpjpeg", "mjpeg", "jpeg_pipe")
# Some cameras give an endless stream a length: the most that 31, 32 or 63 bits hold, or all nines.
_ENDLESS = re.compile(f"{2**31 - 1}|{2**31}|{2**32 - 1}|{2**63 - 1}|9{{8,}}")

_Decoded = tuple[av.VideoFrame, int, float, float | None]


class Arrival(NamedTuple):
    number: int
    time: float
    """Seconds of video."""
    clock: float
    """When it came, by `time.time`."""
    picture: Picture
    coded: list[Packet]
    """The packets since the last arrival, if clips are wanted."""
    stamp: float | None
    """Its seconds by the stream's own clock, if that has one."""


class Connection(ExitStack):
    """Making one opens the source, or raises `SourceError`."""

    def __init__(
        self,
        address: Address,
        converter: Converter | None,
        history: History,
        warn: Callable[[str], None],
    ) -> None:
        """`converter` and `history` come from earlier connections to the same source, so that
        frames keep their size and no segment of a playlist is read twice."""
        super().__init__()
        self._address, self.converter, self._warn = address, converter, warn
        self._playlist: Playlist | None = None
        self._download: _Download | None = None
        with ExitStack() as stack:
            self._container, self._stream = container, stream = self._open(stack, history)
            self.push(stack.pop_all())
        stream.codec_context.thread_count = 1  # As for files, so that damage is noticed.
        if self._playlist:
            self.live: bool = self._playlist.live
        elif address.url.startswith("http"):
            self.live = not (self._download or _is_recording(container, stream))
        else:
            self.live = address.kind in ("network", "device")
        if address.ca_file and not address.url.startswith(("rtsps:", "https:")):
            warn(f"{address.name} is not encrypted, although --ca-file is given.")
        self.failure: str | None = None
        """Why the frames stopped, unless they came to their end."""
        self.count = 0
        """Frames so far, with those that were passed over."""
        self.received_at = self._decoded_at = time.monotonic()
        """When the latest video packet came, by `time.monotonic`."""
        self._began_badly = False
        self._idle = 0.0
        """Seconds that the decoder has lately spent waiting for packets or for its consumer."""
        self._coded: list[Packet] = []

    def _open(self, stack: ExitStack, history: History) -> tuple[InputContainer, av.VideoStream]:
        """Open the source, and choose its video stream."""
        address = self._address
        if address.kind == "file":
            path = Path(address.url.removeprefix("file:"))
            index = choose_stream(path, StreamChoice()).stream_index
            container = stack.enter_context(open_container(path))
            return container, next(one for one in container.streams.video if one.index == index)
        # Which of the options apply depends on the format and on redirects.
        warnings.filterwarnings("ignore", "The demuxer did not use these options")
        with logged_errors() as log:
            try:
                container = stack.enter_context(self._open_stream(stack, history))
            except av.FFmpegError as error:
                failure = self._playlist and self._playlist.failure
                raise SourceError(failure or address.cause(error, str(log))) from None
            except OSError as error:
                raise SourceError(str(error.strerror).lower()) from None
        self._log = str(log)
        cover = av.stream.Disposition.attached_pic
        videos = (one for one in container.streams.video if not one.disposition & cover)
        if not (streams := [one for one in videos if one.codec_context]):
            raise SourceError("it has no video in any codec that fgbg reads")
        if container.format.name == "image2":
            raise SourceError("it gives one picture, and no video")
        return container, max(streams, key=lambda one: one.codec_context.width)

    def _open_stream(self, stack: ExitStack, history: History) -> InputContainer:
        """Open a pipe, a device or a network address."""
        address = self._address
        open_input = partial(av.open, mode="r", container_options=address.options, **ANY_TAGS)
        if address.kind == "pipe":
            name = 0 if address.url == "pipe:0" else address.url.removeprefix("file:")
            return open_input(StablePids(stack.enter_context(io.FileIO(name, closefd=name != 0))))
        try:
            container = open_input(address.url, format=address.format, timeout=STALL)
        except av.error.ArgumentError:  # The format whitelist refuses a playlist in this way.
            if not address.url.startswith("http"):
                raise
            self._playlist = Playlist(address, history, STALL)
            return open_input(StablePids(self._playlist))
        if container.format.name == "mpegts" and _has_size(container):
            # A recording can be opened again at no loss, and StablePids is exact where FFmpeg's
            # merge_pmt_versions misplaces a frame.
            container.close()
            raw = stack.enter_context(open_input(address.url, format="data", timeout=STALL))
            self._download = _Download(raw)
            return open_input(StablePids(self._download))
        return container

    def arrivals(self, fps: float | None, clips: bool) -> Iterator[Arrival]:
        """Yield the frames as they are decoded. Their numbers and times count from 0."""
        stream, kind = self._stream, self._container.format
        raw = av.format.Flags.no_timestamps in av.format.Flags(kind.flags)
        unstamped, in_avi = raw or kind.name in _UNSTAMPED, kind.name == "avi"
        rate = stream.guessed_rate if raw else stream.average_rate or stream.guessed_rate
        step, tick = 1 / float(fps or rate or DEFAULT_FPS), float(stream.time_base or 0)
        packetiser = Packetiser(stream, step, not (fps or unstamped or in_avi)) if clips else None

        def stamped(frame: av.VideoFrame) -> tuple[_Decoded, float | None]:
            number, self.count, self._decoded_at = self.count, self.count + 1, time.monotonic()
            if number == 0 and self._began_badly:
                self._on_damage()
            ticks = frame.dts if in_avi else frame.pts  # AVI stamps in the order of decoding.
            stamp = own = None if ticks is None or unstamped else ticks * tick
            if fps or unstamped:
                stamp = self._decoded_at if self.live and not fps else number * step
            return (frame, number, time.time(), own), stamp

        network = self._address.kind in ("network", "device")
        read = self._receive() if network else packets(self._container, stream, self._on_damage)
        frames = progressive(
            decode_packets(
                stream, self._keep_up(read, packetiser, 0 if unstamped else tick), self._on_damage
            )
        )
        for (frame, number, clock, own), seconds in timed(map(stamped, frames), step):
            coded, self._coded = self._coded, []
            if packetiser and number == 0:
                packetiser.geometry = Geometry.of(stream, frame)
            if packetiser and not packetiser.copies:
                coded = packetiser.coded(frame, seconds)
            if self.converter is None:
                self.converter = Converter(
                    self._address.name, frame, stream, StreamChoice(), self._warn
                )
            arrival = Arrival(number, seconds, clock, self.converter.picture(frame), coded, own)
            offered = time.monotonic()
            yield arrival
            self._idle += time.monotonic() - offered

    def _on_damage(self) -> None:
        """It waits for a first frame: without one, the cause may be something else."""
        self._began_badly = not self.live  # A camera is joined between two key frames.
        if self.count:
            self._warn(f"{self._address.name} has damaged frames. It is read as far as it decodes.")

    def _receive(self) -> Iterator[av.Packet]:
        """Yield the video packets of a camera or a web server, and set `failure` if they stop."""
        playlist = self._playlist
        limit = playlist.stall_seconds if playlist else STALL
        stalled, waiting_since = f"no frame came for {limit:g} s", time.monotonic()
        try:
            # Every stream is read, since FFmpeg does not time out while the sound goes on.
            for packet in self._container.demux():
                now, is_video = time.monotonic(), packet.size and packet.stream is self._stream
                if playlist and playlist.failure:
                    pass  # The packets that FFmpeg still holds are whole, but are no sign of life.
                elif self.live and now - waiting_since > limit and not (playlist and is_video):
                    self.failure = stalled  # After a timeout, FFmpeg returns the packet it held.
                    return
                elif is_video:
                    if self.live and self.received_at - self._decoded_at > MAX_KEY_FRAME_WAIT:
                        self.failure = (
                            f"video came for {MAX_KEY_FRAME_WAIT:g} s without a key frame. Shorten "
                            "the camera's key frame (I-frame) interval"
                        )
                        return
                    self.received_at = now
                if is_video:
                    yield packet
                    waiting_since = time.monotonic()
        except av.ExitError:
            self.failure = stalled
        except av.FFmpegError as error:
            self.failure = self._address.cause(error, "" if self.count or self.live else self._log)
        if playlist and playlist.failure:
            self.failure = playlist.failure

    def _keep_up(
        self, read: Iterator[av.Packet], packetiser: Packetiser | None, tick: float
    ) -> Iterator[av.Packet]:
        """Yield the packets to decode. If a camera outruns the decoder, skip to a key frame.

        `tick` is the seconds per unit of a timestamp, or 0 for a stream that has none.
        """
        began, behind, played, latest = time.monotonic(), False, 0.0, None
        while True:
            asked = time.monotonic()
            if (packet := next(read, None)) is None:
                return
            now = time.monotonic()
            self._idle += now - asked
            if packetiser and packetiser.copies:
                self._coded.append(packetiser.copied(packet))
            if (ticks := packet.dts) is not None:
                played, latest = played + tick * (ticks - (latest or ticks)), ticks
            if behind and self._idle > CAUGHT_UP and packet.is_keyframe:
                began, self._idle, behind, played = now, 0.0, False, 0.0
            elif not behind and self.live and (spent := now - began) > BUSY_SECONDS:
                behind = self._idle < MIN_IDLE * spent and played < (1 - MIN_IDLE) * spent
                began, self._idle, played = now, 0.0, 0.0
            if behind:
                self.count, self._decoded_at = self.count + 1, now
            else:
                yield packet


class _Download(io.RawIOBase):
    """The bytes of an address that FFmpeg has opened in its "data" format, a packet per read."""

    def __init__(self, container: InputContainer) -> None:
        self._packets = container.demux()

    def read(self, size: int = -1) -> bytes:
        return bytes(next(self._packets, b""))


def _has_size(container: InputContainer) -> bool:
    """Return whether a web server has stated a real size for what it sends."""
    return (container.size or 0) > 0 and not _ENDLESS.fullmatch(str(container.size))


def _is_recording(container: InputContainer, stream: av.VideoStream) -> bool:
    """Return whether a web server sends a finite recording rather than a camera's stream.

    A camera's stream has neither a size nor a duration, though the first fragments of an MP4 can
    look like a whole file.
    """
    kind = container.format.name
    if _has_size(container) and kind != "mpjpeg":
        return True
    if kind.startswith("mov,"):  # These brands say that fragments may follow.
        brands = container.metadata.get("compatible_brands", "")
        return bool(stream.frames) and not re.search("iso[5-9]|dash|cmfc", brands)
    return bool(container.duration)
