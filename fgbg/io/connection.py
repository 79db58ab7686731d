"""One connection to a camera, pipe or file, which yields frames until it ends or fails."""

import io
import re
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.picture import Picture
from fgbg.io.address import Address, SourceError
from fgbg.io.choice import StreamChoice
from fgbg.io.clock import with_rising_times
from fgbg.io.conversion import Converter
from fgbg.io.decoding import LENIENT_TAG_ARGUMENTS, Decoder, capture_errors, deinterlace, open_video
from fgbg.io.hls import History, Playlist
from fgbg.io.orientation import Geometry
from fgbg.io.remuxer import Packet, Packetiser
from fgbg.io.streams import choose_stream
from fgbg.io.transport import StablePids

# Seconds without a video packet after which a camera has stalled.
STALL_SECONDS = 10.0
# The longest wait for a key frame while video packets keep arriving, in seconds.
MAX_KEY_FRAME_WAIT = 300.0
# The decoder's load is measured over windows of this many seconds.
BUSY_SECONDS = 2.0
# The decoder has fallen behind if it was idle for less than this share of a window, and the
# stream's timestamps advanced more slowly than the clock.
MIN_IDLE_SHARE = 0.05
# The decoder has caught up once it has been idle for this many seconds.
CAUGHT_UP_SECONDS = 0.1
# Formats without timestamps, for which FFmpeg invents them.
_UNSTAMPED_FORMATS = ("mpjpeg", "mjpeg", "jpeg_pipe")
# Some cameras give an endless stream a length: the most that 31, 32 or 63 bits hold, or all nines.
_ENDLESS_SIZE = re.compile(f"{2**31 - 1}|{2**31}|{2**32 - 1}|{2**63 - 1}|9{{8,}}")

# A frame, its number, when it was decoded by `time.time`, and its timestamp in seconds.
_Decoded = tuple[av.VideoFrame, int, float, float | None]


class Arrival(NamedTuple):
    """A frame that a connection has decoded."""

    number: int
    time: float
    """Seconds of video since the first frame."""
    clock: float
    """When the frame was decoded, by `time.time`."""
    picture: Picture
    coded: list[Packet]
    """The packets since the previous arrival, if clips are wanted."""
    stamp: float | None
    """The frame's timestamp in seconds, if the stream has timestamps."""


class Connection(ExitStack):
    """An open source of `fgbg watch`."""

    def __init__(
        self,
        address: Address,
        converter: Converter | None,
        history: History,
        diagnostics: Diagnostics,
    ) -> None:
        """Open the source, or raise `SourceError`.

        `converter` and `history` come from earlier connections to the same source, so that frames
        keep their size and no segment of a playlist is read twice.
        """
        super().__init__()
        self._address = address
        self.converter = converter
        self._diagnostics = diagnostics
        self._playlist: Playlist | None = None
        self._download: _Download | None = None
        with ExitStack() as stack:
            self._decoder = self._open(stack, history)
            self.push(stack.pop_all())
        if self._playlist:
            self.live: bool = self._playlist.live
        elif address.url.startswith("http"):
            self.live = not (self._download or _is_recording(self._decoder))
        else:
            self.live = address.kind in ("network", "device")
        if address.ca_file and not address.url.startswith(("rtsps:", "https:")):
            diagnostics.warn(f"{address.name} is not encrypted, although --ca-file is given.")
        self.failure: str | None = None
        """Why the frames stopped, or None if the source ended normally."""
        self.count = 0
        """The number of frames so far, including those that were skipped."""
        self.received_at = self._decoded_at = time.monotonic()
        """When the latest video packet came, by `time.monotonic`."""
        self._has_early_damage = False
        self._idle = 0.0
        """Seconds that the decoder has lately spent waiting for packets or for its consumer."""
        self._coded: list[Packet] = []

    def _open(self, stack: ExitStack, history: History) -> Decoder:
        """Open the source, and choose its video stream."""
        address = self._address
        if address.kind == "file":
            path = Path(address.url.removeprefix("file:"))
            index = choose_stream(path, StreamChoice(), Diagnostics())
            return stack.enter_context(open_video(path, index))
        # Which of the options apply depends on the format and on redirects.
        warnings.filterwarnings("ignore", "The demuxer did not use these options")
        with capture_errors() as log:
            try:
                container = stack.enter_context(self._open_stream(stack, history))
            except av.FFmpegError as error:
                failure = self._playlist and self._playlist.failure
                raise SourceError(failure or address.cause(error, str(log))) from None
            except OSError as error:
                raise SourceError(str(error.strerror).lower()) from None
        self._log = str(log)
        cover = av.stream.Disposition.attached_pic
        videos = [
            stream
            for stream in container.streams.video
            if not stream.disposition & cover and stream.codec_context
        ]
        if not videos:
            raise SourceError("it has no video in any codec that fgbg reads")
        if container.format.name == "image2":
            raise SourceError("it gives one picture, and no video")
        widest = max(videos, key=lambda stream: stream.codec_context.width)
        widest.codec_context.thread_count = 1  # Threaded decoding hides damage.
        return Decoder(container, widest)

    def _open_stream(self, stack: ExitStack, history: History) -> InputContainer:
        """Open a pipe, a device or a network address."""
        address = self._address
        open_input = partial(
            av.open, mode="r", container_options=address.options, **LENIENT_TAG_ARGUMENTS
        )
        if address.kind == "pipe":
            name = 0 if address.url == "pipe:0" else address.url.removeprefix("file:")
            return open_input(StablePids(stack.enter_context(io.FileIO(name, closefd=name != 0))))
        try:
            container = open_input(address.url, format=address.format, timeout=STALL_SECONDS)
        except av.error.ArgumentError:  # The format whitelist refuses a playlist in this way.
            if not address.url.startswith("http"):
                raise
            self._playlist = Playlist(address, history, STALL_SECONDS)
            return open_input(StablePids(self._playlist))
        if container.format.name == "mpegts" and _has_size(container):
            # A recording can be opened again at no loss, and StablePids is exact where FFmpeg's
            # merge_pmt_versions misplaces a frame.
            container.close()
            raw = stack.enter_context(open_input(address.url, format="data", timeout=STALL_SECONDS))
            self._download = _Download(raw)
            return open_input(StablePids(self._download))
        return container

    def arrivals(self, fps: float | None, clips: bool) -> Iterator[Arrival]:
        """Yield the frames as they are decoded. Their numbers and times count from 0."""
        decoder, stream = self._decoder, self._decoder.stream
        unstamped = decoder.is_raw or decoder.format in _UNSTAMPED_FORMATS
        step = 1 / fps if fps else decoder.step
        has_pts = not (fps or unstamped or decoder.format == "avi")
        packetiser = Packetiser(stream, step, has_pts) if clips else None

        def stamp_frame(frame: av.VideoFrame) -> tuple[_Decoded, float | None]:
            """Count a frame, and pair it with the timestamp from which its time is derived."""
            number = self.count
            self.count += 1
            self._decoded_at = time.monotonic()
            if number == 0 and self._has_early_damage:
                self._on_damage()
            stamp = stream_stamp = None if unstamped else decoder.stamp(frame)
            if fps or unstamped:
                stamp = self._decoded_at if self.live and not fps else number * step
            return (frame, number, time.time(), stream_stamp), stamp

        if self._address.kind in ("network", "device"):
            packets = self._receive()
        else:
            packets = decoder.packets(self._on_damage)
        packets = self._keep_up(packets, packetiser, 0 if unstamped else decoder.tick)
        frames = deinterlace(decoder.frames(packets, self._on_damage))
        timed_frames = with_rising_times(map(stamp_frame, frames), step)
        for (frame, number, clock, stamp), seconds in timed_frames:
            coded, self._coded = self._coded, []
            if packetiser and number == 0:
                packetiser.geometry = Geometry.of(stream, frame)
            if packetiser and not packetiser.copies:
                coded = packetiser.encode_frame(frame, seconds)
            if self.converter is None:
                self.converter = Converter(
                    self._address.name, frame, stream, StreamChoice(), self._diagnostics
                )
            arrival = Arrival(number, seconds, clock, self.converter.picture(frame), coded, stamp)
            yielded_at = time.monotonic()
            yield arrival
            self._idle += time.monotonic() - yielded_at

    def _on_damage(self) -> None:
        """Warn of damage once a frame has decoded. Before that, errors may have other causes."""
        # Errors before a camera's first frame are normal: it is joined between two key frames.
        self._has_early_damage = not self.live
        if self.count:
            self._diagnostics.warn(
                f"{self._address.name} has damaged frames. It is read as far as it decodes."
            )

    def _receive(self) -> Iterator[av.Packet]:
        """Yield the video packets of a camera or a web server, and set `failure` if they stop."""
        playlist = self._playlist
        limit = playlist.stall_seconds if playlist else STALL_SECONDS
        stalled = f"no frame came for {limit:g} s"
        waiting_since = time.monotonic()
        try:
            # Every stream is read, since FFmpeg does not time out while the sound goes on.
            for packet in self._decoder.container.demux():
                now = time.monotonic()
                is_video = packet.size and packet.stream is self._decoder.stream
                if playlist and playlist.failure:
                    pass  # FFmpeg's buffered packets are valid, but do not show a live source.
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
        self, packets: Iterator[av.Packet], packetiser: Packetiser | None, tick: float
    ) -> Iterator[av.Packet]:
        """Yield the packets to decode. If a camera outruns the decoder, skip to a key frame.

        `tick` is the seconds per unit of a timestamp, or 0 for a stream that has none.
        """
        window_start = time.monotonic()
        played = 0.0  # Seconds of video that have arrived in the current window.
        behind = False
        last_dts = None
        while True:
            requested_at = time.monotonic()
            if (packet := next(packets, None)) is None:
                return
            now = time.monotonic()
            self._idle += now - requested_at
            if packetiser and packetiser.copies:
                self._coded.append(packetiser.copy_packet(packet))
            if (dts := packet.dts) is not None:
                played += tick * (dts - (last_dts or dts))
                last_dts = dts
            elapsed = now - window_start
            caught_up = behind and self._idle > CAUGHT_UP_SECONDS and packet.is_keyframe
            window_ended = not behind and self.live and elapsed > BUSY_SECONDS
            if caught_up or window_ended:
                was_busy = self._idle < MIN_IDLE_SHARE * elapsed
                behind = window_ended and was_busy and played < (1 - MIN_IDLE_SHARE) * elapsed
                window_start = now
                self._idle = played = 0.0
            if behind:
                self.count += 1
                self._decoded_at = now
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
    return (container.size or 0) > 0 and not _ENDLESS_SIZE.fullmatch(str(container.size))


def _is_recording(decoder: Decoder) -> bool:
    """Return whether a web server sends a finite recording rather than a camera's stream.

    A camera's stream has neither a size nor a duration, though the first fragments of an MP4 can
    look like a whole file.
    """
    container, stream = decoder
    if _has_size(container) and decoder.format != "mpjpeg":
        return True
    if decoder.format.startswith("mov,"):  # These brands say that fragments may follow.
        brands = container.metadata.get("compatible_brands", "")
        return bool(stream.frames) and not re.search("iso[5-9]|dash|cmfc", brands)
    return bool(container.duration)
