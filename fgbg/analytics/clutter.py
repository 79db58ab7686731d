"""Clutter is foreground that goes nowhere, such as leaves, waves, rain or a clock's digits."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fgbg.core.boxes import Box
from fgbg.core.errors import option
from fgbg.tracking.table import corners_of

Kind = Literal["specks", "light", "in place", "short", "snow", "unwanted"]

# The report lists at most this many areas for each kind of clutter. Beyond that number, the nearest
# areas are merged.
MAX_AREAS = 6
# A warning is given if this many tracks are discarded as clutter for each moving object. Busy HD
# footage has about thirty specks for each object.
WARNING_RATIO = 100
# A warning about snow is given once this many snowflakes have been discarded.
MIN_WARNED_FLAKES = 20

_NAMES: dict[Kind, tuple[str, str]] = {
    "specks": ("speck", "specks"),
    "light": ("change of light", "changes of light"),
    "in place": ("thing that stayed in place", "things that stayed in place"),
    "snow": ("flake of snow", "flakes of snow"),
    "short": (f"event under {option('--min-event')}", f"events under {option('--min-event')}"),
    "unwanted": ("object of another class", "objects of other classes"),
}


@dataclass
class Clutter:
    """Things of one kind, in one part of the frame, that made no event."""

    kind: Kind
    count: int
    first_time: float
    last_time: float
    box: Box


class ClutterLog:
    """Summarises, in bounded memory, the foreground that made no event."""

    def __init__(self) -> None:
        self._areas: dict[Kind, list[Clutter]] = {}
        self.unwanted = Counter[str]()
        """The number of objects of each class that `--only` has dropped."""

    def add_unwanted(self, class_name: str, first_time: float, last_time: float, box: Box) -> None:
        """Record a track that was set aside because its class is not in --only."""
        self.unwanted[class_name] += 1
        self.add("unwanted", first_time, last_time, box)

    def add(self, kind: Kind, first_time: float, last_time: float, box: Box) -> None:
        """Record one thing that was set aside, merging it with nearby entries of its kind."""
        areas = self._areas.setdefault(kind, [])
        new = Clutter(kind, 1, first_time, last_time, box)
        while areas:
            reach = max(new.box.height, new.box.width) if new.count == 1 else 0
            gap, nearest = min((new.box.gap(one.box), i) for i, one in enumerate(areas))
            if gap > reach and len(areas) < MAX_AREAS:
                break
            old = areas.pop(nearest)
            first, last = min(old.first_time, new.first_time), max(old.last_time, new.last_time)
            new = Clutter(kind, old.count + new.count, first, last, old.box.union(new.box))
        areas.append(new)

    def entries(self) -> list[Clutter]:
        """Return all the entries, with the most frequent first."""
        entries = [one for areas in self._areas.values() for one in areas]
        return sorted(entries, key=lambda one: (-one.count, one.first_time))

    def counts(self) -> Counter[Kind]:
        """Return how many things of each kind were set aside."""
        return Counter({kind: sum(one.count for one in own) for kind, own in self._areas.items()})

    def warnings(self, movers: int, dense: bool = False) -> list[str]:
        """Return a warning if most of the foreground made no event.

        `movers` is the number of objects in all events, and a `dense` view has many detections.
        """
        counts = self.counts()
        if counts["snow"] > MIN_WARNED_FLAKES:
            return [
                f"{counts['snow']:,} small things fell through the view, and were taken for snow. "
                "While they fell, nothing as small made an event or a track."
            ]
        if counts.total() - counts["short"] * bool(movers) <= WARNING_RATIO * movers:
            return []
        found = "Most of what is in the masks made no event" if movers else "No event was found"
        advice = ""
        if dense:
            advice = " So many small things are in view at once that they cannot be told apart."
        elif "specks" in counts:
            advice = f" If the frames are far apart in time, give {option('--fps')}."
        if "in place" in counts:
            advice += " The masks still show what changes in place."
        return [f"{found}. Set aside: {format_clutter_counts(counts)}.{advice}"]


def count_passing_tracks(boxes: Sequence[Box], tracks: Iterable[np.ndarray]) -> list[int]:
    """Return how many tracks touch each box. Ignoring a box would remove parts of those tracks."""
    areas, counts = np.reshape(boxes, (-1, 4)), np.zeros(len(boxes), int)
    for rows in tracks if boxes else ():
        corners = corners_of(rows)
        for index, area in enumerate(areas):
            overlaps = (corners[:, :2] < area[2:]) & (corners[:, 2:] > area[:2])
            counts[index] += overlaps.all(axis=1).any()
    return counts.tolist()


def format_clutter_counts(counts: Counter[Kind]) -> str:
    """Return text such as "12 specks, 1 change of light"."""
    return ", ".join(
        f"{count:,} {_NAMES[kind][count != 1]}" for kind, count in counts.most_common()
    )
