"""Whether two frames show the same view, judged by their edges and so in any light."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from fgbg.background.shake import unshifted
from fgbg.images import resized, thumbnail, to_chroma, to_grey
from fgbg.threads import cached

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
# A view is in colour if its chroma varies by this share of its contrast. It has turned to infrared
# if that has fallen to this share of what it was.
COLOURED, DRAINED = 0.03, 0.15
# A camera that shakes stays within this many of those pixels. Further, it has been moved.
SHAKE = 3.2


@dataclass(frozen=True, eq=False)
class Outline:
    """Per block, the direction of its gradients as one unit vector, or zeros if it has no edges."""

    blocks: np.ndarray
    image: np.ndarray
    """What they were taken from, in units of its contrast."""
    bare: bool = False
    """Most of its edges are too fine to be told from noise."""
    colour: float = 0.0
    """How much its chroma varies, over its contrast."""

    @classmethod
    def of(cls, pixels: np.ndarray) -> "Outline":
        rows, columns = GRID
        floats = pixels - pixels.flat[0] if pixels.dtype == float else pixels
        image = thumbnail(floats, (rows * BLOCK, columns * BLOCK)).astype(np.float32)
        small = to_grey(image)
        contrast, smooth = (
            cv2.meanStdDev(one)[1].item() for one in (small, cv2.blur(small, (3, 3)))
        )
        if min(pixels.shape[:2]) < 2 * BLOCK or smooth <= STRUCTURE * contrast:
            return cls(np.zeros((rows * columns, 2 * BLOCK * BLOCK), np.float32), small)
        colour = cv2.meanStdDev(to_chroma(image))[1].max() / contrast if image.ndim == 3 else 0.0
        small = (small - small.mean()) / contrast
        quarters = resized(small, (2 * rows, 2 * columns)).reshape(rows, 2, columns, 2)
        bare = bool((np.ptp(quarters, axis=(1, 3)) > COARSE_EDGE).mean() < LEAST_EDGES)
        return cls(_blocks(small), small, bare, colour)

    @cached
    def _lengths(self) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->i", self.blocks, self.blocks))

    @cached
    def telling(self) -> bool:
        return bool(np.count_nonzero(self._lengths > 0.5) >= LEAST_EDGES * len(self.blocks))

    def likeness(self, other: "Outline") -> float:
        """The share of the blocks with edges in both that agree, with any shake undone."""
        if (share := self._agreeing(other)) >= 2 * SAME_VIEW:
            return share
        (x, y), _ = cv2.phaseCorrelate(other.image, self.image)
        if not max(abs(x), abs(y)) <= SHAKE:
            return share
        steadied = unshifted(self.image, np.array([[1, 0, x], [0, 1, y]]))
        return max(share, replace(self, blocks=_blocks(steadied))._agreeing(other))

    def _agreeing(self, other: "Outline") -> float:
        both = (self._lengths > 0.5) & (other._lengths > 0.5)
        products = np.einsum("ij,ij->i", self.blocks, other.blocks)
        agreeing = both & (products > AGREEMENT * self._lengths * other._lengths)
        return int(agreeing.sum()) / max(int(both.sum()), 1)

    def differs_from(self, other: "Outline") -> bool:
        return self.telling and other.telling and self.likeness(other) < SAME_VIEW

    def needs_another_model(self, other: "Outline") -> bool:
        """Whether the views differ, or one is the other in infrared."""
        less, more = sorted((self.colour, other.colour))
        infrared = self.telling and other.telling and more > COLOURED and less < DRAINED * more
        return infrared or self.differs_from(other)

    def blended(self, other: "Outline", share: float) -> "Outline":
        colour = self.colour + share * (other.colour - self.colour)
        if other._agreeing(self) < SAME_VIEW:  # It was shaken, and would only blur the edges.
            return replace(self, colour=colour)
        blocks, image = (
            a + share * (b - a) for a, b in ((self.blocks, other.blocks), (self.image, other.image))
        )
        return Outline(blocks, image, other.bare, colour)


def _blocks(image: np.ndarray) -> np.ndarray:
    rows, columns = GRID
    gradients = np.stack([cv2.Sobel(image, -1, dx, 1 - dx, scale=1 / 8) for dx in (0, 1)])
    blocks = gradients.reshape(2, rows, BLOCK, columns, BLOCK).transpose(1, 3, 0, 2, 4)
    blocks = blocks.reshape(rows * columns, 2, -1)
    blocks = (blocks - blocks.mean(axis=2, keepdims=True)).reshape(rows * columns, -1)
    lengths = np.linalg.norm(blocks, axis=1, keepdims=True)
    return blocks / np.where(lengths > FAINTEST_EDGE * BLOCK, lengths, np.inf)
