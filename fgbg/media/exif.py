"""When photos were taken, by their EXIF tags."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from pathlib import Path

from PIL import Image

from fgbg.images import evenly

# The directory of tags, and in it the time of the exposure, its fraction of a second and its zone.
# The main directory's time is that of the last edit, so it does not count.
_EXIF, _TAKEN, _FRACTION, _ZONE = 0x8769, 0x9003, 0x9291, 0x9011
# So many files are tried before a folder is taken to have no times.
_TRIED = 5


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


def times_of(files: Sequence[Path]) -> list[datetime] | None:
    """Rising. None if the photos have none; raises `Untimed` unless all have, in order."""
    if len(files) < 2 or not any(taken(files[at]) for at in evenly(len(files), _TRIED)):
        return None
    moments = []
    for file in files:
        if (moment := taken(file)) is None:
            raise Untimed(f"{file.name} has none")
        moments.append(moment)
    if not all(moment.tzinfo for moment in moments):
        moments = [moment.replace(tzinfo=None) for moment in moments]
    for file, (before, moment) in zip(files[1:], pairwise(moments), strict=True):
        if moment < before:
            raise Untimed(f"they run backwards at {file.name}")
    if moments[0] == moments[-1]:
        raise Untimed("they are all the same")
    return _spread_out(moments)


def _spread_out(moments: list[datetime]) -> list[datetime]:
    """Most cameras give whole seconds, so the photos of a burst share out the second they name."""
    runs = [(moment, len(list(same))) for moment, same in groupby(moments)]
    rooms = [later - moment for (moment, _), (later, _) in pairwise(runs)]
    second = timedelta(seconds=1)
    return [
        moment + min(room, second) * place / count
        for (moment, count), room in zip(runs, [*rooms, second], strict=True)
        for place in range(count)
    ]
