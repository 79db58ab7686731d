"""The two stopping rules."""

from fgbg.tensor.cp import CP
from fgbg.tensor.observations import Observations


class RelativeRule:
    """The default rule: stop when the loss or the model has stopped changing.

    The model's change is needed for exact fits, whose loss keeps falling towards zero.
    """

    def __init__(self, loss: float) -> None:
        self._loss = loss
        self._was_steady = False

    def has_converged(self, model: CP, loss: float, change: float, tol: float) -> bool:
        steady = abs(loss - self._loss) < tol * loss or change < tol / 10
        # Require two steady iterations in a row, since ADMM's loss can pause at a turning point.
        converged = steady and self._was_steady
        self._loss = loss
        self._was_steady = steady
        return converged


class PaperRule:
    """The paper's rule: stop when ‖model − data‖ changes by `tol` or less, in the data's units."""

    def __init__(self, data: Observations, model: CP) -> None:
        self._data = data
        self._norm = data.residual_norm(model)

    def has_converged(self, model: CP, loss: float, change: float, tol: float) -> bool:
        before = self._norm
        self._norm = self._data.residual_norm(model)
        return abs(self._norm - before) <= tol
