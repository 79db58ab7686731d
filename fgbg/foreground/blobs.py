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
    ones = mask.view(np.uint8)
    outlines, tree = cv2.findContours(ones, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    blobs = []
    for index, outline in enumerate(outlines):
        if tree[0, index, 3] < 0:  # Else it is that of a hole.
            left, top, columns, rows = cv2.boundingRect(outline)
            pixels = np.zeros((rows, columns), np.uint8)
            cv2.drawContours(
                pixels, outlines, index, 1, cv2.FILLED, cv2.LINE_8, tree, 1, (-left, -top)
            )
            pixels &= ones[top : top + rows, left : left + columns]
            blobs.append(Blob(x + left, y + top, pixels.view(bool), cv2.countNonZero(pixels)))
    return in_reading_order(blobs)


def in_reading_order(blobs: list[Blob]) -> list[Blob]:
    return sorted(blobs, key=lambda blob: (blob.y, blob.x))


def painted(blobs: list[Blob], shape: tuple[int, int]) -> np.ndarray:
    """The boolean mask that the blobs make."""
    mask = np.zeros(shape, bool)
    for blob in blobs:
        mask[blob.box] |= blob.pixels
    return mask
