"""All that happened in a recording, from its frames' sightings."""

from collections import Counter
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from fgbg.motion.aside import Kind, SetAside
from fgbg.motion.events import Event, EventFinder, News
from fgbg.motion.paths import Paths
from fgbg.motion.sightings import Sighting
from fgbg.motion.tracker import Tracker
from fgbg.options import Position

# What is set aside is worth a warning if there is this many times as much of it as of movers.
OUTNUMBERED = 20

_NAMES: dict[Kind, tuple[str, str]] = {
    "specks": ("speck", "specks"),
    "light": ("change of light", "changes of light"),
    "in place": ("thing that stayed in place", "things that stayed in place"),
    "short": ("event under --min-event", "events under --min-event"),
}


class Setting(NamedTuple):
    shape: tuple[int, ...]
    region: np.ndarray | None
    """Where objects are looked for, or None for everywhere."""
    least: Position | None
    """The shortest event."""


class Story:
    """Give it every frame in order, then `finish`. Segments mean nothing to it."""

    def __init__(self, setting: Setting, store: BinaryIO) -> None:
        """`store` is for `Paths`."""
        self._tracker, self._paths = Tracker(setting.shape), Paths(setting.shape, store)
        self._finder = EventFinder(*setting)
        self.events: list[Event] = []

    def add(self, frame: int, time: float, sightings: list[Sighting]) -> None:
        step = self._tracker.add(time, sightings)
        self._note(self._finder.add(frame, time, step))
        self._paths.add(frame, time, step)

    def finish(self) -> None:
        self._note(self._finder.finish(self._tracker.finish()))

    def _note(self, news: list[News]) -> None:
        self.events += (one.event for one in news if one.ended)
        self._paths.moved(self._finder.movers)

    def rows(self) -> Iterator[np.ndarray]:
        return self._paths.rows()

    @property
    def set_aside(self) -> list[SetAside]:
        return self._finder.set_aside.entries()

    @property
    def warnings(self) -> list[str]:
        counts: Counter[Kind] = Counter()
        for one in self.set_aside:
            counts[one.kind] += one.count
        doubtful = counts.total() - counts["short"] * bool(self.events)
        if doubtful <= OUTNUMBERED * sum(event.objects for event in self.events):
            return []
        found = (
            "Most of what is in the masks made no event" if self.events else "No event was found"
        )
        advice = " If the frames are far apart in time, give --fps." * ("specks" in counts)
        advice += " The masks still show what changes in place." * ("in place" in counts)
        return [f"{found}. Set aside: {counted(counts)}.{advice}"]


def counted(counts: Counter[Kind]) -> str:
    """As in "12 specks, 1 change of light"."""
    return ", ".join(
        f"{count:,} {_NAMES[kind][count != 1]}" for kind, count in counts.most_common()
    )
