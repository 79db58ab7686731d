"""Turn a file's timestamps into rising times, and find a recording's time of day."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import chain, pairwise
from typing import NamedTuple, TypeVar

from fgbg.core.errors import InputError, option

Item = TypeVar("Item")

# Matches a date and time in a file name, as in 20260301_220000 or "2026-03-01 at 10.00.00 PM".
_TIME_IN_NAME = re.compile(
    r"(?<!\d)(20\d\d)\D?(\d\d)\D?(\d\d)\D{0,4}(\d\d)\D?(\d\d)\D?(\d\d)(?:\s?([AP])M\b)?",
    re.IGNORECASE,
)


class Clock(NamedTuple):
    """A recording's time of day."""

    origin: str
    """The source of the time of day, in words for the report."""
    starts: Sequence[tuple[float, datetime | None]]
    """Pairs of a time in the recording, in seconds, and its date and time of day, in order."""

    def at(self, seconds: float) -> str:
        """Return the time of day in ISO 8601, with any known zone, or "" where it is unknown."""
        index = bisect_right(self.starts, seconds + 1e-6, key=lambda start: start[0])
        time, moment = self.starts[max(index - 1, 0)]
        if moment is None:
            return ""
        try:
            moment += timedelta(seconds=round(seconds - time, 3))
        except OverflowError:
            raise InputError(
                f"The recording's times run past the year 9999. Check {option('--fps')}."
            ) from None
        return moment.isoformat("T", "milliseconds")


def format_unix_time(seconds: float) -> str:
    """Return a Unix time as local time in ISO 8601."""
    return datetime.fromtimestamp(seconds).astimezone().isoformat(timespec="milliseconds")


def round_seconds(seconds: float) -> float:
    """Round a time for a table. Nanoseconds keep the frames of any high-speed camera apart."""
    return round(float(seconds), 9)


def is_clock_set(moment: datetime) -> bool:
    """Return whether a time comes from a clock that was set.

    A device whose clock was never set counts from 1904, 1970 or the first days of 2000.
    """
    return moment.year > 2000 or (moment.year == 2000 and moment.month > 1)


def clock_in_tags(tags: Mapping[str, str]) -> Clock | None:
    """Return the clock that a container's tags give.

    Apple's tag is preferred, because it has the local time zone and survives editing.
    """
    tags = {name.lower(): value for name, value in tags.items()}
    for name in ("com.apple.quicktime.creationdate", "creation_time"):
        with suppress(KeyError, ValueError):
            if ":" in tags[name] and is_clock_set(moment := datetime.fromisoformat(tags[name])):
                return Clock(f"the video's {name} tag", [(0.0, moment)])
    return None


def clock_in_name(name: str) -> Clock | None:
    """Return the clock that a file's name gives, such as that of cam_20260301_220000.mp4."""
    if not (match := _TIME_IN_NAME.search(name)):
        return None
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    if match[7]:
        hour = hour % 12 + (12 if match[7].upper() == "P" else 0)
    try:
        moment = datetime(year, month, day, hour, minute, second)
    except ValueError:
        # The digits in the name are not a valid date, and are probably a serial number.
        return None
    return Clock("the file's name", [(0.0, moment)]) if is_clock_set(moment) else None


def with_rising_times(
    stamped: Iterable[tuple[Item, float | None]], step: float
) -> Iterator[tuple[Item, float]]:
    """Yield each item with its time in seconds since the first item.

    A timestamp that is an isolated outlier is replaced by the mean of its neighbours. Where a
    timestamp is missing, or the clock was set back, the time advances by `step`.
    """
    time = origin = previous = None
    for current, following in pairwise(chain(stamped, [None])):
        assert current is not None
        item, stamp = current
        after = following[1] if following else None
        if stamp is not None and previous is not None and after is not None and previous < after:
            stamp = stamp if previous <= stamp <= after else (previous + after) / 2
        expected: float = 0.0 if time is None else time + step
        if stamp is not None and (origin is None or time is None or stamp - origin <= time):
            origin = stamp - expected
        time = expected if stamp is None or origin is None else stamp - origin
        previous = stamp
        yield item, time
