"""Observations of a tensor's individual entries, some of which may be missing."""

import math
import threading
from functools import cached_property

import numpy as np

from fgbg.tensor.cp import CP, khatri_rao_rows
from fgbg.tensor.iteration import best_weights
from fgbg.tensor.losses import Loss
from fgbg.tensor.observations import Observations

# The number of entries from which the loss's scale δ is estimated. Their median is accurate to
# about 2%.
DELTA_SAMPLE_SIZE = 4096
# The loss of a large tensor is estimated from evenly spaced rows that hold about this many entries.
# The loss's logarithms would otherwise cost as much as HQ-ADMM's T, Y and W steps together.
LOSS_ENTRIES = 1_000_000
_ALL = slice(None)


class Entries(Observations):
    """A tensor observed entry by entry. The data keeps its own type."""

    def __init__(
        self, tensor: np.ndarray, observed: np.ndarray | None, rank: int, loss: Loss, tau: float
    ) -> None:
        dtype = np.float64 if tensor.dtype == np.float64 else np.float32
        super().__init__(tensor.shape, dtype, rank, loss, tau)
        self._data = tensor.reshape(self.T.shape)
        self._observed = None if observed is None else observed.reshape(self.T.shape)
        self._local = threading.local()

    def update(self, model: CP, delta: float, *, restart: bool = False) -> float:
        """Take the T, Y and W steps and project the new target, in one pass. Return the loss.

        With G = model − Y/τ, the paper's steps reduce to Y/τ ← W/(W + τ) ∘ (A − G), T ← G + Y/τ.
        """
        last = model.factors[-1].astype(self.T.dtype)
        weighted = np.ascontiguousarray((model.factors[-1] * model.weights).T, self.T.dtype)
        stride = math.ceil(self.T.size / LOSS_ENTRIES)

        def update_block(rows: slice, product: np.ndarray) -> float:
            """Take the T, Y and W steps on one block of rows, and return the block's loss."""
            T, Z = self.T[rows], self.Z[rows]
            if not hasattr(self._local, "scratch"):
                self._local.scratch = np.empty((3, *self.T[self.blocks[0]].shape), T.dtype)
            G, A, step = self._local.scratch[:, : len(T)]
            np.copyto(A, self._data[rows], casting="unsafe")
            np.matmul(product, weighted, out=G)
            sampled = slice(-rows.start % stride, None, stride)
            residual = self._zero_missing(A[sampled] - G[sampled], rows, sampled)
            loss = stride * self.loss.total(residual, delta)
            if restart:
                T[...] = G
                A -= G
                np.multiply(A, self.loss.weight(A, delta), out=step)
                step *= 1 / self.tau
            else:
                np.subtract(A, T, out=step)
                self.loss.to_data_share(step, delta, self.tau)
                T -= Z
                T += G
                A -= T
                step *= A
            self._zero_missing(step, rows)
            if not restart:
                T += step
            np.add(T, step, out=Z)
            np.matmul(Z, last, out=self.projected[rows])
            return loss

        return float(self._sum_over_blocks(model.factors, update_block))

    def _zero_missing(
        self, values: np.ndarray, rows: slice = _ALL, part: slice = _ALL
    ) -> np.ndarray:
        """Set to 0 the missing entries of `values`, which holds a part of some rows."""
        if self._observed is not None:
            values *= self._observed[rows][part]
        return values

    @cached_property
    def _sampled_entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates and values of a fixed random sample of the observed entries.

        If most entries are exactly zero, the zeros are left out, since they say nothing about the
        data's scale.
        """
        observed = np.ones(self._data.shape, bool) if self._observed is None else self._observed
        nonzero = observed & (self._data != 0)
        is_sparse = 0 < np.count_nonzero(nonzero) < np.count_nonzero(observed) / 2
        flat = np.flatnonzero(nonzero if is_sparse else observed)
        if len(flat) > DELTA_SAMPLE_SIZE:
            flat = np.sort(np.random.default_rng(0).choice(flat, DELTA_SAMPLE_SIZE, replace=False))
        return np.array(np.unravel_index(flat, self.shape)), self._data.take(flat).astype(float)

    def sampled_residual(self, model: CP) -> np.ndarray:
        index, values = self._sampled_entries
        return values - khatri_rao_rows(model.factors, index) @ model.weights

    def residual(self, model: CP) -> np.ndarray:
        """Return data minus model, which is 0 where the data is missing."""
        return self._zero_missing(self._data - model.to_tensor().reshape(self._data.shape))

    def final_weights(self, delta: float) -> np.ndarray:
        for rows in self.blocks:
            T = self.T[rows]
            T -= self._data[rows]
            T[...] = self._zero_missing(self.loss.weight(T, delta), rows)
        return self.T.reshape(self.shape)


class LeastSquares(Entries):
    """A fully observed tensor with W = 1, so the target is the data and needs no update."""

    def update(self, model: CP, delta: float, *, restart: bool = False) -> float:
        """Project the data onto the model's last factor, and return the squared loss."""
        if restart:
            return super().update(model, delta, restart=True)
        self.project(model.factors[-1])
        return self.residual_norm(model) ** 2 / 2

    def residual_norm(self, model: CP) -> float:
        """Return ‖data − model‖ from inner products, once the model's last factor is projected."""
        best = best_weights(self, model.factors)
        return math.sqrt(max(self._squared_norm + model.weights @ (model.weights - 2 * best), 0))

    @cached_property
    def _squared_norm(self) -> float:
        return float(np.einsum("ij,ij->", self._data, self._data, dtype=np.float64))
