"""Estimates how much foreground one animal in an arena produces, and how many are visible."""

from collections import Counter, defaultdict, deque
from statistics import median

import numpy as np

from fgbg.segmentation.detections import Detection
from fgbg.tracking.settings import TRACKER

# After their first frames, the estimates are recomputed once in this many.
UPDATE_FRAMES = 50


class AnimalWeight:
    """A running estimate of one animal's weight, which is its area times its contrast.

    The estimate comes from the frames that show the most animals apart. It does not divide the
    foreground by the declared number, since some of the animals may never be visible.
    """

    def __init__(self, max_animals: int) -> None:
        self._max_animals = max_animals
        self._frame_counts = Counter[int]()
        """The number of frames that showed each number of separate animals."""
        self._weights = defaultdict[int, deque[float]](lambda: deque(maxlen=TRACKER.weight_frames))
        """The mean weight in the latest of those frames, by the number of separate animals."""
        self._totals = deque[float](maxlen=TRACKER.weight_frames)
        self.value: float | None = None
        """The estimate, or None until the network has been sure of a detection."""
        self.visible_animals = 0
        """How many animals the foreground has lately had the weight for."""

    def add(self, detections: list[Detection]) -> None:
        """Update the estimates with one frame's detections."""
        weights = np.sort([one.weight for one in detections if not one.unsure])
        if not len(weights):
            return
        weights = weights[-self._max_animals :]
        weighted_median = weights[np.searchsorted(weights.cumsum(), weights.sum() / 2)]
        animals = weights[weights > TRACKER.min_animal_weight * weighted_median]
        self._frame_counts[len(animals)] += 1
        self._weights[len(animals)].append(float(animals.mean()))
        self._totals.append(float(animals.sum()))
        frames = self._frame_counts.total()
        if frames < UPDATE_FRAMES or frames % UPDATE_FRAMES == 0:
            self.value = median(self._weights_when_most_apart())
            total = float(np.quantile(self._totals, 1 - TRACKER.apart_share))
            self.visible_animals = min(round(total / self.value), self._max_animals)

    def _weights_when_most_apart(self) -> list[float]:
        weights, frames = list[float](), 0
        for count in sorted(self._frame_counts, reverse=True):
            weights += self._weights[count]
            frames += self._frame_counts[count]
            if frames > TRACKER.apart_share * self._frame_counts.total():
                break
        return weights
