"""A mask as its connected pieces, whose cost follows the objects' size and not the frame's."""

from typing import NamedTuple

import cv2
import numpy as np


class Blob(NamedTuple):
    """Pixels of a mask that touch, by a side or a corner."""

    x: int
    y: int
    pixels: np.ndarray
    """Boolean, as large as the blob's box."""
    area: int

    @property
    def box(self) -> tuple[slice, slice]:
        """Indexes the frame."""
        rows, columns = self.pixels.shape
        return slice(self.y, self.y + rows), slice(self.x, self.x + columns)


def blobs_of(mask: np.ndarray, x: int = 0, y: int = 0) -> list[Blob]:
    """`mask` is boolean, and its top left corner lies at (x, y) in the frame."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    return [
        Blob(x + left, y + top, labels[top : top + rows, left : left + columns] == label, area)
        for label, (left, top, columns, rows, area) in enumerate(stats[1:].tolist(), 1)
    ]


def painted(blobs: list[Blob], shape: tuple[int, int]) -> np.ndarray:
    """The boolean mask that the blobs make."""
    mask = np.zeros(shape, bool)
    for blob in blobs:
        mask[blob.box] |= blob.pixels
    return mask
