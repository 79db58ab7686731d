"""A mask as its connected pieces, whose cost follows the objects' size and not the frame's."""

from dataclasses import dataclass

import cv2
import numpy as np

from fgbg.core.boxes import Box


@dataclass(eq=False, slots=True)
class Detection:
    """Pixels of a mask that touch. They may be one object, a piece of one, or several."""

    box: Box
    x: float
    y: float
    """With x, the centroid."""
    area: float
    mask: np.ndarray
    """It covers the box, and is nonzero on the object. See `with_appearance`."""
    step: int = 1
    """Pixels from one value of `mask` to the next."""
    light: bool = False
    """Whether the scene shows through it, as through a shadow or a patch of sun."""
    unsure: bool = False
    """Whether the network was too unsure of it for one sighting to be believed."""
    contrast: float = 1.0
    """Its mean difference from the empty scene, in grey levels."""
    histogram: np.ndarray | None = None
    """Of its colours, once it has been worked out."""
    identity: int | None = None
    """If a pretrained detector has found it to be one whole person, that person's number."""

    @property
    def weight(self) -> float:
        """A mirror image or a shadow has an object's area, and far less than its weight."""
        return self.area * self.contrast


def detections_in(mask: np.ndarray, x: int = 0, y: int = 0) -> list[Detection]:
    """`mask` is boolean, and its top left corner lies at (x, y) in the frame."""
    ones = mask.view(np.uint8)
    outlines, tree = cv2.findContours(ones, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    found, several = [], len(outlines) > 1 and np.count_nonzero(tree[0, :, 3] < 0) > 1
    for index, outline in enumerate(outlines):
        if tree[0, index, 3] >= 0:  # It is the outline of a hole.
            continue
        left, top, columns, rows = cv2.boundingRect(outline)
        own = ones[top : top + rows, left : left + columns].copy()
        if several:
            inside = np.zeros_like(own)
            cv2.drawContours(
                inside, outlines, index, 1, cv2.FILLED, cv2.LINE_8, tree, 1, (-left, -top)
            )
            own &= inside
        box = Box(x + left, y + top, x + left + columns, y + top + rows)
        across, down = (
            cv2.reduce(own, axis, cv2.REDUCE_SUM, None, cv2.CV_32S).ravel() for axis in (0, 1)
        )
        area = float(across.sum())
        centroid = (
            box.left + float(across @ np.arange(columns)) / area,
            box.top + float(down @ np.arange(rows)) / area,
        )
        found.append(Detection(box, *centroid, area, own.view(bool)))
    return in_reading_order(found)


def in_reading_order(detections: list[Detection]) -> list[Detection]:
    return sorted(detections, key=lambda one: (one.box.top, one.box.left))


def painted(detections: list[Detection], shape: tuple[int, int]) -> np.ndarray:
    """The boolean mask that the detections make."""
    mask = np.zeros(shape, bool)
    for one in detections:
        mask[one.box.slices] |= one.mask
    return mask
