"""One opening of a source: its frames and their times, until it ends or fails."""

import re
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer

from fgbg.media.address import Address
from fgbg.media.choice import Choice
from fgbg.media.clock import timed
from fgbg.media.converter import Converter
from fgbg.media.decoding import (
    ANY_TAGS,
    decode_packets,
    logged_errors,
    open_container,
    packets,
    progressive,
)
from fgbg.media.orientation import Geometry
from fgbg.media.packetiser import Packet, Packetiser
from fgbg.media.streams import choose_stream
from fgbg.options import DEFAULT_FPS
from fgbg.picture import Picture

# Seconds without a frame after which a camera has stalled. Some send a key frame only every 8.
STALL = 10.0
# A playlist's frames come a whole segment at a time, so it is given this many times as long.
PLAYLIST_STALLS = 3
# Decoding has fallen behind if, over these seconds, less than that share went on waiting for data,
# and the stream's own clock has gone on by less.
BUSY_SECONDS, LEAST_IDLE = 2.0, 0.05
# It has caught up once it has waited for data for these seconds.
CAUGHT_UP = 0.1
# Formats that have no clock. FFmpeg makes one up for them.
_UNSTAMPED = ("mpjpeg", "mjpeg", "jpeg_pipe")
_PLAYLISTS = ("hls", "dash")
# Some cameras give an endless stream a length: the most that 31, 32 or 63 bits hold, or all nines.
_ENDLESS = re.compile(f"{2**31 - 1}|{2**31}|{2**32 - 1}|{2**63 - 1}|9{{8,}}")

_Decoded = tuple[av.VideoFrame, int, float, float | None]


class Dropped(Exception):
    """The source cannot be opened, or has stopped. Its text says why."""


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
    """Making one opens the source, or raises `Dropped`."""

    def __init__(
        self, address: Address, converter: Converter | None, warn: Callable[[str], None]
    ) -> None:
        """`converter` is that of an earlier connection, so that frames keep their size."""
        super().__init__()
        self._address, self.converter, self._warn = address, converter, warn
        playlist = re.search(r"\.(m3u8?|mpd)\b", address.url, re.IGNORECASE)
        self._stall = STALL * (PLAYLIST_STALLS if playlist else 1)
        with ExitStack() as stack:
            self._container, self._stream = container, stream = self._opened(stack)
            self.push(stack.pop_all())
        stream.codec_context.thread_count = 1  # As for files, so that damage is noticed.
        recorded = address.url.startswith("http") and _is_recording(container, stream)
        self.live = address.kind in ("network", "device") and not recorded
        if address.is_encrypted and not address.ca_file:
            warn(f"Nobody has checked the certificate of {address.name}. Give --ca-file to do so.")
        elif address.ca_file and container.format.name in _PLAYLISTS:
            warn("FFmpeg checks the certificate of a playlist, but not those of its segments.")
        elif address.ca_file and not address.is_encrypted:
            warn(f"{address.name} is not encrypted, so --ca-file does nothing.")
        self.failure: str | None = None
        """Why the frames stopped, unless they came to their end."""
        self.count = 0
        """Frames so far, with those that were passed over."""
        self._decoded_at, self._began_badly = time.monotonic(), False
        self._coded: list[Packet] = []

    def _opened(self, stack: ExitStack) -> tuple[InputContainer, av.VideoStream]:
        address = self._address
        if address.kind == "file":
            path = Path(address.url.removeprefix("file:"))
            index = choose_stream(path, Choice()).stream_index
            container = stack.enter_context(open_container(path))
            return container, next(one for one in container.streams.video if one.index == index)
        # The options for TLS are there for a redirect or a playlist's parts, and may go unused.
        warnings.filterwarnings("ignore", "The demuxer did not use these options")
        with logged_errors() as log:
            try:
                container = av.open(
                    address.url,
                    "r",
                    address.format,
                    container_options=address.options,
                    timeout=None if address.kind == "pipe" else self._stall,
                    **ANY_TAGS,
                )
            except av.FFmpegError as error:
                raise Dropped(address.cause(error, str(log))) from None
        stack.enter_context(container)
        self._log = str(log)
        cover = av.stream.Disposition.attached_pic
        videos = (one for one in container.streams.video if not one.disposition & cover)
        if not (streams := [one for one in videos if one.codec_context]):
            raise Dropped("it has no video in any codec that fgbg reads")
        if container.format.name == "image2":
            raise Dropped("it gives one picture, and no video")
        return container, max(streams, key=lambda one: one.codec_context.width)

    def arrivals(self, fps: float | None, clips: bool) -> Iterator[Arrival]:
        """Numbers and times count from 0."""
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
        read = self._received() if network else packets(self._container, stream, self._on_damage)
        frames = progressive(
            decode_packets(
                stream, self._wanted(read, packetiser, 0 if unstamped else tick), self._on_damage
            )
        )
        for (frame, number, clock, own), seconds in timed(map(stamped, frames), step):
            coded, self._coded = self._coded, []
            if packetiser and number == 0:
                packetiser.geometry = Geometry.of(stream, frame)
            if packetiser and not packetiser.copies:
                coded = packetiser.coded(frame, seconds)
            if self.converter is None:
                self.converter = Converter(self._address.name, frame, stream, Choice(), self._warn)
            yield Arrival(number, seconds, clock, self.converter.picture(frame), coded, own)

    def _on_damage(self) -> None:
        """It waits for a first frame: without one, the cause may be something else."""
        self._began_badly = not self.live  # A camera is joined between two key frames.
        if self.count:
            self._warn(f"{self._address.name} has damaged frames. It is read as far as it decodes.")

    def _received(self) -> Iterator[av.Packet]:
        """Every stream is read, since one whose sound goes on would never time out."""
        stalled = f"no frame came for {self._stall:g} s"
        try:
            for packet in self._container.demux():
                # A read that has timed out still gives the packet that FFmpeg was holding.
                if self.live and time.monotonic() - self._decoded_at > self._stall:
                    self.failure = stalled
                    return
                if packet.size and packet.stream is self._stream:
                    yield packet
        except av.ExitError:
            self.failure = stalled
        except av.FFmpegError as error:
            self.failure = self._address.cause(error, "" if self.count or self.live else self._log)

    def _wanted(
        self, read: Iterator[av.Packet], packetiser: Packetiser | None, tick: float
    ) -> Iterator[av.Packet]:
        """Those to decode. A camera that is faster than the decoder has the rest passed over, up
        to a key frame. `tick` is 0 for a stream that has no clock."""
        began, idle, behind, played, latest = time.monotonic(), 0.0, False, 0.0, None
        while True:
            asked = time.monotonic()
            if (packet := next(read, None)) is None:
                return
            now = time.monotonic()
            idle += now - asked
            if packetiser and packetiser.copies:
                self._coded.append(packetiser.copied(packet))
            if (ticks := packet.dts) is not None:
                played, latest = played + tick * (ticks - (latest or ticks)), ticks
            if behind and idle > CAUGHT_UP and packet.is_keyframe:
                began, idle, behind, played = now, 0.0, False, 0.0
            elif not behind and self.live and (spent := now - began) > BUSY_SECONDS:
                behind = idle < LEAST_IDLE * spent and played < (1 - LEAST_IDLE) * spent
                began, idle, played = now, 0.0, 0.0
            if behind:
                self.count, self._decoded_at = self.count + 1, now
            else:
                yield packet


def _is_recording(container: InputContainer, stream: av.VideoStream) -> bool:
    """Whether what a web server sends has an end. A camera's has neither a size nor a length,
    though the first fragments of an MP4 do pass for one."""
    kind = container.format.name
    if kind in _PLAYLISTS:
        return bool(container.duration)
    if (
        (container.size or 0) > 0
        and kind != "mpjpeg"
        and not _ENDLESS.fullmatch(str(container.size))
    ):
        return True
    if kind.startswith("mov,"):  # These brands say that fragments may follow.
        brands = container.metadata.get("compatible_brands", "")
        return bool(stream.frames) and not re.search("iso[5-9]|dash|cmfc", brands)
    return bool(container.duration)
