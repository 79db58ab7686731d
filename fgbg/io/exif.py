"""Read the times at which photos were taken from their EXIF tags."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image

from fgbg.core.images import evenly_spaced
from fgbg.io.clock import Clock, is_clock_set

# The number of evenly spaced photos that are checked for EXIF times. If none has a time, the folder
# is taken to have none.
_SAMPLED_FILES = 5
# If this share of the photos are older than their predecessors, the file names are taken not to be
# in order of time. Fewer can be explained by a clock that was set back.
_MAX_BACKWARD_SHARE = 0.02


class UnusableTimesError(Exception):
    """Some photos have times, but the times cannot be used. The exception's text says why."""


def photo_times(files: Sequence[Path]) -> tuple[np.ndarray, Clock | None] | None:
    """Return each photo's seconds since the first and their time of day, or None without tags.

    Where the camera's clock was set back, the seconds go on by the usual interval and the time of
    day follows the clock. A photo without a time is placed between its neighbours.
    """
    samples = (files[index] for index in evenly_spaced(len(files), _SAMPLED_FILES))
    if len(files) < 2 or not any(map(_capture_time, samples)):
        return None
    timed = {index: time for index, file in enumerate(files) if (time := _capture_time(file))}
    indices, moments = list(timed), list(timed.values())
    if 2 * len(moments) <= len(files):
        raise UnusableTimesError(f"only {len(moments):,} of {len(files):,} have one")
    if not all(moment.tzinfo for moment in moments):
        moments = [moment.replace(tzinfo=None) for moment in moments]
    if len(set(moments)) == 1:
        raise UnusableTimesError("they are all the same")
    backwards = sum(later < earlier for earlier, later in pairwise(moments))
    if backwards > max(1, _MAX_BACKWARD_SHARE * len(moments)):
        raise UnusableTimesError("they are in another order than the names")

    moments = _spread_bursts(moments)
    intervals = np.array([(later - first).total_seconds() for first, later in pairwise(moments)])
    steps = np.diff(indices)
    set_back = intervals <= 0
    usual = float(np.median(np.abs(intervals) / steps))
    elapsed = np.cumsum([usual * indices[0], *np.where(set_back, usual * steps, intervals)])
    # Interpolate the times of photos without one. An extra point at each end extrapolates by the
    # usual interval between photos.
    seconds = np.interp(
        range(len(files)),
        [-1, *indices, len(files)],
        [-usual, *elapsed, elapsed[-1] + usual * (len(files) - indices[-1])],
    )
    starts = [(float(elapsed[n]), moments[n]) for n in [0, *np.flatnonzero(set_back) + 1]]
    has_clock = all(is_clock_set(moment) for _, moment in starts)
    return seconds, Clock("the photos' EXIF tags", starts) if has_clock else None


def _capture_time(path: Path) -> datetime | None:
    """Return when a photo was taken, or None if its tags are missing or damaged."""
    with suppress(Exception), warnings.catch_warnings(action="ignore"), Image.open(path) as image:
        # For a PNG without tags in its header, `getexif` would decode the pixels.
        if image.format == "PNG" and "exif" not in image.info:
            return None
        tags = image.getexif().get_ifd(ExifTags.IFD.Exif)
        fields = re.findall(r"\d+", tags[ExifTags.Base.DateTimeOriginal])[:6]
        fraction = re.findall(r"^ *(\d+)", str(tags.get(ExifTags.Base.SubsecTimeOriginal)))
        zone = re.findall(r"^[+-]\d\d:\d\d", str(tags.get(ExifTags.Base.OffsetTimeOriginal)))
        text = "{}-{}-{}T{}:{}:{}.".format(*fields) + "".join([*(fraction or "0"), *zone])
        return datetime.fromisoformat(text)
    return None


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
