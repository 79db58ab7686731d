"""The solver's outer loop: iterate until convergence, adapt δ, and restart poor components."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fgbg.core.errors import OptionError, require_count, require_positive
from fgbg.tensor import starts
from fgbg.tensor.annealing import Annealing, estimate_delta
from fgbg.tensor.cp import CP, canonical, relative_change
from fgbg.tensor.iteration import iterate
from fgbg.tensor.observations import Observations
from fgbg.tensor.result import Fit, Step, StopReason
from fgbg.tensor.stopping import PaperRule, RelativeRule

Callback = Callable[[Step], bool | None]

# δ stays above this fraction of its initial value. Any smaller, the residual is rounding error.
MIN_DELTA_FRACTION = 1e-4
# A descent is considered stuck after this many iterations, and a restart is tried. Most descents
# need 20 to 40.
PATIENCE = 120
# A restart must lower the loss by this fraction, which rules out a return to the same minimum.
MIN_RESTART_GAIN = 1e-4


@dataclass(frozen=True)
class Settings:
    """The validated settings of a solver's run."""

    rank: int
    orthonormal: int
    delta: float | None
    stop: Literal["relative", "paper"]
    tol: float
    max_iter: int
    callback: Callback | None

    def __post_init__(self) -> None:
        for name in ("rank", "orthonormal", "max_iter"):
            require_count(name, getattr(self, name))
            # NumPy's integers wrap around when they are negated or multiplied.
            object.__setattr__(self, name, int(getattr(self, name)))
        if self.callback is not None and not callable(self.callback):
            raise OptionError(f"callback must be a function of one Step, not {self.callback!r}.")
        require_positive("tol", self.tol, or_zero=True)
        if self.delta is not None:
            require_positive("delta", self.delta)
        if not isinstance(self.stop, str) or self.stop not in ("relative", "paper"):
            raise OptionError(f"stop must be 'relative' or 'paper', not {self.stop!r}.")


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
        self._zero = starts.zero_model(data.target.blocks.shape, settings.rank)
        self._initial_delta = float(settings.delta or self._estimate_delta(self._zero) or 1.0)
        self.delta = self._initial_delta
        self._min_delta = MIN_DELTA_FRACTION * self._initial_delta

    def from_model(self, model: CP) -> Fit:
        """Run one descent from the given model."""
        return self._finish(self._descend(model))

    def from_random(self, generator: np.random.Generator) -> Fit:
        """Run one descent from random factors."""
        shape = self.data.target.blocks.shape
        settings = self.settings
        factors = starts.random_factors(shape, settings.rank, settings.orthonormal, generator)
        self.data.reset(self._zero, self.delta)
        return self.from_model(starts.fit_weights(self.data, factors))

    def from_spectrum(self) -> Fit:
        """Descend from a spectral start, then restart while that finds missed components."""
        data = self.data
        rank = self.settings.rank
        data.reset(self._zero, max(self.delta, self._estimate_delta(self._zero)))
        factors = starts.spectral_factors(data, rank, self.settings.orthonormal)
        best = self._descend(starts.fit_weights(data, factors), PATIENCE)
        for _ in range(rank):
            if self._must_stop or (better := self._restart(best.model)) is None:
                break
            best = better
        if not (best.converged or self._must_stop):
            best = self._descend(best.model)
        return self._finish(best)

    @property
    def _must_stop(self) -> bool:
        return self._stopped_by_callback or len(self.history) >= self.settings.max_iter

    def _restart(self, model: CP) -> Descent | None:
        """Replace one component by the residual's strongest term, and descend again.

        Return None, with the previous state restored, if that does not lower the loss.
        """
        data = self.data
        delta = self.delta
        if self._estimate_delta(model) <= self._min_delta:
            return None
        loss = data.reset(model, delta)
        if (term := starts.find_missed_term(data)) is None:
            return None
        self.delta = self._initial_delta
        factors = starts.replace_component(model, term, self.settings.orthonormal)
        trial = self._descend(starts.fit_weights(data, factors), PATIENCE)
        if data.reset(trial.model, delta) < (1 - MIN_RESTART_GAIN) * loss:
            data.reset(trial.model, self.delta)
            return trial
        self.delta = delta
        data.reset(model, delta)
        return None

    def _descend(self, model: CP, patience: int | None = None) -> Descent:
        """Iterate until the run converges or must stop, or for at most `patience` iterations."""
        data = self.data
        settings = self.settings
        loss = data.reset(model, self.delta)
        rule = PaperRule(data, model) if settings.stop == "paper" else RelativeRule(loss)
        schedule = None if settings.delta else Annealing(data, model, self._min_delta)
        for _ in range(min(settings.max_iter - len(self.history), patience or settings.max_iter)):
            previous = model
            model, loss = iterate(model, data, settings.orthonormal, self.delta)
            change = relative_change(previous, model)
            self.history.append(loss)
            if settings.callback and settings.callback(self._snapshot(model)):
                self._stopped_by_callback = True
                break
            if rule.has_converged(model, loss, change, settings.tol):
                return Descent(model, converged=True)
            if schedule:
                self.delta = schedule.next_delta(model, self.delta)
        return Descent(model, converged=False)

    def _estimate_delta(self, model: CP) -> float:
        return estimate_delta(self.data.sampled_residual(model), self.data.loss)

    def _snapshot(self, model: CP) -> Step:
        factors = [factor.copy() for factor in model.factors]
        return Step(model.weights.copy(), factors, len(self.history), self.history[-1], self.delta)

    def _finish(self, descent: Descent) -> Fit:
        reason: StopReason = "converged" if descent.converged else "max_iter"
        if self._stopped_by_callback:
            reason = "callback"
        W = self.data.final_weights(self.delta)
        weights, factors = canonical(descent.model)
        factors = [np.ascontiguousarray(factor, W.dtype) for factor in factors]
        history = tuple(self.history)
        return Fit(weights.astype(W.dtype), factors, W, history, self.delta, reason)
