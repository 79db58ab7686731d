"""When photos were taken, by their EXIF tags."""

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
from fgbg.io.clock import Clock, is_set

# The directory of tags, and in it the time of the exposure, its fraction of a second and its zone.
# The main directory's time is that of the last edit, so it does not count.
_EXIF, _TAKEN, _FRACTION, _ZONE = 0x8769, 0x9003, 0x9291, 0x9011
# So many files are tried before a folder is taken to have no times.
_TRIED = 5
# A clock is seldom set back. If this share of the photos are older than the one before, their
# names are not in order of time.
_MAX_BACKWARD_SHARE = 0.02


class Untimed(Exception):
    """Some photos have times, but these cannot be used. Its text says why."""


def taken(path: Path) -> datetime | None:
    with suppress(Exception), warnings.catch_warnings(action="ignore"), Image.open(path) as image:
        # For a PNG without tags in its header, `getexif` would decode the pixels.
        tags = (
            {}
            if image.format == "PNG" and "exif" not in image.info
            else image.getexif().get_ifd(_EXIF)
        )
        year, month, day, hour, minute, second = re.findall(r"\d+", tags[_TAKEN])[:6]
        fraction = re.match(r"\d*", str(tags.get(_FRACTION, "")).strip())
        zone = re.match(r"([+-]\d\d:\d\d)?", str(tags.get(_ZONE, "")))
        assert fraction and zone
        time = f"{hour}:{minute}:{second}.{fraction[0] or 0}{zone[0]}"
        return datetime.fromisoformat(f"{year}-{month}-{day}T{time}")
    return None


def times_of(files: Sequence[Path]) -> list[datetime | None] | None:
    """Return when each photo was taken, or None if the photos have no times.

    A photo without a time, such as a damaged one, has None. Raises `Untimed` if the times that
    there are cannot be used.
    """
    if len(files) < 2 or not any(taken(files[at]) for at in evenly_spaced(len(files), _TRIED)):
        return None
    moments = list(map(taken, files))
    known = [moment for moment in moments if moment]
    if 2 * len(known) <= len(files):
        raise Untimed(f"only {len(known):,} of {len(files):,} have one")
    if not all(moment.tzinfo for moment in known):
        known = [moment.replace(tzinfo=None) for moment in known]
    if len(set(known)) == 1:
        raise Untimed("they are all the same")
    backwards = sum(later < earlier for earlier, later in pairwise(known))
    if backwards > max(1, _MAX_BACKWARD_SHARE * len(known)):
        raise Untimed("they are in another order than the names")
    spread_out = iter(_spread_out(known))
    return [next(spread_out) if moment else None for moment in moments]


def _spread_out(moments: list[datetime]) -> list[datetime]:
    """Spread the photos of a burst evenly over their second, since most cameras give no less."""
    runs = [(moment, len(list(same))) for moment, same in groupby(moments)]
    rooms = [abs(later - moment) for (moment, _), (later, _) in pairwise(runs)]
    second = timedelta(seconds=1)
    return [
        moment + min(room, second) * place / count
        for (moment, count), room in zip(runs, [*rooms, second], strict=True)
        for place in range(count)
    ]


def timeline(moments: Sequence[datetime | None]) -> tuple[list[float], Clock | None]:
    """Return each photo's rising seconds since the first, and their time of day.

    Where the camera's clock was set back, the seconds go on by the usual interval and the time of
    day follows the clock. A photo without a time is placed between its neighbours.
    """
    indices = [index for index, moment in enumerate(moments) if moment]
    known = [moment for moment in moments if moment]
    intervals = np.array([(later - earlier).total_seconds() for earlier, later in pairwise(known)])
    steps, set_back = np.diff(indices), intervals <= 0
    usual = float(np.median(np.abs(intervals) / steps))
    elapsed = np.cumsum([usual * indices[0], *np.where(set_back, usual * steps, intervals)])
    # The points beyond both ends let photos there go on by the usual interval.
    seconds = np.interp(
        range(len(moments)),
        [-1, *indices, len(moments)],
        [-usual, *elapsed, elapsed[-1] + usual * (len(moments) - indices[-1])],
    )
    starts = [(float(elapsed[at]), known[at]) for at in [0, *np.flatnonzero(set_back) + 1]]
    clock = Clock("the photos' EXIF tags", starts) if all(is_set(m) for _, m in starts) else None
    return seconds.tolist(), clock
