"""Turn a live stream into packets that MP4 accepts, by copying them or else by re-encoding."""

import io
from fractions import Fraction
from typing import NamedTuple

import av

from fgbg.io.encoding import OVERLAY_OPTIONS, TICK
from fgbg.io.orientation import Geometry

# The codecs whose packets are copied.
COPIED_CODECS = ("h264", "hevc")
# Seconds between the key frames of re-encoded video. A clip must begin at a key frame.
KEY_SECONDS = 1.0


class Packet(NamedTuple):
    """A video packet that stays valid after its input stream is closed."""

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
        self.geometry = Geometry(Fraction(1), None)
        """The connection sets the geometry at its first frame, before any clip can begin."""
        self._last_key_time: float | None = None
        if self.copies:
            self.template = self._template_container.add_stream_from_template(source, opaque=True)
        else:
            rate = Fraction(1 / step).limit_denominator(1001) or Fraction(1)
            options = OVERLAY_OPTIONS | {"tune": "zerolatency", "forced-idr": "1"}
            self.template = self._template_container.add_stream("libx264", rate, options)

    def copy_packet(self, packet: av.Packet) -> Packet:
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
        frame = frame.reformat(codec.width, codec.height, "yuv420p", dst_color_range=1)
        frame.pts = round(time / TICK)
        frame.time_base = TICK
        frame.pict_type = av.video.frame.PictureType.NONE
        if self._last_key_time is None or time - self._last_key_time >= KEY_SECONDS:
            self._last_key_time = time
            frame.pict_type = av.video.frame.PictureType.I
        return list(map(self.copy_packet, codec.encode(frame)))
