"""Where a run begins, and where it begins again when it has missed a component."""

from collections.abc import Sequence

import numpy as np

from fgbg.tensor.cp import CP, constrain, khatri_rao, unit_columns
from fgbg.tensor.iteration import best_weights
from fgbg.tensor.observations import Observations

# Sweeps of the power method that polish a rank-one term. Its spectral start is already close.
POWER_SWEEPS = 3
# The best rank-one term of pure noise is about deviation × Σ√side. A term this many times
# as strong is structure.
ABOVE_NOISE = 1.15


def zero_model(shape: Sequence[int], rank: int) -> CP:
    return CP(np.zeros(rank), [np.zeros((side, rank)) for side in shape])


def random_factors(
    shape: Sequence[int], rank: int, orthonormal: int, generator: np.random.Generator
) -> list[np.ndarray]:
    """Uniform in [−1, 1], then made to meet the constraints."""
    return constrained([generator.uniform(-1, 1, (side, rank)) for side in shape], orthonormal)


def spectral_factors(data: Observations, rank: int, orthonormal: int) -> list[np.ndarray]:
    """Factors for the target, in which outliers are already weighted down.

    The last factor is orthonormal, so its columns are near the unfolding's singular vectors,
    and the target projected on each of them is near rank one.
    """
    unfolded, shape = data.target.values, data.target.blocks.shape
    last = _leading_vectors(unfolded.T, rank)
    projections = last.T.astype(unfolded.dtype) @ unfolded.T
    terms = [_rank_one(projection.reshape(shape[:-1])) for projection in projections]
    factors = [*(np.hstack(columns) for columns in zip(*terms, strict=True)), last]
    # Weighted by strength, so that weak columns give way to strong ones.
    strengths = np.abs(projections).mean(axis=1)
    return constrained([factor * strengths for factor in factors], orthonormal)


def weighted(data: Observations, factors: list[np.ndarray]) -> CP:
    """The model with these factors that is nearest to the target."""
    data.target.project(factors[-1])
    return CP(best_weights(data.target, factors), factors)


def missed_term(data: Observations) -> list[np.ndarray] | None:
    """The strongest rank-one term of the weighted residual, unless it looks like noise."""
    shape = data.target.blocks.shape
    residual = _scaled(data.target.values - data.T).reshape(shape)
    term = _rank_one(residual)
    strength = abs(khatri_rao(term[:-1]).T @ (residual.reshape(-1, shape[-1]) @ term[-1])).item()
    noise = float(residual.std()) * np.sqrt(shape).sum()
    return term if strength > ABOVE_NOISE * noise else None


def exchange(model: CP, term: list[np.ndarray], orthonormal: int) -> list[np.ndarray]:
    """The model's factors, with `term` in place of the component that is needed least.

    That is the weakest, or one of two that differ only in the last mode and so add up to one.
    """
    size = np.abs(model.weights).max() or 1.0
    sigma, factors = model.weights / size, [factor.copy() for factor in model.factors]
    overlap = np.prod([factor.T @ factor for factor in factors[:-1]], axis=0)
    np.fill_diagonal(overlap, 0)
    cost = sigma[:, None] ** 2 * (1 - overlap**2) * np.where(sigma[:, None] ** 2 > sigma**2, 2, 1)
    spare, twin = np.unravel_index(cost.argmin(), cost.shape)
    factors[-1] *= sigma
    factors[-1][:, twin] += overlap[spare, twin] * factors[-1][:, spare]
    for factor, column in zip(factors, term, strict=True):
        factor[:] = unit_columns(factor)
        factor[:, spare] = 1e-3 * column[:, 0]  # Small, so that it gives way to the others.
    return constrained(factors, orthonormal)


def constrained(factors: Sequence[np.ndarray], orthonormal: int) -> list[np.ndarray]:
    free = len(factors) - orthonormal
    return [constrain(factor, mode >= free) for mode, factor in enumerate(factors)]


def _scaled(array: np.ndarray) -> np.ndarray:
    """Divided by its largest entry, so that its squares neither overflow nor vanish."""
    return array / (max(array.max(), -array.min()) or 1)


def _leading_vectors(matrix: np.ndarray, count: int) -> np.ndarray:
    """The leading left singular vectors, through the smaller Gram matrix."""
    matrix = _scaled(matrix)
    if len(matrix) > matrix.shape[1] >= count:
        return np.linalg.qr(matrix @ _leading_vectors(matrix.T, count))[0]
    return np.linalg.eigh((matrix @ matrix.T).astype(np.float64))[1][:, ::-1][:, :count]


def _rank_one(tensor: np.ndarray) -> list[np.ndarray]:
    """One unit column per mode, whose outer product is close to the best rank-one term."""
    if tensor.ndim == 1:
        return [unit_columns(tensor[:, None].astype(np.float64))]
    unfoldings = [
        np.moveaxis(tensor, mode, 0).reshape(side, -1) for mode, side in enumerate(tensor.shape)
    ]
    columns = [_leading_vectors(unfolding, 1) for unfolding in unfoldings]
    for _ in range(POWER_SWEEPS):
        for mode, unfolding in enumerate(unfoldings):
            others = khatri_rao(columns[:mode] + columns[mode + 1 :]).astype(tensor.dtype)
            columns[mode] = unit_columns((unfolding @ others).astype(np.float64))
    return columns
