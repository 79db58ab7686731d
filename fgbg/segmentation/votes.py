"""Turn the boxes that the network predicts for the blocks of a crop into one box for each object.

Each block of foreground pixels votes for the box of the object that it shows, as in FCOS (Tian et
al., 2019). Blocks that vote for the same box are one object. The votes therefore separate objects
that touch, and unite the pieces of an object that a pole or a gap in its mask divides.
"""

import math
from typing import NamedTuple

import numpy as np

from fgbg.core.compiler import compiled
from fgbg.segmentation.network import BOX_STRIDE, BOX_UNIT_PIXELS
from fgbg.segmentation.settings import DetectorSettings

# A box smaller than this many pixels seldom has a high IoU, so its predicted error is discounted in
# proportion to its size.
TINY_PIXELS = 10


class Tally(NamedTuple):
    """The objects that the blocks voted for, from the best one down."""

    boxes: np.ndarray
    """Each object's left, top, right and bottom in the crop's pixels."""
    qualities: np.ndarray
    """The predicted IoU of each box with the true box."""
    choices: np.ndarray
    """Each block's object, counted from 1. A block that voted for none has 0."""


def count_votes(outputs: np.ndarray, is_voter: np.ndarray, settings: DetectorSettings) -> Tally:
    """Cluster the votes in `Prediction.boxes` greedily, as non-maximum suppression does."""
    # `np.nonzero` gives arrays of two layouts, for each of which Numba would compile `_decode`.
    rows, columns = np.divmod(np.flatnonzero(is_voter), is_voter.shape[1])
    votes, qualities = _decode(outputs[rows, columns], rows, columns)
    objects, voters_choices = _cluster(
        votes,
        qualities,
        float(settings.padding_pixels),
        settings.min_seed_quality,
        settings.same_object_iou,
        settings.min_joining_iou,
        settings.min_vote_share / BOX_STRIDE**2,
    )
    choices = np.zeros(is_voter.shape, np.int32)
    choices[rows, columns] = voters_choices
    return Tally(objects[:, :4], objects[:, 4], choices)


@compiled
def _decode(
    outputs: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the votes' boxes with shape (4, votes), and the predicted IoU of each."""
    votes, qualities = np.empty((4, len(rows)), np.float32), np.empty(len(rows), np.float32)
    for index in range(len(rows)):
        output = outputs[index]
        width = BOX_UNIT_PIXELS * math.exp(min(max(output[2], -3.0), 3.5))
        height = BOX_UNIT_PIXELS * math.exp(min(max(output[3], -3.0), 3.5))
        left = (columns[index] + 0.5) * BOX_STRIDE + (output[0] - 0.5) * width
        top = (rows[index] + 0.5) * BOX_STRIDE + (output[1] - 0.5) * height
        votes[0, index], votes[2, index] = left, left + width
        votes[1, index], votes[3, index] = top, top + height
        error = 1 / (1 + math.exp(output[4]))
        qualities[index] = 1 - error * min(math.sqrt(width * height) / TINY_PIXELS, 1.0)
    return votes, qualities


@compiled
def _cluster(
    votes: np.ndarray,
    qualities: np.ndarray,
    padding: float,
    min_seed_quality: float,
    same_object_iou: float,
    min_joining_iou: float,
    min_votes_per_pixel: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a row with each object's box and quality, and each vote's object."""
    total, count = len(qualities), 0
    objects, choices = np.zeros((total, 5), np.float64), np.zeros(total, np.int32)
    is_taken, best_ious = np.zeros(total, np.int32), np.zeros(total, np.float64)
    while True:
        seed, seed_quality = -1, min_seed_quality
        for index in range(total):
            if qualities[index] > seed_quality and not is_taken[index]:
                seed, seed_quality = index, qualities[index]
        if seed < 0:
            return objects[:count], choices
        ious, area = _ious(votes, seed, padding)
        sums, members, total_weight = np.zeros(5, np.float64), 0, 0.0
        for index in range(total):
            if ious[index] > same_object_iou and not is_taken[index]:
                is_taken[index], members = 1, members + 1
                weight = (qualities[index] * ious[index]) ** 2
                for edge in range(4):
                    sums[edge] += weight * votes[edge, index]
                sums[4] += weight * qualities[index]
                total_weight += weight
        if members < min_votes_per_pixel * area:
            continue
        for column in range(5):
            objects[count, column] = sums[column] / total_weight
        count += 1
        for index in range(total):
            if ious[index] > max(best_ious[index], min_joining_iou):
                choices[index], best_ious[index] = count, ious[index]


@compiled
def _ious(votes: np.ndarray, seed: int, padding: float) -> tuple[np.ndarray, float]:
    """Return each padded box's IoU with the seed's, and the area of the seed's."""
    left, top, right, bottom = votes[0], votes[1], votes[2], votes[3]
    extra, ious = np.float32(2 * padding), np.empty(len(left), np.float32)
    seed_area = (right[seed] - left[seed] + extra) * (bottom[seed] - top[seed] + extra)
    for index in range(len(left)):
        width = min(right[index], right[seed]) - max(left[index], left[seed]) + extra
        height = min(bottom[index], bottom[seed]) - max(top[index], top[seed]) + extra
        overlap = max(width, np.float32(0)) * max(height, np.float32(0))
        area = (right[index] - left[index] + extra) * (bottom[index] - top[index] + extra)
        ious[index] = overlap / (area + seed_area - overlap)
    return ious, seed_area
