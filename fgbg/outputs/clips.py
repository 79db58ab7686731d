"""`clips/`: a video of each event, named by the event's first frame."""

from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.analytics.event import Event
from fgbg.background import archive
from fgbg.core.images import resize_to
from fgbg.io.copying import Cut, PacketTimestamps, clip_lead_seconds, copy_clip
from fgbg.io.encoding import HIGH_QUALITY_OPTIONS, Encoder, open_encoder, to_yuv
from fgbg.io.sound import Sound, encode_aac, has_sound
from fgbg.io.video import VideoSource
from fgbg.outputs.images import frame_stem
from fgbg.outputs.sink import Context, FinishedJob, Folder, Sink

CLIPS_FOLDER = "clips"


class Clip(NamedTuple):
    """The file stem, frame numbers and timestamps of one event's clip."""

    stem: str
    frames: range
    times: np.ndarray


def event_clip(event: Event, context: Context, job: FinishedJob) -> Clip:
    """Return an event's frames with their margins, which stop at any gap between joined files."""
    frames, times, margin = context.frames, job.times, context.outputs.clip_margin
    first = int(np.searchsorted(times, times[event.first_frame - frames[0]] - margin))
    stop = int(np.searchsorted(times, times[event.last_frame - frames[0]] + margin, "right"))
    for gap in job.reader.gaps(job.segments[0]):
        if gap <= event.first_frame:
            first = max(first, gap - frames[0])
        else:
            stop = min(stop, gap - frames[0])
    return Clip(frame_stem(event.first_frame, frames[-1]), frames[first:stop], times[first:stop])


class ClipSink(Sink):
    """Copies each clip's packets from the source, or re-encodes if it cannot."""

    name = CLIPS_FOLDER

    def __init__(self, context: Context, folder: Folder) -> None:
        super().__init__(context, folder)
        self._stamps = lru_cache(maxsize=8)(PacketTimestamps)

    def join(self, job: FinishedJob) -> None:
        events = job.results.events
        reader = job.reader
        self.path.mkdir()
        to_encode: list[Clip] = []
        sounds_by_stem: dict[str, list[Sound]] = {}
        for number, event in enumerate(events):
            reader.progress("Copying clips", number, len(events))
            clip = event_clip(event, self.context, job)
            cuts, sounds = self._cuts_and_sounds(clip, job)
            if not (cuts and _try_copy(self.path / clip.stem, cuts, sounds, job)):
                to_encode.append(clip)
                sounds_by_stem[clip.stem] = sounds
        muted_count = 0
        for clip, video in self._encode_clips(to_encode, job):
            sounds = sounds_by_stem[clip.stem]
            # With --fps, the picture would be out of step with the sound.
            can_add_sound = sounds and not self.context.options.selection.fps
            if can_add_sound and _try_copy(
                self.path / clip.stem, [PacketTimestamps(video, 0).whole], sounds, job
            ):
                video.unlink()
            else:
                video.rename(self.path / video.name)
                if sounds:
                    muted_count += 1
        if not to_encode:
            return
        first_source = reader.files(job.segments[0], self.context.frames[:1])[0].source
        if isinstance(first_source, VideoSource):
            subject = "The clip"
            if len(events) > 1:
                subject = f"{len(to_encode):,} of the {len(events):,} clips"
            warning = (
                f"{subject} could not be copied from the source, and had to be re-encoded as H.264."
            )
            if muted_count:
                warning += f" The sound is lost in {muted_count:,}."
            self.context.diagnostics.warn(warning)

    def _cuts_and_sounds(self, clip: Clip, job: FinishedJob) -> tuple[list[Cut], list[Sound]]:
        """Return the ranges of video and sound in the source's files that make up a clip.

        The list of cuts is empty unless the video can be copied from every file that the clip
        spans.
        """
        cuts, sounds = list[Cut | None](), []
        for frames, file_start, source in job.reader.files(job.segments[0], clip.frames):
            if not isinstance(source, VideoSource):
                cuts.append(None)
                continue
            first = max(frames.start, clip.frames[0])
            times = clip.times[first - clip.frames[0] : frames.stop - clip.frames[0]]
            stamps = self._stamps(source.files[0], source.stream_index)
            clip_offset = times[0] - clip.times[0]
            cuts.append(stamps.cut(first - frames.start, times - file_start, clip_offset))
            if has_sound(source.files[0]):
                start = stamps.origin + times[0] - file_start
                length = times[-1] - times[0] + 1 / (source.fps or 1)
                sounds.append(Sound(source.files[0], start, start + length, clip_offset))
        return [cut for cut in cuts if cut and all(cuts)], sounds

    def _encode_clips(self, clips: list[Clip], job: FinishedJob) -> Iterator[tuple[Clip, Path]]:
        """Yield each clip with its encoded video, decoding the segments that have clips once."""
        reader = job.reader
        waiting = deque(clips)
        rows, columns = reader.source_shape
        shape = rows, round(columns * reader.source.pixel_aspect)
        open_clips: deque[tuple[Clip, Encoder, ExitStack]] = deque()
        with ExitStack() as unfinished:
            for segment, fit in zip(job.segments, job.fits, strict=True):
                stop = segment.first + len(segment)
                if not (open_clips or (waiting and waiting[0].frames[0] < stop)):
                    continue
                levels = archive.load(fit).background.levels
                with closing(reader.pictures(segment)) as pictures:
                    for frame, picture in enumerate(pictures, segment.first):
                        while waiting and waiting[0].frames[0] == frame:
                            clip = waiting.popleft()
                            stack = unfinished.enter_context(ExitStack())
                            video = open_encoder(
                                _draft_path(clip, job), clip.times, HIGH_QUALITY_OPTIONS
                            )
                            open_clips.append((clip, stack.enter_context(video), stack))
                        if open_clips:
                            yuv = to_yuv(
                                _pad_to_even(resize_to(levels.as_bytes(picture.pixels()), shape))
                            )
                            for _, encoder, _ in open_clips:
                                encoder.write(yuv)
                        while open_clips and open_clips[0][0].frames[-1] == frame:
                            clip, _, stack = open_clips.popleft()
                            stack.close()
                            reader.progress("Encoding clips", len(clips) - len(waiting), len(clips))
                            yield clip, _draft_path(clip, job)
                        if not (open_clips or (waiting and waiting[0].frames[0] < stop)):
                            break


def _try_copy(stem: Path, cuts: list[Cut], sounds: list[Sound], job: FinishedJob) -> bool:
    """Remux a clip into the results, and return whether that succeeded.

    The sound is re-encoded only if no container accepts it as it is.
    """
    path = copy_clip(stem, cuts, sounds)
    if not path and sounds and (aac := encode_aac(sounds, job.scratch / "sound.m4a")):
        path = copy_clip(stem, cuts, [aac])
    if path:
        job.clip_leads[stem.name] = clip_lead_seconds(path, cuts[0])
    return path is not None


def _draft_path(clip: Clip, job: FinishedJob) -> Path:
    return job.scratch / f"{clip.stem}.mp4"


def _pad_to_even(image: np.ndarray) -> np.ndarray:
    """Pad an image to an even height and width, as H.264 requires."""
    return cv2.copyMakeBorder(image, 0, len(image) % 2, 0, image.shape[1] % 2, cv2.BORDER_REPLICATE)
