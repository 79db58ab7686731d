"""Whether two frames show the same view, judged by their edges and so in any light."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from fgbg.images import grey_thumbnail, resized

# A frame is shrunk to this many blocks (rows, columns) of BLOCK × BLOCK pixels.
GRID, BLOCK = (6, 8), 10
# A block has edges if its gradient per pixel is this share of the frame's contrast.
FAINTEST_EDGE = 0.04
# Its edges are not noise if its quarters differ by this share of that contrast.
COARSE_EDGE = 0.2
# A view with edges in fewer blocks than this share is too bare to be told from another.
LEAST_EDGES = 0.3
# Two blocks agree if their gradients have this cosine ...
AGREEMENT = 0.7
# ... and two views are one if this share of the blocks with edges agree. Objects may hide the rest.
SAME_VIEW = 0.25
# Blurring leaves noise a third of its contrast, and a real picture more than this share.
STRUCTURE = 0.6


@dataclass(frozen=True, eq=False)
class Outline:
    """Per block, the direction of its gradients as one unit vector, or zeros if it has no edges."""

    blocks: np.ndarray
    bare: bool = False
    """Most of its edges are too fine to be told from noise."""

    @classmethod
    def of(cls, pixels: np.ndarray) -> "Outline":
        rows, columns = GRID
        small = grey_thumbnail(pixels, (rows * BLOCK, columns * BLOCK)).astype(np.float32)
        contrast, smooth = (
            cv2.meanStdDev(one)[1].item() for one in (small, cv2.blur(small, (3, 3)))
        )
        if min(pixels.shape[:2]) < 2 * BLOCK or smooth <= STRUCTURE * contrast:
            return cls(np.zeros((rows * columns, 2 * BLOCK * BLOCK), np.float32))
        small /= contrast
        quarters = resized(small, (2 * rows, 2 * columns)).reshape(rows, 2, columns, 2)
        bare = bool((np.ptp(quarters, axis=(1, 3)) > COARSE_EDGE).mean() < LEAST_EDGES)
        gradients = np.stack([cv2.Sobel(small, -1, dx, 1 - dx, scale=1 / 8) for dx in (0, 1)])
        blocks = gradients.reshape(2, rows, BLOCK, columns, BLOCK).transpose(1, 3, 0, 2, 4)
        blocks = blocks.reshape(rows * columns, 2, -1)
        blocks = (blocks - blocks.mean(axis=2, keepdims=True)).reshape(rows * columns, -1)
        lengths = np.linalg.norm(blocks, axis=1, keepdims=True)
        return cls(blocks / np.where(lengths > FAINTEST_EDGE * BLOCK, lengths, np.inf), bare)

    @cached_property
    def _lengths(self) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->i", self.blocks, self.blocks))

    @cached_property
    def telling(self) -> bool:
        return bool(np.count_nonzero(self._lengths > 0.5) >= LEAST_EDGES * len(self.blocks))

    def differs_from(self, other: "Outline") -> bool:
        if not (self.telling and other.telling):
            return False
        both = (self._lengths > 0.5) & (other._lengths > 0.5)
        products = np.einsum("ij,ij->i", self.blocks, other.blocks)
        agreeing = both & (products > AGREEMENT * self._lengths * other._lengths)
        return bool(np.count_nonzero(agreeing) < SAME_VIEW * max(int(both.sum()), 1))

    def blended(self, other: "Outline", share: float) -> "Outline":
        return Outline(self.blocks + share * (other.blocks - self.blocks), other.bare)
