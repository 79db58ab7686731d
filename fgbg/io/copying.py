"""A stretch of a video and its sound in a file of its own, by copying the packets."""

import heapq
import math
from array import array
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from fractions import Fraction
from itertools import chain, islice, starmap
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from av.container import OutputContainer
from av.stream import Stream

from fgbg.core.errors import OutputError
from fgbg.io.decoding import decode, open_container, open_video, packets
from fgbg.io.encoding import writing
from fgbg.io.orientation import Geometry
from fgbg.io.remuxer import Remuxer
from fgbg.io.sound import RUN_UP, SEEK_MARGINS, Sound, sound_packets

# Seconds. A copy has to begin at a key frame, and is not worth it if that is this far back.
LONGEST_LEAD = 60
# No codec decodes a frame more than this many places from where it is shown.
REORDERED = 64
# Containers that hide the frames before the start, with the codecs that players expect in them.
_VIDEO = {"h264", "hevc", "av1", "vp9", "mpeg4"}
_SOUND = {"aac", "mp3", "ac3", "eac3", "opus"}
_HIDING = {
    "mp4": _VIDEO | _SOUND,
    "mov": {"h264", "hevc", "prores", "dnxhd", "aac", "pcm_s16le", "pcm_s16be", "pcm_s24le"}
    | {"pcm_s24be", "pcm_alaw", "pcm_mulaw", "alac"},
}


class Cut(NamedTuple):
    """Video packets of one file. Its frame stamped `start` comes `at` seconds into the clip."""

    path: Path
    stream: int
    tick: Fraction
    stamps: np.ndarray
    """In the order of decoding, from a key frame on."""
    start: int
    at: float
    geometry: Geometry


class Stamps:
    """Where a file's frames are among its packets. Making one reads the file, without decoding."""

    def __init__(self, path: Path, stream: int) -> None:
        self._path, self._stream = path, stream
        stamps, keys, faults = array("q"), array("b"), list[bool]()
        with open_video(path, stream) as (container, video):
            first = next(decode(container, video, lambda: None), None)
            self._geometry = Geometry.of(video, first) if first else Geometry(Fraction(1), None)
            tick = video.time_base or Fraction(0)
            self._tick = Fraction(tick.numerator, tick.denominator)
            top = first.pts if first and first.pts is not None else video.start_time or 0
            # AVI stamps frames in the order of decoding, and a raw stream not at all.
            reordered = container.format.name == "avi" and video.codec_context.has_b_frames
            raw = av.format.Flags.no_timestamps in av.format.Flags(container.format.flags)
        self.origin = float(top * self._tick)
        """The first frame's seconds, by the clock that the sound keeps too."""
        with open_video(path, stream) as (container, video):
            for packet in (
                () if reordered or raw else packets(container, video, lambda: faults.append(True))
            ):
                if packet.pts is None or faults:
                    break
                stamps.append(packet.pts)
                keys.append(packet.is_keyframe)
        self._decoded, self._keys = np.array(stamps, np.int64), np.flatnonzero(keys)
        self._shown = np.sort(self._decoded[self._decoded >= top])

    def whole(self) -> Cut:
        return Cut(
            self._path,
            self._stream,
            self._tick,
            self._decoded,
            int(self._shown[0]),
            0.0,
            self._geometry,
        )

    def cut(self, first: int, times: np.ndarray, at: float) -> Cut | None:
        """The frames from number `first` on, or None unless the packets bear out their `times`."""
        wanted, tick = self._shown[first : first + len(times)], float(self._tick)
        if (
            len(wanted) < len(times)
            or np.abs((wanted - self._shown[0]) * tick - times).max() > 1e-4
        ):
            return None
        keys = self._keys[self._decoded[self._keys] <= wanted[0]]
        if not len(keys) or (wanted[0] - self._decoded[keys[-1]]) * tick > LONGEST_LEAD:
            return None
        # Frames that follow a key frame but are shown before it need the key frame before that.
        hidden = len(self._decoded) - len(self._shown)
        stamps = self._decoded[keys[-1] : hidden + first + len(times) + REORDERED]
        stamps = stamps[stamps >= stamps[0]]
        stop = int(np.flatnonzero(stamps <= wanted[-1])[-1]) + 1
        while stop < len(stamps) and stamps[stop] < stamps[:stop].max():
            stop += 1
        stamps = stamps[:stop]
        if len(np.unique(stamps)) < len(stamps):
            return None
        return Cut(self._path, self._stream, self._tick, stamps, int(wanted[0]), at, self._geometry)


def lead_of(clip: Path, first: Cut) -> float:
    """Seconds before the start. Where frames from the key frame on cannot be hidden, they show."""
    return (
        0.0 if clip.suffix[1:] in _HIDING else float((first.start - first.stamps[0]) * first.tick)
    )


def copy_clip(stem: Path, cuts: Sequence[Cut], sounds: Sequence[Sound]) -> Path | None:
    """Writes `stem` with the suffix of the first container that takes them, if any does."""
    with ExitStack() as stack:
        videos = [stack.enter_context(open_video(cut.path, cut.stream))[1] for cut in cuts]
        audios = [stack.enter_context(open_container(one.path)).streams.audio[0] for one in sounds]
        hidden_start = any(cut.stamps[0] != cut.start for cut in cuts[1:])
        geometry = cuts[0].geometry
        if not all(geometry.matches(cut.geometry) for cut in cuts):
            return None
        if hidden_start or any(len(set(map(_form, streams))) > 1 for streams in (videos, audios)):
            return None
        templates: list[Any] = [videos[0], *audios[:1]]
        codecs = {_form(stream)[0] for stream in templates}
        # Matroska is given no pixel aspect but the codec's own. MOV is, and takes most codecs.
        others = ["matroska", *["mov"] * (geometry.aspect != 1)]
        for kind in [*(kind for kind in _HIDING if codecs <= _HIDING[kind]), *others]:
            path = stem.with_suffix(f".{kind}" if kind in _HIDING else ".mkv")
            try:
                _write(path, kind, templates, cuts, sounds)
                if _opens(path, geometry):
                    return path
            except (ValueError, OutputError) as error:  # A codec or a stamp that it will not take.
                if isinstance(error.__cause__, OSError):
                    raise
            path.unlink(missing_ok=True)
    return None


def _form(stream: Stream) -> tuple[object, ...]:
    """Packets can follow one another only if this is the same."""
    if (codec := stream.codec_context) is None:
        return (None,)
    settings = (getattr(codec, name, None) for name in ("width", "height", "sample_rate"))
    header = codec.extradata or b""
    if header.startswith((b"\0\0\1", b"\0\0\0\1")):  # Zeros may pad the units of such a one.
        header = b"\0\0\1".join(unit.rstrip(b"\0") for unit in header.split(b"\0\0\1"))
    return codec.codec.canonical_name, header, *settings


def _write(
    path: Path, kind: str, templates: list[Any], cuts: Sequence[Cut], sounds: Sequence[Sound]
) -> None:
    lead = lead_of(path, cuts[0])
    with writing(path, kind, **({"movflags": "+faststart"} if kind in _HIDING else {})) as clip:
        video = _video(clip, templates[0], cuts, lead)
        tracks = [clip.add_stream_from_template(one, opaque=True) for one in templates[1:]]
        sound = _sound(tracks, sounds, lead, RUN_UP * (kind in _HIDING))
        for packet in heapq.merge(
            video, sound, key=lambda one: (one.dts or 0) * (one.time_base or 0)
        ):
            clip.mux(packet)


def _video(
    clip: OutputContainer, template: av.VideoStream, cuts: Sequence[Cut], lead: float
) -> Iterator[av.Packet]:
    tick = cuts[0].tick
    shown = np.concatenate(
        [(cut.stamps - cut.start) * float(cut.tick) + cut.at + lead for cut in cuts]
    )
    shown = np.rint(shown / float(tick)).astype(np.int64)
    order = np.sort(shown)
    places = np.searchsorted(order, shown)
    delay = (np.arange(len(shown)) - places).max()
    step = int(np.median(np.diff(order))) if len(order) > 1 else 1
    due = (order[0] - step * np.arange(delay, 0, -1)).tolist()
    remuxer = Remuxer(clip, template, cuts[0].geometry, tick, due)
    lengths = np.diff(order, append=order[-1] + step)[places]
    copied = chain.from_iterable(map(_packets_of, cuts))
    return starmap(remuxer.stamped, zip(copied, shown.tolist(), lengths.tolist(), strict=True))


def _packets_of(cut: Cut) -> Iterator[av.Packet]:
    for margin in SEEK_MARGINS:
        with open_video(cut.path, cut.stream) as (container, stream):
            if margin < math.inf:
                with suppress(av.FFmpegError):
                    container.seek(int(cut.stamps[0] - margin / cut.tick), stream=stream)
            found = packets(container, stream, lambda: None)
            for packet in found:
                if packet.pts == cut.stamps[0]:
                    later = (one for one in found if (one.pts or 0) >= cut.stamps[0])
                    yield from islice(chain([packet], later), len(cut.stamps))
                    return
                if packet.is_keyframe and (packet.pts or 0) > cut.stamps[0]:
                    break


def _sound(
    tracks: list[Stream], sounds: Sequence[Sound], lead: float, run_up: float
) -> Iterator[av.Packet]:
    latest = -math.inf
    for sound in sounds:
        start = sound.start - (lead + run_up if sound is sounds[0] else 0)
        for time, packet in sound_packets(sound.path, start):
            if time >= sound.end:
                break
            time += sound.at + lead - sound.start
            if time > latest and packet.time_base:
                packet.pts = packet.dts = round(time / packet.time_base)
                latest = time + float((packet.duration or 0) * packet.time_base) / 2
                packet.stream = tracks[0]
                yield packet


def _opens(path: Path, geometry: Geometry) -> bool:
    """Whether its first frame decodes, hidden or not, and is shown as the source's is."""
    options = {"ignore_editlist": "1"} if path.suffix[1:] in _HIDING else {}
    with (
        suppress(av.FFmpegError),
        av.open(f"file:{path.absolute()}", container_options=options) as clip,
    ):
        frame = next(clip.decode(video=0), None)
        return frame is not None and geometry.matches(Geometry.of(clip.streams.video[0], frame))
    return False
