"""H.264 in MP4, as browsers play it, at any timing."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np
from av.container import OutputContainer

from fgbg.core.errors import OutputError

# Without B-frames, pieces can be joined. Chroma is kept finer, or thin trails would lose their
# colours.
_SHARED = {"preset": "superfast", "bf": "0", "chromaoffset": "-4"}
# A fixed quantiser needs no look ahead. With the plainest search and the baseline profile's coding,
# it takes about a third of the time of CRF 27 for as many bytes.
ENCODER_OPTIONS = _SHARED | {
    "qp": "29",
    "x264-params": "scenecut=0:weightp=0:partitions=none:subme=0:cabac=0:8x8dct=0:psy=0",
}
# That search leaves specks behind thin lines that move.
DRAWN_OPTIONS = _SHARED | {"qp": "26", "x264-params": "scenecut=0:weightp=0"}
# For video that is kept in place of its source or its model: the loss is hard to see.
FINE_OPTIONS = _SHARED | {"crf": "16"}
# Frames between key frames, which bounds how long a jump to an event takes.
KEY_INTERVAL = 100
TICK = Fraction(1, 90_000)
# Seconds. MP4 cannot show one frame for much longer at this tick.
LONGEST_FRAME = 6 * 3600
# FFmpeg's numbers for Rec. 601 and limited range, which is what OpenCV converts to.
_REC_601, _LIMITED = 6, 1


def playback_times(times: np.ndarray) -> np.ndarray:
    """Where frames with these times come in a video: from zero, with overlong gaps shortened."""
    excess = np.maximum(np.diff(times, prepend=times[0]) - LONGEST_FRAME, 0)
    return times - times[0] - np.cumsum(excess)


def to_yuv(image: np.ndarray) -> np.ndarray:
    """A uint8 grey or RGB image with even sides, as planar YUV 4:2:0."""
    if image.ndim == 3:
        return cv2.cvtColor(image, cv2.COLOR_RGB2YUV_I420)
    yuv = np.empty((len(image) * 3 // 2, image.shape[1]), np.uint8)
    cv2.convertScaleAbs(image, dst=yuv[: len(image)], alpha=219 / 255, beta=16)
    yuv[len(image) :] = 128
    return yuv


@contextmanager
def writing(path: Path, kind: str, **options: str) -> Iterator[OutputContainer]:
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
    """When frames come in a video, and how long each lasts, in ticks from the first."""

    ticks: np.ndarray
    lengths: np.ndarray
    rate: Fraction

    @classmethod
    def of(cls, times: np.ndarray) -> "Timeline":
        ticks = np.rint(playback_times(times) / float(TICK)).astype(np.int64)
        order = np.arange(len(ticks))
        ticks = np.maximum.accumulate(ticks - order) + order  # No two on one tick.
        step = max(1, int(np.median(np.diff(ticks)))) if len(ticks) > 1 else 3600
        rate = (1 / (step * TICK)).limit_denominator(1001) or Fraction(1, 1001)
        return cls(ticks, np.append(np.diff(ticks), step), rate)


class Encoder:
    """Takes one frame for each of `times`. The file's clock starts at the first."""

    def __init__(
        self, container: OutputContainer, times: np.ndarray, options: dict[str, str]
    ) -> None:
        self._ticks, self._lengths, rate = Timeline.of(times)
        self._container, self._written, self._muxed = container, 0, 0
        self._stream = container.add_stream("libx264", rate, options)

    def write(self, yuv: np.ndarray) -> None:
        frame = av.VideoFrame.from_numpy_buffer(yuv, "yuv420p")
        if not self._written:
            codec = self._stream.codec_context
            codec.width, codec.height, codec.pix_fmt = frame.width, frame.height, "yuv420p"
            codec.time_base, codec.gop_size = TICK, KEY_INTERVAL
            codec.colorspace, codec.color_range = _REC_601, _LIMITED
            codec.thread_count = 1  # The bytes would depend on the number of threads.
        frame.pts, frame.time_base = int(self._ticks[self._written]), TICK
        self._written += 1
        self._mux(frame)

    def finish(self) -> None:
        self._mux(None)

    def _mux(self, frame: av.VideoFrame | None) -> None:
        for packet in self._stream.encode(frame):
            packet.duration = int(self._lengths[self._muxed])
            self._muxed += 1
            self._container.mux(packet)


@contextmanager
def writing_video(path: Path, times: np.ndarray, options: dict[str, str]) -> Iterator[Encoder]:
    with writing(path, "mp4") as container:
        encoder = Encoder(container, times, options)
        yield encoder
        encoder.finish()


def join_videos(pieces: Iterable[tuple[Path, float]], path: Path) -> None:
    """Our own pieces, each with the time at which it starts, into one file without recoding."""
    with writing(path, "mp4", movflags="+faststart") as joined:
        target, last = None, -1
        for piece, start in pieces:
            with av.open(f"file:{piece.absolute()}") as container:
                stream = container.streams.video[0]
                target = target or joined.add_stream_from_template(stream)
                shift = max(round(start / float(stream.time_base or TICK)), last + 1)
                for packet in container.demux(stream):
                    if packet.pts is not None and packet.dts is not None:
                        packet.pts, packet.dts = packet.pts + shift, packet.dts + shift
                        packet.stream, last = target, packet.dts
                        joined.mux(packet)
