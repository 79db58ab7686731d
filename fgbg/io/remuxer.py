"""Copy encoded video into another container, for the clips of both files and cameras."""

import heapq
import io
from fractions import Fraction
from typing import NamedTuple

import av
from av.container import OutputContainer

from fgbg.io.encoding import OVERLAY_OPTIONS, TICK
from fgbg.io.orientation import Geometry

# The codecs whose packets are copied into a camera's clips without re-encoding.
COPIED_CODECS = ("h264", "hevc")
# Seconds between the key frames of re-encoded video. A clip must begin at a key frame.
KEY_SECONDS = 1.0


class Remuxer:
    """An output stream that takes packets in decoding order, from a key frame on.

    Some sources have no decoding timestamps, and those that a camera sends are unreliable. So they
    are generated: they are the presentation timestamps, sorted and delayed by a few frames.
    """

    def __init__(
        self,
        container: OutputContainer,
        template: av.VideoStream,
        geometry: Geometry,
        tick: Fraction,
        step: int,
        delay: int,
    ) -> None:
        """Add a stream like `template` to the container.

        Timestamps are in units of `tick` seconds, and frames are usually `step` units apart. No
        packet may come more than `delay` positions later in decoding order than in display order.
        """
        self._tick, self._step, self._delay = tick, step, delay
        self._coming_dts: list[int] = []
        self._first_pts: int | None = None
        self._max_pts = self._last_dts = self._shift = 0
        self._stream = container.add_stream_from_template(template, opaque=True)
        codec = self._stream.codec_context
        if codec.codec.canonical_name == "hevc" and container.format.name in ("mp4", "mov"):
            # Tag HEVC as hvc1, because Apple's players refuse FFmpeg's default tag, hev1.
            codec.codec_tag = "hvc1"
        # Copy the pixel aspect, which the template stream lacks if only its container stated it.
        if geometry.aspect != 1:
            codec.sample_aspect_ratio = geometry.aspect
        if geometry.matrix:
            self._stream.set_display_matrix(geometry.matrix)

    def retime(self, packet: av.Packet, stamp: int | None, duration: int = 0) -> list[av.Packet]:
        """Give a packet its presentation timestamp, and return it ready for muxing.

        A packet whose stamp is missing or was set back follows the latest frame. A packet that
        depends on a frame from before the first key frame is dropped.
        """
        pts = None if stamp is None else stamp + self._shift
        if self._first_pts is None:
            pts = self._first_pts = self._max_pts = pts or 0
            self._coming_dts = list(range(pts - self._delay * self._step, pts, self._step))
        elif pts is None or pts <= self._last_dts or pts in self._coming_dts:
            pts = self._max_pts + self._step
            if stamp is not None:
                self._shift = pts - stamp
        elif pts < self._first_pts:
            return []
        self._max_pts = max(self._max_pts, pts)
        packet.stream = self._stream
        packet.time_base = self._tick
        packet.duration = duration or self._step
        packet.pts = pts
        packet.dts = self._last_dts = heapq.heappushpop(self._coming_dts, pts)
        return [packet]


class Packet(NamedTuple):
    """A camera's packet, which stays valid after its input stream is closed."""

    packetiser: "Packetiser"
    data: bytes
    stamp: int | None
    """The presentation timestamp by the stream's clock, in units of `TICK`."""
    key: bool


class Packetiser:
    """A converter from one connection's video to packets, with the template stream to mux them."""

    def __init__(self, source: av.VideoStream, step: float, has_pts: bool) -> None:
        """Prepare for a stream whose frames are usually `step` seconds apart.

        Packets can be copied only if they have usable presentation timestamps (`has_pts`).
        """
        codec = source.codec_context
        self.step = max(1, round(step / TICK))
        self._template_container = av.open(io.BytesIO(), "w", format="mp4")
        self.copies = (
            has_pts and codec.name in COPIED_CODECS and bool(codec.width and codec.extradata)
        )
        self.geometry = Geometry()
        """The connection sets the geometry at its first frame, before any clip can begin."""
        self._last_key_time: float | None = None
        if self.copies:
            self.template = self._template_container.add_stream_from_template(source, opaque=True)
        else:
            rate = Fraction(1 / step).limit_denominator(1001) or Fraction(1)
            options = OVERLAY_OPTIONS | {"tune": "zerolatency", "forced-idr": "1"}
            self.template = self._template_container.add_stream("libx264", rate, options)

    def copy_packet(self, packet: av.Packet) -> Packet:
        """Return a copy of a camera's packet, with its timestamp in units of `TICK`."""
        stamp = None if packet.pts is None else round(packet.pts * (packet.time_base or 0) / TICK)
        return Packet(self, bytes(packet), stamp, packet.is_keyframe)

    def encode_frame(self, frame: av.VideoFrame, time: float) -> list[Packet]:
        """Encode a frame as H.264, and return the packets that are ready."""
        codec = self.template.codec_context
        if self._last_key_time is None:
            codec.width, codec.height = (side + side % 2 for side in (frame.width, frame.height))
            codec.pix_fmt = "yuv420p"
            codec.time_base = TICK
            codec.thread_count = 1
            codec.sample_aspect_ratio = self.geometry.aspect
            self._template_container.start_encoding()
        frame = frame.reformat(codec.width, codec.height, "yuv420p", dst_color_range=1, threads=1)
        frame.pts = round(time / TICK)
        frame.time_base = TICK
        frame.pict_type = av.video.frame.PictureType.NONE
        if self._last_key_time is None or time - self._last_key_time >= KEY_SECONDS:
            self._last_key_time = time
            frame.pict_type = av.video.frame.PictureType.I
        return list(map(self.copy_packet, codec.encode(frame)))
