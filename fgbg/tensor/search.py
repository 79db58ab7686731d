"""A whole run: iterate until the stopping rule fires, adapt δ, and restart what went wrong."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fgbg.core.errors import OptionError, require_count, require_positive
from fgbg.tensor import starts
from fgbg.tensor.annealing import Annealing, suited_delta
from fgbg.tensor.cp import CP, canonical, relative_change
from fgbg.tensor.iteration import iterate
from fgbg.tensor.observations import Observations
from fgbg.tensor.result import Fit, Step, StopReason
from fgbg.tensor.stopping import PaperRule, RelativeRule

Callback = Callable[[Step], bool | None]

# δ stays above this share of its first value: below that, the residual is rounding error.
DELTA_FLOOR = 1e-4
# Iterations after which a descent is taken to be stuck, and a restart is tried. Most need 20 to 40.
PATIENCE = 120
# A restart is kept if it lowers the loss by this share, which a return to the same point does not.
RESTART_GAIN = 1e-4


@dataclass(frozen=True)
class Settings:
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
    model: CP
    converged: bool


class Search:
    """The state that the descents of one run share."""

    def __init__(self, data: Observations, settings: Settings) -> None:
        self.data, self.settings = data, settings
        self.history: list[float] = []
        self._called_off = False
        self._zero = starts.zero_model(data.target.blocks.shape, settings.rank)
        self._first_delta = float(settings.delta or self._suited_delta(self._zero) or 1.0)
        self.delta, self._least_delta = self._first_delta, DELTA_FLOOR * self._first_delta

    def from_model(self, model: CP) -> Fit:
        return self._finish(self._descend(model))

    def from_random(self, generator: np.random.Generator) -> Fit:
        shape, settings = self.data.target.blocks.shape, self.settings
        factors = starts.random_factors(shape, settings.rank, settings.orthonormal, generator)
        self.data.reset(self._zero, self.delta)
        return self.from_model(starts.weighted(self.data, factors))

    def from_spectrum(self) -> Fit:
        """A spectral start, then restarts for as long as they find missed components."""
        data, rank = self.data, self.settings.rank
        data.reset(self._zero, max(self.delta, self._suited_delta(self._zero)))
        factors = starts.spectral_factors(data, rank, self.settings.orthonormal)
        best = self._descend(starts.weighted(data, factors), PATIENCE)
        for _ in range(rank):
            if self._cut_short or (better := self._restart(best.model)) is None:
                break
            best = better
        if not (best.converged or self._cut_short):
            best = self._descend(best.model)
        return self._finish(best)

    @property
    def _cut_short(self) -> bool:
        return self._called_off or len(self.history) >= self.settings.max_iter

    def _restart(self, model: CP) -> Descent | None:
        """A better model, found by exchanging one component for what the residual still holds."""
        data, delta = self.data, self.delta
        if self._suited_delta(model) <= self._least_delta:
            return None
        loss = data.reset(model, delta)
        if (term := starts.missed_term(data)) is None:
            return None
        self.delta = self._first_delta
        factors = starts.exchange(model, term, self.settings.orthonormal)
        trial = self._descend(starts.weighted(data, factors), PATIENCE)
        if data.reset(trial.model, delta) < (1 - RESTART_GAIN) * loss:
            data.reset(trial.model, self.delta)
            return trial
        self.delta = delta
        data.reset(model, delta)
        return None

    def _descend(self, model: CP, patience: int | None = None) -> Descent:
        data, settings = self.data, self.settings
        loss = data.reset(model, self.delta)
        rule = PaperRule(data, model) if settings.stop == "paper" else RelativeRule(loss)
        schedule = None if settings.delta else Annealing(data, model, self._least_delta)
        for _ in range(min(settings.max_iter - len(self.history), patience or settings.max_iter)):
            previous = model
            model, loss = iterate(model, data, settings.orthonormal, self.delta)
            change = relative_change(previous, model)
            self.history.append(loss)
            if settings.callback and settings.callback(self._step(model)):
                self._called_off = True
                break
            if rule.fires(model, loss, change, settings.tol):
                return Descent(model, converged=True)
            if schedule:
                self.delta = schedule.next_delta(model, self.delta)
        return Descent(model, converged=False)

    def _suited_delta(self, model: CP) -> float:
        return suited_delta(self.data.sampled_residual(model), self.data.loss)

    def _step(self, model: CP) -> Step:
        factors = [factor.copy() for factor in model.factors]
        return Step(model.weights.copy(), factors, len(self.history), self.history[-1], self.delta)

    def _finish(self, descent: Descent) -> Fit:
        reason: StopReason = "converged" if descent.converged else "max_iter"
        if self._called_off:
            reason = "callback"
        W = self.data.final_weights(self.delta)
        weights, factors = canonical(descent.model)
        factors = [np.ascontiguousarray(factor, W.dtype) for factor in factors]
        history = tuple(self.history)
        return Fit(weights.astype(W.dtype), factors, W, history, self.delta, reason)
