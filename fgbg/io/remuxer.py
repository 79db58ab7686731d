"""Coded video into another container as it is. The clips of files and of cameras both use it."""

import heapq
from fractions import Fraction

import av
from av.container import OutputContainer

from fgbg.io.orientation import Geometry


class Remuxer:
    """Takes packets in the order of decoding, each with the tick at which it is shown.

    Not every source has times of decoding, and those that a camera sends cannot be trusted. So they
    are made anew: they are the times of showing, in order and a few frames late.
    """

    def __init__(
        self,
        container: OutputContainer,
        template: av.VideoStream,
        geometry: Geometry,
        tick: Fraction,
        due: list[int],
    ) -> None:
        """`due` are the ticks at which the first packets are decoded: as many as any packet comes
        after its place in the order of showing."""
        self._tick, self.due = tick, due
        self._stream = container.add_stream_from_template(template, opaque=True)
        codec = self._stream.codec_context
        if codec.codec.canonical_name == "hevc" and container.format.name in ("mp4", "mov"):
            codec.codec_tag = "hvc1"  # FFmpeg's own choice is hev1, which Apple's players refuse.
        if geometry.aspect != 1:  # A template lacks what only its container said.
            codec.sample_aspect_ratio = geometry.aspect
        if geometry.matrix:
            self._stream.set_display_matrix(geometry.matrix)

    def stamped(self, packet: av.Packet, shown: int, duration: int) -> av.Packet:
        """The same packet, ready to be muxed."""
        packet.stream, packet.time_base, packet.duration = self._stream, self._tick, duration
        packet.pts, packet.dts = shown, heapq.heappushpop(self.due, shown)
        return packet
