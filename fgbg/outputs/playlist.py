"""The playlist that maps each time in the source to a video for the report's player."""

import os
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from fgbg.io.encoding import playback_times
from fgbg.outputs.clips import CLIPS_FOLDER, event_clip
from fgbg.outputs.sink import Context, FinishedJob
from fgbg.outputs.video import VIDEO_FILE

PLAYABLE_SUFFIXES = {".m4v", ".mkv", ".mov", ".mp4", ".webm"}


class Entry(NamedTuple):
    """A span of the source, from `start` to `end` in seconds, and the video that shows it."""

    address: str
    start: float
    end: float
    offset: float
    """The time in the video at `address` that corresponds to `start`."""


def build_playlist(context: Context, job: FinishedJob, folder: Path) -> list[Entry]:
    """Return entries for the side-by-side video, or else the clips, or else the source itself."""
    if context.outputs.video:
        return _side_by_side_entries(job.times)
    return clip_entries(context, job, folder) or _source_entries(context, job, folder)


def clip_entries(context: Context, job: FinishedJob, folder: Path) -> list[Entry]:
    """Return an entry for each event's clip, or no entries if clips were not exported."""
    if "clips" not in context.outputs.exports:
        return []
    files = {file.stem: file for file in (folder / CLIPS_FOLDER).iterdir()}
    entries = []
    for event in job.results.events:
        stem, _, times = event_clip(event, context, job)
        address = f"{CLIPS_FOLDER}/{files[stem].name}"
        lead = job.clip_leads.get(stem, 0.0)
        entries.append(Entry(address, float(times[0]), float(times[-1]), lead))
    return entries


def _source_entries(context: Context, job: FinishedJob, folder: Path) -> list[Entry]:
    """Return an entry for each file of the source.

    There are no entries unless a browser might play every file, with the times that fgbg gave it.
    """
    frames = context.frames
    times = job.times
    entries = []
    for file_frames, file_start, source in job.reader.files(job.segments[0], frames):
        path = source.files[0].resolve()
        if context.options.selection.fps or path.suffix.lower() not in PLAYABLE_SUFFIXES:
            return []
        file_times = times[max(file_frames.start - frames[0], 0) : file_frames.stop - frames[0]]
        start, end = float(file_times[0]), float(file_times[-1])
        try:  # The results are put together one folder deeper than where they are published.
            address = Path(os.path.relpath(path, folder.parent)).as_posix()
        except ValueError:  # The source is on another drive.
            return []
        entries.append(
            Entry(quote(address, errors="surrogateescape"), start, end, start - file_start)
        )
    return entries


def _side_by_side_entries(times: np.ndarray) -> list[Entry]:
    """Return entries for the side-by-side video. Each gap that it shortens starts a new entry."""
    played = playback_times(times)
    firsts = [0, *np.flatnonzero(np.diff(times - played) > 1) + 1]
    lasts = [*(first - 1 for first in firsts[1:]), len(times) - 1]
    return [
        Entry(quote(VIDEO_FILE), float(times[first]), float(times[last]), float(played[first]))
        for first, last in zip(firsts, lasts, strict=True)
    ]
