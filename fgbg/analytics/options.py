"""The configuration of the object half of the pipeline."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fgbg.analytics.arenas import Arenas
from fgbg.analytics.settings import MovementSettings
from fgbg.core.boxes import Box
from fgbg.core.options import Options, Position
from fgbg.tracking.settings import TrackerSettings
from fgbg.tracking.table import corners_of


@dataclass(frozen=True)
class AnalyzerOptions:
    """The watched area, and the options that decide which movements count."""

    shape: tuple[int, ...]
    region: np.ndarray | None = None
    """The region of interest as a boolean mask, or None for the whole frame."""
    min_event: Position | None = None
    event_gap: Position = Options.event_gap
    objects: int | None = None
    """The number of animals in a closed arena, or in each of `arenas`."""
    only: tuple[str, ...] | None = None
    """The classes that count, or None for all."""
    arenas: Arenas | None = None
    time_lapse: bool = False
    """Whether the frames are far apart, whatever their times say."""
    tracker: TrackerSettings = field(default_factory=TrackerSettings)
    movement: MovementSettings = field(default_factory=MovementSettings)

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        region: np.ndarray | None,
        options: Options,
        arenas: Arenas | None = None,
    ) -> "AnalyzerOptions":
        """Select the analyzer's options from those of a run."""
        objects, classes = options.analytics.objects, options.analytics.classes
        only = classes.only if classes else None
        return cls(shape, region, options.min_event, options.event_gap, objects, only, arenas)

    def wants(self, class_name: str | None) -> bool:
        """Return whether objects of a class count."""
        return self.only is None or class_name in self.only

    @cached_property
    def area(self) -> int:
        """The number of pixels in the watched region."""
        return math.prod(self.shape) if self.region is None else int(self.region.sum())

    @cached_property
    def view(self) -> Box:
        """The box around the region. An object beyond this box has left, and is not hidden."""
        if self.region is None:
            return Box(0, 0, self.shape[1], self.shape[0])
        columns, rows = (np.flatnonzero(self.region.any(axis)).tolist() for axis in (0, 1))
        return Box(columns[0], rows[0], columns[-1] + 1, rows[-1] + 1)

    def cut_sides(self, rows: np.ndarray, is_smoothed: bool = True) -> np.ndarray:
        """Return whether each box's left, top, right and bottom reach the watched area's edge.

        If the track `is_smoothed`, a cut has also affected the boxes of the frames around it.
        """
        pad = self.movement.edge_pixels
        left, top, right, bottom = (corners_of(rows) + np.array([-pad, -pad, pad, pad])).T
        x, y = rows["centroid_x"], rows["centroid_y"]
        xs = np.column_stack([left - 1, x, right, x]).astype(int)
        ys = np.column_stack([y, top - 1, y, bottom]).astype(int)
        inside = (xs >= 0) & (xs < self.shape[1]) & (ys >= 0) & (ys < self.shape[0])
        if self.region is not None:
            inside[inside] = self.region[ys[inside], xs[inside]]
        times, span = rows["time"], (self.tracker.smoothing_seconds if is_smoothed else 0) + 1e-6
        first, stop = np.searchsorted(times, [times - span, times + span])
        cuts_before = np.cumsum(np.vstack([np.zeros(4), ~inside]), axis=0)
        return cuts_before[stop] > cuts_before[first]

    def contains(self, x: float, y: float) -> bool:
        """Return whether a point lies in the watched region."""
        inside = 0 <= x < self.shape[1] and 0 <= y < self.shape[0]
        return inside and (self.region is None or bool(self.region[int(y), int(x)]))
