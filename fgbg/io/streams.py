"""Choose which of a file's video streams to read."""

from collections import Counter
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer
from av.stream import Disposition

from fgbg.core.errors import InputError
from fgbg.io.choice import StreamChoice, is_preview, listed
from fgbg.io.decoding import open_container, packets

# FFmpeg would show any text file as a film of its characters.
_TEXT_CODECS = {"ansi", "bintext", "idf", "xbin"}
# Packets read to see which streams run side by side: some seconds of each.
_PACKETS_SEEN = 300


class Chosen(NamedTuple):
    stream_index: int
    warnings: list[str]


def choose_stream(path: Path, choice: StreamChoice) -> Chosen:
    """Choose the stream that `--series` names, or else the largest. Covers are no series."""
    with open_container(path) as container:
        streams = _video_streams(path, container)
        sample = packets(container, streams, lambda: None) if len(streams) > 1 else ()
        counts = Counter(packet.stream_index for packet in islice(sample, _PACKETS_SEEN))
        is_transport = container.format.name == "mpegts"

        def is_cover(stream: av.VideoStream) -> bool:
            """Recognise a cover picture that lacks its flag by its single frame."""
            count = counts[stream.index]
            return stream.frames == 1 or count == 1 or (not count and not is_transport)

        films = [stream for stream in streams if not is_cover(stream)] or streams[:1]
        first = [stream for stream in films if counts[stream.index]] or films
        labels, warnings = [_label(stream) for stream in films], []
        main = max(first, key=lambda stream: _shape(stream)[0] * _shape(stream)[1])
        rivals = [s for s in first if s is not main and not is_preview(_shape(s), _shape(main))]
        if choice.series is not None or any(_shape(s) == _shape(main) for s in rivals):
            main = films[choice.series_among(path, labels)]
        elif rivals:
            warnings.append(
                f"{path} has {len(films)} series: {listed(labels)}. The largest was read; choose "
                "another with --series."
            )
        return Chosen(main.index, warnings)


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
    title = stream.metadata.get("title")
    return f"{title}, " * bool(title) + f"{stream.codec_context.name}, {columns}×{rows}"
