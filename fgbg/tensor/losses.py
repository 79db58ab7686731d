"""Half-quadratic losses φ(t) = δ²/2 · ρ(t²/δ²), each with its weight w = ρ′."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Elementwise = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Loss:
    """A half-quadratic loss, defined by ρ and its derivative."""

    rho: Elementwise
    slope: Elementwise
    """The derivative ρ′."""
    tuning: float
    """δ in standard deviations, for 95% of least squares' efficiency under Gaussian noise."""

    def weight(self, residual: np.ndarray, delta: float) -> np.ndarray:
        """Return the paper's W, the weight of each residual."""
        return self.slope(_squared_ratio(residual, delta))

    def total(self, residual: np.ndarray, delta: float) -> float:
        """Return the paper's Φ_δ, the loss summed over the residuals."""
        return delta * delta / 2 * float(self.rho(_squared_ratio(residual, delta)).sum())

    def to_data_share(self, residual: np.ndarray, delta: float, tau: float) -> None:
        """Overwrite `residual` with W / (W + τ): how far T moves from the model to the data."""
        weight = self.weight(residual, delta)
        np.divide(weight, weight + tau, out=residual)


class _Cauchy(Loss):
    """The Cauchy loss, with a faster form of the solver's innermost step."""

    def to_data_share(self, residual: np.ndarray, delta: float, tau: float) -> None:
        """Overwrite `residual` with W / (W + τ), using one division and no temporary array."""
        residual *= 1 / delta
        np.square(residual, out=residual)
        residual += 1 + 1 / tau
        np.divide(1 / tau, residual, out=residual)


def _squared_ratio(residual: np.ndarray, delta: float) -> np.ndarray:
    """Return (residual / δ)²."""
    with np.errstate(over="ignore"):
        ratio = residual * (1 / delta)
        return np.square(ratio, out=ratio)


def _log1p(s: np.ndarray) -> np.ndarray:
    """Return log(1 + s), finite even where s has overflowed. NumPy's own is not vectorised."""
    return np.log(1 + np.minimum(s, np.finfo(s.dtype).max))


LOSSES = {
    "cauchy": _Cauchy(_log1p, lambda s: 1 / (1 + s), 2.385),
    "welsch": Loss(lambda s: -np.expm1(-s), lambda s: np.exp(-s), 2.985),
    "tukey": Loss(
        lambda s: (1 - np.maximum(1 - s, 0) ** 3) / 3, lambda s: np.maximum(1 - s, 0) ** 2, 4.685
    ),
    "geman-mcclure": Loss(lambda s: 1 - 1 / (1 + s), lambda s: (1 / (1 + s)) ** 2, 3.787),
}

# The least-squares loss. With W = 1 and τ = 1, Y + τT is the data itself, and HQ-ADMM's steps are
# those of ALS.
SQUARED = Loss(np.positive, np.ones_like, 1.0)
