"""`cutout.mov`: the objects on a transparent background, in ProRes 4444 for video editors."""

from fractions import Fraction

import av
import numpy as np
from av.video.codeccontext import VideoCodecContext
from av.video.reformatter import ColorRange, Colorspace

from fgbg.core.images import to_rgb
from fgbg.io.encoding import TICK, FrameTicks, open_output
from fgbg.outputs.sink import FinishedJob, Sink, append_records, read_records
from fgbg.pipeline.engine import Batch
from fgbg.segmentation.masks import ObjectMask

_PARTIAL_FILE = "cutout.bin"

_FORMAT = "yuva444p10le"
# FFmpeg's code for Rec. 709, which is the same for the colour primaries, the transfer curve and the
# matrix.
_REC_709 = 1
# The largest 10-bit alpha value.
_OPAQUE = 1023


class CutoutSink(Sink):
    name = "cutout.mov"
    every_frame = True

    def write_frames(self, batch: Batch) -> None:
        """Store the encoded frames. Frames without objects are identical, so none is stored."""
        detections, as_bytes = batch.object_masks, batch.background.levels.as_bytes

        def encode_unless_empty(index: int) -> bytes:
            if not detections[index]:
                return b""
            return self._encode_cutout(as_bytes(batch.pictures[index].full), detections[index])

        append_records(
            self.folder.path / _PARTIAL_FILE,
            enumerate(batch.map_frames(encode_unless_empty), batch.first),
        )

    def join(self, job: FinishedJob) -> None:
        """Write the chunks' encoded frames into one ProRes video with transparency."""
        layout, timeline = self.context.layout, FrameTicks.of(self.context.times)
        records, empty = (
            read_records(job.partials(_PARTIAL_FILE)),
            self._encode_cutout(np.empty(0), []),
        )
        with open_output(self.path, "mov") as container:
            stream = container.add_stream(_encoder_name(layout.shape[1]), timeline.rate)
            assert isinstance(stream, av.VideoStream)
            _configure_prores_codec(codec := stream.codec_context, layout.shape)
            codec.sample_aspect_ratio = Fraction(layout.pixel_aspect).limit_denominator(1000)
            for index, (_, content) in enumerate(records):
                packet = av.Packet(content or empty)
                packet.stream, packet.time_base, packet.is_keyframe = stream, TICK, True
                packet.pts = packet.dts = int(timeline.ticks[index])
                packet.duration = int(timeline.durations[index])
                container.mux(packet)

    def _encode_cutout(self, frame: np.ndarray, detections: list[ObjectMask]) -> bytes:
        """Return a ProRes frame that is opaque only inside the detections' masks."""
        image = np.zeros((*self.context.layout.shape, 4), np.uint8)
        for detection in detections:
            colours = to_rgb(frame[detection.box.slices])
            opaque = np.dstack([colours, np.full_like(colours[..., 0], 255)])
            np.copyto(image[detection.box.slices], opaque, where=detection.mask[..., None])
        return _encode_frame(image)


def _encoder_name(columns: int) -> str:
    """Return the name of the ProRes encoder for a frame width.

    prores_aw is over twice as fast, but needs an even width. Both keep alpha exactly.
    """
    return "prores_ks" if columns % 2 else "prores_aw"


def _configure_prores_codec(codec: VideoCodecContext, shape: tuple[int, ...]) -> None:
    codec.height, codec.width = shape[:2]
    codec.pix_fmt = _FORMAT
    codec.time_base = TICK
    codec.thread_count = 1
    codec.colorspace = codec.color_primaries = codec.color_trc = _REC_709


def _encode_frame(rgba: np.ndarray) -> bytes:
    """Encode a uint8 RGBA image, whose alpha is 0 or 255, as one self-contained ProRes frame."""
    frame = av.VideoFrame.from_numpy_buffer(rgba, "rgba").reformat(
        format=_FORMAT, dst_colorspace=Colorspace.ITU709, dst_color_range=ColorRange.MPEG, threads=1
    )
    # Make the alpha fully opaque. FFmpeg converts 8-bit 255 to 10-bit 1020, which a video editor
    # would show as slightly transparent.
    alpha = np.frombuffer(frame.planes[3], np.uint16)  # type: ignore[call-overload, unused-ignore]
    np.multiply(alpha > 0, np.uint16(_OPAQUE), out=alpha)
    frame.color_primaries = frame.color_trc = _REC_709
    codec = av.CodecContext.create(_encoder_name(frame.width), "w")
    assert isinstance(codec, VideoCodecContext)
    _configure_prores_codec(codec, rgba.shape)
    (packet,) = [*codec.encode(frame), *codec.encode(None)]
    return bytes(packet)
