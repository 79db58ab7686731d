"""A stream's video in a form that MP4 takes: its own packets if it can, and else coded again."""

import io
from fractions import Fraction
from typing import NamedTuple

import av

from fgbg.io.encoding import DRAWN_OPTIONS, TICK
from fgbg.io.orientation import Geometry

COPIED = ("h264", "hevc")
# Seconds between the key frames of video that is coded again. A clip begins at one.
KEY_SECONDS = 1.0


class Packet(NamedTuple):
    """One packet. It holds nothing of its stream, which may be closed before a clip is."""

    packetiser: "Packetiser"
    data: bytes
    stamp: int | None
    """When it is shown, in ticks of its stream's own clock."""
    key: bool


class Packetiser:
    def __init__(self, source: av.VideoStream, step: float, stamped: bool) -> None:
        """`step` is the usual seconds between frames. Packets can be copied only if they are
        `stamped` with the times at which they are shown."""
        self.step = max(1, round(step / TICK))
        self._holder, codec = av.open(io.BytesIO(), "w", format="mp4"), source.codec_context
        self.copies = stamped and codec.name in COPIED and bool(codec.width and codec.extradata)
        self.geometry = Geometry(Fraction(1), None)
        """It is known once a frame has been decoded, which is before any clip begins."""
        self._keyed: float | None = None
        if self.copies:
            self.template = self._holder.add_stream_from_template(source, opaque=True)
        else:
            rate = Fraction(1 / step).limit_denominator(1001) or Fraction(1)
            options = DRAWN_OPTIONS | {"tune": "zerolatency", "forced-idr": "1"}
            self.template = self._holder.add_stream("libx264", rate, options)

    def copied(self, packet: av.Packet) -> Packet:
        stamp = None if packet.pts is None else round(packet.pts * (packet.time_base or 0) / TICK)
        return Packet(self, bytes(packet), stamp, packet.is_keyframe)

    def coded(self, frame: av.VideoFrame, time: float) -> list[Packet]:
        codec = self.template.codec_context
        if self._keyed is None:
            codec.width, codec.height = (side + side % 2 for side in (frame.width, frame.height))
            codec.pix_fmt, codec.time_base, codec.thread_count = "yuv420p", TICK, 1
            codec.sample_aspect_ratio = self.geometry.aspect
            self._holder.start_encoding()
        frame = frame.reformat(codec.width, codec.height, "yuv420p", dst_color_range=1)
        frame.pts, frame.time_base = round(time / TICK), TICK
        frame.pict_type = av.video.frame.PictureType.NONE
        if self._keyed is None or time - self._keyed >= KEY_SECONDS:
            self._keyed, frame.pict_type = time, av.video.frame.PictureType.I
        return list(map(self.copied, codec.encode(frame)))
