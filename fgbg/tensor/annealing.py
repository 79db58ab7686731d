"""δ from the data: it follows the residual down, but never ahead of the fit."""

import numpy as np

from fgbg.tensor.cp import CP
from fgbg.tensor.losses import Loss
from fgbg.tensor.observations import Observations

# A normal distribution's standard deviation, in median absolute deviations.
MAD_TO_DEVIATION = 1.4826
# δ stays above this many times the distance, per entry, that the model has still to go. Any
# lower, and the large entries that it has yet to reach would be written off as outliers.
HEADROOM = 15
# That distance is the sum of a geometric series of steps, whose ratio is capped here.
SLOWEST_RATE = 0.98
# In one iteration δ is multiplied by a factor in this range, or left alone. The lower end rides
# out a chance good fit; the upper end lets δ come to rest.
FASTEST_FALL, SLOWEST_FALL = 0.3, 0.9


def suited_delta(residual: np.ndarray, loss: Loss) -> float:
    return loss.tuning * MAD_TO_DEVIATION * float(np.median(np.abs(residual)))


class Annealing:
    def __init__(self, data: Observations, model: CP, floor: float) -> None:
        self._data, self._floor = data, floor
        self._residual, self._step = data.sampled_residual(model), np.inf

    def next_delta(self, model: CP, delta: float) -> float:
        residual = self._data.sampled_residual(model)
        step = delta * float(np.sqrt(np.mean(((residual - self._residual) / delta) ** 2)))
        rate = min(step / self._step, SLOWEST_RATE) if self._step else 0.0
        self._residual, self._step = residual, step
        wanted = max(
            suited_delta(residual, self._data.loss),
            HEADROOM * step / (1 - rate),
            FASTEST_FALL * delta,
            self._floor,
        )
        return wanted if wanted < SLOWEST_FALL * delta else delta
