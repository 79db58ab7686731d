"""Clutter is foreground that goes nowhere, such as leaves, waves, rain or a clock's digits."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fgbg.analytics.settings import MovementSettings
from fgbg.core.boxes import Box
from fgbg.core.errors import option
from fgbg.tracking.observation import Observation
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


class ClutterMap:
    """A decaying spatial density of false starts, which are tracks that never moved.

    Where false starts are common, an object must travel farther before it makes an event.
    """

    def __init__(self, shape: tuple[int, ...], settings: MovementSettings) -> None:
        self._settings = settings
        self._side = math.sqrt(shape[0] * shape[1]) / settings.clutter_cells
        self._cells: dict[tuple[int, int], tuple[float, float, float, float]] = {}
        """For each cell: the number of false starts, their total area and age, and the time."""

    def add(self, false_start: Observation) -> None:
        """Count a false start in its cell and in those around it, which are more if it is large."""
        column, row = self._cell_of_observation(false_start)
        reach = max(round(self._settings.clutter_reach_sizes * false_start.size / self._side), 1)
        offsets = range(-reach, reach + 1)
        for cell in ((column + i, row + j) for i in offsets for j in offsets):
            count, area, age = self._decayed_sums(cell, false_start.time)
            sums = count + 1, area + false_start.area, age + false_start.age
            self._cells[cell] = *sums, false_start.time

    def required_travel(self, at: Observation) -> float:
        """Return how many of its sizes an object must travel from this position to count."""
        count, area, age = self._decayed_sums(self._cell_of_observation(at), at.time)
        settings = self._settings
        count = min(count, settings.clutter_ratio * min(area / at.area, age / at.age))
        return min(
            settings.min_travel_sizes + settings.clutter_sizes * count, settings.max_travel_sizes
        )

    def _cell_of_observation(self, observation: Observation) -> tuple[int, int]:
        x, y = observation.box.centre
        return int(x / self._side), int(y / self._side)

    def _decayed_sums(self, cell: tuple[int, int], time: float) -> tuple[float, float, float]:
        """Return a cell's count, total area and total age of false starts, decayed to `time`."""
        count, area, age, then = self._cells.get(cell, (0.0, 0.0, 0.0, time))
        kept = 0.5 ** (max(time - then, 0) / self._settings.clutter_half_life_seconds)
        return count * kept, area * kept, age * kept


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
