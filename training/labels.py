"""The ground truth of a synthetic frame, and the training example that is made from it."""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.core.images import block_maximum
from fgbg.segmentation.encoding import NOISE_PLANE_RATIOS, Crop

# The classes of a pixel. The loss leaves out ignored pixels.
BACKGROUND, FOREGROUND, IGNORED = 0, 1, 2
# The pixels of the first object that has a box get this id, and later objects get higher ids.
_FIRST_ID = 3


class Example(NamedTuple):
    """The network's input for one image, and its targets."""

    luma: np.ndarray
    """The luma of the frame and of the background, with shape (2, rows, columns)."""
    cells: np.ndarray
    """The frame's Cr and Cb, the background's, and four noise planes: (rows/2, columns/2, 8)."""
    classes: np.ndarray
    """The class of each pixel."""
    boxes: np.ndarray
    """For each cell, the x and y offsets to its object's centre, and that object's width and
    height, in pixels. All four are 0 where there is no target."""


def planes_of(crop: Crop) -> tuple[np.ndarray, np.ndarray]:
    """Return the `luma` and `cells` of an example, which has a gain of 1."""
    noise = np.maximum(crop.noise, crop.noise_level / crop.gain * NOISE_PLANE_RATIOS)
    chromas = np.dstack([crop.frame_chroma, crop.background_chroma]) / crop.gain
    return np.stack([crop.frame, crop.background]) / crop.gain, np.dstack([chromas, noise])


class Labels:
    """The object that is seen at each pixel, and each object's box with its hidden parts."""

    def __init__(self, side: int) -> None:
        self.ids = np.zeros((side, side), np.uint8)
        self._boxes = np.zeros((256, 4), np.float32)
        self._next_id = _FIRST_ID

    def new_id(self, box: tuple[float, ...] | np.ndarray) -> int:
        """Return an id for an object with this (left, top, right, bottom), clipped to the image."""
        if self._next_id == len(self._boxes):
            return FOREGROUND
        self._boxes[self._next_id] = np.clip(box, 0, len(self.ids))
        self._next_id += 1
        return self._next_id - 1

    def add(self, mask: np.ndarray, body: np.ndarray | None = None) -> None:
        """Add an object in front of the others. Its box is that of `body`, or else of `mask`."""
        x, y, width, height = cv2.boundingRect((mask if body is None else body).view(np.uint8))
        self.ids[mask] = self.new_id((x, y, x + width, y + height))

    def ignore(self, mask: np.ndarray) -> None:
        """Ignore the background pixels within a mask."""
        self.ids[mask & (self.ids == BACKGROUND)] = IGNORED

    def ignore_invisible(self, visibility: np.ndarray) -> None:
        """Ignore the objects whose mean `visibility` is below 1.

        A network that is trained to find what cannot be seen learns to invent objects.
        """
        sums = np.bincount(self.ids.ravel(), visibility.ravel() - 1, len(self._boxes))
        self.ids[(sums < 0)[self.ids] & (self.ids != BACKGROUND)] = IGNORED

    def example(self, planes: tuple[np.ndarray, np.ndarray]) -> Example:
        classes = np.where(self.ids >= _FIRST_ID, np.uint8(FOREGROUND), self.ids)
        cell_ids = block_maximum(self.ids, 2)
        corners = self._boxes[cell_ids]
        sizes = corners[..., 2:] - corners[..., :2]
        y, x = np.mgrid[1 : len(classes) : 2, 1 : len(classes) : 2]
        offsets = corners[..., :2] + sizes / 2 - np.dstack([x, y])
        has_box = sizes.min(axis=2, keepdims=True) > 0
        return Example(*planes, classes, np.dstack([offsets, sizes]) * has_box)
