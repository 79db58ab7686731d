"""Whether two frames show the same view, judged by their edges and so in any light."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from fgbg.background.camera_motion import unshifted
from fgbg.background.settings import SHOTS
from fgbg.core.images import resized, thumbnail, to_chroma, to_grey
from fgbg.core.threads import cached

# A frame is shrunk to this many blocks (rows, columns) of BLOCK × BLOCK pixels.
GRID, BLOCK = (6, 8), 10


@dataclass(frozen=True, eq=False)
class Signature:
    """Per block, the direction of its gradients as one unit vector, or zeros if it has no edges."""

    blocks: np.ndarray
    image: np.ndarray
    """What they were taken from, in units of its contrast."""
    bare: bool = False
    """Most of its edges are too fine to be told from noise."""
    colour: float = 0.0
    """How much its chroma varies, over its contrast."""

    @classmethod
    def of(cls, pixels: np.ndarray) -> "Signature":
        rows, columns = GRID
        floats = pixels - pixels.flat[0] if pixels.dtype == float else pixels
        image = thumbnail(floats, (rows * BLOCK, columns * BLOCK)).astype(np.float32)
        small = to_grey(image)
        contrast = cv2.meanStdDev(small)[1].item()
        smooth = cv2.meanStdDev(cv2.blur(small, (3, 3)))[1].item()
        if min(pixels.shape[:2]) < 2 * BLOCK or smooth <= SHOTS.min_structure_share * contrast:
            return cls(np.zeros((rows * columns, 2 * BLOCK * BLOCK), np.float32), small)
        colour = _colour(image) / contrast if image.ndim == 3 else 0.0
        small = (small - small.mean()) / contrast
        quarters = resized(small, (2 * rows, 2 * columns)).reshape(rows, 2, columns, 2)
        coarse = np.ptp(quarters, axis=(1, 3)) > SHOTS.coarse_edge_share
        return cls(_blocks(small), small, bool(coarse.mean() < SHOTS.min_edge_blocks_share), colour)

    @cached
    def _lengths(self) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->i", self.blocks, self.blocks))

    @cached
    def distinctive(self) -> bool:
        return bool(np.mean(self._lengths > 0.5) >= SHOTS.min_edge_blocks_share)

    def likeness(self, other: "Signature") -> float:
        """The share of the blocks with edges in both that agree, with any shake undone."""
        if (share := self._agreeing(other)) >= 2 * SHOTS.same_view_share:
            return share
        (x, y), _ = cv2.phaseCorrelate(other.image, self.image)
        if not max(abs(x), abs(y)) <= SHOTS.max_shake_pixels:
            return share
        steadied = unshifted(self.image, np.array([[1, 0, x], [0, 1, y]]))
        return max(share, replace(self, blocks=_blocks(steadied))._agreeing(other))

    def has_stirred(self, earlier: "Signature") -> bool:
        """Whether much of the picture has changed while the camera has stayed where it was."""
        if self._agreeing(earlier) > SHOTS.moving_content_share:
            return False
        (x, y), _ = cv2.phaseCorrelate(earlier.image, self.image)
        return bool(max(abs(x), abs(y)) < SHOTS.stationary_pixels)

    def seen_share(self, others: list["Signature"]) -> float:
        """The share of all the blocks in which more than a few of the others agree with it."""
        shares = np.mean([self._agrees(other)[0] for other in others], axis=0)
        return float(np.mean(shares > SHOTS.chance_agreement_share))

    def _agreeing(self, other: "Signature") -> float:
        agreeing, both = self._agrees(other)
        return int(agreeing.sum()) / max(int(both.sum()), 1)

    def _agrees(self, other: "Signature") -> tuple[np.ndarray, np.ndarray]:
        """By block: whether the two agree, and whether both have edges."""
        both = (self._lengths > 0.5) & (other._lengths > 0.5)
        products = np.einsum("ij,ij->i", self.blocks, other.blocks)
        return both & (products > SHOTS.agreeing_cosine * self._lengths * other._lengths), both

    def differs_from(self, other: "Signature") -> bool:
        """The few edges of two bare pictures may all be those of objects, as on a dark field."""
        both = self.distinctive and other.distinctive and not (self.bare and other.bare)
        return both and self.likeness(other) < SHOTS.same_view_share

    def needs_another_model(self, other: "Signature") -> bool:
        """Whether the views differ, or one is the other in infrared."""
        less, more = sorted((self.colour, other.colour))
        infrared = more > SHOTS.min_colour_share and less < SHOTS.infrared_colour_share * more
        return (infrared and self.distinctive and other.distinctive) or self.differs_from(other)

    def blended(self, other: "Signature", share: float) -> "Signature":
        colour = self.colour + share * (other.colour - self.colour)
        if other._agreeing(self) < SHOTS.same_view_share:  # A shaken view would blur the edges.
            return replace(self, colour=colour)
        blocks = self.blocks + share * (other.blocks - self.blocks)
        return Signature(
            blocks, self.image + share * (other.image - self.image), other.bare, colour
        )


def _colour(image: np.ndarray) -> float:
    """The spread of its chroma. It is a quantile, so that a red car in a grey yard adds nothing."""
    chroma = np.ascontiguousarray(to_chroma(image)[::2, ::2].reshape(-1, 2).T)
    middle, high = chroma.shape[1] // 2, int(SHOTS.colour_quantile * chroma.shape[1])
    apart = np.abs(chroma - np.partition(chroma, middle)[:, middle, None])
    return float(np.partition(apart, high)[:, high].max())


def _blocks(image: np.ndarray) -> np.ndarray:
    rows, columns = GRID
    gradients = np.stack([cv2.Sobel(image, -1, dx, 1 - dx, scale=1 / 8) for dx in (0, 1)])
    blocks = gradients.reshape(2, rows, BLOCK, columns, BLOCK).transpose(1, 3, 0, 2, 4)
    blocks = blocks.reshape(rows * columns, 2, -1)
    blocks = (blocks - blocks.mean(axis=2, keepdims=True)).reshape(rows * columns, -1)
    lengths = np.linalg.norm(blocks, axis=1, keepdims=True)
    return blocks / np.where(lengths > SHOTS.min_edge_share * BLOCK, lengths, np.inf)
