"""A camera's U and V: HQ-ADMM on its latest samples, from the last factors."""

from collections import deque
from dataclasses import replace

import numpy as np

from fgbg.background.basis import Basis
from fgbg.background.model import FitRecord
from fgbg.background.solver import solve, truncated_svd
from fgbg.core.images import resized, working_shape
from fgbg.core.options import FitOptions

# A refit holds up one frame, so it sees this many samples for at most this many iterations. It
# starts close to its answer, and the detail image makes up for the rest.
SAMPLES, ITERATIONS = 3, 2


class Factors:
    """They are fitted at the working size, unless the rank needs more, and then enlarged."""

    def __init__(
        self, still: np.ndarray, options: FitOptions, start: tuple[Basis, FitRecord] | None = None
    ) -> None:
        """`still` is the scene's brightness in grey levels, at full size."""
        self._full, self._shape = still.shape, working_shape(still.shape)
        rank = options.rank_for(still.shape) if start is None else len(start[0].typical)
        if rank > min(self._shape):
            self._shape = still.shape
        self._options = replace(options, max_iter=ITERATIONS)
        self._samples: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=SAMPLES)
        if start is None:
            U, _, V = truncated_svd(resized(still, self._shape) / 255, rank)
            self._U, self._V = _resized(U, V, self._full)
            self.add(still, np.zeros((1, 1), np.uint8))
            self.refit(still)
        else:
            self._U, self._V, self.record = start[0].U, start[0].V, start[1]

    def add(self, grey: np.ndarray, hidden: np.ndarray) -> None:
        """A frame in grey levels aligned with the scene, and where objects hide the scene."""
        self._samples.append((resized(grey, self._shape).copy(), hidden))

    def refit(self, still: np.ndarray) -> None:
        observed = np.array([resized(hidden, self._shape) == 0 for _, hidden in self._samples])
        if not observed.any():
            return
        U, V = _resized(self._U, self._V, self._shape)
        start = U, _strengths(U, resized(still, self._shape), V), V
        frames = np.array([grey for grey, _ in self._samples], np.float32)
        gains = np.ones(len(frames), np.float32)
        basis, _, self.record = solve(frames, gains, observed, start, self._options)
        self._U, self._V = _resized(basis.U, basis.V, self._full)

    def basis(self, still: np.ndarray) -> Basis:
        """With no detail yet."""
        return Basis(self._U, self._V, np.empty(0, np.float32), _strengths(self._U, still, self._V))


def _strengths(U: np.ndarray, still: np.ndarray, V: np.ndarray) -> np.ndarray:
    """The row of D that comes nearest to the image."""
    return np.einsum("ir,ir->r", U, still @ V) / 255


def _resized(U: np.ndarray, V: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The nearest orthonormal factors for images of this shape."""

    def nearest(factor: np.ndarray, side: int) -> np.ndarray:
        chunked = resized(np.ascontiguousarray(factor, np.float32), (side, factor.shape[1]))
        left, _, right = np.linalg.svd(chunked, full_matrices=False)
        return left @ right

    return nearest(U, shape[0]), nearest(V, shape[1])
