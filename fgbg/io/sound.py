"""Read an interval of a file's audio, as its original packets or re-encoded as AAC."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from fgbg.io.decoding import open_container, read_packets
from fgbg.io.encoding import open_output

# Seeks aim this many seconds before the wanted packet, in turn. The last reads from the start.
SEEK_MARGINS = (1, 30, math.inf)
# A decoder needs this many seconds of audio before an interval's start. They are not played.
PREROLL_SECONDS = 0.2
# The sample rate of re-encoded audio, in hertz.
SAMPLE_RATE = 48_000


class Sound(NamedTuple):
    """A file's audio from `start` to `end` seconds, to be placed `offset` seconds into a clip."""

    path: Path
    start: float
    end: float
    offset: float


def has_sound(path: Path) -> bool:
    with open_container(path) as container:
        return bool(container.streams.audio)


def sound_packets(path: Path, start: float) -> Iterator[tuple[float, av.Packet]]:
    """Yield the audio packets from `start` seconds on, each with its time by the file's clock."""
    for margin in SEEK_MARGINS:
        with open_container(path) as container:
            stream = container.streams.audio[0]
            # After a seek to before the start of the file, some formats skip their first packets.
            sought = start - margin > (container.start_time or 0) / av.time_base
            if sought:
                with suppress(av.FFmpegError):
                    container.seek(int((start - margin) * av.time_base))
            timed = (
                (float(packet.pts * packet.time_base), packet)
                for packet in read_packets(container, stream)
                if packet.pts is not None and packet.time_base
            )
            first = next(timed, None)
            if not sought or (first and first[0] <= start):
                pairs = chain([first], timed)
                yield from (pair for pair in pairs if pair and pair[0] >= start - 1e-6)
                return


def encode_aac(sounds: Sequence[Sound], path: Path) -> Sound | None:
    """Encode the intervals as one AAC file, with silence between them.

    Every container accepts AAC. Return the file's audio, or None if nothing decodes.
    """
    with open_output(path, "mp4") as container:
        stream = container.add_stream("aac", SAMPLE_RATE, layout="stereo")
        written = 0
        for position, samples in chain.from_iterable(map(_decode_samples, sounds)):
            while written < position + samples.shape[1]:
                silence = np.zeros((2, min(max(position - written, 0), SAMPLE_RATE)), np.float32)
                block = silence if silence.size else samples[:, written - position :].copy()
                frame = av.AudioFrame.from_ndarray(block, "fltp", "stereo")
                frame.sample_rate = SAMPLE_RATE
                frame.pts = written
                written += block.shape[1]
                container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return Sound(path, 0.0, written / SAMPLE_RATE, 0.0) if written else None


def _decode_samples(sound: Sound) -> Iterator[tuple[int, np.ndarray]]:
    """Yield blocks of stereo samples, each after the index of its first sample in the clip."""
    resampler = av.AudioResampler("fltp", "stereo", SAMPLE_RATE)
    position = None
    first = round(SAMPLE_RATE * sound.offset)
    stop = round(SAMPLE_RATE * (sound.offset + sound.end - sound.start))
    for time, packet in sound_packets(sound.path, sound.start - PREROLL_SECONDS):
        stream = packet.stream
        if time >= sound.end or stream is None or stream.codec_context is None:
            return
        with suppress(av.FFmpegError, ValueError):  # A damaged packet is left silent.
            for frame in stream.decode(packet):
                stamped = first + round(SAMPLE_RATE * ((frame.time or time) - sound.start))
                # Timestamps are coarse, so they override the sample count only at a real gap.
                if position is None or abs(stamped - position) > PREROLL_SECONDS * SAMPLE_RATE:
                    position = stamped
                for block in resampler.resample(frame):
                    skipped = max(first - position, 0)
                    if (samples := block.to_ndarray()[:, skipped : max(stop - position, 0)]).size:
                        yield position + skipped, samples
                    position += block.samples
