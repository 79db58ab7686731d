"""Initial factors for a run, and for a restart after a missed component."""

import numpy as np

from fgbg.tensor.cp import CP, constrain_factors, khatri_rao, unit_columns
from fgbg.tensor.iteration import best_weights
from fgbg.tensor.observations import Observations

# The number of power-method sweeps that refine a rank-one term. Few are needed, since the spectral
# start is close.
POWER_SWEEPS = 3
# The best rank-one term of pure noise is about deviation × Σ√side. A residual term must be
# this many times as strong to count as a missed component.
MIN_STRENGTH_OVER_NOISE = 1.15


def spectral_factors(data: Observations, rank: int, orthonormal: int) -> list[np.ndarray]:
    """Return initial factors for the target, in which outliers are already weighted down.

    The last factor is orthonormal, so its columns are near the unfolding's singular vectors,
    and the target projected on each column is near rank one.
    """
    last = _leading_vectors(data.Z.T, rank)
    projections = last.T.astype(data.Z.dtype) @ data.Z.T
    terms = [
        _approximate_rank_one(projection.reshape(data.shape[:-1])) for projection in projections
    ]
    factors = [*(np.hstack(columns) for columns in zip(*terms, strict=True)), last]
    # Scale the factor's columns by their components' strengths, so that orthonormalising moves the
    # weak columns most.
    strengths = np.abs(projections).mean(axis=1)
    return constrain_factors([factor * strengths for factor in factors], orthonormal)


def fit_weights(data: Observations, factors: list[np.ndarray]) -> CP:
    """Return the model with these factors that is nearest to the target."""
    data.project(factors[-1])
    return CP(best_weights(data, factors), factors)


def find_missed_term(data: Observations) -> list[np.ndarray] | None:
    """Return the strongest rank-one term of the weighted residual, or None if it is noise."""
    shape = data.shape
    residual = _scale_to_unit_peak(data.Z - data.T).reshape(shape)
    term = _approximate_rank_one(residual)
    strength = abs(khatri_rao(term[:-1]).T @ (residual.reshape(-1, shape[-1]) @ term[-1])).item()
    noise = float(residual.std()) * np.sqrt(shape).sum()
    return term if strength > MIN_STRENGTH_OVER_NOISE * noise else None


def replace_component(model: CP, term: list[np.ndarray], orthonormal: int) -> list[np.ndarray]:
    """Return the model's factors, with `term` replacing the least useful component.

    The least useful component is either the weakest, or one of a pair that differ only in the last
    mode and can therefore be merged.
    """
    size = np.abs(model.weights).max() or 1.0
    sigma = model.weights / size
    factors = [factor.copy() for factor in model.factors]
    overlap = np.prod([factor.T @ factor for factor in factors[:-1]], axis=0)
    np.fill_diagonal(overlap, 0)
    cost = sigma[:, None] ** 2 * (1 - overlap**2) * np.where(sigma[:, None] ** 2 > sigma**2, 2, 1)
    spare, twin = np.unravel_index(cost.argmin(), cost.shape)
    factors[-1] *= sigma
    factors[-1][:, twin] += overlap[spare, twin] * factors[-1][:, spare]
    for factor, column in zip(factors, term, strict=True):
        factor[:] = unit_columns(factor)
        # The new column is small, so that orthonormalising leaves the other columns in place.
        factor[:, spare] = 1e-3 * column[:, 0]
    return constrain_factors(factors, orthonormal)


def _scale_to_unit_peak(array: np.ndarray) -> np.ndarray:
    """Divide an array by its largest magnitude, so that squares neither overflow nor vanish."""
    return array / (max(array.max(), -array.min()) or 1)


def _leading_vectors(matrix: np.ndarray, count: int) -> np.ndarray:
    """Return the leading left singular vectors, computed from the smaller Gram matrix."""
    matrix = _scale_to_unit_peak(matrix)
    if len(matrix) > matrix.shape[1] >= count:
        return np.linalg.qr(matrix @ _leading_vectors(matrix.T, count))[0]
    return np.linalg.eigh((matrix @ matrix.T).astype(np.float64))[1][:, ::-1][:, :count]


def _approximate_rank_one(tensor: np.ndarray) -> list[np.ndarray]:
    """Approximate the best rank-one term, and return it as one unit column per mode."""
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
