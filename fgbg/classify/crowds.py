"""Splits blobs that hold several people, by the detector's boxes in a few frames a second.

The boxes of those key frames are linked into a walk for each person. In every frame between them,
each walk's box is cut out of the mask, and the tracker takes it as a detection.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from fgbg.classify.detector import Prediction
from fgbg.classify.labels import Crop, Match, label_of
from fgbg.classify.settings import CLASSES
from fgbg.core.boxes import Box
from fgbg.segmentation.appearance import POINTS
from fgbg.segmentation.detections import Detection
from fgbg.tracking.association import assign


class Crowding:
    """Chooses the key frames. People whose tracks fit the detector's boxes need none, since the
    tracker follows them through a crossing by itself."""

    def __init__(self, matches: dict[int, list[Match]]) -> None:
        """By track."""
        self._people, self._crowds, self._misfits = set[int](), set[int](), set[int]()
        for track, own in matches.items():
            if label_of(own).class_name == CLASSES.crowd_class:
                self._people.add(track)
            if any(one.crowd for one in own):
                self._crowds.add(track)
            if max(one.weight for one in own) < CLASSES.good_match:
                self._misfits.add(track)
        self._due = self._until = -math.inf

    def is_key(self, boxes: dict[int, Box], time: float) -> bool:
        """Give it each frame's boxes by track, in order."""
        if time < self._due:
            return False
        people, misfits = self._people & boxes.keys(), self._misfits & boxes.keys()
        pairs = ((boxes[one], boxes[other]) for one in people for other in misfits - {one})
        if self._crowds & boxes.keys() or any(one.intersection(other) for one, other in pairs):
            self._until = time + CLASSES.crowd_seconds
        if time <= self._until:
            # The nearest frame may come a little early.
            self._due = time + 0.9 * CLASSES.key_seconds
        return time <= self._until


def crowd_crop(boxes: list[Box], shape: tuple[int, ...]) -> Crop:
    """The whole frame if these boxes are tall enough to be seen in it, and else a part."""
    region = Box(0, 0, shape[1], shape[0])
    tallest = max(one.height for one in boxes)
    if tallest * math.sqrt(CLASSES.crowd_pixels / region.area) < CLASSES.person_pixels:
        around = np.rint(reduce(Box.union, boxes).grown(tallest)).clip(0, region[2:] * 2)
        region = Box(*around.astype(int).tolist())
    return Crop(region, math.sqrt(CLASSES.crowd_pixels / region.area))


@dataclass
class Walk:
    """One person's boxes in the key frames."""

    times: list[float] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)
    held_by: tuple[int, Box] | None = None
    """The track that covered most of its first box, with that track's box then."""
    best_boxes: int = 0
    """How many of them would have begun a walk."""

    def at(self, time: float) -> Box:
        """Between two boxes, or beyond the first or last at the velocity that it has there."""
        after = min(max(int(np.searchsorted(self.times, time)), 1), len(self.times) - 1)
        start, stop = self.times[after - 1 : after + 1]
        one, other = self.boxes[after - 1 : after + 1]
        share = (time - start) / (stop - start)
        x, y = np.add(one.centre, share * np.subtract(other.centre, one.centre)).tolist()
        share = min(max(share, 0), 1)
        width = one.width + share * (other.width - one.width)
        return Box.around(x, y, width, one.height + share * (other.height - one.height))

    def misfit(self, box: Box, time: float, tracks: dict[int, Box]) -> float:
        """In variances. Until it has a velocity, it may stay or go with the track that held it."""
        last, seconds = self.boxes[-1], time - self.times[-1]
        expected, heights = complex(*last.centre), CLASSES.walking_heights
        if (first := max(len(self.times) - 4, 0)) < len(self.times) - 1:
            way = expected - complex(*self.boxes[first].centre)
            expected += way * seconds / (self.times[-1] - self.times[first])
            heights = CLASSES.straying_heights
        least = CLASSES.straying_heights * CLASSES.key_seconds
        deviation = max(heights * seconds, least)
        miss = abs(complex(*box.centre) - expected)
        if len(self.times) == 1 and self.held_by and (now := tracks.get(self.held_by[0])):
            way = complex(*now.centre) - complex(*self.held_by[1].centre)
            miss = min(miss, abs(complex(*box.centre) - expected - way))
        place = miss / (deviation * last.height)
        height = math.log(box.height / last.height) / CLASSES.height_log
        return place**2 + height**2 + 2 * math.log(deviation / least)


def linked(keys: Iterable[tuple[float, list[Prediction], dict[int, Box]]]) -> list[Walk]:
    """From each key frame's time, predictions and boxes by track. As in ByteTrack, the best
    predictions are assigned first, and a lesser one may only carry on a walk that is left."""
    walks, current = list[Walk](), list[Walk]()
    for time, predictions, tracks in keys:
        people = [one for one in predictions if one.class_name == CLASSES.crowd_class]
        best = [one.box for one in people if one.score >= CLASSES.starting_score]
        lesser = [
            one.box
            for one in people
            if CLASSES.sure_score <= one.score < CLASSES.starting_score
            and not any(one.box.iou(box) > CLASSES.duplicate_share for box in best)
        ]
        current = [one for one in current if time - one.times[-1] <= CLASSES.hidden_seconds]
        new = [
            Walk([time], [box], _holder(box, tracks))
            for box in _extend(current, best, time, tracks)
        ]
        for walk in (one for one in current + new if one.times[-1] == time):
            walk.best_boxes += 1
        _extend([one for one in current if one.times[-1] < time], lesser, time, tracks)
        walks += new
        current += new
    return [walk for walk in walks if walk.best_boxes > 1]


def _holder(box: Box, tracks: dict[int, Box]) -> tuple[int, Box] | None:
    touching = (pair for pair in tracks.items() if pair[1].intersection(box))
    return max(touching, key=lambda pair: pair[1].intersection(box), default=None)


def _extend(walks: list[Walk], boxes: list[Box], time: float, tracks: dict[int, Box]) -> list[Box]:
    """Gives the boxes that no walk takes."""
    costs = np.array([[walk.misfit(box, time, tracks) for box in boxes] for walk in walks])
    assigned = assign(costs.reshape(len(walks), len(boxes)) - CLASSES.gate_variances)
    for i, j in assigned.items():
        walks[i].times.append(time)
        walks[i].boxes.append(boxes[j])
    return [box for j, box in enumerate(boxes) if j not in assigned.values()]


class Splitter:
    """Give it the frames in order."""

    def __init__(self, walks: list[Walk], shape: tuple[int, ...]) -> None:
        self._coming, self._shape = list(enumerate(walks))[::-1], shape
        self._current: list[tuple[int, Walk]] = []

    def __call__(self, blobs: list[Detection], time: float) -> list[Detection]:
        people = [
            person
            for identity, box in self._boxes(time)
            if (person := _cut_out(box, blobs, identity))
        ]
        return people + [one for one in blobs if _covered(one, people) < CLASSES.covered_share]

    def _boxes(self, time: float) -> Iterator[tuple[int, Box]]:
        beyond = CLASSES.key_seconds / 2
        while self._coming and self._coming[-1][1].times[0] - beyond <= time:
            self._current.append(self._coming.pop())
        self._current = [one for one in self._current if time <= one[1].times[-1] + beyond]
        for identity, walk in self._current:
            corners = np.rint(walk.at(time)).clip(0, self._shape[1::-1] * 2)
            if min((box := Box(*corners.astype(int).tolist())).width, box.height) > 0:
                yield identity, box


def _cut_out(box: Box, blobs: list[Detection], identity: int) -> Detection | None:
    """What the blobs have in this box, unless that is too little."""
    step = math.ceil(math.sqrt(box.area / POINTS))
    ys, xs = np.arange(box.top, box.bottom, step), np.arange(box.left, box.right, step)
    colours, contrast = np.zeros((len(ys), len(xs)), np.uint8), 1.0
    for blob in (one for one in blobs if one.box.intersection(box)):
        rows = np.flatnonzero((ys >= blob.box.top) & (ys < blob.box.bottom))
        columns = np.flatnonzero((xs >= blob.box.left) & (xs < blob.box.right))
        own = (ys[rows] - blob.box.top) // blob.step, (xs[columns] - blob.box.left) // blob.step
        part = np.ix_(rows, columns)
        colours[part] = np.maximum(colours[part], blob.mask[np.ix_(*own)])
        contrast = max(contrast, blob.contrast)
    rows, columns = np.nonzero(colours)
    if len(rows) < CLASSES.filled_share * colours.size:
        return None
    place = float(xs[columns].mean()), float(ys[rows].mean()), len(rows) * step**2
    return Detection(box, *place, colours, step, contrast=contrast, identity=identity)


def _covered(blob: Detection, people: list[Detection]) -> float:
    """The share of it that lies in their boxes."""
    left, (x, y) = blob.mask > 0, blob.box[:2]
    for box in (one.box for one in people if one.box.intersection(blob.box)):
        ends = np.ceil(np.subtract(box, (x, y, x, y)).clip(0) / blob.step)
        left[Box(*ends).slices] = False
    return 1 - int(np.count_nonzero(left)) / max(int(np.count_nonzero(blob.mask)), 1)
