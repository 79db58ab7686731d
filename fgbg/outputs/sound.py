"""The intervals of a source's sound that belong to a range of its frames."""

from collections.abc import Callable
from pathlib import Path

from fgbg.io.copying import PacketTimestamps, Sound, count_sound_tracks
from fgbg.io.video import VideoSource
from fgbg.pipeline.reader import Reader


def find_sounds(
    reader: Reader,
    frames: range,
    timestamps: Callable[[Path, int], PacketTimestamps] = PacketTimestamps,
) -> list[Sound]:
    """Return the sound of each file that holds some of these frames, timed from the first frame.

    `timestamps` reads a video's timestamps, and may cache them.
    """
    sounds, first_time = [], reader.times_of(frames)[0]
    for _, file_start, wanted, source in reader.files(frames):
        if isinstance(source, VideoSource) and count_sound_tracks(path := source.files[0]):
            times = reader.times_of(wanted)
            start = timestamps(path, source.stream_index).origin + times[0] - file_start
            length = times[-1] - times[0] + 1 / (source.fps or 1)
            sounds.append(Sound(path, start, start + length, times[0] - first_time))
    return sounds
