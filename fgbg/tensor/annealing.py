"""The automatic choice of δ, which shrinks with the residual as the fit improves."""

import numpy as np

from fgbg.tensor.cp import CP
from fgbg.tensor.losses import Loss
from fgbg.tensor.observations import Observations

# A normal distribution's standard deviation, in median absolute deviations.
MAD_TO_DEVIATION = 1.4826
# δ stays above this multiple of the model's remaining distance to convergence, per entry. With a
# smaller δ, large entries that are not yet fitted would be treated as outliers.
HEADROOM = 15
# The remaining distance is estimated as a geometric series of steps, with at most this ratio.
MAX_STEP_RATIO = 0.98
# One iteration multiplies δ by at least this factor, so that a chance good fit cannot collapse δ.
MIN_DELTA_FACTOR = 0.3
# δ is left unchanged unless it would fall below this fraction of its value, so that δ settles.
MAX_DELTA_FACTOR = 0.9


def estimate_delta(residual: np.ndarray, loss: Loss) -> float:
    """Return the loss's tuning constant times a robust estimate of the residual's deviation."""
    return loss.tuning * MAD_TO_DEVIATION * float(np.median(np.abs(residual)))


class Annealing:
    """The schedule that lowers δ during one descent."""

    def __init__(self, data: Observations, model: CP, min_delta: float) -> None:
        self._data = data
        self._min_delta = min_delta
        self._residual = data.sampled_residual(model)
        self._step = np.inf

    def next_delta(self, model: CP, delta: float) -> float:
        """Return δ for the next iteration, given the latest model and the current δ."""
        residual = self._data.sampled_residual(model)
        step = delta * float(np.sqrt(np.mean(((residual - self._residual) / delta) ** 2)))
        rate = min(step / self._step, MAX_STEP_RATIO) if self._step else 0.0
        self._residual = residual
        self._step = step
        proposed = max(
            estimate_delta(residual, self._data.loss),
            HEADROOM * step / (1 - rate),
            MIN_DELTA_FACTOR * delta,
            self._min_delta,
        )
        return proposed if proposed < MAX_DELTA_FACTOR * delta else delta
