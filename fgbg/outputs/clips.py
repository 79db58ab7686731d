"""`clips/`: a video of each event, named by its time of day and its first frame."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from datetime import datetime
from functools import cached_property, lru_cache
from pathlib import Path

import cv2
import numpy as np

from fgbg.analytics.event import Event
from fgbg.core.images import resize_to
from fgbg.core.picture import Picture
from fgbg.io.copying import (
    Cut,
    PacketTimestamps,
    Sound,
    clip_lead_seconds,
    copy_clip,
    encode_aac,
)
from fgbg.io.encoding import HIGH_QUALITY_OPTIONS, Encoder, open_encoder, to_yuv
from fgbg.io.video import VideoSource
from fgbg.outputs.images import frame_stem
from fgbg.outputs.sink import FinishedJob, Playable, Sink
from fgbg.outputs.sound import find_sounds
from fgbg.pipeline.reader import Reader

CLIPS_FOLDER = "clips"
# When clips must be re-encoded, decoding continues through a gap between two clips of up to this
# many frames. A source that cannot seek would otherwise be decoded from its start for each clip.
MAX_GAP_FRAMES = 10_000


class ClipSink(Sink):
    """Copies each clip's packets from the source, or re-encodes if it cannot."""

    name = CLIPS_FOLDER

    @cached_property
    def _cached_timestamps(self) -> Callable[[Path, int], PacketTimestamps]:
        """A cached function that reads the packet timestamps of a file's video stream."""
        return lru_cache(maxsize=8)(PacketTimestamps)

    def join(self, job: FinishedJob) -> None:
        """Write a clip of each event, copied from the source if possible and else encoded."""
        reader, last = job.reader, self.context.frames[-1]
        self.path.mkdir()
        events = {_clip_stem(event, last): event for event in job.results.events}
        clips = {stem: self._event_frames(event, reader) for stem, event in events.items()}
        written: dict[str, tuple[Path, float]] = {}
        for number, (stem, frames) in enumerate(clips.items()):
            reader.progress("Copying clips", number, len(clips))
            written |= self._try_remux_clip(stem, *self._cuts_and_sounds(frames, reader), job)
        to_encode = {stem: frames for stem, frames in clips.items() if stem not in written}
        muted_count = 0
        for stem, video in _encode_clips(to_encode, job).items():
            _, sounds = self._cuts_and_sounds(clips[stem], reader)
            # Leave the sound out with --fps, since the picture would be out of step with it.
            if sounds and not self.context.options.selection.fps:
                written |= self._try_remux_clip(
                    stem, [PacketTimestamps(video, 0).whole], sounds, job
                )
            if stem not in written:
                written[stem] = video.rename(self.path / video.name), 0.0
                muted_count += bool(sounds)
        for stem, event in events.items():
            path, lead = written[stem]
            _set_file_date(path, event)
            start, end = reader.times_of(clips[stem])[[0, -1]].tolist()
            job.clips.append(Playable(f"{self.name}/{path.name}", start, end, lead))
        if to_encode and isinstance(next(reader.files(reader.frames)).source, VideoSource):
            subject = f"{len(to_encode):,} of the {len(clips):,} clips"
            muted = f" The sound is lost in {muted_count:,}." if muted_count else ""
            self.context.diagnostics.warn(
                f"{subject if len(clips) > 1 else 'The clip'} could not be copied from the source, "
                f"and had to be re-encoded as H.264.{muted}"
            )

    def _event_frames(self, event: Event, reader: Reader) -> range:
        """Return an event's frames with their margins, which stop at any gap between files."""
        margin, gaps = self.context.outputs.clip_margin, reader.gaps()
        times = reader.times_of(range(event.first_frame, event.last_frame + 1))
        start = np.searchsorted(reader.times, times[0] - margin)
        frames = reader.frames[start : np.searchsorted(reader.times, times[-1] + margin, "right")]
        return range(
            max([frames.start, *(gap for gap in gaps if gap <= event.first_frame)]),
            min([frames.stop, *(gap for gap in gaps if gap > event.first_frame)]),
        )

    def _cuts_and_sounds(self, frames: range, reader: Reader) -> tuple[list[Cut], list[Sound]]:
        """Return the ranges of video and sound in the source's files that make up a clip.

        There are no cuts unless the video can be copied from every file that the clip spans.
        """
        cuts: list[Cut | None] = []
        for first, file_start, wanted, source in reader.files(frames):
            if not isinstance(source, VideoSource):
                cuts.append(None)
                continue
            times = reader.times_of(wanted)
            stamps = self._cached_timestamps(source.files[0], source.stream_index)
            clip_offset = times[0] - reader.times_of(frames)[0]
            cuts.append(stamps.cut(wanted.start - first, times - file_start, clip_offset))
        sounds = find_sounds(reader, frames, self._cached_timestamps)
        return [cut for cut in cuts if cut and all(cuts)], sounds

    def _try_remux_clip(
        self, stem: str, cuts: list[Cut], sounds: list[Sound], job: FinishedJob
    ) -> dict[str, tuple[Path, float]]:
        """Remux a clip if possible, and map `stem` to its path and the seconds it begins early.

        The sound is re-encoded only if no container accepts it as it is.
        """
        if not cuts:
            return {}
        path = copy_clip(self.path / stem, cuts, sounds)
        if not path and sounds and (aac := encode_aac(sounds, job.scratch)):
            path = copy_clip(self.path / stem, cuts, aac)
        return {stem: (path, clip_lead_seconds(path, cuts[0]))} if path else {}


def _clip_stem(event: Event, last_frame: int) -> str:
    """Return a name such as 20260301T220512-000060, without the time of day if that is unknown."""
    number = frame_stem(event.first_frame, last_frame)
    return (
        f"{datetime.fromisoformat(event.clock):%Y%m%dT%H%M%S}-{number}" if event.clock else number
    )


def _set_file_date(clip: Path, event: Event) -> None:
    """Give a clip its event's time as its date, if that is known and the system can hold it."""
    if event.clock:
        with suppress(OSError, OverflowError, ValueError):
            seconds = datetime.fromisoformat(event.clock).timestamp()
            os.utime(clip, (seconds, seconds))


def _encode_clips(clips: dict[str, range], job: FinishedJob) -> dict[str, Path]:
    """Encode clips, which may overlap, and return the path of each."""
    reader, paths = job.reader, {stem: job.scratch / f"{stem}.mp4" for stem in clips}
    rows, columns = reader.layout.source_shape
    shape = rows, round(columns * reader.layout.pixel_aspect)
    # Pad the frame, because H.264 requires an even width and height.
    padding = 0, shape[0] % 2, 0, shape[1] % 2
    waiting = deque(clips)
    encoders: dict[str, tuple[Encoder, ExitStack]] = {}
    with ExitStack() as unfinished:
        for frame, picture in _read_spans(reader, clips.values()):
            while waiting and clips[stem := waiting[0]].start == frame:
                stack, times = unfinished.enter_context(ExitStack()), reader.times_of(clips[stem])
                video = open_encoder(paths[stem], times, HIGH_QUALITY_OPTIONS)
                encoders[waiting.popleft()] = stack.enter_context(video), stack
                reader.progress("Encoding clips", len(clips) - len(waiting), len(clips))
            for stem, (encoder, stack) in list(encoders.items()):
                image = resize_to(job.main_background.levels.as_bytes(picture.full), shape)
                encoder.write(to_yuv(cv2.copyMakeBorder(image, *padding, cv2.BORDER_REPLICATE)))
                if frame == clips[stem][-1]:
                    stack.close()
                    del encoders[stem]
    return paths


def _read_spans(reader: Reader, spans: Iterable[range]) -> Iterator[tuple[int, Picture]]:
    """Yield the numbers and unscaled frames of rising spans, and of the short gaps between them."""
    merged: list[range] = []
    for span in spans:
        is_near = merged and span.start - merged[-1].stop < MAX_GAP_FRAMES
        merged.append(range(merged.pop().start, span.stop) if is_near else span)
    for span in merged:
        yield from enumerate(reader.read(span, scale=False), span.start)
