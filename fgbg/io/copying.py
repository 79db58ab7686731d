"""Write clips and joined videos with their source's audio, by copying packets."""

import heapq
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from fractions import Fraction
from itertools import chain, dropwhile, islice, starmap
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from av.container import OutputContainer
from av.stream import Stream

from fgbg.core.errors import OutputError
from fgbg.io.decoding import open_container, open_video, read_packets, seek
from fgbg.io.encoding import Display, Part, concatenate, open_output
from fgbg.io.orientation import Geometry
from fgbg.io.remuxer import Remuxer

# A copied clip must begin at a key frame. That frame may lie at most this many seconds before the
# requested start.
MAX_LEAD_SECONDS = 60
# The maximum distance, in frames, between a frame's positions in decoding order and in display
# order.
MAX_REORDER_DISTANCE = 64
# The seconds by which successive attempts seek to before the wanted packet. The last attempt reads
# the file from its start.
SEEK_MARGINS = (1, 30, math.inf)
# The seconds of audio that a decoder needs before the start of a copied interval. This pre-roll is
# not played.
PREROLL_SECONDS = 0.2
# Maps each sample rate of re-encoded audio, in hertz, to its bits a second for one channel. The
# lowest sample rate that loses nothing is chosen, since a camera's 8 kHz sound could otherwise take
# more space than its video.
_BIT_RATES = {8_000: 24_000, 16_000: 32_000, 32_000: 48_000, 48_000: 64_000}
# Containers whose edit list hides the frames before a clip's start, each with the codecs that
# players expect in it.
_EDIT_LIST_FORMATS = {
    "mp4": {"h264", "hevc", "av1", "vp9", "mpeg4", "aac", "mp3", "ac3", "eac3", "opus"},
    "mov": {"h264", "hevc", "prores", "dnxhd", "aac", "pcm_s16le", "pcm_s16be", "pcm_s24le"}
    | {"pcm_s24be", "pcm_alaw", "pcm_mulaw", "alac"},
}

# A pair of a time, in seconds by the file's clock, and the packet at that time.
_TimedPacket = tuple[float, av.Packet]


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


class Sound(NamedTuple):
    """A file's audio from `start` to `end` seconds, to be placed `offset` seconds into a clip."""

    path: Path
    start: float
    end: float
    offset: float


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
            # Find out whether the stream has presentation timestamps. AVI stores only decoding
            # timestamps, and a raw stream stores none.
            reordered = decoder.format == "avi" and video.codec_context.has_b_frames
            has_pts = not (reordered or decoder.is_raw)
        with open_video(path, stream) as decoder:
            stamps, is_key, _ = decoder.scan_packets() if has_pts else np.zeros((3, 0), np.int64)
        self.whole = Cut(path, stream, tick, stamps, first_pts, 0.0, geometry)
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


def count_sound_tracks(path: Path) -> int:
    with open_container(path) as container:
        return len(container.streams.audio)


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
        geometry = cuts[0].geometry
        # Every cut after the first must begin exactly at a key frame, because a container can hide
        # lead-in frames only at the start of a clip.
        if any(
            cut.stamps[0] != cut.start or not geometry.matches(cut.geometry) for cut in cuts[1:]
        ):
            return None
        if any(len(set(map(codec_parameters, streams))) > 1 for streams in (videos, audios)):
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
            except (ValueError, OutputError) as error:
                # This container refused a codec or a timestamp, so try the next container.
                if isinstance(error.__cause__, OSError):
                    raise
            path.unlink(missing_ok=True)
    return None


def as_aac(sounds: Sequence[Sound], folder: Path) -> Sequence[Sound]:
    """Return the sounds as they are if all are AAC of one kind, and otherwise re-encoded."""
    kinds = {_read_audio_format(sound.path).parameters for sound in sounds}
    if len(kinds) <= 1 and all(codec == "aac" for codec, *_ in kinds):
        return sounds
    return encode_aac(sounds, folder)


def join_with_sound(
    parts: Sequence[Part],
    sounds: Sequence[Sound],
    path: Path,
    display: Display,
    tags: dict[str, str],
) -> None:
    """Concatenate videos from `Encoder` into an MP4 file, with sounds from `as_aac` and tags."""
    with open_output(path, "mp4", movflags="+faststart+use_metadata_tags") as joined:
        joined.metadata.update(tags)
        video, tracks = concatenate(joined, parts, display), list[Stream]()
        if sounds:
            with open_container(sounds[0].path) as source:
                tracks.append(joined.add_stream_from_template(source.streams.audio[0], opaque=True))
        _interleave_packets(joined, video, _retime_audio(tracks, sounds, 0, PREROLL_SECONDS))


def encode_aac(sounds: Sequence[Sound], folder: Path) -> list[Sound]:
    """Encode each interval as AAC, which every container accepts, into a file in `folder`.

    The timestamps are kept. Return the same intervals of the new files, if anything decodes.
    """
    encoded, formats = {}, [_read_audio_format(sound.path) for sound in sounds]
    max_rate = max(each.sample_rate for each in formats)
    rate = next((rate for rate in _BIT_RATES if rate >= max_rate), max(_BIT_RATES))
    is_mono = all(each.channels == 1 for each in formats)
    for number, sound in enumerate(sounds):
        path = folder / f"sound-{number}.m4a"
        with open_output(path, "mp4") as container:
            stream = container.add_stream("aac", rate, layout="mono" if is_mono else "stereo")
            stream.codec_context.bit_rate = _BIT_RATES[rate] * stream.codec_context.channels
            for _, packet in _sound_packets(sound, PREROLL_SECONDS):
                if not (packet.stream and packet.stream.codec_context):
                    break
                # Skip an audio packet that does not decode.
                with suppress(av.FFmpegError, ValueError):
                    for frame in packet.stream.decode(packet):
                        container.mux(stream.encode(frame))
                        encoded[number] = sound._replace(path=path)
            container.mux(stream.encode(None))
    return list(encoded.values())


def codec_parameters(stream: Stream) -> tuple[object, ...]:
    """Return the codec parameters that must be equal for two streams to be concatenated."""
    if (codec := stream.codec_context) is None:
        return (None,)
    settings = (getattr(codec, name, None) for name in ("width", "height", "sample_rate"))
    header = codec.extradata or b""
    # Strip the zeros that may pad the NAL units of an Annex B header, so that equal headers compare
    # equal.
    if header.startswith((b"\0\0\1", b"\0\0\0\1")):
        header = b"\0\0\1".join(unit.rstrip(b"\0") for unit in header.split(b"\0\0\1"))
    return codec.codec.canonical_name, header, *settings


class _AudioFormat(NamedTuple):
    parameters: tuple[object, ...]
    sample_rate: int
    channels: int


def _read_audio_format(path: Path) -> _AudioFormat:
    with open_container(path) as container:
        stream = container.streams.audio[0]
        if (codec := stream.codec_context) is None:
            return _AudioFormat((None,), 0, 1)
        channels = codec.channels
        return _AudioFormat((*codec_parameters(stream), channels), codec.sample_rate, channels)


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
        _interleave_packets(clip, video, sound)


def _interleave_packets(container: OutputContainer, *streams: Iterator[av.Packet]) -> None:
    """Write the packets of several streams in the order of their decoding times."""
    for packet in heapq.merge(*streams, key=lambda each: (each.dts or 0) * (each.time_base or 0)):
        container.mux(packet)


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
    copied = chain.from_iterable(map(_read_cut_packets, cuts))
    timed = zip(copied, pts.tolist(), durations.tolist(), strict=True)
    return chain.from_iterable(starmap(remuxer.retime, timed))


def _read_cut_packets(cut: Cut) -> Iterator[av.Packet]:
    """Return the video packets of a cut, from its key frame on."""
    key = cut.stamps[0]
    packets = (
        packet for _, packet in _read_packets_from(cut.path, float(key * cut.tick), cut.stream)
    )
    from_key = dropwhile(lambda packet: packet.pts != key, packets)
    return islice((packet for packet in from_key if (packet.pts or 0) >= key), len(cut.stamps))


def _sound_packets(sound: Sound, lead: float) -> Iterator[_TimedPacket]:
    """Yield the packets of an interval and of `lead` seconds before it, each with its time."""
    for time, packet in _read_packets_from(sound.path, sound.start - lead):
        if time >= sound.end:
            return
        if time >= sound.start - lead - 1e-6:
            yield time, packet


def _read_packets_from(
    path: Path, start: float, video: int | None = None
) -> Iterator[_TimedPacket]:
    """Yield the packets of a video stream, or else the audio, from `start` seconds or earlier."""
    for margin in SEEK_MARGINS:
        with open_container(path) as container:
            stream = container.streams.audio[0] if video is None else container.streams[video]
            # Do not seek to a time before the file's start, because some formats then skip their
            # first packets.
            if sought := start - margin > (container.start_time or 0) / av.time_base:
                with suppress(av.FFmpegError):
                    seek(container, int((start - margin) * av.time_base))
            timed = (
                (float(packet.pts * packet.time_base), packet)
                for packet in read_packets(container, [stream])
                if packet.pts is not None and packet.time_base
            )
            if (first := next(timed, None)) and (not sought or first[0] <= start):
                yield from chain([first], timed)
                return


def _retime_audio(
    tracks: list[Stream], sounds: Sequence[Sound], lead: float, preroll: float
) -> Iterator[av.Packet]:
    """Yield the audio packets with the clip's timestamps, without those that would overlap."""
    latest = -math.inf
    for sound in sounds:
        for time, packet in _sound_packets(sound, lead + preroll if sound is sounds[0] else 0):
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
