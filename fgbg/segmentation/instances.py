"""Divide the network's mask of a crop into objects.

Each block of foreground pixels votes for the box of the object that it shows, as in FCOS (Tian et
al., 2019). Blocks that vote for the same box are one object. The votes therefore separate objects
that touch, and unite the pieces of an object that a pole or a gap in its mask divides.
"""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.core.images import Slices, square_kernel
from fgbg.segmentation.network import BOX_STRIDE, BOX_UNIT_PIXELS, Prediction
from fgbg.segmentation.settings import INSTANCES


class Instance(NamedTuple):
    """The pixels of a crop that may belong to one object."""

    bounds: Slices
    support: np.ndarray
    """A boolean mask within `bounds`."""
    box: np.ndarray | None
    """The left, top, right and bottom of the whole object, or None if the votes do not agree."""
    quality: float
    """The predicted IoU of `box` with the true box."""
    touches_better: bool
    """Whether the pixels touch those of an instance with a higher quality."""


def find_instances(prediction: Prediction, possible: np.ndarray) -> list[Instance]:
    """Divide a uint8 mask of the pixels that may show objects into instances."""
    if not cv2.countNonZero(possible):
        return []
    support = cv2.dilate(possible, square_kernel(3))
    count, components = cv2.connectedComponents(support, ltype=cv2.CV_16U)
    block_components = _block_maximum(components * ((prediction.logits > 0) & possible))
    rows, columns = np.nonzero(block_components)
    voter_components = block_components[rows, columns]
    boxes, qualities = _decode_votes(prediction.boxes[:, rows, columns], rows, columns)
    objects, object_qualities, choices = _count_votes(boxes, qualities)

    # Objects are labelled from 1, best first. A pixel without a vote joins its component's best.
    no_object = len(objects) + 1
    best_labels = np.full(count, no_object, np.uint16)
    np.minimum.at(best_labels, voter_components[choices > 0], choices[choices > 0])
    block_labels = np.zeros_like(block_components)
    block_labels[rows, columns] = choices
    labels = _upsample_labels(block_labels, support.shape)
    labels = np.where(labels, labels, best_labels[components]) * support

    instances = []
    for label, (box, quality) in enumerate(zip(objects, object_qualities, strict=True), 1):
        reach = _reach(box)
        mask = labels[reach] == label
        if mask.any():
            support[reach][mask] = 0
            touches_better = bool((best_labels[voter_components[choices == label]] < label).any())
            instances.append(Instance(*_trim(reach, mask), box, quality, touches_better))
    _, remains, stats, _ = cv2.connectedComponentsWithStats(support)
    for label, (x, y, width, height, _) in enumerate(stats[1:].tolist(), 1):
        bounds = np.s_[y : y + height, x : x + width]
        mask = remains[bounds] == label
        if possible[bounds][mask].any():
            touches_better = bool(labels[bounds][mask].min() < no_object)
            instances.append(Instance(bounds, mask, None, 0, touches_better))
    return instances


def _reach(box: np.ndarray) -> Slices:
    """Return the pixels that may belong to an object with this box."""
    margins = INSTANCES.reach_share * (box[2:] - box[:2]) + BOX_STRIDE
    left, top = np.maximum(box[:2] - margins, 0).astype(int).tolist()
    right, bottom = np.maximum(box[2:] + margins + 1, 0).astype(int).tolist()
    return np.s_[top:bottom, left:right]


def _trim(bounds: Slices, mask: np.ndarray) -> tuple[Slices, np.ndarray]:
    """Shrink a mask and its bounds to the mask's pixels."""
    x, y, width, height = cv2.boundingRect(mask.view(np.uint8))
    top, left = bounds[0].start + y, bounds[1].start + x
    return np.s_[top : top + height, left : left + width], mask[y : y + height, x : x + width]


def _block_maximum(image: np.ndarray) -> np.ndarray:
    return cv2.dilate(image, square_kernel(BOX_STRIDE), anchor=(0, 0))[::BOX_STRIDE, ::BOX_STRIDE]


def _decode_votes(
    outputs: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the blocks' boxes with shape (4, blocks), and the predicted IoU of each."""
    sizes = BOX_UNIT_PIXELS * np.exp(outputs[2:4].clip(-3, 3.5))
    centres = (np.array([columns, rows], np.float32) + 0.5) * BOX_STRIDE + outputs[:2] * sizes
    qualities = 1 / (1 + np.exp(-outputs[4].clip(-20, 20)))
    return np.concatenate([centres - sizes / 2, centres + sizes / 2]), qualities


def _count_votes(
    boxes: np.ndarray, qualities: np.ndarray
) -> tuple[list[np.ndarray], list[float], np.ndarray]:
    """Cluster the votes greedily, from the best one down, as non-maximum suppression does.

    Returns each object's box and quality, and each vote's object. Objects are counted from 1, and
    a vote for none has 0.
    """
    padded = boxes + np.array([[-1], [-1], [1], [1]], np.float32) * INSTANCES.padding_pixels
    areas = (padded[2] - padded[0]) * (padded[3] - padded[1])
    open_qualities = qualities.copy()
    objects, object_qualities = [], []
    best_ious = np.full(len(qualities), INSTANCES.min_joining_iou, np.float32)
    choices = np.zeros(len(qualities), np.uint16)
    while (
        len(qualities)
        and open_qualities[seed := open_qualities.argmax()] > INSTANCES.min_seed_quality
    ):
        sides = np.minimum(padded[2:], padded[2:, seed, None]) - np.maximum(
            padded[:2], padded[:2, seed, None]
        )
        overlaps = np.multiply(*sides.clip(0))
        ious = overlaps / (areas + areas[seed] - overlaps)
        members = np.flatnonzero((ious > INSTANCES.same_object_iou) & (open_qualities > 0))
        open_qualities[members] = 0
        if len(members) * BOX_STRIDE**2 < INSTANCES.min_vote_share * areas[seed]:
            continue
        weights = (qualities[members] * ious[members]) ** 2
        objects.append(boxes[:, members] @ weights / weights.sum())
        object_qualities.append(float(qualities[members] @ weights / weights.sum()))
        choices[ious > best_ious] = len(objects)
        np.maximum(best_ious, ious, out=best_ious)
    return objects, object_qualities, choices


def _upsample_labels(block_labels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the label of each pixel. A block without a label takes a neighbour's."""
    filled = np.where(block_labels, block_labels, cv2.dilate(block_labels, square_kernel(3)))
    return filled.repeat(BOX_STRIDE, axis=1).repeat(BOX_STRIDE, axis=0)[: shape[0], : shape[1]]
