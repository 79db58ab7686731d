"""Write H.264 in MP4, in a form that browsers play, with any frame times."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np
from av.container import OutputContainer
from av.video.reformatter import ColorRange

from fgbg.core.errors import OutputError

# Without B-frames, partial videos can be concatenated. Chroma is quantised more finely than luma,
# or thin trails would lose their colours.
_COMMON_OPTIONS = {"preset": "superfast", "bf": "0", "chromaoffset": "-4"}
# The default options. A fixed quantiser needs no lookahead. With the simplest motion search and the
# baseline profile's coding, encoding takes about a third of the time of CRF 27 at the same size.
ENCODER_OPTIONS = _COMMON_OPTIONS | {
    "qp": "29",
    "x264-params": "scenecut=0:weightp=0:partitions=none:subme=0:cabac=0:8x8dct=0:psy=0",
}
# For video with overlays. The simplest motion search leaves specks behind thin lines that move.
OVERLAY_OPTIONS = _COMMON_OPTIONS | {"qp": "26", "x264-params": "scenecut=0:weightp=0"}
# For video that is kept in place of its source or its model: the loss is hard to see.
HIGH_QUALITY_OPTIONS = _COMMON_OPTIONS | {"crf": "16"}
# Frames between key frames, which bounds how long a jump to an event takes.
KEY_INTERVAL = 100
# The time base of written video, in seconds.
TICK = Fraction(1, 90_000)
# MP4 cannot show one frame for much longer than this at the time base `TICK`.
MAX_FRAME_SECONDS = 6 * 3600
# FFmpeg's code for the Rec. 601 colour space, to which OpenCV converts.
_REC_601 = 6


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


class Timeline(NamedTuple):
    """Each frame's start and duration in ticks, from the first frame, and the nominal rate."""

    ticks: np.ndarray
    durations: np.ndarray
    rate: Fraction

    @classmethod
    def of(cls, times: np.ndarray) -> "Timeline":
        ticks = np.rint(playback_times(times) / float(TICK)).astype(np.int64)
        order = np.arange(len(ticks))
        # Delay frames that share a tick, since timestamps must rise strictly.
        ticks = np.maximum.accumulate(ticks - order) + order
        step = max(1, int(np.median(np.diff(ticks)))) if len(ticks) > 1 else 3600
        rate = (1 / (step * TICK)).limit_denominator(1001) or Fraction(1, 1001)
        return cls(ticks, np.append(np.diff(ticks), step), rate)


class Encoder:
    """An H.264 encoder that takes one frame for each of `times`. The video starts at time 0."""

    def __init__(
        self, container: OutputContainer, times: np.ndarray, options: dict[str, str]
    ) -> None:
        self._ticks, self._durations, rate = Timeline.of(times)
        self._container = container
        self._written = 0
        self._muxed = 0
        self._stream = container.add_stream("libx264", rate, options)

    def write(self, yuv: np.ndarray) -> None:
        frame = av.VideoFrame.from_numpy_buffer(yuv, "yuv420p")
        if not self._written:
            codec = self._stream.codec_context
            codec.width, codec.height = frame.width, frame.height
            codec.pix_fmt = "yuv420p"
            codec.time_base = TICK
            codec.gop_size = KEY_INTERVAL
            codec.colorspace = _REC_601
            codec.color_range = ColorRange.MPEG
            codec.thread_count = 1  # The bytes would depend on the number of threads.
        frame.pts = int(self._ticks[self._written])
        frame.time_base = TICK
        self._written += 1
        self._mux(frame)

    def finish(self) -> None:
        self._mux(None)

    def _mux(self, frame: av.VideoFrame | None) -> None:
        for packet in self._stream.encode(frame):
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


def join_videos(parts: Iterable[tuple[Path, float]], path: Path) -> None:
    """Concatenate videos from `Encoder`, each given with its start time, without re-encoding."""
    with open_output(path, "mp4", movflags="+faststart") as joined:
        target = None
        last_dts = -1
        for part, start in parts:
            with av.open(f"file:{part.absolute()}") as container:
                stream = container.streams.video[0]
                target = target or joined.add_stream_from_template(stream)
                shift = max(round(start / float(stream.time_base or TICK)), last_dts + 1)
                for packet in container.demux(stream):
                    if packet.pts is not None and packet.dts is not None:
                        packet.pts, packet.dts = packet.pts + shift, packet.dts + shift
                        packet.stream = target
                        last_dts = packet.dts
                        joined.mux(packet)
