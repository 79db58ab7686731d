"""What was in the masks and made no event, and where."""

from dataclasses import dataclass
from typing import Literal

from fgbg.motion.sightings import Box

Kind = Literal["specks", "light", "in place", "short"]

# The most places of one kind that are kept apart. Beyond it, the nearest are merged.
PLACES = 6


@dataclass
class SetAside:
    """Things of one kind in one part of the frame."""

    kind: Kind
    count: int
    first_time: float
    last_time: float
    box: Box


class Ledger:
    def __init__(self) -> None:
        self._places: dict[Kind, list[SetAside]] = {}

    def add(self, kind: Kind, first_time: float, last_time: float, box: Box) -> None:
        places = self._places.setdefault(kind, [])
        new = SetAside(kind, 1, first_time, last_time, box)
        while places:
            reach = max(new.box.height, new.box.width) if new.count == 1 else 0
            gap, nearest = min((_gap(new.box, one.box), i) for i, one in enumerate(places))
            if gap > reach and len(places) < PLACES:
                break
            old = places.pop(nearest)
            first, last = min(old.first_time, new.first_time), max(old.last_time, new.last_time)
            new = SetAside(kind, old.count + new.count, first, last, old.box.union(new.box))
        places.append(new)

    def entries(self) -> list[SetAside]:
        """The most frequent first."""
        entries = [one for places in self._places.values() for one in places]
        return sorted(entries, key=lambda one: (-one.count, one.first_time))


def _gap(one: Box, other: Box) -> float:
    across = max(one.left - other.right, other.left - one.right, 0)
    return max(across, one.top - other.bottom, other.top - one.bottom)
