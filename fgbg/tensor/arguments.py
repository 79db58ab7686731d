"""Validation of the solvers' arguments, and their conversion to observations and a start."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fgbg.core.errors import FgbgWarning, InputError, OptionError, require_count, require_positive
from fgbg.tensor.cp import CP, constrain_factors
from fgbg.tensor.entries import Entries, LeastSquares
from fgbg.tensor.losses import SQUARED, Loss
from fgbg.tensor.observations import Observations
from fgbg.tensor.result import Step

Callback = Callable[[Step], bool | None]


@dataclass
class Settings:
    """The validated settings of a solver's run."""

    rank: int
    orthonormal: int
    loss: Loss
    delta: float | None
    tau: float
    start: Any
    stop: Literal["relative", "paper"]
    tol: float
    max_iter: int
    callback: Callback | None

    def __post_init__(self) -> None:
        self.rank = require_count("rank", self.rank)
        self.orthonormal = require_count("orthonormal", self.orthonormal)
        self.max_iter = require_count("max_iter", self.max_iter)
        require_positive("tol", self.tol, or_zero=True)
        if require_positive("tau", self.tau) < 1e-12:
            raise OptionError(f"tau={self.tau!r} is too small to divide by. Use 1e-12 or more.")
        if self.delta is not None:
            require_positive("delta", self.delta)
        if self.callback is not None and not callable(self.callback):
            raise OptionError(f"callback must be a function of one Step, not {self.callback!r}.")
        if not isinstance(self.stop, str) or self.stop not in ("relative", "paper"):
            raise OptionError(f"stop must be 'relative' or 'paper', not {self.stop!r}.")


def validate_data(
    tensor: ArrayLike, mask: ArrayLike | None, operator: Any, shape: Any, settings: Settings
) -> Observations:
    """Return the kind of `Observations` that suits the caller's data."""
    values, observed = _observed_values(tensor, mask)
    if operator is None:
        if shape is not None:
            raise OptionError(f"shape={shape!r} has a meaning only with operator=.")
        _validate_shape(values.shape, settings)
        # Warn of wholly missing slices, unless the caller gave an initial model, which determines
        # their values.
        if observed is not None and isinstance(settings.start, str):
            _warn_of_missing_slices(observed)
        kind = LeastSquares if settings.loss is SQUARED and observed is None else Entries
        return kind(values, observed, settings.rank, settings.loss, float(settings.tau))
    if observed is not None:
        raise InputError("With operator=, drop missing values and their rows of the operator.")
    if not np.iterable(shape):
        raise OptionError(
            f"operator= needs shape=, the tensor's sides as (4, 5, 6), not {shape!r}."
        )
    shape = _validate_shape(tuple(shape), settings)

    # The regression module is imported late, because SciPy takes longer to import than most fits
    # take to run.
    from fgbg.tensor.regression import Measurements, validate_operator

    operator = validate_operator(operator, values.size, shape)
    values = values.astype(np.float64).ravel()
    return Measurements(values, operator, shape, settings.rank, settings.loss, float(settings.tau))


def validate_start(shape: Sequence[int], settings: Settings) -> CP:
    """Return the caller's `(weights, factors)` as a model, projected onto the constraints."""
    start = settings.start
    try:
        weights, factors = start
        weights = np.asarray(weights, float)
        factors = [np.asarray(factor, float) for factor in factors]
    except (TypeError, ValueError):
        raise OptionError(
            f"start must be 'robust', 'random' or a pair (weights, factors), not {start!r}."
        ) from None
    actual = [weights.shape, *(factor.shape for factor in factors)]
    expected = [(settings.rank,), *((side, settings.rank) for side in shape)]
    if actual != expected:
        raise OptionError(
            f"start has weights and factors of shapes {actual}; they must be {expected}."
        )
    if not all(np.isfinite(array).all() for array in (weights, *factors)):
        raise OptionError("start holds nan or inf. Give finite weights and factors.")
    lengths = np.prod([np.linalg.norm(factor, axis=0) for factor in factors], axis=0)
    return CP(weights * lengths, constrain_factors(factors, settings.orthonormal))


def _observed_values(tensor: ArrayLike, mask: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """Return finite values, and a mask of those observed (None if all are)."""
    try:
        values = np.asarray(tensor)
    except ValueError:
        raise InputError("The tensor's rows are not all of one length.") from None
    if values.dtype.kind not in "buif":
        raise InputError(f"The tensor must hold real numbers, not {values.dtype}.")
    if values.dtype.kind == "f" and values.dtype.itemsize >= 8:
        values = values.astype(np.float64, copy=False)
    # For an array that is not masked, `observed` is the scalar True.
    observed: Any = ~np.ma.getmask(tensor)
    if mask is not None:
        if (mask := np.asarray(mask)).shape != values.shape:
            raise InputError(f"The mask has shape {mask.shape}, but the tensor has {values.shape}.")
        if mask.dtype != bool and len(invalid := mask[(mask != 0) & (mask != 1)]):
            raise InputError(f"The mask holds {invalid[0]}. Use 1 for observed and 0 for missing.")
        observed = observed & mask.astype(bool, copy=False)
    if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
        if len(infinite := np.argwhere(np.isinf(values) & observed)):
            where = tuple(infinite[0].tolist())
            raise InputError(
                f"The tensor holds {values[where]} at {where}. Use nan to mark it as missing."
            )
        observed = observed & finite
    if not observed.ndim:
        return values, None
    if not observed.any():
        raise InputError(f"0 of the tensor's {values.size} entries are observed.")
    return np.where(observed, values, 0) if values.dtype.kind == "f" else values, observed


def _warn_of_missing_slices(observed: np.ndarray) -> None:
    for mode in range(observed.ndim):
        has_data = observed.any(axis=tuple(set(range(observed.ndim)) - {mode}))
        if missing := np.flatnonzero(~has_data).tolist():
            more = f", and so are {len(missing) - 1} more" if len(missing) > 1 else ""
            warnings.warn(
                f"Slice {missing[0]} of mode {mode} is wholly missing{more}. No data decides the "
                "model there, so do not use its values.",
                FgbgWarning,
                stacklevel=4,
            )


def _validate_shape(sides: tuple[Any, ...], settings: Settings) -> tuple[int, ...]:
    if len(sides) < 2:
        raise InputError(f"The tensor has shape {sides}; it needs two modes or more.")
    shape = tuple(require_count(f"Each side of the shape {sides}", side) for side in sides)
    if settings.orthonormal > len(shape):
        raise OptionError(
            f"orthonormal={settings.orthonormal} is above {len(shape)}, the number of modes."
        )
    shortest = min(shape[-settings.orthonormal :])
    if settings.rank > shortest:
        raise OptionError(
            f"rank={settings.rank} is above {shortest}, the shortest side with an orthonormal "
            f"factor. Use {shortest} or less."
        )
    return shape
