"""A CP model, and the operations that need only its factors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class CP:
    """The tensor Σᵢ weights[i] · factors[0][:, i] ⊗ … ⊗ factors[-1][:, i]."""

    weights: np.ndarray
    factors: list[np.ndarray]

    def __iter__(self) -> Iterator[Any]:
        return iter((self.weights, self.factors))

    def to_tensor(self) -> np.ndarray:
        """Return the model as a dense array, whose sides are the lengths of the factors."""
        unfolded = khatri_rao(self.factors[:-1]) @ (self.factors[-1] * self.weights).T
        return unfolded.reshape([len(factor) for factor in self.factors])


def khatri_rao(factors: Sequence[np.ndarray]) -> np.ndarray:
    """Return the column-wise Kronecker product, with the first factor's index varying slowest."""
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, None, :] * factor).reshape(-1, factor.shape[1])
    return product


def khatri_rao_rows(factors: Sequence[np.ndarray], index: np.ndarray) -> np.ndarray:
    """Return some rows of the Khatri–Rao product. `index` has their coordinates in each mode."""
    product = factors[0].take(index[0], axis=0)
    for factor, rows in zip(factors[1:], index[1:], strict=True):
        product *= factor.take(rows, axis=0)
    return product


def polar(matrix: np.ndarray) -> np.ndarray:
    """Return the nearest matrix with orthonormal columns: the polar factor."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def unit_columns(matrix: np.ndarray) -> np.ndarray:
    """Scale each column to length one. A zero column becomes a constant column."""
    largest = np.abs(matrix).max(axis=0)
    matrix = np.divide(matrix, largest, out=np.ones_like(matrix), where=largest > 0)
    return matrix / np.linalg.norm(matrix, axis=0)


def constrain(matrix: np.ndarray, orthonormal: bool) -> np.ndarray:
    """Project a factor onto its constraint: orthonormal columns, or else unit columns."""
    return polar(matrix) if orthonormal else unit_columns(matrix)


def constrain_factors(factors: Sequence[np.ndarray], orthonormal: int) -> list[np.ndarray]:
    """Give the last `orthonormal` factors orthonormal columns, and the others unit columns."""
    free = len(factors) - orthonormal
    return [constrain(factor, mode >= free) for mode, factor in enumerate(factors)]


def relative_change(old: CP, new: CP) -> float:
    """Return ‖new − old‖ / ‖new‖, for models whose components are orthonormal as tensors."""
    size = max(np.abs(old.weights).max(), np.abs(new.weights).max())
    if size == 0:
        return 0.0
    before, after = old.weights / size, new.weights / size
    overlap = np.prod([a.T @ b for a, b in zip(old.factors, new.factors, strict=True)], axis=0)
    squared = before @ before + after @ after - 2 * before @ overlap @ after
    return float(np.sqrt(max(squared, 0) / max(after @ after, np.finfo(float).eps)))


def canonical(model: CP) -> CP:
    """Return the same tensor with non-negative weights, sorted largest first."""
    order = np.argsort(-np.abs(model.weights), kind="stable")
    factors = [model.factors[0] * np.where(model.weights < 0, -1, 1), *model.factors[1:]]
    return CP(np.abs(model.weights)[order], [factor[:, order] for factor in factors])
