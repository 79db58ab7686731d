"""One frame's detections as columns. They are all that the object half of the pipeline sees."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

# A detection with at least this confidence can be trusted from a single frame.
SURE_CONFIDENCE = 0.5
# The length of a colour descriptor: 81 colours for the upper half, and 81 for the lower.
COLOUR_BINS = 162
# The NumPy record type of one stored detection. Its fields are those of `Detections`, in the same
# order.
RECORD = np.dtype(
    [
        ("xyxy", "<f4", (4,)),
        ("centroid", "<f8", (2,)),
        ("area", "<f8"),
        ("confidence", "<f4"),
        ("track", "<i4"),
        ("covariance", "<f4", (2, 2)),
        ("colours", "<f2", (COLOUR_BINS,)),
        ("contrast", "<f4"),
        ("light", "?"),
    ]
)


@dataclass(frozen=True, eq=False)
class Detections:
    """The objects in one frame. Each attribute is an array with one row for each object.

    `len(detections)` is the number of objects. Indexing with a boolean mask, an array of indices
    or a slice selects some of them.

    Attributes
    ----------
    xyxy : ndarray of shape (n, 4)
        The left, top, right and bottom of each box, in pixels. Right and bottom are exclusive.
    centroid : ndarray of shape (n, 2)
        The mean x and y of each object's pixels.
    area : ndarray of shape (n,)
        The number of those pixels.
    confidence : ndarray of shape (n,)
        From 0 to 1. From 0.5 on, a detection can be trusted from a single frame.
    track : ndarray of shape (n,)
        The number of each object's track, or 0 until it is confirmed as a moving object.
    """

    xyxy: np.ndarray
    centroid: np.ndarray
    area: np.ndarray
    confidence: np.ndarray
    track: np.ndarray
    covariance: np.ndarray = field(repr=False)
    """The covariance of the x and y of each object's pixels, which gives its orientation."""
    colours: np.ndarray = field(repr=False)
    """The square root of a colour histogram. The dot product of two is their similarity."""
    contrast: np.ndarray = field(repr=False)
    """The mean absolute difference from the empty scene, in grey levels."""
    light: np.ndarray = field(repr=False)
    """Whether the detection is only a change of light, such as a shadow or a patch of sun."""

    @classmethod
    def from_records(cls, records: np.ndarray | Sequence[tuple[Any, ...]] = ()) -> "Detections":
        """Build detections from an array of `RECORD`, or from tuples of its fields."""
        array = records if isinstance(records, np.ndarray) else np.array(list(records), RECORD)
        return cls(*(array[column.name] for column in fields(cls)))

    def to_records(self) -> np.ndarray:
        """Return the detections as an array of `RECORD`."""
        records = np.empty(len(self), RECORD)
        for column in fields(self):
            records[column.name] = getattr(self, column.name)
        return records

    def __len__(self) -> int:
        return len(self.area)

    def __getitem__(self, selection: np.ndarray | slice | list[int]) -> "Detections":
        return Detections(*(getattr(self, column.name)[selection] for column in fields(self)))

    @property
    def sure(self) -> np.ndarray:
        """A boolean mask of the detections that can be trusted from a single frame."""
        return self.confidence >= SURE_CONFIDENCE


class FrameDetections(NamedTuple):
    """One analysed frame's detections, time and number."""

    detections: Detections
    time: float
    frame: int
