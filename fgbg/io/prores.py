"""ProRes 4444 in MOV: video with an alpha channel, in the form that editors exchange."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av.video.codeccontext import VideoCodecContext
from av.video.reformatter import ColorRange, Colorspace

from fgbg.io.encoding import TICK, Timeline, writing

_FORMAT = "yuva444p10le"
# FFmpeg's number for Rec. 709, as primaries, as transfer and as matrix.
_REC_709 = 1
_OPAQUE = 1023


def _encoder(columns: int) -> str:
    """The first is over twice as fast, but takes no odd width. Both keep alpha exactly."""
    return "prores_ks" if columns % 2 else "prores_aw"


def _prepare(codec: VideoCodecContext, shape: tuple[int, ...]) -> None:
    codec.height, codec.width, codec.pix_fmt = shape[0], shape[1], _FORMAT
    codec.time_base, codec.thread_count = TICK, 1
    codec.colorspace = codec.color_primaries = codec.color_trc = _REC_709


def encode_frame(rgba: np.ndarray) -> bytes:
    """From uint8 pixels whose alpha is 0 or 255. Frames do not depend on each other."""
    frame = av.VideoFrame.from_numpy_buffer(rgba, "rgba").reformat(
        format=_FORMAT, dst_colorspace=Colorspace.ITU709, dst_color_range=ColorRange.MPEG, threads=1
    )
    # FFmpeg widens 255 to 1020, which an editor would show as not quite opaque.
    alpha = np.frombuffer(frame.planes[3], np.uint16)  # type: ignore[call-overload, unused-ignore]
    np.multiply(alpha > 0, np.uint16(_OPAQUE), out=alpha)
    frame.color_primaries = frame.color_trc = _REC_709
    codec = av.CodecContext.create(_encoder(frame.width), "w")
    assert isinstance(codec, VideoCodecContext)
    _prepare(codec, rgba.shape)
    (packet,) = [*codec.encode(frame), *codec.encode(None)]
    return bytes(packet)


def write_frames(
    path: Path, frames: Iterable[bytes], times: np.ndarray, shape: tuple[int, ...], aspect: float
) -> None:
    """`frames` are from `encode_frame`, one for each of `times`. `aspect` is a pixel's."""
    timeline = Timeline.of(times)
    with writing(path, "mov") as container:
        stream = container.add_stream(_encoder(shape[1]), timeline.rate)
        assert isinstance(stream, av.VideoStream)
        _prepare(stream.codec_context, shape)
        stream.codec_context.sample_aspect_ratio = Fraction(aspect).limit_denominator(1000)
        for frame, tick, length in zip(frames, timeline.ticks, timeline.lengths, strict=True):
            packet = av.Packet(frame)
            packet.stream, packet.time_base, packet.is_keyframe = stream, TICK, True
            packet.pts = packet.dts = int(tick)
            packet.duration = int(length)
            container.mux(packet)
