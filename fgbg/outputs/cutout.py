"""`cutout.mov`: the objects on a transparent background, in ProRes 4444 for video editors."""

from collections.abc import Generator, Iterable
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av.video.codeccontext import VideoCodecContext
from av.video.reformatter import ColorRange, Colorspace

from fgbg.core.images import to_rgb
from fgbg.core.threads import parallel_map
from fgbg.io.encoding import TICK, Timeline, open_output
from fgbg.outputs.records import read_records, write_record
from fgbg.outputs.writer import BatchConsumer, PartialResults, Writer
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.reader import Segment
from fgbg.segmentation.detections import Detection

CUTOUT_FILE = "cutout.mov"
_PARTIAL_FILE = "cutout.bin"

_FORMAT = "yuva444p10le"
# FFmpeg's number for Rec. 709, as primaries, as transfer and as matrix.
_REC_709 = 1
# The largest 10-bit alpha value.
_OPAQUE = 1023


class CutoutWriter(Writer):
    every_frame = True

    def writes(self, name: str) -> bool:
        return name == CUTOUT_FILE

    @contextmanager
    def partial_result(self, chunk: Segment, folder: Path) -> Generator[BatchConsumer, None, None]:
        """Store the encoded frames. Frames without objects are identical, so none is stored."""
        with (folder / _PARTIAL_FILE).open("wb") as file:

            def write_batch(batch: Batch) -> None:
                detections = batch.detections
                as_bytes = batch.background.levels.as_bytes
                pictures = {
                    index: batch.pictures[index] for index in range(len(batch)) if detections[index]
                }

                def encode(index: int) -> bytes:
                    return self._encode(as_bytes(pictures[index].full), detections[index])

                frames = dict(zip(pictures, parallel_map(encode, list(pictures)), strict=True))
                for index in range(len(batch)):
                    write_record(file, batch.first + index, frames.get(index, b""))

            yield write_batch

    def join(self, partials: PartialResults) -> None:
        reader = self.context.reader
        empty = self._encode(np.empty(0), [])
        records = read_records(folder / _PARTIAL_FILE for folder in partials.folders)
        frames = (frame or empty for _, frame in records)
        path = partials.results / CUTOUT_FILE
        _write_frames(path, frames, partials.times, reader.shape, reader.source.pixel_aspect)

    def _encode(self, frame: np.ndarray, detections: list[Detection]) -> bytes:
        """Return a ProRes frame that is opaque only inside the detections' masks."""
        image = np.zeros((*self.context.reader.shape, 4), np.uint8)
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


def _configure(codec: VideoCodecContext, shape: tuple[int, ...]) -> None:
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
    # FFmpeg widens 255 to 1020, which an editor would show as not quite opaque.
    alpha = np.frombuffer(frame.planes[3], np.uint16)  # type: ignore[call-overload, unused-ignore]
    np.multiply(alpha > 0, np.uint16(_OPAQUE), out=alpha)
    frame.color_primaries = frame.color_trc = _REC_709
    codec = av.CodecContext.create(_encoder_name(frame.width), "w")
    assert isinstance(codec, VideoCodecContext)
    _configure(codec, rgba.shape)
    (packet,) = [*codec.encode(frame), *codec.encode(None)]
    return bytes(packet)


def _write_frames(
    path: Path, frames: Iterable[bytes], times: np.ndarray, shape: tuple[int, ...], aspect: float
) -> None:
    """Write encoded frames, one for each of `times`, with the pixel aspect `aspect`."""
    timeline = Timeline.of(times)
    with open_output(path, "mov") as container:
        stream = container.add_stream(_encoder_name(shape[1]), timeline.rate)
        assert isinstance(stream, av.VideoStream)
        _configure(stream.codec_context, shape)
        stream.codec_context.sample_aspect_ratio = Fraction(aspect).limit_denominator(1000)
        for frame, tick, duration in zip(frames, timeline.ticks, timeline.durations, strict=True):
            packet = av.Packet(frame)
            packet.stream = stream
            packet.time_base = TICK
            packet.is_keyframe = True
            packet.pts = packet.dts = int(tick)
            packet.duration = int(duration)
            container.mux(packet)
