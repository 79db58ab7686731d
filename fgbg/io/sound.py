"""A stretch of a file's sound: its packets, or the same coded again."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from fgbg.io.decoding import open_container, packets
from fgbg.io.encoding import writing

# Seconds before the wanted packet at which seeks aim, in turn. The last reads from the top.
SEEK_MARGINS = (1, 30, math.inf)
# Seconds of sound before the start that a decoder is given, unheard, to get going.
RUN_UP = 0.2
# Samples a second of sound that is coded again.
RATE = 48_000


class Sound(NamedTuple):
    """From `start` to `end` seconds by the file's clock. It comes `at` seconds into the clip."""

    path: Path
    start: float
    end: float
    at: float


def has_sound(path: Path) -> bool:
    with open_container(path) as container:
        return bool(container.streams.audio)


def sound_packets(path: Path, start: float) -> Iterator[tuple[float, av.Packet]]:
    """With their seconds by the file's clock, from `start` on."""
    for margin in SEEK_MARGINS:
        with open_container(path) as container:
            stream = container.streams.audio[0]
            # With a seek to before the top, some formats pass over their first packets.
            sought = start - margin > (container.start_time or 0) / av.time_base
            if sought:
                with suppress(av.FFmpegError):
                    container.seek(int((start - margin) * av.time_base))
            found = packets(container, stream, lambda: None)
            timed = (
                (float(p.pts * p.time_base), p) for p in found if p.pts is not None and p.time_base
            )
            first = next(timed, None)
            if not sought or (first and first[0] <= start):
                yield from (one for one in chain([first], timed) if one and one[0] >= start - 1e-6)
                return


def as_aac(sounds: Sequence[Sound], path: Path) -> Sound | None:
    """All of them in one file, in a codec that every container takes. None if none decodes."""
    with writing(path, "mp4") as container:
        stream, written = container.add_stream("aac", RATE, layout="stereo"), 0
        for place, samples in chain.from_iterable(map(_samples, sounds)):
            while written < place + samples.shape[1]:
                silence = np.zeros((2, min(max(place - written, 0), RATE)), np.float32)
                block = silence if silence.size else samples[:, written - place :].copy()
                frame = av.AudioFrame.from_ndarray(block, "fltp", "stereo")
                frame.sample_rate, frame.pts, written = RATE, written, written + block.shape[1]
                container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return Sound(path, 0.0, written / RATE, 0.0) if written else None


def _samples(sound: Sound) -> Iterator[tuple[int, np.ndarray]]:
    """Blocks of stereo, each with the number of its first sample in the clip."""
    resampler, place = av.AudioResampler("fltp", "stereo", RATE), None
    first, stop = (round(RATE * time) for time in (sound.at, sound.at + sound.end - sound.start))
    for time, packet in sound_packets(sound.path, sound.start - RUN_UP):
        stream = packet.stream
        if time >= sound.end or stream is None or stream.codec_context is None:
            return
        with suppress(av.FFmpegError, ValueError):  # A damaged packet is left silent.
            for frame in stream.decode(packet):
                stamped = first + round(RATE * ((frame.time or time) - sound.start))
                # Stamps are coarse, so they are followed only over a real gap.
                place = stamped if place is None or abs(stamped - place) > RUN_UP * RATE else place
                for block in resampler.resample(frame):
                    skipped = max(first - place, 0)
                    if (samples := block.to_ndarray()[:, skipped : max(stop - place, 0)]).size:
                        yield place + skipped, samples
                    place += block.samples
