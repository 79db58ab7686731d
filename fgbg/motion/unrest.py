"""Where blobs keep coming, going or jumping about, and so must go farther to be believed."""

import math
from enum import IntEnum

from fgbg.motion.sightings import Spot

# Places are cells of a grid with this many along the frame's mean side.
CELLS = 24
# Seconds in which half of a place's false starts are forgotten.
HALF_LIFE = 30.0
# A place is restless with this many false starts.
FEW = 2.5
# It seethes with this many, if that is so many times the frame's mean. Rain falls everywhere.
MANY, TIMES_THE_MEAN = 15, 4
# But not for a blob with this many times the area of its false starts, as a boat among waves. For
# one with FAR_LARGER times their area it is calm.
LARGER, FAR_LARGER = 5, 20


class Unrest(IntEnum):
    CALM = 0
    RESTLESS = 1
    SEETHING = 2


class UnrestMap:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self._cell = math.sqrt(shape[0] * shape[1]) / CELLS
        self._places: dict[tuple[int, int] | None, tuple[float, float, float]] = {}
        """The count of false starts, their summed area, and as of when. None is the whole frame."""

    def add(self, time: float, spot: Spot) -> None:
        """A false start. It counts for the cells around it too."""
        column, row = int(spot.x / self._cell), int(spot.y / self._cell)
        for place in (None, *((column + i, row + j) for i in (-1, 0, 1) for j in (-1, 0, 1))):
            count, area = self._sums(time, place)
            self._places[place] = count + 1, area + spot.area, time

    def at(self, time: float, spot: Spot) -> Unrest:
        count, area = self._sums(time, (int(spot.x / self._cell), int(spot.y / self._cell)))
        if count > MANY and spot.area < LARGER * area / count:
            mean = 9 * self._sums(time, None)[0] / CELLS**2
            if count > TIMES_THE_MEAN * mean:
                return Unrest.SEETHING
        restless = count > FEW and spot.area < FAR_LARGER * area / count
        return Unrest.RESTLESS if restless else Unrest.CALM

    def _sums(self, time: float, place: tuple[int, int] | None) -> tuple[float, float]:
        count, area, then = self._places.get(place, (0.0, 0.0, time))
        kept = 0.5 ** ((time - then) / HALF_LIFE)
        return count * kept, area * kept
