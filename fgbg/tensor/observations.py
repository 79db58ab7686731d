"""The solver's full-size variables, which are processed in cache-sized blocks on threads."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from fgbg.core.threads import parallel_map
from fgbg.tensor.cp import CP, khatri_rao, khatri_rao_rows
from fgbg.tensor.losses import Loss

# The number of tensor entries that a thread processes as one block. Smaller blocks fit a faster
# cache, but lose more time to GIL handovers.
BLOCK_ENTRIES = 130_000
# Blocks are summed in this many fixed groups, so the result is the same on any number of threads.
GROUPS = 32


class Observations(ABC):
    """The data, however it was observed, with the variables that tie a model to it.

    The factors are fitted to the target Z = T + Y/τ. So Y is not stored, and W is computed from T.
    T and Z are unfolded as (all modes but the last) × (the last mode).

    `projected` is Z times the last factor. The σ step and every factor step but the last start
    from it, so an iteration needs only three large matrix products.
    """

    def __init__(
        self, shape: Sequence[int], dtype: type, rank: int, loss: Loss, tau: float
    ) -> None:
        self.shape = tuple(shape)
        self.loss = loss
        self.tau = tau
        rows = math.prod(shape[:-1])
        self.T: np.ndarray = np.empty((rows, shape[-1]), dtype)
        self.Z = np.empty_like(self.T)
        self.projected: np.ndarray = np.empty((rows, rank), dtype)
        height = math.ceil(rows / math.ceil(self.T.size / BLOCK_ENTRIES))
        self.blocks = [slice(top, min(top + height, rows)) for top in range(0, rows, height)]
        self._index = np.indices(shape[:-1]).reshape(-1, rows)

    @abstractmethod
    def update(self, model: CP, delta: float, *, restart: bool = False) -> float:
        """Take the T, Y and W steps, and return the model's loss.

        With `restart`, set T to the model, W from its residual and Y = −W∘(T − A) instead.
        """

    @abstractmethod
    def residual(self, model: CP) -> np.ndarray:
        """Return data minus model, which is 0 where the data is missing."""

    @abstractmethod
    def final_weights(self, delta: float) -> np.ndarray:
        """Return W in the shape of the data. This may overwrite T, so call it last."""

    def sampled_residual(self, model: CP) -> np.ndarray:
        """Return data minus model, on a fixed sample of the observations."""
        return self.residual(model)

    def residual_norm(self, model: CP) -> float:
        return float(np.linalg.norm(self.residual(model)))

    def project(self, last: np.ndarray) -> None:
        """Recompute `projected` for a new last factor."""
        np.matmul(self.Z, last.astype(self.Z.dtype), out=self.projected)

    def gradient(self, factors: Sequence[np.ndarray], mode: int) -> np.ndarray:
        """Contract Z, column by column, with every factor except that of `mode`."""
        if mode == len(factors) - 1:
            return self._sum_over_blocks(factors, lambda rows, product: self.Z[rows].T @ product)
        partial = self.projected
        rank = partial.shape[1]
        if before := factors[:mode]:
            outer = khatri_rao(before).astype(self.Z.dtype)
            partial = np.einsum("abr,ar->br", partial.reshape(len(outer), -1, rank), outer)
        if after := factors[mode + 1 : -1]:
            inner = khatri_rao(after).astype(self.Z.dtype)
            partial = np.einsum("abr,br->ar", partial.reshape(-1, len(inner), rank), inner)
        return partial.astype(np.float64)

    def _sum_over_blocks(
        self, factors: Sequence[np.ndarray], work: Callable[[slice, np.ndarray], np.ndarray | float]
    ) -> np.ndarray:
        """Return the sum of `work(rows, product)` over all blocks, computed in parallel.

        `product` is those rows of the Khatri–Rao product of all factors but the last.
        """
        leading = [factor.astype(self.Z.dtype) for factor in factors[:-1]]

        def block_result(rows: slice) -> np.ndarray | float:
            with np.errstate(over="ignore"):  # A residual that overflows gets weight zero.
                return work(rows, khatri_rao_rows(leading, self._index[:, rows]))

        groups = [self.blocks[first::GROUPS] for first in range(min(GROUPS, len(self.blocks)))]
        sums = parallel_map(lambda group: sum(map(block_result, group)), groups)
        return np.array(sums, np.float64).sum(axis=0)
