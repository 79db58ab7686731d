"""The paper's synthetic problems: a planted orthogonal CP tensor under three kinds of noise."""

from collections.abc import Sequence

import numpy as np


def planted_tensor(
    shape: Sequence[int], rank: int, orthonormal: int, rng: np.random.Generator
) -> np.ndarray:
    """Return a unit-norm CP tensor with Gaussian weights and uniformly drawn factors.

    The last `orthonormal` factors are orthonormalised.
    """
    factors = [rng.uniform(-1, 1, (side, rank)) for side in shape]
    terms = rng.normal(size=rank)
    for mode, factor in enumerate(factors):
        if mode >= len(shape) - orthonormal:
            factor = np.linalg.qr(factor)[0]
        factor = factor / np.linalg.norm(factor, axis=0)
        terms = terms @ factor.T if mode == len(shape) - 1 else terms[..., None, :] * factor
    return terms / np.linalg.norm(terms)


def add_noise(truth: np.ndarray, noise: str, rng: np.random.Generator) -> np.ndarray:
    """Return a tensor with the paper's "outliers", "cauchy" or "gaussian" noise added."""
    if noise == "outliers":
        return truth + (rng.random(truth.shape) < 0.1) * rng.uniform(0, 10, truth.shape)
    kinds = {"cauchy": (rng.standard_cauchy, 0.5), "gaussian": (rng.standard_normal, 0.1)}
    draw, norm = kinds[noise]
    values = draw(truth.shape)
    return truth + norm * values / np.linalg.norm(values)


def normalised_error(truth: np.ndarray, estimate: np.ndarray) -> float:
    """Return the paper's error: the distance between two tensors that are scaled to unit norm."""
    scaled = estimate / (np.linalg.norm(estimate) or 1)
    return float(np.linalg.norm(truth / np.linalg.norm(truth) - scaled))
