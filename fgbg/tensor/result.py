"""The result of a fit, and the state that its callback receives."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fgbg.tensor.cp import CP

StopReason = Literal["converged", "max_iter", "callback"]


@dataclass(frozen=True, eq=False)
class Step(CP):
    """The model after one iteration, as passed to a solver's `callback`.

    Attributes
    ----------
    weights : ndarray of shape (rank,)
        A copy of σ. Unlike the weights of a `Fit`, it is unsorted and may be negative.
    factors : list of ndarray
        A copy of each mode's factor, of shape (side, rank).
    iteration : int
        The number of iterations so far, counted from 1 and across restarts.
    loss : float
        The loss in this iteration.
    delta : float
        δ in this iteration, in the data's units.

    Examples
    --------
    >>> import numpy as np
    >>> from fgbg.tensor import hq_admm
    >>> tensor = np.random.default_rng(0).normal(size=(6, 5, 4))
    >>> fit = hq_admm(tensor, rank=2, callback=lambda step: step.iteration == 3)
    >>> fit.iterations, fit.stop_reason
    (3, 'callback')
    """

    iteration: int
    loss: float
    delta: float


@dataclass(frozen=True, eq=False, repr=False)
class Fit(CP):
    """A fitted CP model. It unpacks as `weights, factors`, which is TensorLy's form.

    Attributes
    ----------
    weights : ndarray of shape (rank,)
        σ, non-negative and largest first.
    factors : list of ndarray
        One matrix of shape (side, rank) for each mode, with unit columns.
    W : ndarray
        The final weight of each observation, in the shape of the data: near 1 if the observation
        fits, near 0 if it is an outlier, and 0 if it is missing.
    history : tuple of float
        The loss in each iteration, at that iteration's δ. Above a million entries, the loss is
        estimated from evenly spaced rows.
    delta : float
        The final δ, in the data's units.
    stop_reason : {"converged", "max_iter", "callback"}
        Why the run stopped.

    Examples
    --------
    >>> import numpy as np
    >>> from fgbg.tensor import hq_admm
    >>> weights, factors = hq_admm(np.ones((6, 5, 4)), rank=1)
    >>> [factor.shape for factor in factors]
    [(6, 1), (5, 1), (4, 1)]
    """

    W: np.ndarray
    history: tuple[float, ...]
    delta: float
    stop_reason: StopReason

    @property
    def iterations(self) -> int:
        """The total number of iterations, restarts included."""
        return len(self.history)

    def __repr__(self) -> str:
        shape = tuple(len(factor) for factor in self.factors)
        loss = f", loss={self.history[-1]:.4g}" if self.history else ""
        return (
            f"Fit(shape={shape}, rank={len(self.weights)}, iterations={self.iterations}, "
            f"stop_reason={self.stop_reason!r}{loss}, delta={self.delta:.4g})"
        )
