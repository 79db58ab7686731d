"""Whether footage shows a closed arena, though nobody said so, and how many animals it holds."""

from array import array
from collections import Counter
from collections.abc import Iterable
from statistics import median

import numpy as np

from fgbg.boxes import Box
from fgbg.foreground.detections import Detection
from fgbg.tracking.settings import TRACKER


class Census:
    """Where nothing comes or goes, the detections weigh the same in sum however they merge."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._inside = Box(0, 0, shape[1], shape[0]).grown(-1)
        self._totals = array("f")
        self._latest = 0j, 0.0
        """The last frame's centre of weight, and its weight."""
        self._jumps = 0
        """Frames in which one thing vanished as another appeared elsewhere."""
        self._animals: Counter[int] = Counter()
        """How many frames showed each number of like animals apart."""

    def add(self, detections: list[Detection]) -> None:
        heaviest = max((one.weight for one in detections), default=0)
        found = [one for one in detections if one.weight > TRACKER.speck_share * heaviest]
        inside = all(one.box.intersection(self._inside) == one.box.area for one in found)
        self._totals.append((total := sum(one.weight for one in found)) * inside)
        centre = sum(one.weight * complex(one.x, one.y) for one in found) / (total or 1)
        (before, weight), self._latest = self._latest, (centre, total)
        if max(total, weight) < TRACKER.steady_ratio * min(total, weight):
            size = max(one.area for one in found) ** 0.5
            self._jumps += abs(centre - before) > TRACKER.jump_sizes * size
        self._animals[sum(one.weight * TRACKER.attached_ratio > heaviest for one in found)] += 1

    def count(self, rows: Iterable[np.ndarray]) -> int | None:
        """Their number, if it is an arena and these rows of `tracks.csv` are not yet whole."""
        totals = np.array(self._totals)
        usual, ratio = np.median(totals), TRACKER.steady_ratio
        if self._jumps > TRACKER.jump_share * len(totals):
            return None
        if np.mean((usual < totals * ratio) & (totals < usual * ratio)) < TRACKER.closed_share:
            return None
        at_once, tracks = Counter[int](), set[int]()
        for chunk in rows:
            at_once.update(chunk["frame"].tolist())
            tracks.update(chunk["track"].tolist())
        count, tracked = _most(self._animals), _most(Counter(at_once.values()))
        # The pieces of one animal are apart only now and then, and the tracker then knows better.
        if median(self._animals.elements()) <= tracked:
            count = min(count, tracked)
        whole = len(tracks) == count and at_once.total() >= TRACKER.closed_share * count * len(
            totals
        )
        return count if 0 < count <= TRACKER.most_animals and not whole else None


def _most(frames: Counter[int]) -> int:
    """The highest number that is reached in more than a few frames."""
    reached = 0
    for number in sorted(frames, reverse=True):
        if (reached := reached + frames[number]) > TRACKER.apart_share * frames.total():
            return number
    return 0
