"""The solver's outer loop: iterate until convergence, adapt δ, and restart poor components."""

from typing import NamedTuple

import numpy as np

from fgbg.tensor import starts
from fgbg.tensor.arguments import Settings
from fgbg.tensor.cp import CP, canonical, constrain_factors, relative_change
from fgbg.tensor.iteration import iterate
from fgbg.tensor.observations import Observations
from fgbg.tensor.result import Fit, Step, StopReason

# The factor that converts a median absolute deviation to the standard deviation of a normal
# distribution.
MAD_TO_DEVIATION = 1.4826
# The loss's scale δ stays above this multiple of the model's remaining distance to convergence, per
# entry. With a smaller δ, large entries that are not yet fitted would be treated as outliers.
HEADROOM = 15
# The model's remaining distance to convergence is estimated as a geometric series of steps, whose
# ratio is capped at this value.
MAX_STEP_RATIO = 0.98
# One iteration multiplies the loss's scale δ by at least this factor, so that a chance good fit
# cannot collapse δ.
MIN_DELTA_FACTOR = 0.3
# The loss's scale δ is left unchanged unless it would fall below this fraction of its value, so
# that δ settles.
MAX_DELTA_FACTOR = 0.9
# The loss's scale δ stays above this fraction of its initial value. A smaller residual is only
# rounding error.
MIN_DELTA_FRACTION = 1e-4
# A descent is considered stuck after this many iterations, and a restart is tried. Most descents
# need 20 to 40 iterations.
PATIENCE = 120
# A restart must lower the loss by this fraction, which rules out a return to the same minimum.
MIN_RESTART_GAIN = 1e-4


class Descent(NamedTuple):
    """The result of iterating from one start."""

    model: CP
    converged: bool


class Search:
    """One run of the solver, which may consist of several descents."""

    def __init__(self, data: Observations, settings: Settings) -> None:
        self.data = data
        self.settings = settings
        self.history: list[float] = []
        self._stopped_by_callback = False
        rank = settings.rank
        self._zero = CP(np.zeros(rank), [np.zeros((side, rank)) for side in data.shape])
        self._initial_delta = float(settings.delta or self._estimate_delta(self._zero) or 1.0)
        self.delta = self._initial_delta
        self._min_delta = MIN_DELTA_FRACTION * self._initial_delta

    def from_model(self, model: CP) -> Fit:
        """Run one descent from the given model."""
        return self._build_fit(self._descend(model))

    def from_random(self, generator: np.random.Generator) -> Fit:
        """Run one descent from factors that are drawn uniformly from [−1, 1]."""
        drawn = [generator.uniform(-1, 1, factor.shape) for factor in self._zero.factors]
        factors = constrain_factors(drawn, self.settings.orthonormal)
        self.data.update(self._zero, self.delta, restart=True)
        return self.from_model(starts.fit_weights(self.data, factors))

    def from_spectrum(self) -> Fit:
        """Descend from a spectral start, then restart while that finds missed components."""
        data, rank = self.data, self.settings.rank
        data.update(self._zero, max(self.delta, self._estimate_delta(self._zero)), restart=True)
        factors = starts.spectral_factors(data, rank, self.settings.orthonormal)
        best = self._descend(starts.fit_weights(data, factors), PATIENCE)
        for _ in range(rank):
            if self._must_stop or (better := self._restart(best.model)) is None:
                break
            best = better
        if not (best.converged or self._must_stop):
            best = self._descend(best.model)
        return self._build_fit(best)

    @property
    def _must_stop(self) -> bool:
        return self._stopped_by_callback or len(self.history) >= self.settings.max_iter

    def _restart(self, model: CP) -> Descent | None:
        """Replace one component by the residual's strongest term, and descend again.

        Return None, with the previous state restored, if that does not lower the loss.
        """
        data, delta = self.data, self.delta
        if self._estimate_delta(model) <= self._min_delta:
            return None
        loss = data.update(model, delta, restart=True)
        if (term := starts.find_missed_term(data)) is None:
            return None
        self.delta = self._initial_delta
        factors = starts.replace_component(model, term, self.settings.orthonormal)
        trial = self._descend(starts.fit_weights(data, factors), PATIENCE)
        if data.update(trial.model, delta, restart=True) < (1 - MIN_RESTART_GAIN) * loss:
            data.update(trial.model, self.delta, restart=True)
            return trial
        self.delta = delta
        data.update(model, delta, restart=True)
        return None

    def _descend(self, model: CP, patience: int | None = None) -> Descent:
        """Iterate until the run converges or must stop, or for at most `patience` iterations."""
        data, settings = self.data, self.settings
        loss = data.update(model, self.delta, restart=True)
        norm = data.residual_norm(model) if settings.stop == "paper" else 0.0
        steady = False
        step = np.inf
        for _ in range(min(settings.max_iter - len(self.history), patience or settings.max_iter)):
            previous, previous_loss, previous_norm, was_steady = model, loss, norm, steady
            model, loss = iterate(model, data, settings.orthonormal, self.delta)
            self.history.append(loss)
            if settings.callback and settings.callback(self._copy_as_step(model)):
                self._stopped_by_callback = True
                break
            if settings.stop == "paper":
                norm = data.residual_norm(model)
                converged = abs(norm - previous_norm) <= settings.tol
            else:
                # The loss of an exact fit keeps falling towards zero, so a small change in the
                # model also counts as convergence.
                steady = abs(loss - previous_loss) < settings.tol * loss
                steady |= relative_change(previous, model) < settings.tol / 10
                # Require two steady iterations in a row, because ADMM's loss can pause at a turning
                # point.
                converged = steady and was_steady
            if converged:
                return Descent(model, converged=True)
            if not settings.delta:
                step = self._lower_delta(previous, model, step)
        return Descent(model, converged=False)

    def _lower_delta(self, previous: CP, model: CP, previous_step: float) -> float:
        """Shrink δ with the residual, and return the model's root mean square step per entry."""
        delta = self.delta
        change = self.data.sampled_residual(model) - self.data.sampled_residual(previous)
        step = delta * float(np.sqrt(np.mean((change / delta) ** 2)))
        ratio = min(step / previous_step, MAX_STEP_RATIO) if previous_step else 0.0
        floor = max(HEADROOM * step / (1 - ratio), MIN_DELTA_FACTOR * delta, self._min_delta)
        if (proposed := max(self._estimate_delta(model), floor)) < MAX_DELTA_FACTOR * delta:
            self.delta = proposed
        return step

    def _estimate_delta(self, model: CP) -> float:
        """Return the loss's tuning constant times a robust estimate of the residual's deviation."""
        median = float(np.median(np.abs(self.data.sampled_residual(model))))
        return self.data.loss.tuning * MAD_TO_DEVIATION * median

    def _copy_as_step(self, model: CP) -> Step:
        """Return a copy of the current model and loss, for the callback."""
        factors = [factor.copy() for factor in model.factors]
        return Step(model.weights.copy(), factors, len(self.history), self.history[-1], self.delta)

    def _build_fit(self, descent: Descent) -> Fit:
        reason: StopReason = "converged" if descent.converged else "max_iter"
        if self._stopped_by_callback:
            reason = "callback"
        W = self.data.final_weights(self.delta)
        weights, factors = canonical(descent.model)
        factors = [np.ascontiguousarray(factor, W.dtype) for factor in factors]
        history = tuple(self.history)
        return Fit(weights.astype(W.dtype), factors, W, history, self.delta, reason)
