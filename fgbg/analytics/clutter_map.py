"""Learn where clutter is common, so that an object there must travel farther to count."""

import math

import numpy as np

from fgbg.analytics.settings import MovementSettings
from fgbg.core.boxes import Box
from fgbg.tracking.observation import Observation


class ClutterMap:
    """A decaying spatial density of false starts, which are tracks that never moved.

    Passing objects cause false starts too, with their shadows, reflections and fragments. The
    density is therefore weighed against the traffic, or a busy street would soon count as clutter.
    """

    def __init__(self, shape: tuple[int, ...], settings: MovementSettings) -> None:
        self._settings = settings
        self._side = math.sqrt(shape[0] * shape[1]) / settings.clutter_cells
        rows, columns = (int(side / self._side) + 1 for side in shape[:2])
        self._sums = np.zeros((rows, columns, 4))
        """For each cell: the false starts' number, total area and total age, and the seconds for
        which moving objects have covered the cell."""
        self._time, self._step = math.nan, 0.0

    def advance(self, time: float) -> None:
        """Decay the map to the time of the next frame."""
        self._step = 0.0 if math.isnan(self._time) else time - self._time
        self._time = time
        self._sums *= 0.5 ** (self._step / self._settings.clutter_half_life_seconds)

    def add_false_start(self, at: Observation) -> None:
        """Count a false start in its cell and in those around it, which are more if it is large."""
        reach = max(round(self._settings.clutter_reach_sizes * at.size / self._side), 1)
        side = 2 * reach * self._side
        self._cells_in(Box.around(*at.box.centre, side, side))[..., :3] += 1, at.area, at.age

    def add_traffic(self, box: Box) -> None:
        """Record that a moving object has covered a box since the previous frame."""
        self._cells_in(box)[..., 3] += self._step

    def required_travel(self, at: Observation, confidence: float) -> float:
        """Return how many of its sizes a track of this mean confidence must travel to count."""
        settings = self._settings
        count, area, age, traffic_seconds = self._sums[self._cell_at(*at.box.centre)].tolist()
        count = min(count, settings.clutter_ratio * min(area / at.area, age / at.age))
        if confidence >= settings.min_traffic_confidence:
            count /= 1 + traffic_seconds / settings.traffic_seconds
        return min(
            settings.min_travel_sizes + settings.clutter_sizes * count, settings.max_travel_sizes
        )

    def _cell_at(self, x: float, y: float) -> tuple[int, int]:
        """Return the row and column of the cell that is nearest to a point."""
        rows, columns, _ = self._sums.shape
        row, column = int(y / self._side), int(x / self._side)
        return min(max(row, 0), rows - 1), min(max(column, 0), columns - 1)

    def _cells_in(self, box: Box) -> np.ndarray:
        """Return a view of the sums of the cells that a box touches."""
        top, left = self._cell_at(box.left, box.top)
        bottom, right = self._cell_at(box.right, box.bottom)
        return self._sums[top : bottom + 1, left : right + 1]
