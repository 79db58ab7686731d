"""Recognises a time-lapse whose frames carry no times."""

from collections.abc import Iterable
from itertools import groupby
from statistics import median

import numpy as np

from fgbg.core.detections import Detections

# The number of frames in which an object must appear to get a track.
MIN_TRACK_FRAMES = 3
# A run of more than this many frames whose objects cannot be tracked is rain or noise, and not a
# visit in a time-lapse.
MAX_VISIT_FRAMES = 10
# As evidence of a time-lapse, briefly seen objects must have at least this share of the area of
# objects that stay longer. Smaller objects are noise.
MIN_AREA_SHARE = 0.25


def is_time_lapse(frames: Iterable[Detections]) -> bool:
    """Return whether most visits are too brief to follow, and are neither rain nor noise.

    A visit is a run of frames that show an object. In video, it lasts for many frames.
    """
    brief, long = list[float](), list[float]()
    empty_frames = occupied_frames = 0
    for is_empty, run in groupby(map(_largest_object, frames), lambda state: state is None):
        if is_empty:
            empty_frames += sum(1 for _ in run)
        else:
            visit = np.array(list(run))
            occupied_frames += len(visit)
            (brief if _is_brief_visit(visit) else long).append(float(visit[:, 2].max()))
    if len(brief) <= len(long) or occupied_frames > empty_frames:
        return False
    return median(brief) >= MIN_AREA_SHARE * median(long or [0])


def _largest_object(detections: Detections) -> tuple[float, ...] | None:
    """Return the x, y and area of the largest sure detection, if there is one."""
    areas = detections.area * (detections.sure & ~detections.light)
    return (*detections.centroid[areas.argmax()], areas.max()) if areas.any() else None


def _is_brief_visit(visit: np.ndarray) -> bool:
    """Return whether a visit is too short for a track, or is short and has no steady course."""
    if not MIN_TRACK_FRAMES <= len(visit) <= MAX_VISIT_FRAMES:
        return len(visit) < MIN_TRACK_FRAMES
    swerves = np.linalg.norm(np.diff(visit[:, :2], 2, axis=0), axis=1)
    return bool(np.median(swerves) > np.sqrt(visit[:, 2].max()))
