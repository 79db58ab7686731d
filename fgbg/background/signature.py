"""Compares frames by their edges, to decide whether they show the same view in any light."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from fgbg.background.camera_motion import undo_shift
from fgbg.core.images import resize_to, thumbnail, to_chroma, to_grey
from fgbg.core.threads import cached

# The grid of blocks (rows, columns) in a view's signature, and each block's side in pixels of the
# signature's thumbnail.
GRID = (6, 8)
BLOCK = 10
# A block of a view's signature has edges if its gradient is above this share of the frame's
# contrast.
MIN_EDGE_SHARE = 0.04
# A block's edges are too coarse to be noise if its quarters differ by more than this share of the
# frame's contrast.
COARSE_EDGE_SHARE = 0.2
# A view needs edges in this share of its blocks to be distinguished from other views.
MIN_EDGE_BLOCKS_SHARE = 0.3
# Corresponding blocks of two signatures agree if the cosine of the angle between their gradients is
# above this value.
AGREEING_COSINE = 0.7
# Two frames show the same view if this share of the blocks with edges agrees. Objects may hide the
# rest.
SAME_VIEW_SHARE = 0.25
# During a camera pan, up to this share of the frames may match any given block of a signature by
# chance.
CHANCE_AGREEMENT_SHARE = 0.15
# A frame is only noise unless it keeps more than this share of its contrast when blurred. Pure
# noise keeps a third.
MIN_STRUCTURE_SHARE = 0.6
# A view's colourfulness is this quantile of its chroma's deviations, which leaves objects out. A
# view is in colour if its colourfulness is above `MIN_COLOUR_SHARE` of its contrast. It has
# switched to infrared if its colourfulness falls to `INFRARED_COLOUR_SHARE` of what it was.
COLOUR_QUANTILE = 0.8
MIN_COLOUR_SHARE = 0.03
INFRARED_COLOUR_SHARE = 0.15
# The largest shift that counts as camera shake, and the largest that counts as no movement, in
# pixels of the signature's thumbnail.
MAX_SHAKE_PIXELS = 3.2
STATIONARY_PIXELS = 0.6
# A still camera is taken to show mostly moving content, as under a microscope, if at most this
# share of its signature's blocks agrees from one analysed frame to the next.
MOVING_CONTENT_SHARE = 0.8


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
        if min(pixels.shape[:2]) < 2 * BLOCK or blurred_contrast <= MIN_STRUCTURE_SHARE * contrast:
            return cls(np.zeros((rows * columns, 2 * BLOCK * BLOCK), np.float32), small)
        colour = _chroma_spread(image) / contrast if image.ndim == 3 else 0.0
        small = (small - small.mean()) / contrast
        quarters = resize_to(small, (2 * rows, 2 * columns)).reshape(rows, 2, columns, 2)
        coarse = np.ptp(quarters, axis=(1, 3)) > COARSE_EDGE_SHARE
        is_bare = bool(coarse.mean() < MIN_EDGE_BLOCKS_SHARE)
        return cls(_block_gradients(small), small, is_bare, colour)

    @cached
    def _block_norms(self) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->i", self.blocks, self.blocks))

    @cached
    def distinctive(self) -> bool:
        """Whether enough blocks have edges for this view to be distinguished from others."""
        return bool(np.mean(self._block_norms > 0.5) >= MIN_EDGE_BLOCKS_SHARE)

    def similarity(self, other: "Signature") -> float:
        """Return the share of the blocks with edges in both views that agree, with shake undone."""
        if (share := self._agreeing_share(other)) >= 2 * SAME_VIEW_SHARE:
            return share
        (x, y), _ = cv2.phaseCorrelate(other.image, self.image)
        if not max(abs(x), abs(y)) <= MAX_SHAKE_PIXELS:
            return share
        aligned = undo_shift(self.image, np.array([[1, 0, x], [0, 1, y]]))
        return max(share, replace(self, blocks=_block_gradients(aligned))._agreeing_share(other))

    def has_moving_content(self, earlier: "Signature") -> bool:
        """Return whether much of the picture has changed while the camera has stayed still."""
        if self._agreeing_share(earlier) > MOVING_CONTENT_SHARE:
            return False
        (x, y), _ = cv2.phaseCorrelate(earlier.image, self.image)
        return bool(max(abs(x), abs(y)) < STATIONARY_PIXELS)

    def seen_share(self, others: list["Signature"]) -> float:
        """Return the share of the blocks in which more of `others` agree than would by chance."""
        shares = np.mean([self._compare_blocks(other)[0] for other in others], axis=0)
        return float(np.mean(shares > CHANCE_AGREEMENT_SHARE))

    def _agreeing_share(self, other: "Signature") -> float:
        """Return the share of the blocks with edges in both views whose gradients agree."""
        agreeing, both = self._compare_blocks(other)
        return int(agreeing.sum()) / max(int(both.sum()), 1)

    def _compare_blocks(self, other: "Signature") -> tuple[np.ndarray, np.ndarray]:
        """Return, for each block, whether the two views agree and whether both have edges."""
        both = (self._block_norms > 0.5) & (other._block_norms > 0.5)
        products = np.einsum("ij,ij->i", self.blocks, other.blocks)
        return both & (products > AGREEING_COSINE * self._block_norms * other._block_norms), both

    def differs_from(self, other: "Signature") -> bool:
        """Return whether the two signatures clearly show different views.

        Two bare pictures never differ, because their few edges may all belong to objects, as on a
        dark field.
        """
        comparable = self.distinctive and other.distinctive and not (self.bare and other.bare)
        return comparable and self.similarity(other) < SAME_VIEW_SHARE

    def differs_in_colour(self, other: "Signature") -> bool:
        """Return whether only one of the views has colour, as after a switch to infrared."""
        less, more = sorted((self.colour, other.colour))
        comparable = self.distinctive and other.distinctive
        return comparable and more > MIN_COLOUR_SHARE and less < INFRARED_COLOUR_SHARE * more

    def needs_another_model(self, other: "Signature") -> bool:
        """Return whether the views differ, or one of them is the other in infrared."""
        return self.differs_in_colour(other) or self.differs_from(other)

    def blend(self, other: "Signature", share: float) -> "Signature":
        """Return this signature moved towards `other` by `share`, as a step of a running mean."""
        colour = self.colour + share * (other.colour - self.colour)
        # Blending in a shaken frame would blur the signature's edges, so only the frame's colour is
        # used.
        if other._agreeing_share(self) < SAME_VIEW_SHARE:
            return replace(self, colour=colour)
        blocks = self.blocks + share * (other.blocks - self.blocks)
        return Signature(
            blocks, self.image + share * (other.image - self.image), other.bare, colour
        )


def _chroma_spread(image: np.ndarray) -> float:
    """Return a quantile of the chroma's deviations. A red car in a grey yard does not raise it."""
    chroma = np.ascontiguousarray(to_chroma(image)[::2, ::2].reshape(-1, 2).T)
    middle = chroma.shape[1] // 2
    high = int(COLOUR_QUANTILE * chroma.shape[1])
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
    return blocks / np.where(lengths > MIN_EDGE_SHARE * BLOCK, lengths, np.inf)
