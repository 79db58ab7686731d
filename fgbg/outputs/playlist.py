"""What the report's player shows at each time of the source."""

import os
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from fgbg.io.encoding import playback_times
from fgbg.outputs.clips import CLIPS_FOLDER, clip_of
from fgbg.outputs.video import VIDEO_FILE
from fgbg.outputs.writer import Context, PartialResults

PLAYABLE = {".m4v", ".mkv", ".mov", ".mp4", ".webm"}


class Entry(NamedTuple):
    """From `start` to `end` by the source's clock, the video at `address` plays from `at`."""

    address: str
    start: float
    end: float
    at: float


def playlist(context: Context, partials: PartialResults) -> list[Entry]:
    """The side-by-side video, or failing that the clips, or the source itself."""
    if context.outputs.video:
        return _side_by_side(partials.times)
    return clips(context, partials) or _files(context, partials)


def clips(context: Context, partials: PartialResults) -> list[Entry]:
    """One for each event, if they were written."""
    if "clips" not in context.outputs.exports:
        return []
    files, found = {file.stem: file for file in (partials.results / CLIPS_FOLDER).iterdir()}, []
    for event in partials.found.events:
        stem, _, times = clip_of(event, context, partials)
        address = f"{CLIPS_FOLDER}/{files[stem].name}"
        lead = partials.found.leads.get(stem, 0.0)
        found.append(Entry(address, float(times[0]), float(times[-1]), lead))
    return found


def _files(context: Context, partials: PartialResults) -> list[Entry]:
    """None unless a browser might play them all, and would keep the same time."""
    frames, times, found = context.frames, partials.times, []
    for own, time, source in context.reader.files(partials.segments[0], frames):
        path = source.files[0].resolve()
        if context.options.selection.fps or path.suffix.lower() not in PLAYABLE:
            return []
        start, end = times[max(own.start - frames[0], 0) : own.stop - frames[0]][[0, -1]].tolist()
        try:  # The results are put together one folder deeper than where they are published.
            address = Path(os.path.relpath(path, partials.results.parent)).as_posix()
        except ValueError:  # It is on another drive.
            return []
        found.append(Entry(quote(address, errors="surrogateescape"), start, end, start - time))
    return found


def _side_by_side(times: np.ndarray) -> list[Entry]:
    """One stretch, and another after each gap that the video shortens."""
    played = playback_times(times)
    firsts = [0, *np.flatnonzero(np.diff(times - played) > 1) + 1]
    lasts = [*(first - 1 for first in firsts[1:]), len(times) - 1]
    return [
        Entry(quote(VIDEO_FILE), float(times[first]), float(times[last]), float(played[first]))
        for first, last in zip(firsts, lasts, strict=True)
    ]
