"""Copy encoded video into another container, for the clips of both files and cameras."""

import heapq
from fractions import Fraction

import av
from av.container import OutputContainer

from fgbg.io.orientation import Geometry


class Remuxer:
    """An output stream that takes packets in decoding order, each with its presentation time.

    Some sources have no decoding timestamps, and those that a camera sends are unreliable. So they
    are generated: they are the presentation timestamps, sorted and delayed by a few frames.
    """

    def __init__(
        self,
        container: OutputContainer,
        template: av.VideoStream,
        geometry: Geometry,
        tick: Fraction,
        due: list[int],
    ) -> None:
        """Add a stream like `template` to the container, with the time base `tick`.

        `due` holds the decoding timestamps of the first packets, in rising order. It needs one
        for each position by which any packet comes later in decoding order than in display order.
        """
        self._tick = tick
        self.due = due
        self._stream = container.add_stream_from_template(template, opaque=True)
        codec = self._stream.codec_context
        if codec.codec.canonical_name == "hevc" and container.format.name in ("mp4", "mov"):
            codec.codec_tag = "hvc1"  # FFmpeg's own choice is hev1, which Apple's players refuse.
        if geometry.aspect != 1:  # The template lacks an aspect that only its container stated.
            codec.sample_aspect_ratio = geometry.aspect
        if geometry.matrix:
            self._stream.set_display_matrix(geometry.matrix)

    def stamped(self, packet: av.Packet, pts: int, duration: int) -> av.Packet:
        """Set a packet's stream and timestamps, and return the packet ready for muxing."""
        packet.stream = self._stream
        packet.time_base = self._tick
        packet.duration = duration
        packet.pts = pts
        packet.dts = heapq.heappushpop(self.due, pts)
        return packet
