"""A tensor observed through a linear operator: b ≈ operator · vec(tensor)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg

from fgbg.core.errors import InputError, OptionError
from fgbg.tensor.blocks import Blocks
from fgbg.tensor.cp import CP
from fgbg.tensor.losses import Loss
from fgbg.tensor.observations import Observations

# The relative accuracy to which each T step solves for the change in T. The error therefore
# vanishes as the steps do.
STEP_ACCURACY = 1e-2


def validate_operator(
    candidate: Any, observation_count: int, shape: tuple[int, ...]
) -> LinearOperator:
    """Return a `LinearOperator`, checked to be real, finite, transposable and of the right size."""
    try:
        is_operator = hasattr(candidate, "matvec") or issparse(candidate)
        matrix = candidate if is_operator else np.asarray(candidate)
        if not is_operator and (matrix.ndim != 2 or matrix.dtype.kind not in "buifc"):
            raise TypeError
        operator = aslinearoperator(matrix)
    except (TypeError, ValueError):
        raise OptionError(
            "operator must be a matrix of numbers or a SciPy LinearOperator, and this "
            f"{type(candidate).__name__} is neither."
        ) from None
    expected = (observation_count, math.prod(shape))
    if operator.shape != expected:
        raise InputError(
            f"The operator has shape {operator.shape}, but {observation_count} observations of a "
            f"{shape} tensor need {expected}."
        )
    try:
        with np.errstate(all="ignore"):
            probes = operator.matvec(np.ones(expected[1])), operator.rmatvec(np.ones(expected[0]))
    except NotImplementedError:
        raise OptionError("operator has no rmatvec. The fit needs its transpose too.") from None
    if any(map(np.iscomplexobj, probes)):
        raise InputError(
            "The operator is complex. Stack its real part on its imaginary part, and the "
            "observations likewise."
        )
    if not all(np.isfinite(probe).all() for probe in probes):
        raise InputError("The operator holds nan or inf.")
    return operator


class Measurements(Observations):
    """Linear measurements of a tensor, for regression.

    τ is relative to the operator's mean squared gain, so the operator's scale does not matter.
    """

    def __init__(
        self,
        values: np.ndarray,
        operator: Any,
        shape: Sequence[int],
        rank: int,
        loss: Loss,
        tau: float,
    ) -> None:
        probe = np.random.default_rng(0).choice([-1.0, 1.0], operator.shape[1])
        gain = float(np.sum(operator.matvec(probe) ** 2)) / len(probe)
        super().__init__(Blocks(shape, np.dtype(np.float64)), rank, loss, tau * (gain or 1.0))
        self._values = values
        self._operator = operator

    def reset(self, model: CP, delta: float) -> float:
        T = model.to_tensor().ravel()
        residual = self._residual(T)
        weighted = self.loss.weight(residual, delta) * residual
        self._store(T, self._operator.rmatvec(weighted) / self.tau, model)
        return self.loss.total(residual, delta)

    def update(self, model: CP, delta: float) -> float:
        """Take the T, Y and W steps, and return the model's loss.

        The T step solves (Lᵀ W L + τI) T = Lᵀ W b − Y + τ · model by conjugate gradients, where L
        is the operator and b holds the observations.
        """
        operator = self._operator
        T = self.T.ravel()
        dense = model.to_tensor().ravel()
        anchor = dense - (self.target.values.ravel() - T)
        residual = self._residual(T)
        W = self.loss.weight(residual, delta)
        system = LinearOperator(
            (len(T), len(T)),
            lambda x: operator.rmatvec(W * operator.matvec(x)) / self.tau + x,
            dtype=float,
        )
        descent = operator.rmatvec(W * residual) / self.tau + anchor - T
        T = T + cg(system, descent, rtol=STEP_ACCURACY)[0]
        self._store(T, T - anchor, model)
        return self.loss.total(self._residual(dense), delta)

    def _store(self, T: np.ndarray, Y_over_tau: np.ndarray, model: CP) -> None:
        self.T.flat[:] = T
        self.target.values.flat[:] = T + Y_over_tau
        self.target.project(model.factors[-1])

    def _residual(self, dense: np.ndarray) -> np.ndarray:
        return self._values - self._operator.matvec(dense.ravel())

    def sampled_residual(self, model: CP) -> np.ndarray:
        return self._residual(model.to_tensor())

    def residual_norm(self, model: CP) -> float:
        return float(np.linalg.norm(self.sampled_residual(model)))

    def final_weights(self, delta: float) -> np.ndarray:
        return self.loss.weight(self._residual(self.T), delta)
