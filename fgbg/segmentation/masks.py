"""The mask of one object, stored within its box so that cost grows with objects and not frames."""

from dataclasses import dataclass
from functools import reduce

import cv2
import numpy as np

from fgbg.core.boxes import Box


@dataclass(eq=False, slots=True)
class ObjectMask:
    """The visible pixels of one object."""

    box: Box
    mask: np.ndarray
    """The boolean mask within `box`."""
    confidence: float = 1.0
    """From 0 to 1. From 0.5 on, the object can be trusted from a single frame."""
    extent: Box | None = None
    """The box of the whole object, with any hidden parts, if the network has predicted one."""

    @classmethod
    def trimmed(cls, mask: np.ndarray, left: float = 0, top: float = 0) -> "ObjectMask":
        """Return the object in a boolean mask whose top left corner is at (left, top)."""
        x, y, width, height = cv2.boundingRect(mask.view(np.uint8))
        box = Box(left + x, top + y, left + x + width, top + y + height)
        return cls(box, np.ascontiguousarray(mask[y : y + height, x : x + width]))

    @property
    def area(self) -> int:
        return int(np.count_nonzero(self.mask))


def in_reading_order(objects: list[ObjectMask]) -> list[ObjectMask]:
    """Return the objects sorted from top to bottom, and then from left to right."""
    return sorted(objects, key=lambda each: (each.box.top, each.box.left))


def merge_touching(objects: list[ObjectMask], shape: tuple[int, ...]) -> list[ObjectMask]:
    """Return the connected components of the objects, each with the best confidence within it."""
    if not objects:
        return []
    hull = reduce(Box.union, (each.box for each in objects))
    mask = paint_mask(objects, shape)[hull.slices].astype(np.uint8)
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask)
    confidences = np.zeros(len(stats))
    for each in objects:
        inside = labels[Box(*np.subtract(each.box, hull[:2] * 2)).slices][each.mask]
        confidences[inside] = np.maximum(confidences[inside], each.confidence)
    merged = []
    for label, (x, y, width, height, _) in enumerate(stats[1:].tolist(), 1):
        box = Box(hull.left + x, hull.top + y, hull.left + x + width, hull.top + y + height)
        component = labels[y : y + height, x : x + width] == label
        merged.append(ObjectMask(box, component, float(confidences[label])))
    return merged


def paint_mask(objects: list[ObjectMask], shape: tuple[int, ...]) -> np.ndarray:
    """Return the union of the objects' masks as a boolean image."""
    mask = np.zeros(shape, bool)
    for each in objects:
        mask[each.box.slices] |= each.mask
    return mask
