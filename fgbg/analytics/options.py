"""The configuration of the object half of the pipeline."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fgbg.analytics.settings import MovementSettings
from fgbg.core.boxes import Box
from fgbg.core.options import Options, Position, parse_event_gap
from fgbg.tracking.settings import TrackerSettings


@dataclass(frozen=True)
class AnalyzerOptions:
    """The watched area, and the options that decide which movements count."""

    shape: tuple[int, ...]
    region: np.ndarray | None = None
    """The region of interest as a boolean mask, or None for the whole frame."""
    min_event: Position | None = None
    event_gap: Position = field(default_factory=parse_event_gap)
    objects: int | None = None
    """The number of animals, in a closed arena."""
    only: tuple[str, ...] | None = None
    """The classes that count, or None for all."""
    time_lapse: bool = False
    """Whether the frames are far apart, whatever their times say."""
    tracker: TrackerSettings = field(default_factory=TrackerSettings)
    movement: MovementSettings = field(default_factory=MovementSettings)

    @classmethod
    def of(
        cls, shape: tuple[int, ...], region: np.ndarray | None, options: Options
    ) -> "AnalyzerOptions":
        objects, classes = options.analytics.objects, options.analytics.classes
        only = classes.only if classes else None
        return cls(shape, region, options.min_event, options.event_gap, objects, only)

    def wants(self, class_name: str | None) -> bool:
        """Return whether objects of a class count."""
        return self.only is None or class_name in self.only

    @cached_property
    def area(self) -> int:
        return math.prod(self.shape) if self.region is None else int(self.region.sum())

    @cached_property
    def view(self) -> Box:
        """The box around the region. An object beyond this box has left, and is not hidden."""
        if self.region is None:
            return Box(0, 0, self.shape[1], self.shape[0])
        columns, rows = (np.flatnonzero(self.region.any(axis)).tolist() for axis in (0, 1))
        return Box(columns[0], rows[0], columns[-1] + 1, rows[-1] + 1)

    def contains(self, x: float, y: float) -> bool:
        inside = 0 <= x < self.shape[1] and 0 <= y < self.shape[0]
        return inside and (self.region is None or bool(self.region[int(y), int(x)]))
