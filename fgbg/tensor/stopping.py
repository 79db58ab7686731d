"""The two stopping rules."""

from fgbg.tensor.cp import CP
from fgbg.tensor.observations import Observations


class RelativeRule:
    """The loss has levelled out, or, where it is on its way to zero, the model is at rest."""

    def __init__(self, loss: float) -> None:
        self._loss, self._was_calm = loss, False

    def fires(self, model: CP, loss: float, change: float, tol: float) -> bool:
        calm = abs(loss - self._loss) < tol * loss or change < tol / 10
        fires = calm and self._was_calm  # Twice in a row: ADMM's loss can pause as it turns.
        self._loss, self._was_calm = loss, calm
        return fires


class PaperRule:
    """‖model − data‖ has changed by `tol` or less, in the data's units."""

    def __init__(self, data: Observations, model: CP) -> None:
        self._data, self._norm = data, data.residual_norm(model)

    def fires(self, model: CP, loss: float, change: float, tol: float) -> bool:
        before, self._norm = self._norm, self._data.residual_norm(model)
        return abs(self._norm - before) <= tol
