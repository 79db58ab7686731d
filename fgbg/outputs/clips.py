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
from fgbg.core.images import resized
from fgbg.io.copying import Cut, Stamps, copy_clip, lead_of
from fgbg.io.encoding import FINE_OPTIONS, Encoder, to_yuv, writing_video
from fgbg.io.sound import Sound, as_aac, has_sound
from fgbg.io.video import VideoSource
from fgbg.outputs.images import frame_stem
from fgbg.outputs.writer import Context, PartialResults, Writer

CLIPS_FOLDER = "clips"


class Clip(NamedTuple):
    stem: str
    frames: range
    times: np.ndarray


def clip_of(event: Event, context: Context, partials: PartialResults) -> Clip:
    """Return an event's frames with their margins, which stop at any gap between joined files."""
    frames, times, margin = context.frames, partials.times, context.outputs.clip_margin
    first = int(np.searchsorted(times, times[event.first_frame - frames[0]] - margin))
    stop = int(np.searchsorted(times, times[event.last_frame - frames[0]] + margin, "right"))
    for gap in partials.found.gaps:
        if gap <= event.first_frame:
            first = max(first, gap - frames[0])
        else:
            stop = min(stop, gap - frames[0])
    return Clip(frame_stem(event.first_frame, frames[-1]), frames[first:stop], times[first:stop])


class ClipsWriter(Writer):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._stamps = lru_cache(maxsize=8)(Stamps)

    def writes(self, name: str) -> bool:
        return name == CLIPS_FOLDER

    def join(self, partials: PartialResults) -> None:
        frames, events, reader = self.context.frames, partials.found.events, self.context.reader
        (partials.results / CLIPS_FOLDER).mkdir()
        left: dict[str, tuple[Clip, list[Sound]]] = {}
        for done, event in enumerate(events):
            reader.progress("Copying clips", done, len(events))
            clip = clip_of(event, self.context, partials)
            cuts, sounds = self._origins(clip, partials)
            if not (cuts and _copied(clip, cuts, sounds, partials)):
                left[clip.stem] = clip, sounds
        silent = 0
        for clip, video in self._coded([clip for clip, _ in left.values()], partials):
            sounds = left[clip.stem][1]
            in_step = sounds and not self.context.options.selection.fps
            if in_step and _copied(clip, [Stamps(video, 0).whole()], sounds, partials):
                video.unlink()
            else:
                video.rename(partials.results / CLIPS_FOLDER / video.name)
                silent += bool(sounds)
        if left and isinstance(
            reader.files(partials.segments[0], frames[:1])[0].source, VideoSource
        ):
            which = f"{len(left):,} of the {len(events):,} clips" if events[1:] else "The clip"
            partials.warnings.append(
                f"{which} could not be copied from the source, and had to be coded again as H.264."
                + f" The sound is lost in {silent:,}." * bool(silent)
            )

    def _origins(self, clip: Clip, partials: PartialResults) -> tuple[list[Cut], list[Sound]]:
        """What it can be copied from. There are no cuts unless there is one for each file."""
        cuts, sounds = list[Cut | None](), []
        for frames, time, source in self.context.reader.files(partials.segments[0], clip.frames):
            if not isinstance(source, VideoSource):
                cuts.append(None)
                continue
            first = max(frames.start, clip.frames[0])
            own = clip.times[first - clip.frames[0] : frames.stop - clip.frames[0]]
            stamps, at = self._stamps(source.files[0], source.stream_index), own[0] - clip.times[0]
            cuts.append(stamps.cut(first - frames.start, own - time, at))
            if has_sound(source.files[0]):
                start = stamps.origin + own[0] - time
                length = own[-1] - own[0] + 1 / (source.fps or 1)
                sounds.append(Sound(source.files[0], start, start + length, at))
        return [cut for cut in cuts if cut and all(cuts)], sounds

    def _coded(self, clips: list[Clip], partials: PartialResults) -> Iterator[tuple[Clip, Path]]:
        """Each clip with its video, in one pass over the segments that have any of them."""
        reader, waiting = self.context.reader, deque(clips)
        rows, columns = reader.source_shape
        shape = rows, round(columns * reader.source.pixel_aspect)
        under_way: deque[tuple[Clip, Encoder, ExitStack]] = deque()
        with ExitStack() as unfinished:
            for segment, fit in zip(partials.segments, partials.fits, strict=True):
                stop = segment.first + len(segment)
                if not (under_way or (waiting and waiting[0].frames[0] < stop)):
                    continue
                levels = archive.load(fit).background.levels
                with closing(reader.pictures(segment)) as pictures:
                    for frame, picture in enumerate(pictures, segment.first):
                        while waiting and waiting[0].frames[0] == frame:
                            clip, own = waiting.popleft(), unfinished.enter_context(ExitStack())
                            video = writing_video(_draft(clip, partials), clip.times, FINE_OPTIONS)
                            under_way.append((clip, own.enter_context(video), own))
                        if under_way:
                            yuv = to_yuv(_even(resized(levels.as_bytes(picture.pixels()), shape)))
                            for _, encoder, _ in under_way:
                                encoder.write(yuv)
                        while under_way and under_way[0][0].frames[-1] == frame:
                            clip, _, own = under_way.popleft()
                            own.close()
                            reader.progress("Coding clips", len(clips) - len(waiting), len(clips))
                            yield clip, _draft(clip, partials)
                        if not (under_way or (waiting and waiting[0].frames[0] < stop)):
                            break


def _copied(clip: Clip, cuts: list[Cut], sounds: list[Sound], partials: PartialResults) -> bool:
    """The sound is coded again only if no container takes it as it is."""
    stem = partials.results / CLIPS_FOLDER / clip.stem
    path = copy_clip(stem, cuts, sounds)
    if not path and sounds and (coded := as_aac(sounds, partials.scratch / "sound.m4a")):
        path = copy_clip(stem, cuts, [coded])
    if path:
        partials.found.leads[clip.stem] = lead_of(path, cuts[0])
    return path is not None


def _draft(clip: Clip, partials: PartialResults) -> Path:
    return partials.scratch / f"{clip.stem}.mp4"


def _even(image: np.ndarray) -> np.ndarray:
    """As H.264 needs."""
    return cv2.copyMakeBorder(image, 0, len(image) % 2, 0, image.shape[1] % 2, cv2.BORDER_REPLICATE)
