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
from fgbg.core.errors import InputError
from fgbg.core.picture import Picture
from fgbg.io import decoding
from fgbg.io.address import Address, SourceError
from fgbg.io.choice import NoChoiceError, StreamChoice
from fgbg.io.clock import with_rising_times
from fgbg.io.conversion import Converter
from fgbg.io.decoding import Decoder
from fgbg.io.hls import Playlist, SegmentHistory
from fgbg.io.orientation import Geometry
from fgbg.io.remuxer import Packet, Packetiser
from fgbg.io.transport import ChunkFile, StablePids
from fgbg.io.video import choose_stream

# Seconds without a video packet after which a camera has stalled.
STALL_SECONDS = 10.0
# The longest wait for a key frame while video packets keep arriving, in seconds.
MAX_KEY_FRAME_WAIT = 300.0
# A camera's packets are skipped once the decoder is this many seconds behind it.
MAX_BACKLOG_SECONDS = 2.0
# A decoder that is idle for this share of the time counts as keeping up with the camera, even if
# the timestamps suggest a backlog.
MIN_IDLE_SHARE = 0.05
# Stream formats that carry no timestamps. FFmpeg invents timestamps for their frames.
_UNSTAMPED_FORMATS = ("mpjpeg", "mjpeg", "jpeg_pipe")
# Matches the fake Content-Length that some cameras give an endless stream: the largest number that
# 31, 32 or 63 bits hold, or all nines.
_ENDLESS_SIZE = re.compile(f"{2**31 - 1}|{2**31}|{2**32 - 1}|{2**63 - 1}|9{{8,}}")

# A decoded frame, its number, the Unix time at which it was decoded, and its timestamp in seconds.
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
        history: SegmentHistory,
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
        self.live = address.kind in ("network", "device")
        with ExitStack() as stack:
            self._decoder = self._open_decoder(stack, history)
            self.push(stack.pop_all())
        if self._playlist:
            self.live = self._playlist.live
        elif address.url.startswith("http"):
            self.live = self.live and not _is_recording(self._decoder)
        if address.ca_file and not address.url.startswith(("rtsps:", "https:")):
            diagnostics.warn(f"{address.name} is not encrypted, although --ca-file is given.")
        self.failure: str | None = None
        """Why the frames stopped, or None if the source ended normally."""
        self.count = 0
        """The number of frames so far, including those that were skipped."""
        self.received_at = self._decoded_at = time.monotonic()
        """When the latest video packet came, by `time.monotonic`."""
        self._has_early_damage = False
        """Whether a recording had damage before its first frame decoded."""
        self._idle = 0.0
        """Seconds that the decoder has waited for its consumer since the latest packet."""
        self._coded: list[Packet] = []

    def _open_decoder(self, stack: ExitStack, history: SegmentHistory) -> Decoder:
        """Open the source, and choose its video stream."""
        address = self._address
        if address.kind == "file":
            path = Path(address.url.removeprefix("file:"))
            try:
                index = choose_stream(path, StreamChoice(), Diagnostics())
            except NoChoiceError:
                raise InputError(
                    f"{path} has several videos of one size, and a watch cannot choose. Use fgbg "
                    "separate with --series."
                ) from None
            return stack.enter_context(decoding.open_video(path, index))
        # Silence PyAV's warning about unused options, since the options that apply depend on the
        # stream's format and on redirects.
        warnings.filterwarnings("ignore", "The demuxer did not use these options")
        with decoding.capture_errors() as log:
            try:
                container = stack.enter_context(self._open_stream(stack, history))
            except av.FFmpegError as error:
                failure = self._playlist and self._playlist.failure
                raise SourceError(failure or address.describe_failure(error, str(log))) from None
            except OSError as error:
                raise SourceError(str(error.strerror).lower()) from None
        self._log = str(log)
        if not (videos := decoding.video_streams(container)):
            raise SourceError("it has no video in any codec that fgbg reads")
        if container.format.name == "image2":
            raise SourceError("it gives one picture, and no video")
        widest = max(videos, key=lambda stream: stream.codec_context.width)
        # Decode on one thread, because FFmpeg's threaded decoding does not report damaged frames.
        widest.codec_context.thread_count = 1
        return Decoder(container, widest)

    def _open_stream(self, stack: ExitStack, history: SegmentHistory) -> InputContainer:
        """Open a pipe, a device or a network address."""
        address = self._address
        open_input = partial(
            av.open, mode="r", container_options=address.options, **decoding.LENIENT_TAG_ARGUMENTS
        )
        if address.kind == "pipe":
            name = 0 if address.url == "pipe:0" else address.url.removeprefix("file:")
            return open_input(StablePids(stack.enter_context(io.FileIO(name, closefd=name != 0))))
        try:
            container = open_input(address.url, format=address.format, timeout=STALL_SECONDS)
        except av.error.ArgumentError:
            # FFmpeg raises ArgumentError when the format whitelist refuses a playlist.
            if not address.url.startswith("http"):
                raise
            self._playlist = Playlist(address, history, STALL_SECONDS)
            return open_input(StablePids(ChunkFile(self._playlist.contents())))
        if container.format.name == "mpegts" and _has_content_length(container):
            # Reopen a recorded transport stream through `StablePids`, which follows a change of PID
            # exactly, whereas FFmpeg's merge_pmt_versions misplaces a frame. Unlike a live stream,
            # a recording loses nothing by being reopened.
            container.close()
            raw = stack.enter_context(open_input(address.url, format="data", timeout=STALL_SECONDS))
            self.live = False
            return open_input(StablePids(ChunkFile(map(bytes, raw.demux()))))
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
                self._warn_of_damage()
            stamp = stream_stamp = None if unstamped else decoder.frame_timestamp(frame)
            if fps or unstamped:
                stamp = self._decoded_at if self.live and not fps else number * step
            return (frame, number, time.time(), stream_stamp), stamp

        if self._address.kind in ("network", "device"):
            packets = self._receive_packets()
        else:
            packets = decoder.packets(self._warn_of_damage)
        packets = self._drop_backlog(packets, packetiser, 0 if unstamped else decoder.tick)
        frames = decoding.deinterlace(decoder.frames(packets, self._warn_of_damage))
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

    def _warn_of_damage(self) -> None:
        """Warn of damage once a frame has decoded. Before that, errors may have other causes."""
        # Decoding errors before a live camera's first frame are normal, because the connection
        # begins between two key frames.
        self._has_early_damage = not self.live
        if self.count:
            self._diagnostics.warn(
                f"{self._address.name} has damaged frames. It is read as far as it decodes."
            )

    def _receive_packets(self) -> Iterator[av.Packet]:
        """Yield the video packets of a camera or a web server, and set `failure` if they stop."""
        playlist = self._playlist
        limit = playlist.stall_seconds if playlist else STALL_SECONDS
        stalled = f"no frame came for {limit:g} s"
        waiting_since = time.monotonic()
        try:
            # Demultiplex every stream, so that stalled video is noticed. FFmpeg does not time out
            # while audio packets keep arriving.
            for packet in self._decoder.container.demux():
                now = time.monotonic()
                is_video = packet.size and packet.stream is self._decoder.stream
                if playlist and playlist.failure:
                    # After a playlist fails, FFmpeg's buffered packets are still valid, but must
                    # not count as a sign that the source is alive.
                    pass
                elif self.live and now - waiting_since > limit and not (playlist and is_video):
                    # The camera has stalled. This late packet is only one that FFmpeg held until
                    # its timeout.
                    self.failure = stalled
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
            self.failure = self._address.describe_failure(
                error, "" if self.count or self.live else self._log
            )
        if playlist and playlist.failure:
            self.failure = playlist.failure

    def _drop_backlog(
        self, packets: Iterator[av.Packet], packetiser: Packetiser | None, tick: float
    ) -> Iterator[av.Packet]:
        """Yield the packets to decode. If a camera outruns the decoder, skip to a key frame.

        `tick` is the seconds per unit of a timestamp, or 0 for a stream that has none.
        """
        backlog = 0.0
        behind = False
        last_dts = None
        previous = requested_at = time.monotonic()
        for packet in packets:
            now = time.monotonic()
            idle, self._idle = self._idle + now - requested_at, 0.0
            if packetiser and packetiser.copies:
                self._coded.append(packetiser.copy_packet(packet))
            played = 0 if packet.dts is None else tick * (packet.dts - (last_dts or packet.dts))
            backlog = max(0, backlog + now - previous - max(played, idle / MIN_IDLE_SHARE))
            previous, last_dts = now, packet.dts
            if self.live and backlog > MAX_BACKLOG_SECONDS:
                behind = True
            elif packet.is_keyframe and not backlog:
                behind = False
            if behind:
                self.count += 1
                self._decoded_at = now
            else:
                yield packet
            requested_at = time.monotonic()


def _has_content_length(container: InputContainer) -> bool:
    """Return whether a web server has stated a real size for what it sends."""
    return (container.size or 0) > 0 and not _ENDLESS_SIZE.fullmatch(str(container.size))


def _is_recording(decoder: Decoder) -> bool:
    """Return whether a web server sends a finite recording rather than a camera's stream.

    A camera's stream has neither a size nor a duration, though the first fragments of an MP4 can
    look like a whole file.
    """
    container, stream = decoder
    if _has_content_length(container) and decoder.format != "mpjpeg":
        return True
    # An MP4 file whose brands allow fragments may be an endless stream.
    if decoder.format.startswith("mov,"):
        brands = container.metadata.get("compatible_brands", "")
        return bool(stream.frames) and not re.search("iso[5-9]|dash|cmfc", brands)
    return bool(container.duration)
