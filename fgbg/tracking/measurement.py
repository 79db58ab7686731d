"""One row of `Detections` as plain values, which are faster than arrays for a single track."""

from typing import NamedTuple

import numpy as np

from fgbg.core.boxes import Box
from fgbg.core.detections import SURE_CONFIDENCE, Detections


class Measurement(NamedTuple):
    """What one frame shows of one object."""

    box: Box
    x: float
    y: float
    """(x, y) is the centroid."""
    area: float
    confidence: float
    light: bool
    colours: np.ndarray
    row: int
    """The row of the frame's `Detections` from which the measurement comes."""
    merged: bool = False
    """Whether the values are an estimate, because other objects share the detection."""

    @property
    def sure(self) -> bool:
        """Whether the detection is confident enough to be trusted from a single frame."""
        return self.confidence >= SURE_CONFIDENCE


def measurements_of(detections: Detections) -> list[Measurement]:
    """Return one measurement for each detection."""
    columns = zip(
        map(Box._make, detections.xyxy.tolist()),
        *detections.centroid.T.tolist(),
        detections.area.tolist(),
        detections.confidence.tolist(),
        detections.light.tolist(),
        detections.colours.astype(np.float32),
        range(len(detections)),
        strict=True,
    )
    return [Measurement(*values) for values in columns]
