"""Write H.264 in MP4, in a form that browsers play, with any frame times."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np
from av.container import OutputContainer
from av.filter import Graph
from av.video.reformatter import ColorRange

from fgbg.core.errors import OutputError

# The x264 options that all written videos share. B-frames are off, so that partial videos can be
# concatenated. Chroma is quantised more finely than luma, or thin trails would lose their colours.
_COMMON_OPTIONS = {"preset": "superfast", "bf": "0", "chromaoffset": "-4"}
# The default x264 options. A fixed quantiser needs no lookahead. With the simplest motion search
# and the baseline profile's coding, encoding takes about a third of the time of CRF 27 at the same
# size.
ENCODER_OPTIONS = _COMMON_OPTIONS | {
    "qp": "29",
    "x264-params": "scenecut=0:weightp=0:partitions=none:subme=0:cabac=0:8x8dct=0:psy=0",
}
# The x264 options for video with overlays. They use a better motion search, because the simplest
# leaves specks behind thin moving lines.
OVERLAY_OPTIONS = _COMMON_OPTIONS | {"qp": "26", "x264-params": "scenecut=0:weightp=0"}
# The x264 options for video that is kept in place of its source or its model. The loss of quality
# is hard to see.
HIGH_QUALITY_OPTIONS = _COMMON_OPTIONS | {"crf": "16"}
# The default number of frames between key frames, which bounds how long a jump to an event takes.
KEY_INTERVAL = 100
# The time base of written video, in seconds.
TICK = Fraction(1, 90_000)
# The longest time for which a written video shows one frame, in seconds. MP4 cannot store much
# longer durations at the time base `TICK`.
MAX_FRAME_SECONDS = 6 * 3600
# FFmpeg's code for the Rec. 601 colour space, to which OpenCV converts.
_REC_601 = 6
# FFmpeg's code for unknown colour primaries, and for an unknown transfer curve.
_UNSPECIFIED = 2
# The side of an H.264 macroblock in pixels. Each macroblock can have its own quantiser.
MACROBLOCK = 16
# H.264's range of quantiser values. FFmpeg takes a quantiser offset as a fraction of this range.
_QUANTISER_RANGE = 51
# The maximum number of region-of-interest filters in one FFmpeg filter graph. The time to set up a
# graph grows with the square of its number of filters.
_REGIONS_PER_GRAPH = 32
# The duration, in ticks, that x264 is told every frame has. x264 gives brief frames less quality,
# so a fixed duration keeps the quality the same at any frame rate.
_NOMINAL_FRAME_TICKS = 3600


class Part(NamedTuple):
    """A video from `Encoder`, and its start in seconds within the joined video."""

    path: Path
    start: float


class Display(NamedTuple):
    """How a player must show a video's pixels."""

    aspect: Fraction
    """A pixel's width over its height."""
    primaries: int = _UNSPECIFIED
    transfer: int = _UNSPECIFIED


def playback_times(times: np.ndarray) -> np.ndarray:
    """Return frames' times in a written video: from zero, and with overlong gaps shortened."""
    excess = np.maximum(np.diff(times, prepend=times[0]) - MAX_FRAME_SECONDS, 0)
    return times - times[0] - np.cumsum(excess)


def to_yuv(image: np.ndarray) -> np.ndarray:
    """Convert a uint8 grey or RGB image with even sides to planar, limited-range YUV 4:2:0."""
    if image.ndim == 3:
        return cv2.cvtColor(image, cv2.COLOR_RGB2YUV_I420)
    yuv = np.empty((len(image) * 3 // 2, image.shape[1]), np.uint8)
    cv2.convertScaleAbs(image, dst=yuv[: len(image)], alpha=219 / 255, beta=16)
    yuv[len(image) :] = 128
    return yuv


@contextmanager
def open_output(path: Path, kind: str, **options: str) -> Iterator[OutputContainer]:
    """Open a container of the format `kind` for writing. FFmpeg's errors become `OutputError`."""
    try:
        container = av.open(f"file:{path.absolute()}", "w", format=kind, options=options)
        try:
            yield container
        except BaseException:
            with suppress(av.FFmpegError):
                container.close()
            raise
        container.close()
    except av.FFmpegError as error:
        raise OutputError(f"Cannot write the video: {error.strerror}.") from error


class FrameTicks(NamedTuple):
    """Each frame's start and duration in ticks, from the first frame, and the nominal rate."""

    ticks: np.ndarray
    durations: np.ndarray
    rate: Fraction

    @classmethod
    def of(cls, times: np.ndarray) -> "FrameTicks":
        """Convert frames' times in seconds to strictly rising timestamps in units of `TICK`."""
        ticks = np.rint(playback_times(times) / float(TICK)).astype(np.int64)
        order = np.arange(len(ticks))
        # Delay frames that share a tick, since timestamps must rise strictly.
        ticks = np.maximum.accumulate(ticks - order) + order
        step = max(1, int(np.median(np.diff(ticks)))) if len(ticks) > 1 else _NOMINAL_FRAME_TICKS
        rate = (1 / (step * TICK)).limit_denominator(1001) or Fraction(1, 1001)
        return cls(ticks, np.append(np.diff(ticks), step), rate)


class Encoder:
    """An H.264 encoder that takes one frame for each of `times`. The video starts at time 0."""

    def __init__(
        self, container: OutputContainer, times: np.ndarray, options: dict[str, str]
    ) -> None:
        self._ticks, self._durations, rate = FrameTicks.of(times)
        self._container = container
        self._written = 0
        self._muxed = 0
        self._stream = container.add_stream("libx264", rate, {"g": str(KEY_INTERVAL)} | options)

    def write(self, yuv: np.ndarray, offsets: np.ndarray | None = None) -> None:
        """Encode a frame. `offsets` raises each macroblock's quantiser, whose step doubles at 6."""
        # In PyAV 18.1.0, `from_numpy_buffer` rounds the height down to a multiple of four.
        frame = av.VideoFrame.from_ndarray(yuv, "yuv420p")
        if not self._written:
            codec = self._stream.codec_context
            codec.width, codec.height = frame.width, frame.height
            codec.pix_fmt = "yuv420p"
            codec.time_base = TICK
            codec.colorspace = _REC_601
            codec.color_range = ColorRange.MPEG
            # Encode on one thread, or the output's bytes would depend on the number of threads.
            codec.thread_count = 1
        frame.pts = self._written * _NOMINAL_FRAME_TICKS
        frame.time_base = TICK
        self._written += 1
        self._encode_and_mux(frame if offsets is None else _with_quantiser_offsets(frame, offsets))

    def finish(self) -> None:
        """Flush the frames that the encoder still holds."""
        self._encode_and_mux(None)

    def _encode_and_mux(self, frame: av.VideoFrame | None) -> None:
        """Encode a frame, or flush the encoder if it is None, and write the packets."""
        for packet in self._stream.encode(frame):
            packet.pts = packet.dts = int(self._ticks[self._muxed])
            packet.duration = int(self._durations[self._muxed])
            self._muxed += 1
            self._container.mux(packet)


@contextmanager
def open_encoder(path: Path, times: np.ndarray, options: dict[str, str]) -> Iterator[Encoder]:
    """Open an MP4 file, and yield an encoder that takes one frame for each of `times`."""
    with open_output(path, "mp4") as container:
        encoder = Encoder(container, times, options)
        yield encoder
        encoder.finish()


def join_videos(parts: Sequence[Part], path: Path) -> None:
    """Concatenate videos from `Encoder` into an MP4 file, without re-encoding."""
    with open_output(path, "mp4", movflags="+faststart") as joined:
        for packet in concatenate(joined, parts):
            joined.mux(packet)


def concatenate(
    joined: OutputContainer, parts: Sequence[Part], display: Display | None = None
) -> Iterator[av.Packet]:
    """Add a video stream to a container, and return the parts' packets, ready for muxing."""
    with av.open(f"file:{parts[0].path.absolute()}") as container:
        template = container.streams.video[0]
        target = joined.add_stream_from_template(template)
        editor = av.BitStreamFilterContext(_header_filter(display), template, target)
    # Write the pixel aspect and colour tags to the container too, since some players ignore the
    # H.264 header.
    if display:
        codec = target.codec_context
        codec.sample_aspect_ratio, codec.color_primaries, codec.color_trc = display

    def read_retimed_packets() -> Iterator[av.Packet]:
        last_dts = -1
        for path, start in parts:
            with av.open(f"file:{path.absolute()}") as container:
                stream = container.streams.video[0]
                shift = max(round(start / float(stream.time_base or TICK)), last_dts + 1)
                packets = (packet for packet in container.demux(stream) if packet.size)
                for packet in chain.from_iterable(map(editor.filter, packets)):
                    # The decoding and presentation timestamps are equal, because the video has no
                    # B-frames.
                    packet.pts = packet.dts = last_dts = (packet.pts or 0) + shift
                    packet.stream, packet.time_base = target, stream.time_base or TICK
                    yield packet

    return read_retimed_packets()


def _header_filter(display: Display | None) -> str:
    """Return the FFmpeg bitstream filter that writes `display` into an H.264 header."""
    if display is None:
        return "null"
    return (
        f"h264_metadata=sample_aspect_ratio={display.aspect}:colour_primaries={display.primaries}"
        f":transfer_characteristics={display.transfer}"
    )


def _with_quantiser_offsets(frame: av.VideoFrame, offsets: np.ndarray) -> av.VideoFrame:
    """Return the frame with a quantiser offset for each macroblock, as regions of interest."""
    # The commonest quantiser offset needs only one region of interest, placed last, because the
    # first region applies where several overlap.
    commonest = int(np.bincount(offsets.ravel()).argmax())
    regions = [region for region in _split_into_rectangles(offsets) if region[-1] != commonest]
    regions.append((0, 0, *offsets.shape[::-1], commonest))
    for first in range(0, len(regions), _REGIONS_PER_GRAPH):
        graph = Graph()
        graph.threads = 1
        nodes = [graph.add_buffer(None, frame.width, frame.height, frame.format, time_base=TICK)]
        for *box, offset in regions[first : first + _REGIONS_PER_GRAPH]:
            pixels = ":".join(str(MACROBLOCK * value) for value in box)
            nodes.append(graph.add("addroi", f"{pixels}:{offset}/{_QUANTISER_RANGE}"))
        graph.link_nodes(*nodes, graph.add("buffersink")).vpush(frame)
        frame = graph.vpull()
    return frame


def _split_into_rectangles(values: np.ndarray) -> list[tuple[int, ...]]:
    """Divide an array into rectangles of one value, as (x, y, width, height, value)."""
    rectangles: list[list[int]] = []
    above: dict[tuple[int, int, int], list[int]] = {}
    for y, row in enumerate(values):
        runs = {}
        for x, stop in pairwise([0, *(np.flatnonzero(np.diff(row)) + 1).tolist(), len(row)]):
            run = x, stop, int(row[x])
            if run not in above:
                rectangles.append(above.setdefault(run, [x, y, stop - x, 0, run[-1]]))
            runs[run] = above[run]
            runs[run][3] += 1
        above = runs
    return list(map(tuple, rectangles))
