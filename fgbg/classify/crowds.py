"""Split blobs that hold several people, using the detector's boxes in a few key frames a second.

The boxes of the key frames are linked into one tracklet for each person. In every frame, each
tracklet's interpolated box is cut out of the mask and passed to the tracker as a detection.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from fgbg.classify.detector import Prediction
from fgbg.classify.labels import Crop, Match, vote_label
from fgbg.classify.settings import CLASSES
from fgbg.core.boxes import Box
from fgbg.segmentation.appearance import MAX_MASK_SAMPLES
from fgbg.segmentation.detections import Detection
from fgbg.tracking.association import assign


class KeyFrameSelector:
    """Selects the frames in which the detector must look for the members of a crowd.

    People whose tracks match the detector's boxes well need no key frames, because the tracker
    follows them through a crossing by itself.
    """

    def __init__(self, matches_by_track: dict[int, list[Match]]) -> None:
        self._people: set[int] = set()
        self._crowds: set[int] = set()
        self._poorly_matched: set[int] = set()
        for track, matches in matches_by_track.items():
            if vote_label(matches).class_name == CLASSES.crowd_class:
                self._people.add(track)
            if any(match.is_crowd for match in matches):
                self._crowds.add(track)
            if max(match.weight for match in matches) < CLASSES.good_match_weight:
                self._poorly_matched.add(track)
        self._next_key_time = -math.inf
        self._crowd_end_time = -math.inf

    def is_key_frame(self, track_boxes: dict[int, Box], time: float) -> bool:
        """Return whether a frame is a key frame. Call this for the frames in time order."""
        if time < self._next_key_time:
            return False
        if self._has_crowd(track_boxes):
            self._crowd_end_time = time + CLASSES.crowd_linger_seconds
        if time > self._crowd_end_time:
            return False
        # The interval is shortened because the nearest frame may come slightly early.
        self._next_key_time = time + 0.9 * CLASSES.key_frame_seconds
        return True

    def _has_crowd(self, track_boxes: dict[int, Box]) -> bool:
        if self._crowds & track_boxes.keys():
            return True
        poorly_matched = self._poorly_matched & track_boxes.keys()
        return any(
            track_boxes[person].intersection(track_boxes[other])
            for person in self._people & track_boxes.keys()
            for other in poorly_matched - {person}
        )


def key_frame_crop(boxes: list[Box], shape: tuple[int, ...]) -> Crop:
    """Return the whole frame, or the region around the boxes if they would be too small in it."""
    region = Box(0, 0, shape[1], shape[0])
    tallest = max(box.height for box in boxes)
    if tallest * math.sqrt(CLASSES.key_frame_pixels / region.area) < CLASSES.min_person_pixels:
        corners = np.rint(reduce(Box.union, boxes).padded(tallest)).clip(0, region[2:] * 2)
        region = Box(*corners.astype(int).tolist())
    return Crop(region, math.sqrt(CLASSES.key_frame_pixels / region.area))


@dataclass
class Tracklet:
    """One person's boxes in successive key frames."""

    times: list[float] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)
    parent: tuple[int, Box] | None = None
    """The id of the track that overlapped the first box most, and its box in that frame."""
    strong_count: int = 0
    """The number of boxes whose score was high enough to start a tracklet."""

    def box_at(self, time: float) -> Box:
        """Interpolate the box at a time. Beyond either end, only the centre is extrapolated."""
        after = min(max(int(np.searchsorted(self.times, time)), 1), len(self.times) - 1)
        start, stop = self.times[after - 1 : after + 1]
        earlier, later = self.boxes[after - 1 : after + 1]
        share = (time - start) / (stop - start)
        x, y = np.add(earlier.centre, share * np.subtract(later.centre, earlier.centre)).tolist()
        share = min(max(share, 0), 1)
        width = earlier.width + share * (later.width - earlier.width)
        height = earlier.height + share * (later.height - earlier.height)
        return Box.around(x, y, width, height)

    def cost(self, box: Box, time: float, track_boxes: dict[int, Box]) -> float:
        """Return the cost of extending the tracklet with a box, in squared standard deviations.

        A tracklet with a single box has no velocity. Its person may either have stayed in place or
        have moved with the parent track.
        """
        last = self.boxes[-1]
        seconds = time - self.times[-1]
        expected = complex(*last.centre)
        heights_per_second = CLASSES.walking_heights
        if len(self.times) > 1:
            first = max(len(self.times) - 4, 0)
            displacement = expected - complex(*self.boxes[first].centre)
            expected += displacement * seconds / (self.times[-1] - self.times[first])
            heights_per_second = CLASSES.drift_heights
        min_deviation = CLASSES.drift_heights * CLASSES.key_frame_seconds
        deviation = max(heights_per_second * seconds, min_deviation)
        distance = abs(complex(*box.centre) - expected)
        if len(self.times) == 1 and self.parent:
            parent_id, parent_then = self.parent
            if parent_now := track_boxes.get(parent_id):
                displacement = complex(*parent_now.centre) - complex(*parent_then.centre)
                distance = min(distance, abs(complex(*box.centre) - expected - displacement))
        position_error = distance / (deviation * last.height)
        height_error = math.log(box.height / last.height) / CLASSES.log_height_deviation
        return position_error**2 + height_error**2 + 2 * math.log(deviation / min_deviation)


def link_tracklets(
    key_frames: Iterable[tuple[float, list[Prediction], dict[int, Box]]],
) -> list[Tracklet]:
    """Link the people in the key frames into tracklets.

    Each key frame is given as its time, its predictions and its boxes by track id. As in
    ByteTrack, the strong predictions are assigned first, and a weak prediction can only extend a
    tracklet that is still unmatched.
    """
    tracklets: list[Tracklet] = []
    active: list[Tracklet] = []
    for time, predictions, track_boxes in key_frames:
        people = [each for each in predictions if each.class_name == CLASSES.crowd_class]
        strong = [person.box for person in people if person.score >= CLASSES.min_start_score]
        weak = [
            person.box
            for person in people
            if CLASSES.confident_score <= person.score < CLASSES.min_start_score
            and not any(person.box.iou(box) > CLASSES.duplicate_iou for box in strong)
        ]
        active = [each for each in active if time - each.times[-1] <= CLASSES.max_hidden_seconds]
        for box in _extend_tracklets(active, strong, time, track_boxes):
            tracklet = Tracklet([time], [box], _parent_track(box, track_boxes))
            tracklets.append(tracklet)
            active.append(tracklet)
        unmatched = []
        for tracklet in active:
            if tracklet.times[-1] == time:
                tracklet.strong_count += 1
            elif tracklet.times[-1] < time:
                unmatched.append(tracklet)
        _extend_tracklets(unmatched, weak, time, track_boxes)
    return [tracklet for tracklet in tracklets if tracklet.strong_count > 1]


def _parent_track(box: Box, track_boxes: dict[int, Box]) -> tuple[int, Box] | None:
    """Return the id and the box of the track that overlaps `box` most, if any track does."""
    overlapping = (pair for pair in track_boxes.items() if pair[1].intersection(box))
    return max(overlapping, key=lambda pair: pair[1].intersection(box), default=None)


def _extend_tracklets(
    tracklets: list[Tracklet], boxes: list[Box], time: float, track_boxes: dict[int, Box]
) -> list[Box]:
    """Assign boxes to tracklets at the lowest total cost, and return the unassigned boxes."""
    costs = [[tracklet.cost(box, time, track_boxes) for box in boxes] for tracklet in tracklets]
    assigned = assign(np.reshape(costs, (len(tracklets), len(boxes))) - CLASSES.gate_variances)
    for i, j in assigned.items():
        tracklets[i].times.append(time)
        tracklets[i].boxes.append(boxes[j])
    return [box for j, box in enumerate(boxes) if j not in assigned.values()]


class CrowdSplitter:
    """Replaces the blobs of a crowd by one detection for each person."""

    def __init__(self, tracklets: list[Tracklet], shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._upcoming = list(enumerate(tracklets))[::-1]
        self._active: list[tuple[int, Tracklet]] = []

    def __call__(self, blobs: list[Detection], time: float) -> list[Detection]:
        """Return a frame's people and its remaining blobs. Frames must come in time order."""
        people = [
            person
            for identity, box in self._boxes_at(time)
            if (person := _cut_out(box, blobs, identity))
        ]
        rest = [blob for blob in blobs if _covered_share(blob, people) < CLASSES.min_covered_share]
        return people + rest

    def _boxes_at(self, time: float) -> Iterator[tuple[int, Box]]:
        """Yield the index and the box, clipped to the frame, of each tracklet that spans `time`."""
        margin = CLASSES.key_frame_seconds / 2
        while self._upcoming and self._upcoming[-1][1].times[0] - margin <= time:
            self._active.append(self._upcoming.pop())
        self._active = [pair for pair in self._active if time <= pair[1].times[-1] + margin]
        for identity, tracklet in self._active:
            corners = np.rint(tracklet.box_at(time)).clip(0, self._shape[1::-1] * 2)
            box = Box(*corners.astype(int).tolist())
            if box.width > 0 and box.height > 0:
                yield identity, box


def _cut_out(box: Box, blobs: list[Detection], identity: int) -> Detection | None:
    """Return the blobs' pixels inside a box as a detection, or None if there are too few."""
    step = math.ceil(math.sqrt(box.area / MAX_MASK_SAMPLES))
    ys, xs = np.arange(box.top, box.bottom, step), np.arange(box.left, box.right, step)
    colours = np.zeros((len(ys), len(xs)), np.uint8)
    contrast = 1.0
    for blob in blobs:
        if not blob.box.intersection(box):
            continue
        rows = np.flatnonzero((ys >= blob.box.top) & (ys < blob.box.bottom))
        columns = np.flatnonzero((xs >= blob.box.left) & (xs < blob.box.right))
        in_blob = np.ix_(
            (ys[rows] - blob.box.top) // blob.step, (xs[columns] - blob.box.left) // blob.step
        )
        in_box = np.ix_(rows, columns)
        colours[in_box] = np.maximum(colours[in_box], blob.mask[in_blob])
        contrast = max(contrast, blob.contrast)
    rows, columns = np.nonzero(colours)
    if len(rows) < CLASSES.min_filled_share * colours.size:
        return None
    x, y = float(xs[columns].mean()), float(ys[rows].mean())
    area = len(rows) * step**2
    return Detection(box, x, y, area, colours, step, contrast=contrast, identity=identity)


def _covered_share(blob: Detection, people: list[Detection]) -> float:
    """Return the share of a blob's mask that lies inside the people's boxes."""
    uncovered = blob.mask > 0
    x, y = blob.box[:2]
    for person in people:
        if person.box.intersection(blob.box):
            corners = np.ceil(np.subtract(person.box, (x, y, x, y)).clip(0) / blob.step)
            uncovered[Box(*corners).slices] = False
    return 1 - int(np.count_nonzero(uncovered)) / max(int(np.count_nonzero(blob.mask)), 1)
