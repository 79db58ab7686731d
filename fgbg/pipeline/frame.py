"""The public `Frame`: one frame with its background, foreground, mask and objects."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fgbg.core.detections import Detections
from fgbg.core.files import format_size
from fgbg.pipeline.engine import Batch


class _DetachedBatch(NamedTuple):
    """The computed parts of a pickled or copied frame, which stand in for its batch."""

    first: int
    times: list[float]
    originals: list[np.ndarray]
    backgrounds: list[np.ndarray]
    foregrounds: list[np.ndarray]
    masks: list[np.ndarray]


class Frame:
    """One frame, separated into background, foreground, mask and objects.

    Frames come from iterating over `fgbg.separate(...)`, and from `Subtractor.apply` and
    `Model.apply`. The images are in the source's pixel units. They have shape (rows, columns), or
    (rows, columns, 3) in RGB with `color=True`.

    Each image is computed when it is first read, for a batch of frames at once. A frame keeps its
    whole batch in memory, so collect the images that you need, not the frames.

    Examples
    --------
    >>> import numpy as np
    >>> import fgbg
    >>> frames = np.full((20, 48, 64), 90, np.uint8)
    >>> frames[7, 10:30, 20:40] = 220
    >>> frame = list(fgbg.separate(frames))[7]
    >>> frame.index, frame.mask.shape, round(float(frame.foreground[20, 30]))
    (7, (48, 64), 130)
    """

    def __init__(
        self,
        batch: Batch | _DetachedBatch,
        offset: int,
        detections: Detections | Callable[[], Detections],
    ) -> None:
        self._batch, self._offset, self._detections = batch, offset, detections

    def __repr__(self) -> str:
        time = "" if np.isnan(self.time) else f" at {self.time:.2f} s"
        return f"<Frame {self.index}{time}: {format_size(self.original.shape[:2])}>"

    def __reduce__(self) -> tuple[type["Frame"], tuple[_DetachedBatch, int, Detections]]:
        """Compute and pickle every part, since the source and threads cannot be pickled."""
        parts = ([image] for image in (self.original, self.background, self.foreground, self.mask))
        return Frame, (_DetachedBatch(self.index, [self.time], *parts), 0, self.detections)

    @property
    def index(self) -> int:
        """The frame's index in the source, counted from 0."""
        return self._batch.first + self._offset

    @property
    def time(self) -> float:
        """The frame's time in seconds since the source's first frame.

        After `Subtractor.apply` it is on the caller's clock, and after `Model.apply` it is NaN.
        """
        return float(self._batch.times[self._offset])

    @property
    def original(self) -> np.ndarray:
        """The input image. It is read-only, since the other images are computed from it."""
        view = self._batch.originals[self._offset].view()
        view.flags.writeable = False
        return view

    @property
    def background(self) -> np.ndarray:
        """The background image: float32, or float64 if a large offset needs the precision."""
        return self._batch.backgrounds[self._offset]

    @property
    def foreground(self) -> np.ndarray:
        """The difference `original - background`, as float32."""
        return self._batch.foregrounds[self._offset]

    @property
    def mask(self) -> np.ndarray:
        """A boolean image of shape (rows, columns) that is true on objects."""
        return self._batch.masks[self._offset]

    @property
    def detections(self) -> Detections:
        """The objects, as the arrays `xyxy`, `centroid`, `area`, `confidence` and `track`.

        From `fgbg.separate`, the track numbers are those of its `tracks`, so the first use analyses
        the whole clip. From a `Subtractor`, an object's number is 0 until it has been seen to move.
        From `Model.apply`, which follows nothing, every number is 0.
        """
        if callable(self._detections):
            self._detections = self._detections()
        return self._detections
