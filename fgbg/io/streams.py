"""Choose which of a file's video streams to read."""

import math
from collections import Counter
from itertools import islice
from pathlib import Path

import av
from av.container import InputContainer
from av.stream import Disposition

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError, option
from fgbg.io.choice import StreamChoice, format_choices, is_preview
from fgbg.io.decoding import open_container, read_packets

# With these codecs, FFmpeg would render any text file as a video of its characters.
_TEXT_CODECS = {"ansi", "bintext", "idf", "xbin"}
# The number of packets that are read to see which streams run side by side: a few seconds' worth.
_SAMPLED_PACKETS = 300


def choose_stream(path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> int:
    """Return the index of the stream that `--series` names, or else of the largest."""
    with open_container(path) as container:
        streams = _video_streams(path, container)
        sample = read_packets(container, streams) if len(streams) > 1 else ()
        counts = Counter(packet.stream_index for packet in islice(sample, _SAMPLED_PACKETS))
        is_transport = container.format.name == "mpegts"

        def is_cover(stream: av.VideoStream) -> bool:
            """Recognise a cover picture that lacks its flag by its single frame."""
            count = counts[stream.index]
            return stream.frames == 1 or count == 1 or (not count and not is_transport)

        videos = [stream for stream in streams if not is_cover(stream)] or streams[:1]
        labels = [_label(stream) for stream in videos]
        at_start = [stream for stream in videos if counts[stream.index]] or videos
        main = max(at_start, key=lambda stream: math.prod(_shape(stream)))
        rival_shapes = [
            _shape(stream)
            for stream in at_start
            if stream is not main and not is_preview(_shape(stream), _shape(main))
        ]
        if choice.series is not None or _shape(main) in rival_shapes:
            main = videos[choice.choose_series(path, labels)]
        elif rival_shapes:
            diagnostics.warn(
                f"{path} has {len(videos)} series: {format_choices(labels)}. The largest was read; "
                f"choose another with {option('--series')}."
            )
        return main.index


def _video_streams(path: Path, container: InputContainer) -> list[av.VideoStream]:
    streams = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not streams:
        cause = "has only sound" if container.streams.audio else "is not a video"
        raise InputError(f"{path} {cause}.")
    streams = [s for s in streams if s.codec_context and s.codec_context.name not in _TEXT_CODECS]
    if not streams:
        raise InputError(f"{path} is not a video in any codec that fgbg reads.")
    return streams


def _shape(stream: av.VideoStream) -> tuple[int, int]:
    return stream.codec_context.height, stream.codec_context.width


def _label(stream: av.VideoStream) -> str:
    rows, columns = _shape(stream)
    label = f"{stream.codec_context.name}, {columns}×{rows}"
    if title := stream.metadata.get("title"):
        return f"{title}, {label}"
    return label
