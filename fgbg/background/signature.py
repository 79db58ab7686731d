"""Compares frames by their edges, to decide whether they show the same view in any light."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from fgbg.background.camera_motion import undo_shift
from fgbg.background.settings import SCENE_CHANGE
from fgbg.core.images import resize_to, thumbnail, to_chroma, to_grey
from fgbg.core.threads import cached

# A signature divides the frame into this many blocks (rows, columns).
GRID = (6, 8)
# The side of a block, in pixels of the signature's thumbnail.
BLOCK = 10


@dataclass(frozen=True, eq=False)
class Signature:
    """A compact description of a view by the directions of its edges."""

    blocks: np.ndarray
    """Each block's gradients as one unit vector, or zeros if the block has no edges."""
    image: np.ndarray
    """The grey thumbnail from which the gradients were taken, in units of its contrast."""
    bare: bool = False
    """Whether most of the view's edges are too fine to be distinguished from noise."""
    colour: float = 0.0
    """The spread of the view's chroma, divided by its contrast."""

    @classmethod
    def of(cls, pixels: np.ndarray) -> "Signature":
        """Return the signature of a grey or RGB image of any type and range."""
        rows, columns = GRID
        floats = pixels - pixels.flat[0] if pixels.dtype == float else pixels
        image = thumbnail(floats, (rows * BLOCK, columns * BLOCK)).astype(np.float32)
        small = to_grey(image)
        contrast = cv2.meanStdDev(small)[1].item()
        blurred_contrast = cv2.meanStdDev(cv2.blur(small, (3, 3)))[1].item()
        if (
            min(pixels.shape[:2]) < 2 * BLOCK
            or blurred_contrast <= SCENE_CHANGE.min_structure_share * contrast
        ):
            return cls(np.zeros((rows * columns, 2 * BLOCK * BLOCK), np.float32), small)
        colour = _chroma_spread(image) / contrast if image.ndim == 3 else 0.0
        small = (small - small.mean()) / contrast
        quarters = resize_to(small, (2 * rows, 2 * columns)).reshape(rows, 2, columns, 2)
        coarse = np.ptp(quarters, axis=(1, 3)) > SCENE_CHANGE.coarse_edge_share
        return cls(
            _block_gradients(small),
            small,
            bool(coarse.mean() < SCENE_CHANGE.min_edge_blocks_share),
            colour,
        )

    @cached
    def _lengths(self) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->i", self.blocks, self.blocks))

    @cached
    def distinctive(self) -> bool:
        """Whether enough blocks have edges for this view to be distinguished from others."""
        return bool(np.mean(self._lengths > 0.5) >= SCENE_CHANGE.min_edge_blocks_share)

    def similarity(self, other: "Signature") -> float:
        """Return the share of the blocks with edges in both views that agree, with shake undone."""
        if (share := self._agreeing_share(other)) >= 2 * SCENE_CHANGE.same_view_share:
            return share
        (x, y), _ = cv2.phaseCorrelate(other.image, self.image)
        if not max(abs(x), abs(y)) <= SCENE_CHANGE.max_shake_pixels:
            return share
        aligned = undo_shift(self.image, np.array([[1, 0, x], [0, 1, y]]))
        return max(share, replace(self, blocks=_block_gradients(aligned))._agreeing_share(other))

    def has_moving_content(self, earlier: "Signature") -> bool:
        """Return whether much of the picture has changed while the camera has stayed still."""
        if self._agreeing_share(earlier) > SCENE_CHANGE.moving_content_share:
            return False
        (x, y), _ = cv2.phaseCorrelate(earlier.image, self.image)
        return bool(max(abs(x), abs(y)) < SCENE_CHANGE.stationary_pixels)

    def seen_share(self, others: list["Signature"]) -> float:
        """Return the share of the blocks in which more of `others` agree than would by chance."""
        shares = np.mean([self._compare_blocks(other)[0] for other in others], axis=0)
        return float(np.mean(shares > SCENE_CHANGE.chance_agreement_share))

    def _agreeing_share(self, other: "Signature") -> float:
        agreeing, both = self._compare_blocks(other)
        return int(agreeing.sum()) / max(int(both.sum()), 1)

    def _compare_blocks(self, other: "Signature") -> tuple[np.ndarray, np.ndarray]:
        """Return, for each block, whether the two views agree and whether both have edges."""
        both = (self._lengths > 0.5) & (other._lengths > 0.5)
        products = np.einsum("ij,ij->i", self.blocks, other.blocks)
        return both & (
            products > SCENE_CHANGE.agreeing_cosine * self._lengths * other._lengths
        ), both

    def differs_from(self, other: "Signature") -> bool:
        """Return whether the two signatures clearly show different views.

        Two bare pictures never differ, because their few edges may all belong to objects, as on a
        dark field.
        """
        comparable = self.distinctive and other.distinctive and not (self.bare and other.bare)
        return comparable and self.similarity(other) < SCENE_CHANGE.same_view_share

    def needs_another_model(self, other: "Signature") -> bool:
        """Return whether the views differ, or one of them is the other in infrared."""
        less, more = sorted((self.colour, other.colour))
        infrared = (
            more > SCENE_CHANGE.min_colour_share
            and less < SCENE_CHANGE.infrared_colour_share * more
        )
        return (infrared and self.distinctive and other.distinctive) or self.differs_from(other)

    def blend(self, other: "Signature", share: float) -> "Signature":
        """Return this signature moved towards `other` by `share`, as a step of a running mean."""
        colour = self.colour + share * (other.colour - self.colour)
        # Blending in a shaken view would blur the edges, so only its colour is used.
        if other._agreeing_share(self) < SCENE_CHANGE.same_view_share:
            return replace(self, colour=colour)
        blocks = self.blocks + share * (other.blocks - self.blocks)
        return Signature(
            blocks, self.image + share * (other.image - self.image), other.bare, colour
        )


def _chroma_spread(image: np.ndarray) -> float:
    """Return a quantile of the chroma's deviations. A red car in a grey yard does not raise it."""
    chroma = np.ascontiguousarray(to_chroma(image)[::2, ::2].reshape(-1, 2).T)
    middle = chroma.shape[1] // 2
    high = int(SCENE_CHANGE.colour_quantile * chroma.shape[1])
    deviations = np.abs(chroma - np.partition(chroma, middle)[:, middle, None])
    return float(np.partition(deviations, high)[:, high].max())


def _block_gradients(image: np.ndarray) -> np.ndarray:
    """Return each block's zero-mean gradients as a unit vector, or zeros if they are faint."""
    rows, columns = GRID
    gradients = np.stack([cv2.Sobel(image, -1, dx, 1 - dx, scale=1 / 8) for dx in (0, 1)])
    blocks = gradients.reshape(2, rows, BLOCK, columns, BLOCK).transpose(1, 3, 0, 2, 4)
    blocks = blocks.reshape(rows * columns, 2, -1)
    blocks = (blocks - blocks.mean(axis=2, keepdims=True)).reshape(rows * columns, -1)
    lengths = np.linalg.norm(blocks, axis=1, keepdims=True)
    return blocks / np.where(lengths > SCENE_CHANGE.min_edge_share * BLOCK, lengths, np.inf)
