"""Read the times at which photos were taken from their EXIF tags."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
from PIL import Image

from fgbg.core.images import evenly_spaced
from fgbg.io.clock import Clock, is_clock_set

# The EXIF sub-directory. The time in the main directory is that of the last edit, so is not used.
_EXIF_IFD = 0x8769
_DATE_TIME_ORIGINAL = 0x9003
_SUBSEC_TIME_ORIGINAL = 0x9291
_OFFSET_TIME_ORIGINAL = 0x9011
# A folder has no times if this many evenly spaced files have none.
_SAMPLED_FILES = 5
# A clock is seldom set back. If this share of the photos are older than the one before, their
# names are not in order of time.
_MAX_BACKWARD_SHARE = 0.02


class UnusableTimesError(Exception):
    """Some photos have times, but the times cannot be used. The exception's text says why."""


def capture_time(path: Path) -> datetime | None:
    """Return when a photo was taken, or None if its tags are missing or damaged."""
    with suppress(Exception), warnings.catch_warnings(action="ignore"), Image.open(path) as image:
        # For a PNG without tags in its header, `getexif` would decode the pixels.
        if image.format == "PNG" and "exif" not in image.info:
            return None
        tags = image.getexif().get_ifd(_EXIF_IFD)
        year, month, day, hour, minute, second = re.findall(r"\d+", tags[_DATE_TIME_ORIGINAL])[:6]
        fraction = re.match(r"\d*", str(tags.get(_SUBSEC_TIME_ORIGINAL, "")).strip())
        zone = re.match(r"([+-]\d\d:\d\d)?", str(tags.get(_OFFSET_TIME_ORIGINAL, "")))
        assert fraction and zone
        time = f"{hour}:{minute}:{second}.{fraction[0] or 0}{zone[0]}"
        return datetime.fromisoformat(f"{year}-{month}-{day}T{time}")
    return None


def capture_times(files: Sequence[Path]) -> list[datetime | None] | None:
    """Return when each photo was taken, or None if the photos have no times.

    A photo without a time, such as a damaged photo, has None. Raises `UnusableTimesError` if the
    times are too few, all equal or out of order.
    """
    if len(files) < 2:
        return None
    if not any(capture_time(files[index]) for index in evenly_spaced(len(files), _SAMPLED_FILES)):
        return None
    moments = list(map(capture_time, files))
    known = [moment for moment in moments if moment]
    if 2 * len(known) <= len(files):
        raise UnusableTimesError(f"only {len(known):,} of {len(files):,} have one")
    if not all(moment.tzinfo for moment in known):
        known = [moment.replace(tzinfo=None) for moment in known]
    if len(set(known)) == 1:
        raise UnusableTimesError("they are all the same")
    backwards = sum(later < earlier for earlier, later in pairwise(known))
    if backwards > max(1, _MAX_BACKWARD_SHARE * len(known)):
        raise UnusableTimesError("they are in another order than the names")
    adjusted = iter(_spread_bursts(known))
    return [next(adjusted) if moment else None for moment in moments]


def _spread_bursts(moments: list[datetime]) -> list[datetime]:
    """Spread the photos of a burst evenly over their second, since most cameras store seconds."""
    runs = [(moment, len(list(same))) for moment, same in groupby(moments)]
    gaps = [abs(later - moment) for (moment, _), (later, _) in pairwise(runs)]
    second = timedelta(seconds=1)
    return [
        moment + min(gap, second) * index / count
        for (moment, count), gap in zip(runs, [*gaps, second], strict=True)
        for index in range(count)
    ]


def build_timeline(moments: Sequence[datetime | None]) -> tuple[list[float], Clock | None]:
    """Return each photo's rising seconds since the first, and their time of day.

    Where the camera's clock was set back, the seconds go on by the usual interval and the time of
    day follows the clock. A photo without a time is placed between its neighbours.
    """
    indices = [index for index, moment in enumerate(moments) if moment]
    known = [moment for moment in moments if moment]
    intervals = np.array([(later - earlier).total_seconds() for earlier, later in pairwise(known)])
    steps = np.diff(indices)
    set_back = intervals <= 0
    usual = float(np.median(np.abs(intervals) / steps))
    elapsed = np.cumsum([usual * indices[0], *np.where(set_back, usual * steps, intervals)])
    # The extra point at each end extrapolates by the usual interval.
    seconds = np.interp(
        range(len(moments)),
        [-1, *indices, len(moments)],
        [-usual, *elapsed, elapsed[-1] + usual * (len(moments) - indices[-1])],
    )
    starts = [(float(elapsed[index]), known[index]) for index in [0, *np.flatnonzero(set_back) + 1]]
    if not all(is_clock_set(moment) for _, moment in starts):
        return seconds.tolist(), None
    return seconds.tolist(), Clock("the photos' EXIF tags", starts)
