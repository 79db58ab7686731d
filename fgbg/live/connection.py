"""One opening of a source: its frames and their times, until it ends or fails."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from av.container import InputContainer

from fgbg.files import check_frame_size
from fgbg.live.address import Address
from fgbg.live.reel import Coded, Reel
from fgbg.media.choice import Choice
from fgbg.media.clock import timed
from fgbg.media.conversion import expanded, is_limited_grey, plain_format, to_array
from fgbg.media.decoding import ANY_TAGS, decode_packets, open_container, packets, progressive
from fgbg.media.orientation import Orientation
from fgbg.media.planar import Planar, form_of, matrix_of
from fgbg.media.source import Picture, standard_pixels
from fgbg.media.streams import choose_stream
from fgbg.options import DEFAULT_FPS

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
    coded: list[Coded]
    """The packets since the last arrival, if clips are wanted."""


class Form:
    """The first frame's size and kind of pixels, which all the others are given."""

    def __init__(self, name: str, first: av.VideoFrame, aspect: float) -> None:
        check_frame_size(name, first.height, first.width)
        self._name, self.size = name, (first.width, first.height)
        self._format, self._limited = plain_format(first), is_limited_grey(first)
        self._orientation, self._form = Orientation.of_frame(first), form_of(first)
        self._matrix = matrix_of(first) if self._orientation == Orientation() else None
        self.pixel_aspect = 1 / aspect if self._orientation.transposed else aspect

    def picture(self, frame: av.VideoFrame) -> Picture:
        matrix = self._matrix if form_of(frame) == self._form else None
        planar = None if matrix is None else Planar(frame, matrix)
        return Picture(partial(self._pixels, frame), planar=planar)

    def _pixels(self, frame: av.VideoFrame) -> np.ndarray:
        pixels = to_array(frame, self._format, self.size)
        pixels = expanded(pixels, self._format) if self._limited else pixels
        return standard_pixels(self._orientation.upright(pixels), self._name)


class Connection(ExitStack):
    """Making one opens the source, or raises `Dropped`."""

    def __init__(self, address: Address, warn: Callable[[str], None]) -> None:
        super().__init__()
        self._address, self._warn = address, warn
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
        self._coded: list[Coded] = []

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

    def arrivals(
        self, form: Callable[[av.VideoFrame, float], Form], fps: float | None, clips: bool
    ) -> Iterator[Arrival]:
        """Numbers and times count from 0. `form` takes a frame and its pixels' aspect."""
        stream, kind = self._stream, self._container.format
        raw = av.format.Flags.no_timestamps in av.format.Flags(kind.flags)
        unstamped, in_avi = raw or kind.name in _UNSTAMPED, kind.name == "avi"
        rate = stream.guessed_rate if raw else stream.average_rate or stream.guessed_rate
        step, tick = 1 / float(fps or rate or DEFAULT_FPS), float(stream.time_base or 0)
        reel = Reel(stream, step, not (fps or unstamped or in_avi)) if clips else None
        aspect = float(stream.sample_aspect_ratio or 1)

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
        frames = progressive(decode_packets(stream, self._wanted(read, reel), self._on_damage))
        for (frame, number, clock), seconds in timed(map(stamped, frames), step):
            coded, self._coded = self._coded, []
            if reel and not reel.copies:
                coded = reel.coded(frame, seconds)
            yield Arrival(number, seconds, clock, form(frame, aspect).picture(frame), coded)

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

    def _wanted(self, read: Iterator[av.Packet], reel: Reel | None) -> Iterator[av.Packet]:
        """Those to decode. A camera that is faster than the decoder has the rest passed over, up
        to a key frame."""
        began, idle, behind = time.monotonic(), 0.0, False
        while True:
            asked = time.monotonic()
            if (packet := next(read, None)) is None:
                return
            now = time.monotonic()
            idle += now - asked
            if reel and reel.copies:
                self._coded.append(reel.copied(packet))
            if behind and idle > CAUGHT_UP and packet.is_keyframe:
                began, idle, behind = now, 0.0, False
            elif not behind and self.live and now - began > BUSY_SECONDS:
                began, idle, behind = now, 0.0, idle < LEAST_IDLE * (now - began)
            if behind:
                self.count, self._decoded_at = self.count + 1, now
            else:
                yield packet
