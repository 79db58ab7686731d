"""The two public solvers."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fgbg.core.errors import OptionError, refuse_huge
from fgbg.core.threads import using_threads
from fgbg.tensor.arguments import Callback, Settings, validate_data, validate_start
from fgbg.tensor.losses import LOSSES, SQUARED
from fgbg.tensor.observations import Observations
from fgbg.tensor.result import Fit
from fgbg.tensor.search import Search

Start = Literal["robust", "random"] | Iterable[Any]


def hq_admm(
    tensor: ArrayLike,
    rank: int,
    *,
    orthonormal: int = 1,
    mask: ArrayLike | None = None,
    operator: Any = None,
    shape: Sequence[int] | None = None,
    loss: Literal["cauchy", "welsch", "tukey", "geman-mcclure"] = "cauchy",
    delta: float | None = None,
    tau: float = 1.0,
    start: Start = "robust",
    seed: int = 0,
    stop: Literal["relative", "paper"] = "relative",
    tol: float = 1e-6,
    max_iter: int = 2000,
    callback: Callback | None = None,
    threads: int | None = None,
) -> Fit:
    """Fit a CP model with orthonormal factors under a robust loss, by HQ-ADMM.

    The solver works in float32 unless the tensor is float64. It needs memory for two arrays of
    the tensor's size, and about 6 × rank operations per entry and iteration.

    Parameters
    ----------
    tensor : array_like
        A real array of two or more modes, in which NaN marks a missing entry. With `operator`,
        the vector of observations. It is not modified.
    rank : int
        The number of components, at most the shortest side that has an orthonormal factor.
    orthonormal : int, default 1
        How many factors, counted from the last, have orthonormal columns.
    mask : array_like of bool, optional
        True where the tensor is observed. It has the tensor's shape.
    operator : LinearOperator or matrix, optional
        For regression, the real linear map from the tensor, flattened in C order, to the
        observations. Its shape is (observations, entries).
    shape : sequence of int, optional
        The shape of the unknown tensor. It is required with `operator`, and refused without.
    loss : {"cauchy", "welsch", "tukey", "geman-mcclure"}, default "cauchy"
        The half-quadratic loss.
    delta : float, optional
        δ, the residual in the data's units beyond which an entry loses its influence. By default
        δ shrinks with the median absolute residual as the fit improves.
    tau : float, default 1.0
        τ, the ADMM penalty. Convergence is proved for √10 and above, but 1 is faster.
    start : {"robust", "random"} or (weights, factors), default "robust"
        "robust" is a spectral start, with restarts for components that were missed. "random"
        draws the factors from `seed`. A pair, such as an earlier `Fit`, is the initial model.
    seed : int, default 0
        The seed of the random start.
    stop : {"relative", "paper"}, default "relative"
        "relative" stops when, twice in a row, the relative change of the loss is below `tol` or
        that of the model is below `tol` / 10. "paper" stops when ‖model − tensor‖ changes by
        `tol` or less.
    tol : float, default 1e-6
        The tolerance of the stopping rule.
    max_iter : int, default 2000
        The maximum number of iterations, restarts included.
    callback : callable, optional
        Called with a `Step` after each iteration. Returning True stops the run.
    threads : int, optional
        The number of threads, by default one for each available core. It does not affect the
        result.

    Returns
    -------
    Fit
        The model, the weight of each observation, and the reason why the run stopped.

    Raises
    ------
    InputError
        If the tensor, mask or operator cannot be used.
    OptionError
        If another argument has an invalid value.

    Warns
    -----
    FgbgWarning
        If a slice has no observed entry, unless `start` is a model.

    References
    ----------
    Yang and Feng, arXiv:2005.00998, Algorithm 1.

    Examples
    --------
    >>> import numpy as np
    >>> clean = np.einsum("i,j,k->ijk", *np.random.default_rng(0).normal(size=(3, 12)))
    >>> corrupted = clean.copy()
    >>> corrupted[3, 4, 5] = 1000
    >>> fit = hq_admm(corrupted, rank=1)
    >>> np.allclose(fit.to_tensor(), clean, atol=1e-4), bool(fit.W[3, 4, 5] < 0.01)
    (True, True)
    """
    if not isinstance(loss, str) or loss not in LOSSES:
        raise OptionError(f"loss must be one of {', '.join(LOSSES)}, not {loss!r}.")
    settings = Settings(
        rank, orthonormal, LOSSES[loss], delta, tau, start, stop, tol, max_iter, callback
    )
    with using_threads(threads):
        return _fit_from_start(
            validate_data(tensor, mask, operator, shape, settings), settings, seed
        )


def als(
    tensor: ArrayLike,
    rank: int,
    *,
    orthonormal: int = 1,
    mask: ArrayLike | None = None,
    operator: Any = None,
    shape: Sequence[int] | None = None,
    start: Start = "robust",
    seed: int = 0,
    stop: Literal["relative", "paper"] = "relative",
    tol: float = 1e-6,
    max_iter: int = 2000,
    callback: Callback | None = None,
    threads: int | None = None,
) -> Fit:
    """Fit a CP model with orthonormal factors by alternating least squares.

    This is the paper's baseline. It is not robust to outliers.

    Parameters
    ----------
    tensor, rank, orthonormal, mask, operator, shape
        The data and the form of the model, as for `hq_admm`.
    start, seed, stop, tol, max_iter, callback, threads
        The settings of the run, as for `hq_admm`.

    Returns
    -------
    Fit
        The model. Its `W` is 1 wherever the tensor is observed, its `history` is half the sum of
        squared residuals, and its `delta` has no meaning.

    Raises
    ------
    InputError
        If the tensor, mask or operator cannot be used.
    OptionError
        If another argument has an invalid value.

    Examples
    --------
    >>> import numpy as np
    >>> weights, factors = als(np.ones((4, 4, 4)), rank=1)
    >>> weights.round(6)
    array([8.])
    """
    settings = Settings(rank, orthonormal, SQUARED, None, 1.0, start, stop, tol, max_iter, callback)
    with using_threads(threads):
        return _fit_from_start(
            validate_data(tensor, mask, operator, shape, settings), settings, seed
        )


def _fit_from_start(data: Observations, settings: Settings, seed: int) -> Fit:
    """Run the search from the start that the settings name, and return the fit."""
    try:
        generator = np.random.default_rng(seed)
    except (TypeError, ValueError):
        refuse_huge("seed", seed)
        raise OptionError(f"seed must be a whole number of 0 or more, not {seed!r}.") from None
    search = Search(data, settings)
    if not isinstance(settings.start, str) or settings.start not in ("robust", "random"):
        return search.from_model(validate_start(data.shape, settings))
    return search.from_spectrum() if settings.start == "robust" else search.from_random(generator)
