"""Validation of the solvers' arguments, and their conversion to observations and a start."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fgbg.core.errors import FgbgWarning, InputError, OptionError, require_count, require_positive
from fgbg.tensor.cp import CP
from fgbg.tensor.entries import Entries, LeastSquares
from fgbg.tensor.losses import SQUARED, Loss
from fgbg.tensor.observations import Observations
from fgbg.tensor.search import Settings
from fgbg.tensor.starts import constrain_factors


@dataclass(frozen=True)
class Problem:
    """The arguments that describe the data, as the caller gave them."""

    tensor: ArrayLike
    mask: ArrayLike | None
    operator: Any
    shape: Sequence[int] | None
    start: Any

    def observations(self, settings: Settings, loss: Loss, tau: float) -> Observations:
        """Validate the data, and return the kind of `Observations` that suits it."""
        require_positive("tau", tau)
        if tau < 1e-12:
            raise OptionError(f"tau={tau!r} is too small to divide by. Use 1e-12 or more.")
        values, observed = _observed_values(self.tensor, self.mask)
        if self.operator is None:
            if self.shape is not None:
                raise OptionError(f"shape={self.shape!r} has a meaning only with operator=.")
            _check_shape(values.shape, settings)
            # An initial model from the caller determines the values in a missing slice.
            if observed is not None and isinstance(self.start, str):
                _warn_of_missing_slices(observed)
            kind = LeastSquares if loss is SQUARED and observed is None else Entries
            return kind(values, observed, settings.rank, loss, float(tau))
        if observed is not None:
            raise InputError("With operator=, drop missing values and their rows of the operator.")
        shape = _parse_shape(self.shape)
        _check_shape(shape, settings)

        # SciPy takes longer to import than most fits take to run.
        from fgbg.tensor.regression import Measurements, validate_operator

        operator = validate_operator(self.operator, values.size, shape)
        values = values.astype(np.float64).ravel()
        return Measurements(values, operator, shape, settings.rank, loss, float(tau))


def validate_start(start: Any, shape: Sequence[int], settings: Settings) -> CP:
    """Return the caller's `(weights, factors)` as a model, projected onto the constraints."""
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


def _observed_values(
    tensor: ArrayLike, mask: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return finite values, and a mask of those observed (None if all are).

    The input is not modified.
    """
    try:
        values = np.asarray(tensor)
    except ValueError:
        raise InputError("The tensor's rows are not all of one length.") from None
    if values.dtype.kind not in "buif":
        raise InputError(f"The tensor must hold real numbers, not {values.dtype}.")
    if values.dtype.kind == "f" and values.dtype.itemsize >= 8:
        values = values.astype(np.float64, copy=False)
    observed = None if mask is None else _validate_mask(mask, values.shape)
    if isinstance(tensor, np.ma.MaskedArray):
        present = ~np.ma.getmaskarray(tensor)
        observed = present if observed is None else observed & present
    if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
        infinite = np.argwhere(np.isinf(values) & (True if observed is None else observed))
        if len(infinite):
            where = tuple(infinite[0].tolist())
            raise InputError(
                f"The tensor holds {values[where]} at {where}. Use nan to mark it as missing."
            )
        observed = finite if observed is None else observed & finite
    if observed is not None:
        if not observed.any():
            raise InputError(f"0 of the tensor's {values.size} entries are observed.")
        if values.dtype.kind == "f":
            values = np.where(observed, values, 0)
    return values, observed


def _validate_mask(mask: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(mask)
    if array.shape != shape:
        raise InputError(f"The mask has shape {array.shape}, but the tensor has {shape}.")
    if array.dtype != bool and len(invalid := array[(array != 0) & (array != 1)]):
        raise InputError(f"The mask holds {invalid[0]}. Use 1 for observed and 0 for missing.")
    return array.astype(bool, copy=False)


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


def _parse_shape(shape: Any) -> tuple[int, ...]:
    if shape is None:
        raise OptionError("operator= needs shape=, the sides of the tensor to find.")
    try:
        sides = tuple(shape)
    except TypeError:
        raise OptionError(
            f"shape must be the tensor's sides, as (4, 5, 6), not {shape!r}."
        ) from None
    for side in sides:
        require_count(f"Each side of shape={shape!r}", side)
    return tuple(map(int, sides))


def _check_shape(shape: tuple[int, ...], settings: Settings) -> None:
    if len(shape) < 2:
        raise InputError(f"The tensor has shape {shape}; it needs two modes or more.")
    for side in shape:
        require_count(f"Each side of the shape {shape}", side)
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
