"""Which of a file's video streams is the one meant, and whether another takes its place."""

from collections import defaultdict
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer
from av.stream import Disposition

from fgbg.errors import InputError
from fgbg.media.choice import Choice, is_preview, listed
from fgbg.media.decoding import open_container, packets

# FFmpeg would show any text file as a film of its characters.
_TEXT_CODECS = {"ansi", "bintext", "idf", "xbin"}
# Packets read to see which streams run side by side: some seconds of each.
_PACKETS_SEEN = 300


class Chosen(NamedTuple):
    stream_index: int
    alongside: frozenset[int]
    """The ids of the streams that run at the same time, its own among them."""
    warnings: list[str]


def choose_stream(path: Path, choice: Choice) -> Chosen:
    """The series of a video are its streams, covers aside."""
    with open_container(path) as container:
        streams = _video_streams(path, container)
        places = _packet_places(container, streams) if len(streams) > 1 else {}
        is_transport = container.format.name == "mpegts"

        def is_cover(stream: av.VideoStream) -> bool:
            """One that lacks its flag is a stream of one frame."""
            count = len(places.get(stream.index, ()))
            return stream.frames == 1 or count == 1 or (not count and not is_transport)

        films = [stream for stream in streams if not is_cover(stream)] or streams[:1]
        first = _running_first(films, places) if is_transport else films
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
        alongside = first if choice.series is None else films
        return Chosen(main.index, frozenset(stream.id for stream in alongside), warnings)


class Gaps:
    """Where a transport stream's packets of one PID pause longest, and where they end."""

    def __init__(self) -> None:
        self._last, self._widest = (0, 0), (0, 0, 0)
        self._count = 0

    def note(self, packet: av.Packet) -> av.Packet:
        self._count += 1
        if packet.pos is not None:
            before, end = self._last
            if before:
                self._widest = max(self._widest, (packet.pos - end, before, self._count - 1))
            self._last = packet.pos or 1, packet.pos + packet.size
        return packet

    def taken_over(self, path: Path, chosen: Chosen) -> str | None:
        """A warning, if video under another PID lies there. PyAV shows no stream that begins
        late, so the file is opened anew from those places."""
        for place, frame in ((self._last[0], self._count), self._widest[1:]):
            if place and (pid := _other_pid(path, place, chosen.alongside)) is not None:
                return (
                    f"{path} goes on under another PID, {pid:#x}, after about {frame:,} frames. "
                    "That part was not read: split the file there, and name both parts."
                )
        return None


def _other_pid(path: Path, place: int, known: frozenset[int]) -> int | None:
    try:
        with open_container(path, place) as container:
            others = [stream for stream in container.streams.video if stream.id not in known]
            places = _packet_places(container, others) if others else {}
            # Damage may pass for one packet of a new stream.
            return next((s.id for s in others if len(places.get(s.index, ())) > 1), None)
    except InputError:
        return None  # Too little is left there to be a stream.


def _video_streams(path: Path, container: InputContainer) -> list[av.VideoStream]:
    streams = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not streams:
        cause = "has only sound" if container.streams.audio else "is not a video"
        raise InputError(f"{path} {cause}.")
    streams = [s for s in streams if s.codec_context and s.codec_context.name not in _TEXT_CODECS]
    if not streams:
        raise InputError(f"{path} is not a video in any codec that fgbg reads.")
    return streams


def _packet_places(
    container: InputContainer, streams: list[av.VideoStream]
) -> dict[int, list[int]]:
    """By each stream's index, where its first packets lie in the file."""
    places = defaultdict(list)
    for packet in islice(packets(container, streams, lambda: None), _PACKETS_SEEN):
        places[packet.stream_index].append(packet.pos or 0)
    return places


def _running_first(
    streams: list[av.VideoStream], places: dict[int, list[int]]
) -> list[av.VideoStream]:
    """The stream that begins the file, and those whose packets lie between its own."""
    seen = [stream for stream in streams if stream.index in places]
    if not seen:
        return streams
    first = min(seen, key=lambda stream: places[stream.index][0])

    def mingles(own: list[int]) -> bool:
        return any(own[0] <= place <= own[-1] for place in places[first.index])

    return [stream for stream in seen if mingles(places[stream.index])]


def _shape(stream: av.VideoStream) -> tuple[int, int]:
    return stream.codec_context.height, stream.codec_context.width


def _label(stream: av.VideoStream) -> str:
    rows, columns = _shape(stream)
    title = stream.metadata.get("title")
    return f"{title}, " * bool(title) + f"{stream.codec_context.name}, {columns}×{rows}"
