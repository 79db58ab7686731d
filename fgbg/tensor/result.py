"""What a fit returns, and what its callback sees."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fgbg.tensor.cp import CP

StopReason = Literal["converged", "max_iter", "callback"]


@dataclass(frozen=True, eq=False)
class Step(CP):
    """The model after one iteration. `iteration` counts from 1."""

    iteration: int
    loss: float
    delta: float


@dataclass(frozen=True, eq=False, repr=False)
class Fit(CP):
    """A fitted model. It unpacks as `weights, factors`, which is TensorLy's form.

    Attributes:
        weights: σ, of shape (rank,), non-negative and largest first.
        factors: One (side, rank) matrix per mode, with unit columns.
        W: The final weight of each observation: near 1 if it fits, near 0 if it is an outlier,
            and 0 if it is missing.
        history: The loss in each iteration, at that iteration's δ. Above a million entries
            it is estimated on evenly spaced rows.
        delta: The final δ.
        stop_reason: "converged", "max_iter" or "callback".
    """

    W: np.ndarray
    history: tuple[float, ...]
    delta: float
    stop_reason: StopReason

    @property
    def iterations(self) -> int:
        """Iterations in all, those of restarts included."""
        return len(self.history)

    def __repr__(self) -> str:
        shape = tuple(len(factor) for factor in self.factors)
        loss = f", loss={self.history[-1]:.4g}" if self.history else ""
        return (
            f"Fit(shape={shape}, rank={len(self.weights)}, iterations={self.iterations}, "
            f"stop_reason={self.stop_reason!r}{loss}, delta={self.delta:.4g})"
        )
