"""Store a mask as connected components, so that cost grows with the objects and not the frame."""

from dataclasses import dataclass

import cv2
import numpy as np

from fgbg.core.boxes import Box


@dataclass(eq=False, slots=True)
class Detection:
    """A connected component of a mask: one object, part of an object, or several objects."""

    box: Box
    x: float
    y: float
    """(x, y) is the centroid, in the frame's pixels."""
    area: float
    mask: np.ndarray
    """The mask within `box`: boolean, or subsampled colour codes after `with_appearance`."""
    step: int = 1
    """The spacing of the samples in `mask`, in pixels."""
    light: bool = False
    """Whether the detection is only a change of light, such as a shadow or a patch of sun."""
    unsure: bool = False
    """Whether the network's confidence is too low to trust the detection from a single frame."""
    contrast: float = 1.0
    """The mean absolute difference from the empty scene, in grey levels."""
    histogram: np.ndarray | None = None
    """The cached result of `appearance.histogram`."""
    identity: int | None = None
    """The index of the person's tracklet, if the detection was cut out of a crowd."""
    confidence: float = 1.0
    """From 0 to 1. From 0.5 on, the detection can be trusted from a single frame."""
    extent: Box | None = None
    """The box of the whole object, with any hidden parts, if that differs from `box`."""

    @property
    def weight(self) -> float:
        """Return area times contrast, which is far lower for a reflection or a shadow."""
        return self.area * self.contrast


def connected_components(mask: np.ndarray, x: int = 0, y: int = 0) -> list[Detection]:
    """Return the connected components of a boolean mask whose top left corner is at (x, y)."""
    pixels = mask.view(np.uint8)
    outlines, tree = cv2.findContours(pixels, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    has_several = len(outlines) > 1 and np.count_nonzero(tree[0, :, 3] < 0) > 1
    detections = []
    for index, outline in enumerate(outlines):
        if tree[0, index, 3] >= 0:  # An outline with a parent is the outline of a hole.
            continue
        left, top, columns, rows = cv2.boundingRect(outline)
        component = pixels[top : top + rows, left : left + columns].copy()
        if has_several:  # Other components may reach into the bounding box.
            inside = np.zeros_like(component)
            cv2.drawContours(
                inside, outlines, index, 1, cv2.FILLED, cv2.LINE_8, tree, 1, (-left, -top)
            )
            component &= inside
        box = Box(x + left, y + top, x + left + columns, y + top + rows)
        column_sums, row_sums = (
            cv2.reduce(component, axis, cv2.REDUCE_SUM, None, cv2.CV_32S).ravel() for axis in (0, 1)
        )
        area = float(column_sums.sum())
        centroid = (
            box.left + float(column_sums @ np.arange(columns)) / area,
            box.top + float(row_sums @ np.arange(rows)) / area,
        )
        detections.append(Detection(box, *centroid, area, component.view(bool)))
    return in_reading_order(detections)


def in_reading_order(detections: list[Detection]) -> list[Detection]:
    """Return the detections sorted from top to bottom, and then from left to right."""
    return sorted(detections, key=lambda detection: (detection.box.top, detection.box.left))


def paint_mask(detections: list[Detection], shape: tuple[int, int]) -> np.ndarray:
    """Return the union of the detections' masks as a boolean image."""
    mask = np.zeros(shape, bool)
    for detection in detections:
        mask[detection.box.slices] |= detection.mask
    return mask
