"""One opening of a source: its frames and their times, until it ends or fails."""

import time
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
from fgbg.media.decoding import ANY_TAGS, decode_packets, open_container, packets, progressive
from fgbg.media.packetiser import Packet, Packetiser
from fgbg.media.streams import choose_stream
from fgbg.options import DEFAULT_FPS
from fgbg.picture import Picture

# Seconds without a frame after which a camera has stalled. Some send a key frame only every 8.
STALL = 10.0
# Decoding has fallen behind if, over these seconds, less than that share went on waiting for data.
BUSY_SECONDS, LEAST_IDLE = 2.0, 0.05
# It has caught up once it has waited for data for these seconds.
CAUGHT_UP = 0.1
# Formats that have no clock. FFmpeg makes one up for them.
_UNSTAMPED = ("mpjpeg", "mjpeg", "jpeg_pipe")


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


class Connection(ExitStack):
    """Making one opens the source, or raises `Dropped`."""

    def __init__(
        self, address: Address, converter: Converter | None, warn: Callable[[str], None]
    ) -> None:
        """`converter` is that of an earlier connection, so that frames keep their size."""
        super().__init__()
        self._address, self.converter, self._warn = address, converter, warn
        with ExitStack() as stack:
            self._container, self._stream = container, stream = self._opened(stack)
            self.push(stack.pop_all())
        stream.codec_context.thread_count = 1  # As for files, so that damage is noticed.
        # A recording on a web server has a length, and a camera has none.
        recorded = address.url.startswith("http") and bool(container.duration)
        self.live = address.kind in ("network", "device") and not recorded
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
        try:
            container = av.open(
                address.url,
                "r",
                address.format,
                container_options=address.options,
                timeout=None if address.kind == "pipe" else STALL,
                **ANY_TAGS,
            )
        except av.FFmpegError as error:
            raise Dropped(address.cause(error)) from None
        stack.enter_context(container)
        if not (streams := [one for one in container.streams.video if one.codec_context]):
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

        def stamped(frame: av.VideoFrame) -> tuple[tuple[av.VideoFrame, int, float], float | None]:
            number, self.count, self._decoded_at = self.count, self.count + 1, time.monotonic()
            if number == 0 and self._began_badly:
                self._on_damage()
            ticks = frame.dts if in_avi else frame.pts  # AVI stamps in the order of decoding.
            stamp = None if ticks is None else ticks * tick
            if fps or unstamped:
                stamp = self._decoded_at if self.live and not fps else number * step
            return (frame, number, time.time()), stamp

        network = self._address.kind in ("network", "device")
        read = self._received() if network else packets(self._container, stream, self._on_damage)
        frames = progressive(
            decode_packets(stream, self._wanted(read, packetiser), self._on_damage)
        )
        for (frame, number, clock), seconds in timed(map(stamped, frames), step):
            coded, self._coded = self._coded, []
            if packetiser and not packetiser.copies:
                coded = packetiser.coded(frame, seconds)
            if self.converter is None:
                self.converter = Converter(self._address.name, frame, stream, Choice(), self._warn)
            yield Arrival(number, seconds, clock, self.converter.picture(frame), coded)

    def _on_damage(self) -> None:
        """It waits for a first frame: without one, the cause may be something else."""
        self._began_badly = not self.live  # A camera is joined between two key frames.
        if self.count:
            self._warn(f"{self._address.name} has damaged frames. It is read as far as it decodes.")

    def _received(self) -> Iterator[av.Packet]:
        """Every stream is read, since one whose sound goes on would never time out."""
        try:
            for packet in self._container.demux():
                if packet.size and packet.stream is self._stream:
                    yield packet
                if self.live and time.monotonic() - self._decoded_at > STALL:
                    self.failure = f"no frame came for {STALL:g} s"
                    return
        except av.ExitError:
            self.failure = f"no frame came for {STALL:g} s"
        except av.FFmpegError as error:
            self.failure = self._address.cause(error)

    def _wanted(
        self, read: Iterator[av.Packet], packetiser: Packetiser | None
    ) -> Iterator[av.Packet]:
        """Those to decode. A camera that is faster than the decoder has the rest passed over, up
        to a key frame."""
        began, idle, behind = time.monotonic(), 0.0, False
        while True:
            asked = time.monotonic()
            if (packet := next(read, None)) is None:
                return
            now = time.monotonic()
            idle += now - asked
            if packetiser and packetiser.copies:
                self._coded.append(packetiser.copied(packet))
            if behind and idle > CAUGHT_UP and packet.is_keyframe:
                began, idle, behind = now, 0.0, False
            elif not behind and self.live and now - began > BUSY_SECONDS:
                began, idle, behind = now, 0.0, idle < LEAST_IDLE * (now - began)
            if behind:
                self.count, self._decoded_at = self.count + 1, now
            else:
                yield packet
