"""The two public solvers."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fgbg.core.errors import OptionError, refuse_huge
from fgbg.core.threads import using_threads
from fgbg.tensor.losses import LOSSES, SQUARED
from fgbg.tensor.observations import Observations
from fgbg.tensor.problem import Problem, given_start
from fgbg.tensor.result import Fit
from fgbg.tensor.search import Callback, Search, Settings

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

    The work is done in float32 unless the tensor is float64. It takes two arrays of the
    tensor's size, and about 6 × rank operations per entry and iteration.

    Args:
        tensor: A matrix, or an array of higher order; nan marks a missing entry. With
            `operator`, the vector of observations. It is never changed.
        rank: The number of components, at most the shortest orthonormal side.
        orthonormal: How many factors, counted from the last, have orthonormal columns.
        mask: True where the tensor is observed.
        operator: A SciPy `LinearOperator` or matrix that maps the tensor, flattened in C order,
            to the observations. `shape` then gives the tensor's sides.
        loss: The half-quadratic loss.
        delta: The residual, in the data's units, beyond which an entry loses its influence.
            By default it follows the median absolute residual down as the fit improves.
        tau: The ADMM penalty. Convergence is proved for √10 and above; 1 is faster.
        start: "robust" is a spectral start, with restarts of components that were missed.
            "random" draws factors from `seed`. A pair `(weights, factors)` starts from there.
        stop: "relative" stops when the loss changes by less than `tol` of itself, or the model
            by less than `tol` / 10. "paper" stops when ‖model − tensor‖ changes by `tol` or less.
        max_iter: The most iterations, restarts included.
        callback: Called with a `Step` after each iteration. Returning True stops the run.
        threads: How many to use; by default, every available core. The result is the same.

    Example:
        >>> import numpy as np
        >>> clean = np.einsum("i,j,k->ijk", *np.random.default_rng(0).normal(size=(3, 12)))
        >>> spoilt = clean.copy()
        >>> spoilt[3, 4, 5] = 1000
        >>> fit = hq_admm(spoilt, rank=1)
        >>> np.allclose(fit.to_tensor(), clean, atol=1e-4), bool(fit.W[3, 4, 5] < 0.01)
        (True, True)
    """
    if not isinstance(loss, str) or loss not in LOSSES:
        raise OptionError(f"loss must be one of {', '.join(LOSSES)}, not {loss!r}.")
    settings = Settings(rank, orthonormal, delta, stop, tol, max_iter, callback)
    with using_threads(threads):
        problem = Problem(tensor, mask, operator, shape, start)
        return _run(problem.observations(settings, LOSSES[loss], tau), settings, start, seed)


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
    """Fit the same model under least squares, by alternating least squares: the paper's baseline.

    The arguments are those of `hq_admm`. In the result, W is 1 wherever the tensor is observed,
    `history` is half the squared residual, and `delta` plays no part.

    Example:
        >>> import numpy as np
        >>> weights, factors = als(np.ones((4, 4, 4)), rank=1)
        >>> weights.round(6)
        array([8.])
    """
    settings = Settings(rank, orthonormal, None, stop, tol, max_iter, callback)
    with using_threads(threads):
        problem = Problem(tensor, mask, operator, shape, start)
        return _run(problem.observations(settings, SQUARED, 1.0), settings, start, seed)


def _run(data: Observations, settings: Settings, start: Start, seed: int) -> Fit:
    try:
        generator = np.random.default_rng(seed)
    except (TypeError, ValueError):
        refuse_huge("seed", seed)
        raise OptionError(f"seed must be a whole number of 0 or more, not {seed!r}.") from None
    search = Search(data, settings)
    if isinstance(start, str) and start == "robust":
        return search.from_spectrum()
    if isinstance(start, str) and start == "random":
        return search.from_random(generator)
    return search.from_model(given_start(start, data.target.blocks.shape, settings))
