"""Observations of a tensor's individual entries, some of which may be missing."""

import math
from functools import cached_property

import numpy as np

from fgbg.tensor.blocks import Block, Blocks
from fgbg.tensor.cp import CP, values_at
from fgbg.tensor.iteration import best_weights
from fgbg.tensor.losses import Loss
from fgbg.tensor.observations import Observations

# The number of entries from which δ is estimated. Their median is accurate to about 2%.
DELTA_SAMPLE_SIZE = 4096
# A larger tensor's loss is estimated on evenly spaced rows that hold about this many entries:
# the logarithms would otherwise cost as much as the T, Y and W steps together.
LOSS_ENTRIES = 1_000_000


class Entries(Observations):
    """A tensor observed entry by entry, and processed in cache-sized blocks.

    The data keeps its own type. Only T and the target are full-size floating-point arrays.
    """

    def __init__(
        self, tensor: np.ndarray, observed: np.ndarray | None, rank: int, loss: Loss, tau: float
    ) -> None:
        dtype = np.dtype(np.float64 if tensor.dtype == np.float64 else np.float32)
        self._blocks = Blocks(tensor.shape, dtype)
        super().__init__(self._blocks, rank, loss, tau)
        self._data = tensor.reshape(self.T.shape)
        self._observed = None if observed is None else observed.reshape(self.T.shape)
        self._loss_stride = math.ceil(tensor.size / LOSS_ENTRIES)

    def reset(self, model: CP, delta: float) -> float:
        return self._sweep(model, delta, restart=True)

    def update(self, model: CP, delta: float) -> float:
        return self._sweep(model, delta, restart=False)

    def _sweep(self, model: CP, delta: float, *, restart: bool) -> float:
        """Take the T, Y and W steps and project the new target, in one pass. Return the loss.

        With G = model − Y/τ, the paper's steps reduce to Y/τ ← W/(W + τ) ∘ (A − G), T ← G + Y/τ.
        With `restart`, T is set to the model instead.
        """
        rows_of = self._blocks.khatri_rao_rows(model.factors)
        last = model.factors[-1].astype(self.T.dtype)
        weighted = np.ascontiguousarray((model.factors[-1] * model.weights).T, self.T.dtype)

        def sweep_block(block: Block) -> float:
            T, Z = self.T[block.rows], self.target.values[block.rows]
            G, A, step = self._blocks.scratch(block)
            np.copyto(A, self._data[block.rows], casting="unsafe")
            np.matmul(rows_of(block), weighted, out=G)
            loss = self._block_loss(block, A, G, delta)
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
            if self._observed is not None:
                step *= self._observed[block.rows]
            if not restart:
                T += step
            np.add(T, step, out=Z)
            np.matmul(Z, last, out=self.target.projected[block.rows])
            return loss

        return float(self._blocks.total(sweep_block))

    def _block_loss(self, block: Block, data: np.ndarray, model: np.ndarray, delta: float) -> float:
        """Return a block's loss, estimated from evenly spaced rows if the tensor is large."""
        rows = slice(block.number % self._loss_stride, None, self._loss_stride)
        residual = data[rows] - model[rows]
        if self._observed is not None:
            residual *= self._observed[block.rows][rows]
        return self.loss.total(residual, delta) * self._loss_stride

    @cached_property
    def _sample(self) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """The coordinates and values of a fixed random sample of the observed entries.

        If most entries are exactly zero, the zeros are left out, since they say nothing about the
        data's scale.
        """
        usable = self._data != 0
        if self._observed is not None:
            usable &= self._observed
        count = usable.size if self._observed is None else np.count_nonzero(self._observed)
        if not 0 < np.count_nonzero(usable) < count / 2:
            usable = np.ones_like(usable) if self._observed is None else self._observed
        flat = np.flatnonzero(usable)
        if len(flat) > DELTA_SAMPLE_SIZE:
            flat = np.sort(np.random.default_rng(0).choice(flat, DELTA_SAMPLE_SIZE, replace=False))
        return np.unravel_index(flat, self._blocks.shape), self._data.take(flat).astype(float)

    def sampled_residual(self, model: CP) -> np.ndarray:
        index, values = self._sample
        return values - values_at(model, index)

    def residual_norm(self, model: CP) -> float:
        rows_of = self._blocks.khatri_rao_rows(model.factors)
        weighted = (model.factors[-1] * model.weights).T

        def sum_of_squares(block: Block) -> float:
            residual = rows_of(block).astype(np.float64) @ weighted
            residual -= self._data[block.rows]
            if self._observed is not None:
                residual *= self._observed[block.rows]
            return float(np.vdot(residual, residual))

        return math.sqrt(self._blocks.total(sum_of_squares))

    def final_weights(self, delta: float) -> np.ndarray:
        def store_weights(block: Block) -> float:
            T = self.T[block.rows]
            T -= self._data[block.rows]
            T[...] = self.loss.weight(T, delta)
            if self._observed is not None:
                T *= self._observed[block.rows]
            return 0.0

        self._blocks.total(store_weights)
        return self.T.reshape(self._blocks.shape)


class LeastSquares(Entries):
    """A fully observed tensor with W = 1, so the target is the data and needs no update."""

    def update(self, model: CP, delta: float) -> float:
        self.target.project(model.factors[-1])
        return self.residual_norm(model) ** 2 / 2

    def residual_norm(self, model: CP) -> float:
        """Return ‖data − model‖ from inner products.

        The target must already be projected on the model's last factor.
        """
        best = best_weights(self.target, model.factors)
        return math.sqrt(max(self._squared_norm + model.weights @ (model.weights - 2 * best), 0))

    def final_weights(self, delta: float) -> np.ndarray:
        self.T.fill(1)
        return self.T.reshape(self._blocks.shape)

    @cached_property
    def _squared_norm(self) -> float:
        return float(np.einsum("ij,ij->", self._data, self._data, dtype=np.float64))
