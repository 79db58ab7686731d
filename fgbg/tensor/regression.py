"""A tensor observed through a linear operator: b ≈ operator · vec(tensor)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg

from fgbg.core.errors import InputError, OptionError
from fgbg.tensor.cp import CP
from fgbg.tensor.losses import Loss
from fgbg.tensor.observations import Observations

# The relative tolerance of the linear solve in each T step. The solve is for the change in T, so
# its error vanishes as the iteration converges.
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
        super().__init__(shape, np.float64, rank, loss, tau * (gain or 1.0))
        self._values = values
        self._operator = operator

    def update(self, model: CP, delta: float, *, restart: bool = False) -> float:
        """Take the T, Y and W steps, and return the model's loss.

        The T step solves (Lᵀ W L + τI) T = Lᵀ W b − Y + τ · model by conjugate gradients, where L
        is the operator and b holds the observations.
        """
        operator = self._operator
        dense = model.to_tensor().ravel()
        T = dense if restart else self.T.ravel()
        residual = self._values - operator.matvec(T)
        W = self.loss.weight(residual, delta)
        Y_over_tau = operator.rmatvec(W * residual) / self.tau
        if not restart:
            anchor = dense - (self.Z.ravel() - T)
            system = LinearOperator(
                (len(T), len(T)),
                lambda x: operator.rmatvec(W * operator.matvec(x)) / self.tau + x,
                dtype=float,
            )
            T = T + cg(system, Y_over_tau + anchor - T, rtol=STEP_ACCURACY)[0]
            Y_over_tau = T - anchor
        self.T.flat[:] = T
        self.Z.flat[:] = T + Y_over_tau
        self.project(model.factors[-1])
        return self.loss.total(self.residual(model), delta)

    def residual(self, model: CP) -> np.ndarray:
        """Return the measured values minus the operator applied to the model."""
        return self._values - self._operator.matvec(model.to_tensor().ravel())

    def final_weights(self, delta: float) -> np.ndarray:
        return self.loss.weight(self._values - self._operator.matvec(self.T.ravel()), delta)
