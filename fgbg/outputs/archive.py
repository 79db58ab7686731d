"""`archive.mp4`: the recording, with its bits spent on what moves. See docs/archive.md."""

from collections.abc import Sequence
from datetime import datetime
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import numpy as np

from fgbg.core.errors import option
from fgbg.io.copying import Sound, as_aac, count_sound_tracks, join_with_sound
from fgbg.io.decoding import open_video
from fgbg.io.encoding import MAX_FRAME_SECONDS, Display, Encoder, open_encoder
from fgbg.io.video import VideoSource
from fgbg.outputs.canvas import Canvas, to_planes
from fgbg.outputs.sink import FinishedJob, Sink
from fgbg.outputs.sound import find_sounds
from fgbg.outputs.video import timed_parts
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.reader import Reader

ARCHIVE_FILE = "archive.mp4"
# The number of frames between the archive video's key frames. It is large, since each key frame
# encodes the whole scene again.
ARCHIVE_KEY_FRAMES = 1000
# The x264 options of the archive video. The quantiser offsets from `Canvas` replace x264's adaptive
# quantisation, which would take bits from textured objects. Psychovisual tuning would spend bits on
# grain. Without B-frames, chunks can be joined.
ARCHIVE_OPTIONS = {
    "preset": "medium",
    "crf": "24",
    "bf": "0",
    "g": str(ARCHIVE_KEY_FRAMES),
    "x264-params": "aq-strength=0:psy=0:scenecut=0",
}


class ArchiveSink(Sink):
    name = ARCHIVE_FILE
    every_frame = True
    _canvas: Canvas
    _written = 0

    @cached_property
    def _encoder(self) -> Encoder:
        return self.enter_context(open_encoder(self.path, self.context.times, ARCHIVE_OPTIONS))

    def write_frames(self, batch: Batch) -> None:
        """Encode each frame, refreshing only the macroblocks that have changed."""
        as_bytes = batch.background.levels.as_bytes
        for picture, mask in zip(batch.pictures, batch.masks, strict=True):
            if self._written % ARCHIVE_KEY_FRAMES == 0:
                self._canvas = Canvas(self.context.layout.shape, batch.separator.noise)
            # Take luma from the accurate conversion to RGB, since the fast conversion darkens it,
            # and chroma from the fast one, since the accurate conversion blurs it.
            planes = to_planes(as_bytes(picture.accurate()), as_bytes(picture.full))
            self._encoder.write(*self._canvas.update(planes, mask))
            self._written += 1

    def join(self, job: FinishedJob) -> None:
        """Concatenate the chunks' videos into the archive, with the source's sound."""
        reader, warn = job.reader, self.context.diagnostics.warn
        reader.progress("Writing the archive", 0, None)
        parts = timed_parts(job, job.partials(self.name))
        sounds, tags = self._prepare_sounds(job), self._clock_tags(reader)
        join_with_sound(parts, sounds, self.path, _display_properties(reader), tags)
        if reader.layout.pixel_type != "uint8":
            warn(f"{self.name} has 8 bits a sample, fewer than the source. Measure on the source.")
        size, source_size = self.path.stat().st_size, reader.selected_bytes
        if size >= source_size:
            warn(
                f"{self.name} is not smaller than the source: it takes {size:,} bytes, against "
                f"{source_size:,} for the same frames. Keep the source."
            )

    def _prepare_sounds(self, job: FinishedJob) -> Sequence[Sound]:
        """Return the source's sound as AAC, and warn of any that is left out."""
        warn, sounds = self.context.diagnostics.warn, find_sounds(job.reader, job.reader.frames)
        if sounds and self.context.options.selection.fps:
            warn(f"{self.name} has no sound, which {option('--fps')} would put out of step.")
            return []
        if any(count_sound_tracks(sound.path) > 1 for sound in sounds):
            warn(f"{self.name} has only the first of the source's sound tracks.")
        kept = as_aac(sounds, job.scratch)
        if len(kept) < len(sounds):
            warn(f"{self.name} lacks some of the source's sound, which could not be decoded.")
        return kept

    def _clock_tags(self, reader: Reader) -> dict[str, str]:
        """Return the tags that give the first frame's time of day, if it holds throughout."""
        if reader.gaps() or np.any(np.diff(reader.times) > MAX_FRAME_SECONDS):
            self.context.diagnostics.warn(
                f"{self.name} shortens the gaps in the recording, so it states no time of day."
            )
            return {}
        if not (start := (clock := reader.clock()) and clock.at(reader.times[0])):
            return {}
        # Apple's creation date tag can hold a local time. The standard `creation_time` tag is in
        # UTC, and so needs a time zone.
        standard = {"creation_time": start} if datetime.fromisoformat(start).tzinfo else {}
        return {"com.apple.quicktime.creationdate": start, **standard}


def archive_sizes(reader: Reader, folder: Path) -> dict[str, int] | None:
    """Return the bytes of a folder's archive and of the same frames in the source, or None."""
    if not (path := folder / ARCHIVE_FILE).exists():
        return None
    return {"bytes": path.stat().st_size, "source_bytes": reader.selected_bytes}


def _display_properties(reader: Reader) -> Display:
    """Return the source's pixel aspect, colour primaries and transfer curve."""
    aspect = Fraction(reader.layout.pixel_aspect).limit_denominator(1000)
    if not isinstance(source := next(reader.files(reader.frames)).source, VideoSource):
        return Display(aspect)
    with open_video(source.files[0], source.stream_index) as decoder:
        codec = decoder.stream.codec_context
        return Display(aspect, codec.color_primaries, codec.color_trc)
