"""Cache-sized blocks of a large tensor, and the tensor's products with the CP factors."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fgbg.core.threads import parallel_map
from fgbg.tensor.cp import khatri_rao

# Entries in a block. Smaller blocks fit a faster cache, but lose more time to GIL handovers.
BLOCK_ENTRIES = 130_000
# Blocks are summed in this many fixed groups, so the result is the same on any number of threads.
GROUPS = 32


class Block(NamedTuple):
    """A range of rows of the tensor, unfolded as (all modes but the last) × (the last mode)."""

    number: int
    rows: slice
    first: slice
    """The block's range in the first mode."""
    middle: slice
    """The block's range in the flattened modes between the first and the last."""


class Blocks:
    """The partition of one tensor shape, with scratch space for each thread."""

    def __init__(self, shape: Sequence[int], dtype: np.dtype) -> None:
        self.shape = tuple(shape)
        self.dtype = dtype
        blocks = _partition(shape[0], math.prod(shape[1:-1]), shape[-1])
        size = math.ceil(len(blocks) / GROUPS)
        self._groups = [blocks[start : start + size] for start in range(0, len(blocks), size)]
        self._height = blocks[0].rows.stop
        self._local = threading.local()

    def total(self, work: Callable[[Block], np.ndarray | float]) -> np.ndarray:
        """Return the sum of `work(block)` over all blocks, computed in parallel."""

        def group_total(group: list[Block]) -> np.ndarray | float:
            with np.errstate(over="ignore"):  # A residual that overflows gets weight zero.
                return sum(work(block) for block in group)

        return np.array(parallel_map(group_total, self._groups), np.float64).sum(axis=0)

    def scratch(self, block: Block) -> np.ndarray:
        """Return three scratch arrays of the block's shape, private to the calling thread."""
        if not hasattr(self._local, "space"):
            self._local.space = np.empty((3, self._height, self.shape[-1]), self.dtype)
        return self._local.space[:, : block.rows.stop - block.rows.start]

    def khatri_rao_rows(self, factors: Sequence[np.ndarray]) -> Callable[[Block], np.ndarray]:
        """Return a function from a block to its rows of the Khatri–Rao product.

        The product is that of all factors but the last.
        """
        first = factors[0].astype(self.dtype)
        middle = khatri_rao(factors[1:-1] or [np.ones_like(first[:1])]).astype(self.dtype)
        return lambda block: khatri_rao([first[block.first], middle[block.middle]])


def _partition(slices: int, height: int, width: int) -> list[Block]:
    """Split a (slices, height, width) tensor into blocks of about `BLOCK_ENTRIES` entries.

    A block is several whole slices if slices are small, and a band of one slice otherwise.
    """
    band = math.ceil(height / math.ceil(height * width / BLOCK_ENTRIES))
    slices_per_block = max(1, BLOCK_ENTRIES // (height * width))
    blocks: list[Block] = []
    for start in range(0, slices, slices_per_block):
        stop = min(start + slices_per_block, slices)
        for top in range(0, height, band):
            bottom = min(top + band, height)
            rows = slice(start * height + top, (stop - 1) * height + bottom)
            blocks.append(Block(len(blocks), rows, slice(start, stop), slice(top, bottom)))
    return blocks


class Target:
    """Z = T + Y/τ, the tensor that the factors are fitted to in each iteration.

    `projected` is Z times the last factor. The σ step and every factor step but the last start
    from it, so an iteration needs only three large matrix products.
    """

    def __init__(self, blocks: Blocks, rank: int) -> None:
        self.blocks = blocks
        rows = math.prod(blocks.shape[:-1])
        self.values = np.empty((rows, blocks.shape[-1]), blocks.dtype)
        self.projected = np.empty((rows, rank), blocks.dtype)

    def project(self, last: np.ndarray) -> None:
        """Recompute `projected` for a new last factor."""
        np.matmul(self.values, last.astype(self.blocks.dtype), out=self.projected)

    def gradient(self, factors: Sequence[np.ndarray], mode: int) -> np.ndarray:
        """Contract Z, column by column, with every factor except that of `mode`."""
        if mode == len(factors) - 1:
            rows_of = self.blocks.khatri_rao_rows(factors)
            return self.blocks.total(lambda block: self.values[block.rows].T @ rows_of(block))
        rank = self.projected.shape[1]
        dtype = self.blocks.dtype
        partial = self.projected
        if before := factors[:mode]:
            outer = khatri_rao(before).astype(dtype)
            partial = np.einsum("abr,ar->br", partial.reshape(len(outer), -1, rank), outer)
        if after := factors[mode + 1 : -1]:
            inner = khatri_rao(after).astype(dtype)
            partial = np.einsum("abr,br->ar", partial.reshape(-1, len(inner), rank), inner)
        return partial.astype(np.float64)
