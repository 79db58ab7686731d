"""One separated frame, as the library gives it."""

from typing import NamedTuple

import numpy as np

from fgbg.pipeline.engine import Batch


class _Kept(NamedTuple):
    """Stands for the batch of a frame that has been pickled or copied."""

    first: int
    times: list[float]
    originals: list[np.ndarray]
    backgrounds: list[np.ndarray]
    foregrounds: list[np.ndarray]
    masks: list[np.ndarray]


class Frame:
    """One frame, taken apart. Its images are in the source's pixel units.

    They have shape (rows, columns), or (rows, columns, 3) in RGB if colour was asked for; the mask
    is always (rows, columns). A part that is never read is never worked out.
    """

    def __init__(self, batch: Batch | _Kept, place: int) -> None:
        self._batch, self._place = batch, place

    def __reduce__(self) -> tuple[type["Frame"], tuple[_Kept, int]]:
        """All its parts are worked out, since its source and its threads cannot go with it."""
        parts = ([one] for one in (self.original, self.background, self.foreground, self.mask))
        return Frame, (_Kept(self.index, [self.time], *parts), 0)

    @property
    def index(self) -> int:
        """Its number in the source, from 0."""
        return self._batch.first + self._place

    @property
    def time(self) -> float:
        """Seconds since the source's first frame."""
        return float(self._batch.times[self._place])

    @property
    def original(self) -> np.ndarray:
        """Read-only, since the other parts are worked out from it."""
        view = self._batch.originals[self._place].view()
        view.flags.writeable = False
        return view

    @property
    def background(self) -> np.ndarray:
        """float32, or float64 for values with so large an offset that they need it."""
        return self._batch.backgrounds[self._place]

    @property
    def foreground(self) -> np.ndarray:
        """float32: the original minus the background."""
        return self._batch.foregrounds[self._place]

    @property
    def mask(self) -> np.ndarray:
        """Boolean: true on objects."""
        return self._batch.masks[self._place]
