"""Refits a camera's U and V by HQ-ADMM on its latest samples, starting from the last factors."""

from collections import deque
from dataclasses import replace

import numpy as np

from fgbg.background.basis import Basis
from fgbg.background.model import FitRecord
from fgbg.background.solver import solve_factors, truncated_svd
from fgbg.core.images import resize_to, working_shape
from fgbg.core.options import FitOptions

# The number of sampled frames to which a camera's U and V are refitted. It is small because a refit
# delays a frame.
SAMPLES = 3
# The maximum number of iterations when a camera's U and V are refitted. A refit starts near its
# solution, and the detail image absorbs the remaining error.
MAX_ITERATIONS = 2


class Factors:
    """A camera's U and V, which are fitted at the working size and then enlarged.

    They are fitted at full size if the rank is too high for the working size.
    """

    def __init__(
        self, still: np.ndarray, options: FitOptions, start: tuple[Basis, FitRecord] | None = None
    ) -> None:
        """Take the factors from `start`, or fit them to `still`, the full-size grey scene."""
        self._full_shape = still.shape
        self._shape = working_shape(still.shape)
        rank = options.rank_for(still.shape) if start is None else len(start[0].typical)
        if rank > min(self._shape):
            self._shape = still.shape
        self._options = replace(options, max_iter=MAX_ITERATIONS)
        self._samples: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=SAMPLES)
        if start is None:
            U, _, V = truncated_svd(resize_to(still, self._shape) / 255, rank)
            self._U, self._V = _resize_factors(U, V, self._full_shape)
            self.add(still, np.zeros((1, 1), np.uint8))
            self.refit(still)
        else:
            basis, self.record = start
            self._U, self._V = basis.U, basis.V

    def add(self, grey: np.ndarray, hidden: np.ndarray) -> None:
        """Add a sample in grey levels that is aligned with the scene, and its object mask."""
        self._samples.append((resize_to(grey, self._shape).copy(), hidden))

    def refit(self, still: np.ndarray) -> None:
        """Refit U and V to the stored samples, starting from the scene `still`."""
        observed = np.array([resize_to(hidden, self._shape) == 0 for _, hidden in self._samples])
        if not observed.any():
            return
        U, V = _resize_factors(self._U, self._V, self._shape)
        start = U, _project_onto_factors(U, resize_to(still, self._shape), V), V
        frames = np.array([grey for grey, _ in self._samples], np.float32)
        gains = np.ones(len(frames), np.float32)
        basis, _, self.record = solve_factors(frames, gains, observed, start, self._options)
        self._U, self._V = _resize_factors(basis.U, basis.V, self._full_shape)

    def basis(self, still: np.ndarray) -> Basis:
        """Return the basis for the scene `still`, without a detail image."""
        return Basis(
            self._U,
            self._V,
            np.empty(0, np.float32),
            _project_onto_factors(self._U, still, self._V),
        )


def _project_onto_factors(U: np.ndarray, still: np.ndarray, V: np.ndarray) -> np.ndarray:
    """Return the row of D whose image is nearest to `still`."""
    return np.einsum("ir,ir->r", U, still @ V) / 255


def _resize_factors(
    U: np.ndarray, V: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Resize U and V for images of this shape, and make them orthonormal again."""

    def resize_orthonormal(factor: np.ndarray, side: int) -> np.ndarray:
        stretched = resize_to(np.ascontiguousarray(factor, np.float32), (side, factor.shape[1]))
        left, _, right = np.linalg.svd(stretched, full_matrices=False)
        return left @ right

    return resize_orthonormal(U, shape[0]), resize_orthonormal(V, shape[1])
