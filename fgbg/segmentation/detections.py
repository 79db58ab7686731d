"""The mask of one object, stored within its box so that cost grows with objects and not frames."""

from dataclasses import dataclass

import cv2
import numpy as np

from fgbg.core.boxes import Box


@dataclass(eq=False, slots=True)
class Detection:
    """The visible pixels of one object."""

    box: Box
    x: float
    y: float
    """(x, y) is the centroid, in the frame's pixels."""
    area: float
    mask: np.ndarray
    """The boolean mask within `box`."""
    confidence: float = 1.0
    """From 0 to 1. From 0.5 on, the detection can be trusted from a single frame."""
    extent: Box | None = None
    """The box of the whole object, with any hidden parts, if the network has predicted one."""

    @classmethod
    def from_mask(cls, mask: np.ndarray, left: int = 0, top: int = 0) -> "Detection":
        """Return the detection of a boolean mask whose top left corner is at (left, top)."""
        x, y, width, height = cv2.boundingRect(mask.view(np.uint8))
        mask = np.ascontiguousarray(mask[y : y + height, x : x + width])
        box = Box(left + x, top + y, left + x + width, top + y + height)
        moments = cv2.moments(mask.view(np.uint8), binaryImage=True)
        area = moments["m00"]
        return cls(
            box, box.left + moments["m10"] / area, box.top + moments["m01"] / area, area, mask
        )


def in_reading_order(detections: list[Detection]) -> list[Detection]:
    """Return the detections sorted from top to bottom, and then from left to right."""
    return sorted(detections, key=lambda detection: (detection.box.top, detection.box.left))


def paint_mask(detections: list[Detection], shape: tuple[int, int]) -> np.ndarray:
    """Return the union of the detections' masks as a boolean image."""
    mask = np.zeros(shape, bool)
    for detection in detections:
        mask[detection.box.slices] |= detection.mask
    return mask
