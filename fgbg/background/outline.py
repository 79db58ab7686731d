"""Whether two frames show the same view, judged by their edges and so in any light."""

from dataclasses import dataclass

import cv2
import numpy as np

from fgbg.images import resized, to_grey

# A frame is shrunk to this many blocks (rows, columns) of BLOCK × BLOCK pixels.
GRID, BLOCK = (6, 8), 10
# A block has edges if its gradient per pixel is this share of the frame's contrast.
FAINTEST_EDGE = 0.04
# A view with edges in fewer blocks than this share is too bare to be told from another.
LEAST_EDGES = 0.3
# Two blocks agree if their gradients have this cosine ...
AGREEMENT = 0.7
# ... and two views are one if this share of the blocks with edges agree. Objects may hide the rest.
SAME_VIEW = 0.25
# Blurring leaves noise a third of its contrast, and a real picture more than this share.
STRUCTURE = 0.6


@dataclass(eq=False)
class Outline:
    """Per block, the direction of its gradients as one unit vector, or zeros if it has no edges."""

    blocks: np.ndarray

    @classmethod
    def of(cls, pixels: np.ndarray) -> "Outline":
        rows, columns = GRID
        small = resized(to_grey(pixels), (rows * BLOCK, columns * BLOCK)).astype(np.float32)
        contrast, smooth = float(small.std()), cv2.blur(small, (3, 3))
        if min(pixels.shape[:2]) < 2 * BLOCK or smooth.std() <= STRUCTURE * contrast:
            return cls(np.zeros((rows * columns, 2 * BLOCK * BLOCK), np.float32))
        small /= contrast
        gradients = np.stack([cv2.Sobel(small, -1, dx, 1 - dx, scale=1 / 8) for dx in (0, 1)])
        blocks = gradients.reshape(2, rows, BLOCK, columns, BLOCK).transpose(1, 3, 0, 2, 4)
        blocks = blocks.reshape(rows * columns, 2, -1)
        blocks = (blocks - blocks.mean(axis=2, keepdims=True)).reshape(rows * columns, -1)
        lengths = np.linalg.norm(blocks, axis=1, keepdims=True)
        return cls(blocks / np.where(lengths > FAINTEST_EDGE * BLOCK, lengths, np.inf))

    @property
    def telling(self) -> bool:
        return bool(self._has_edges().mean() >= LEAST_EDGES)

    def _has_edges(self) -> np.ndarray:
        return np.linalg.norm(self.blocks, axis=1) > 0.5

    def likeness(self, other: "Outline") -> float:
        """The share of the blocks with edges in both that agree."""
        both = self._has_edges() & other._has_edges()
        ours, theirs = self.blocks[both], other.blocks[both]
        lengths = np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs, axis=1)
        agreeing = np.count_nonzero((ours * theirs).sum(axis=1) > AGREEMENT * lengths)
        return agreeing / max(len(ours), 1)

    def differs_from(self, other: "Outline") -> bool:
        return self.telling and other.telling and self.likeness(other) < SAME_VIEW

    def blend(self, other: "Outline", share: float) -> None:
        self.blocks = self.blocks + share * (other.blocks - self.blocks)
