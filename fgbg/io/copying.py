"""Write an interval of a video and its audio as a clip, by copying packets without re-encoding."""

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
from fgbg.io.decoding import open_container, open_video
from fgbg.io.encoding import open_output
from fgbg.io.orientation import Geometry
from fgbg.io.remuxer import Remuxer
from fgbg.io.sound import PREROLL_SECONDS, SEEK_MARGINS, Sound, sound_packets

# A cut must begin at a key frame, which may lie at most this many seconds before its start.
MAX_LEAD_SECONDS = 60
# No codec moves a frame further than this from its position in display order.
MAX_REORDER_DISTANCE = 64
_MP4_VIDEO_CODECS = {"h264", "hevc", "av1", "vp9", "mpeg4"}
_MP4_AUDIO_CODECS = {"aac", "mp3", "ac3", "eac3", "opus"}
# Containers whose edit list hides the frames before a clip's start, each with the codecs that
# players expect in it.
_EDIT_LIST_FORMATS = {
    "mp4": _MP4_VIDEO_CODECS | _MP4_AUDIO_CODECS,
    "mov": {"h264", "hevc", "prores", "dnxhd", "aac", "pcm_s16le", "pcm_s16be", "pcm_s24le"}
    | {"pcm_s24be", "pcm_alaw", "pcm_mulaw", "alac"},
}


class Cut(NamedTuple):
    """The video packets of one file that go into a clip."""

    path: Path
    stream: int
    tick: Fraction
    """The stream's time base, in seconds."""
    stamps: np.ndarray
    """The packets' presentation timestamps, in decoding order from a key frame on."""
    start: int
    """The timestamp of the first frame to show."""
    offset: float
    """The time of the first frame to show, in seconds from the clip's start."""
    geometry: Geometry


class PacketTimestamps:
    """The timestamps of a video's packets, which map frame numbers to packets."""

    def __init__(self, path: Path, stream: int) -> None:
        """Read all the stream's packets, and decode only its first frame."""
        with open_video(path, stream) as decoder:
            video, first = decoder.stream, decoder.next_frame()
            geometry = Geometry.of(video, first) if first else Geometry()
            tick = video.time_base or Fraction(0)
            tick = Fraction(tick.numerator, tick.denominator)
            first_pts = first.pts if first and first.pts is not None else video.start_time or 0
            # AVI has only decoding timestamps, and a raw stream has none.
            reordered = decoder.format == "avi" and video.codec_context.has_b_frames
            has_pts = not (reordered or decoder.is_raw)
        stamps, is_key = array("q"), array("b")
        errors: list[bool] = []
        with open_video(path, stream) as decoder:
            for packet in decoder.packets(lambda: errors.append(True)):
                if packet.pts is None or errors or not has_pts:
                    break
                stamps.append(packet.pts)
                is_key.append(packet.is_keyframe)
        self.whole = Cut(path, stream, tick, np.array(stamps, np.int64), first_pts, 0.0, geometry)
        """A cut of the entire video."""
        self.origin = float(first_pts * tick)
        """The first frame's time in seconds, by the clock that the audio shares."""
        self._keys = np.flatnonzero(is_key)
        self._display_order = np.sort(self.whole.stamps[self.whole.stamps >= first_pts])

    def cut(self, first: int, times: np.ndarray, offset: float) -> Cut | None:
        """Return a cut of one frame for each of `times`, from frame number `first` on.

        Return None if the packets' timestamps do not match `times`, or no key frame is near.
        """
        wanted = self._display_order[first : first + len(times)]
        decoding_order, tick = self.whole.stamps, float(self.whole.tick)
        if (
            len(wanted) < len(times)
            or np.abs((wanted - self._display_order[0]) * tick - times).max() > 1e-4
        ):
            return None
        keys = self._keys[decoding_order[self._keys] <= wanted[0]]
        if not len(keys) or (wanted[0] - decoding_order[keys[-1]]) * tick > MAX_LEAD_SECONDS:
            return None
        hidden = len(decoding_order) - len(self._display_order)
        stamps = decoding_order[keys[-1] : hidden + first + len(times) + MAX_REORDER_DISTANCE]
        # Drop frames that are shown before the key frame, since they need the previous key frame.
        stamps = stamps[stamps >= stamps[0]]
        stop = int(np.flatnonzero(stamps <= wanted[-1])[-1]) + 1
        while stop < len(stamps) and stamps[stop] < stamps[:stop].max():
            stop += 1
        stamps = stamps[:stop]
        if len(np.unique(stamps)) < len(stamps):
            return None
        return self.whole._replace(stamps=stamps, start=int(wanted[0]), offset=offset)


def clip_lead_seconds(clip: Path, first: Cut) -> float:
    """Return the seconds of video that a clip shows before the requested start.

    A container without an edit list shows all the frames from the key frame on.
    """
    if clip.suffix[1:] in _EDIT_LIST_FORMATS:
        return 0.0
    return float((first.start - first.stamps[0]) * first.tick)


def copy_clip(stem: Path, cuts: Sequence[Cut], sounds: Sequence[Sound]) -> Path | None:
    """Write a clip in the first container that accepts its streams, and return the path.

    The path is `stem` with that container's suffix. Return None if the cuts cannot be copied.
    """
    with ExitStack() as stack:
        videos = [stack.enter_context(open_video(cut.path, cut.stream)).stream for cut in cuts]
        containers = [stack.enter_context(open_container(sound.path)) for sound in sounds]
        audios = [container.streams.audio[0] for container in containers]
        hidden_start = any(cut.stamps[0] != cut.start for cut in cuts[1:])
        geometry = cuts[0].geometry
        if not all(geometry.matches(cut.geometry) for cut in cuts):
            return None
        if hidden_start or any(
            len(set(map(codec_parameters, streams))) > 1 for streams in (videos, audios)
        ):
            return None
        templates: list[Any] = [videos[0], *audios[:1]]
        codecs = {codec_parameters(stream)[0] for stream in templates}
        kinds = [kind for kind in _EDIT_LIST_FORMATS if codecs <= _EDIT_LIST_FORMATS[kind]]
        kinds.append("matroska")
        # FFmpeg writes only the codec's pixel aspect to Matroska. MOV can state another aspect,
        # and accepts most codecs.
        if geometry.aspect != 1:
            kinds.append("mov")
        for kind in kinds:
            path = stem.with_suffix(f".{kind}" if kind in _EDIT_LIST_FORMATS else ".mkv")
            try:
                _write_clip(path, kind, templates, cuts, sounds)
                if _is_playable(path, geometry):
                    return path
            except (ValueError, OutputError) as error:  # A codec or a timestamp was refused.
                if isinstance(error.__cause__, OSError):
                    raise
            path.unlink(missing_ok=True)
    return None


def codec_parameters(stream: Stream) -> tuple[object, ...]:
    """Return the codec parameters that must be equal for two streams to be concatenated."""
    if (codec := stream.codec_context) is None:
        return (None,)
    settings = (getattr(codec, name, None) for name in ("width", "height", "sample_rate"))
    header = codec.extradata or b""
    if header.startswith((b"\0\0\1", b"\0\0\0\1")):  # Zeros may pad an Annex B header's units.
        header = b"\0\0\1".join(unit.rstrip(b"\0") for unit in header.split(b"\0\0\1"))
    return codec.codec.canonical_name, header, *settings


def _write_clip(
    path: Path, kind: str, templates: list[Any], cuts: Sequence[Cut], sounds: Sequence[Sound]
) -> None:
    lead = clip_lead_seconds(path, cuts[0])
    has_edit_list = kind in _EDIT_LIST_FORMATS
    options = {"movflags": "+faststart"} if has_edit_list else {}
    with open_output(path, kind, **options) as clip:
        video = _retime_video(clip, templates[0], cuts, lead)
        tracks = [clip.add_stream_from_template(audio, opaque=True) for audio in templates[1:]]
        sound = _retime_audio(tracks, sounds, lead, PREROLL_SECONDS if has_edit_list else 0)
        for packet in heapq.merge(video, sound, key=_decoding_time):
            clip.mux(packet)


def _decoding_time(packet: av.Packet) -> Fraction | int:
    return (packet.dts or 0) * (packet.time_base or 0)


def _retime_video(
    clip: OutputContainer, template: av.VideoStream, cuts: Sequence[Cut], lead: float
) -> Iterator[av.Packet]:
    """Add a video stream to the clip, and return the cuts' packets with the clip's timestamps."""
    tick = cuts[0].tick
    pts = np.concatenate(
        [(cut.stamps - cut.start) * float(cut.tick) + cut.offset + lead for cut in cuts]
    )
    pts = np.rint(pts / float(tick)).astype(np.int64)
    order = np.sort(pts)
    display_indices = np.searchsorted(order, pts)
    delay = int((np.arange(len(pts)) - display_indices).max())
    step = int(np.median(np.diff(order))) if len(order) > 1 else 1
    remuxer = Remuxer(clip, template, cuts[0].geometry, tick, step, delay)
    durations = np.diff(order, append=order[-1] + step)[display_indices]
    copied = chain.from_iterable(map(_read_cut, cuts))
    timed = zip(copied, pts.tolist(), durations.tolist(), strict=True)
    return chain.from_iterable(starmap(remuxer.retime, timed))


def _read_cut(cut: Cut) -> Iterator[av.Packet]:
    """Yield a cut's packets, seeking further back whenever a seek lands after its key frame."""
    for margin in SEEK_MARGINS:
        with open_video(cut.path, cut.stream) as decoder:
            if margin < math.inf:
                with suppress(av.FFmpegError):
                    target = int(cut.stamps[0] - margin / cut.tick)
                    decoder.container.seek(target, stream=decoder.stream)
            packets = decoder.packets()
            for packet in packets:
                if packet.pts == cut.stamps[0]:
                    later = (other for other in packets if (other.pts or 0) >= cut.stamps[0])
                    yield from islice(chain([packet], later), len(cut.stamps))
                    return
                if packet.is_keyframe and (packet.pts or 0) > cut.stamps[0]:
                    break


def _retime_audio(
    tracks: list[Stream], sounds: Sequence[Sound], lead: float, preroll: float
) -> Iterator[av.Packet]:
    """Yield the audio packets with the clip's timestamps, without those that would overlap."""
    latest = -math.inf
    for sound in sounds:
        start = sound.start - (lead + preroll if sound is sounds[0] else 0)
        for time, packet in sound_packets(sound.path, start):
            if time >= sound.end:
                break
            time += sound.offset + lead - sound.start
            if time > latest and packet.time_base:
                packet.pts = packet.dts = round(time / packet.time_base)
                latest = time + float((packet.duration or 0) * packet.time_base) / 2
                packet.stream = tracks[0]
                yield packet


def _is_playable(path: Path, geometry: Geometry) -> bool:
    """Return whether a clip's first frame, even if hidden, decodes with the source's geometry."""
    options = {"ignore_editlist": "1"} if path.suffix[1:] in _EDIT_LIST_FORMATS else {}
    with (
        suppress(av.FFmpegError),
        av.open(f"file:{path.absolute()}", container_options=options) as clip,
    ):
        frame = next(clip.decode(video=0), None)
        return frame is not None and geometry.matches(Geometry.of(clip.streams.video[0], frame))
    return False
