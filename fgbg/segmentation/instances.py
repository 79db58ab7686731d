"""Divide the blocks of a crop among the objects that they voted for."""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.core.boxes import Box
from fgbg.core.compiler import compiled
from fgbg.core.images import Slices
from fgbg.segmentation.network import BOX_STRIDE
from fgbg.segmentation.settings import DetectorSettings
from fgbg.segmentation.votes import count_votes

# The record type of the statistics that `_measure` gathers over the blocks of one instance.
_MEASURES = np.dtype(
    [
        *((edge, np.int64) for edge in ("top", "bottom", "left", "right")),
        ("peak_logit", np.float64),
        ("is_used", np.bool_),
        ("touches_better", np.bool_),
        ("unclaimed_majority", np.int64),
    ]
)


class Instance(NamedTuple):
    """The blocks of a crop that may belong to one object."""

    blocks: Slices
    support: np.ndarray
    """A boolean mask within `blocks`."""
    peak_logit: float
    box: Box | None
    """The box of the whole object in the crop's pixels, or None if the votes do not agree."""
    quality: float
    """The predicted IoU of `box` with the true box."""
    touches_better: bool
    """Whether the blocks touch an instance with a higher quality, or a claimed block."""


def find_instances(
    peaks: np.ndarray,
    outputs: np.ndarray,
    possible: np.ndarray,
    claimed: np.ndarray,
    settings: DetectorSettings,
) -> list[Instance]:
    """Divide the `possible` blocks into instances, without those that are mostly `claimed`.

    Each array has an entry for each block. `peaks` holds the highest logits, and `outputs` is
    `Prediction.boxes`.
    """
    count, components = cv2.connectedComponents(possible.view(np.uint8))
    boxes, qualities, choices = count_votes(outputs, possible & (peaks > 0), settings)
    best = np.full(count, len(boxes) + 1, np.int32)
    labels = _spread_labels(choices, components, best, boxes.copy(), settings.reach_share)

    # Possible foreground blocks that no object's box claims form further instances, which have no
    # predicted box.
    is_stray = possible & (labels == 0)
    stray_count, strays = cv2.connectedComponents(is_stray.view(np.uint8))
    np.add(strays, len(boxes), out=labels, where=is_stray)

    measures = np.zeros(len(boxes) + stray_count, _MEASURES)
    _measure(labels, peaks, claimed, components, best, len(boxes), measures)
    objects = [
        (Box(*box), each) for box, each in zip(boxes.tolist(), qualities.tolist(), strict=True)
    ]
    instances = []
    for label, (top, bottom, left, right, peak, _, touches, majority) in enumerate(
        measures.tolist()
    ):
        if majority > 0:
            blocks = slice(top, bottom + 1), slice(left, right + 1)
            box, quality = objects[label - 1] if label <= len(objects) else (None, 0.0)
            instances.append(Instance(blocks, labels[blocks] == label, peak, box, quality, touches))
    return instances


@compiled
def _spread_labels(
    choices: np.ndarray, components: np.ndarray, best: np.ndarray, boxes: np.ndarray, reach: float
) -> np.ndarray:
    """Return each block's object or 0, and lower `best` to the best object in each component.

    A block without a vote takes a neighbour's object, or else the best in its connected component.
    It keeps that object only within `reach` times the sides of the object's box.
    """
    rows, columns = choices.shape
    for row in range(rows):
        for column in range(columns):
            if 0 < choices[row, column] < best[components[row, column]]:
                best[components[row, column]] = choices[row, column]
    labels = np.zeros((rows, columns), np.int32)
    for row in range(rows):
        for column in range(columns):
            if not components[row, column]:
                continue
            label = choices[row, column]
            if label == 0:
                for y in range(max(row - 1, 0), min(row + 2, rows)):
                    for x in range(max(column - 1, 0), min(column + 2, columns)):
                        label = max(label, choices[y, x])
            if label == 0:
                label = best[components[row, column]]
            if label <= len(boxes):
                box = boxes[label - 1]
                if _is_near(column, box[0], box[2], reach) and _is_near(row, box[1], box[3], reach):
                    labels[row, column] = label
    return labels


@compiled
def _is_near(block: int, start: float, stop: float, reach: float) -> bool:
    margin = reach * (stop - start) + BOX_STRIDE
    return start - margin < (block + 0.5) * BOX_STRIDE < stop + margin


@compiled
def _measure(
    labels: np.ndarray,
    peaks: np.ndarray,
    claimed: np.ndarray,
    components: np.ndarray,
    best: np.ndarray,
    object_count: int,
    measures: np.ndarray,
) -> None:
    """Fill in each label's `_MEASURES`. If a label has foreground blocks, only those are judged."""
    rows, columns = labels.shape
    for row in range(rows):
        for column in range(columns):
            if not labels[row, column]:
                continue
            each, peak = measures[labels[row, column]], peaks[row, column]
            if not each.is_used:
                each.is_used, each.top, each.left, each.peak_logit = True, row, column, peak
            each.left, each.right = min(each.left, column), max(each.right, column)
            each.bottom, each.peak_logit = row, max(each.peak_logit, peak)
    for row in range(rows):
        for column in range(columns):
            label = labels[row, column]
            each = measures[label]
            if label > 0 and (peaks[row, column] > 0 or each.peak_logit <= 0):
                each.unclaimed_majority += -1 if claimed[row, column] else 1
                has_better = best[components[row, column]] < min(label, object_count + 1)
                each.touches_better |= has_better or claimed[row, column]
