"""One tracked object in one frame, as the stages after the tracker see it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fgbg.core.boxes import Box
from fgbg.io.clock import round_seconds
from fgbg.tracking.table import TABLE_ROW


class Observation(NamedTuple):
    frame: int
    time: float
    box: Box
    area: float
    centroid: tuple[float, float] = (0, 0)
    merged: bool = False
    """Whether other objects shared the detection."""
    age: int = 1
    """The number of frames in which the track has been seen so far."""
    size: float = 1
    """The object's size in pixels, which is the unit of its travel."""
    cut: tuple[bool, ...] = (False,) * 4
    """For each side of the box, whether the watched area's edge may hide part of the object."""
    regained: bool = False
    """Whether the object was missed in the previous analysed frame."""


def to_rows(observations: Iterable[Observation]) -> np.ndarray:
    """Return observations as an array of `TABLE_ROW`, with 0 for `track` and `moving`."""
    rows = [
        (
            frame,
            round_seconds(time),
            0,
            *box.xywh(),
            round(x, 2),
            round(y, 2),
            round(area),
            1,
            0,
            merged,
        )
        for frame, time, box, area, (x, y), merged, *_ in observations
    ]
    return np.array(rows, TABLE_ROW)
