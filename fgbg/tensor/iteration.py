"""One iteration of HQ-ADMM: the paper's Algorithm 1."""

import numpy as np

from fgbg.tensor.cp import CP, constrain
from fgbg.tensor.observations import Observations

# The proximal weight α of the HQ-ADMM paper, for a tensor of norm one. It is multiplied by ‖σ‖², so
# that the data's units do not matter.
ALPHA = 1e-8


def iterate(model: CP, data: Observations, orthonormal: int, delta: float) -> tuple[CP, float]:
    """Do one HQ-ADMM iteration. Return the next model, and the loss in the T step.

    The model in the T step has the new factors and the old σ.
    """
    sigma, factors = model.weights, list(model.factors)
    for mode in range(len(factors)):
        ascent = proximal_gradient(data, sigma, factors, mode)
        factors[mode] = constrain(ascent, mode >= len(factors) - orthonormal)
    loss = data.update(CP(sigma, factors), delta)
    return CP(best_weights(data, factors), factors), loss


def proximal_gradient(
    data: Observations, sigma: np.ndarray, factors: list[np.ndarray], mode: int
) -> np.ndarray:
    """Return the paper's Ṽ = V·diag(σ) + αU, divided by τ‖σ‖²."""
    size = np.hypot.reduce(sigma, initial=0.0) or 1.0
    gradient = data.gradient(factors, mode)
    return (gradient / size) * (sigma / size) + ALPHA / data.tau * factors[mode]


def best_weights(data: Observations, factors: list[np.ndarray]) -> np.ndarray:
    """Return the best weights σ: the target's inner product with each component."""
    return np.einsum("ir,ir->r", data.gradient(factors, 0), factors[0])
