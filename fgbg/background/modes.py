"""Modes: the recurring ways in which a scene changes, such as fog, focus, sun and cloud.

A mode is an image at the working size, which each frame's background adds with its own weight.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from fgbg.core.images import Slices
from fgbg.core.threads import cached

# Mode weights are rounded to this step, so that they compress well. No pixel changes by as much as
# a grey level.
WEIGHT_STEP = 2.0**-8
# The number of probes: the scattered pixels from which a frame's mode weights are found.
PROBE_PIXELS = 3000
# The Cauchy scale δ for each step of the reweighted least squares that finds mode weights.
DELTA_SCHEDULE_LEVELS = (60, 30, 15, 8)
# The ridge penalty on mode weights: a weight of 1 costs as much as one pixel with this error.
PRIOR_LEVELS = 12


@dataclass(frozen=True, eq=False)
class Modes:
    """A scene's modes, as float32 images on the background's scale of 0 to 1.

    They are scaled so that a typical weight has a magnitude of about 1.
    """

    luma: np.ndarray
    """The modes' brightness, of shape (modes, rows, columns)."""
    chroma: np.ndarray | None
    """The modes' chroma, of shape (modes, rows / 2, columns / 2, 2). None for a grey scene."""
    rested: int = 0
    """How many of the modes, counted from the end, are objects that `--rest` added.

    Their weights follow from when each object was there, and are not fitted.
    """

    def __len__(self) -> int:
        return len(self.luma)

    def without_rested(self) -> "Modes | None":
        """Return the modes that are not rested objects, or None if there are none."""
        count = len(self) - self.rested
        if not count:
            return None
        chroma = None if self.chroma is None else self.chroma[:count]
        return Modes(self.luma[:count], chroma)

    def luma_change(self, weights: np.ndarray) -> np.ndarray:
        """Return the brightness that the modes add with these weights."""
        return _weighted_sum(weights, self.luma)

    def colour(self, weights: np.ndarray) -> np.ndarray | None:
        """Return the chroma that the modes add with these weights, or None for a grey scene."""
        return None if self.chroma is None else _weighted_sum(weights, self.chroma)

    def crop(self, weights: np.ndarray, shape: tuple[int, int], box: Slices) -> np.ndarray:
        """Return a box of the `luma_change` as if that had been enlarged to `shape`."""
        zoom = np.divide(self.luma.shape[1:], shape)
        first, stop = np.array([(side.start, side.stop) for side in box]).T
        corner = (first + 0.5) * zoom - 0.5
        top, left = corner.clip(0).astype(int)
        bottom, right = (stop * zoom).astype(int) + 2
        y, x = corner - (top, left)
        return cv2.warpAffine(
            _weighted_sum(weights, self.luma[:, top:bottom, left:right]),
            np.array([(zoom[1], 0, x), (0, zoom[0], y)]),
            (stop - first)[::-1].tolist(),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )


def _weighted_sum(weights: np.ndarray, images: np.ndarray) -> np.ndarray:
    # Most rested objects are absent at any given time, so skipping zero weights saves work.
    if not weights.all():
        images = images[weights != 0]
        weights = weights[weights != 0]
    shape = images.shape[1:]
    return (weights @ images.reshape(len(images), math.prod(shape))).reshape(shape)


@lru_cache(maxsize=4)
def probe_indices(shape: tuple[int, ...]) -> np.ndarray:
    """Return the flat indices of the probes: the pixels from which mode weights are found.

    The probes are scattered at random, because a grid could miss every edge of a fence.
    """
    size = shape[0] * shape[1]
    return np.sort(np.random.default_rng(0).choice(size, min(size, PROBE_PIXELS), False))


class WeightSolver:
    """Finds mode weights by robust regression of a frame on the scene and the modes.

    All three are given at the probes, in grey levels.
    """

    def __init__(self, scene: np.ndarray, modes: np.ndarray) -> None:
        self._images = np.vstack([scene, modes], dtype=np.float32)

    @cached
    def _prior(self) -> np.ndarray:
        """The ridge penalty, which keeps a weight near 0 when objects hide most of its mode."""
        return np.diag([1e-3] + [PRIOR_LEVELS**2] * (len(self._images) - 1))

    def __call__(self, probes: np.ndarray, visible: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the scene's gain, followed by each mode's weight.

        The Cauchy scale δ falls from step to step, so that the first steps find the change and the
        last steps reject the objects. `visible` is False at probes that must be ignored.
        """
        root_weights = np.float32(visible) * np.ones_like(probes)
        if np.isscalar(visible):
            solution = self._least_squares @ probes
        else:
            solution = self._solve_weighted(probes, root_weights)
        for delta in DELTA_SCHEDULE_LEVELS:
            residual = (probes - solution @ self._images) / np.float32(delta)
            solution = self._solve_weighted(probes, root_weights / (1 + residual * residual))
        return solution

    @cached
    def _least_squares(self) -> np.ndarray:
        """The matrix that maps a frame's probes to their unweighted ridge solution."""
        images = self._images.astype(float)
        return np.linalg.solve(images @ images.T + self._prior, images).astype(np.float32)

    def _solve_weighted(self, probes: np.ndarray, root_weights: np.ndarray) -> np.ndarray:
        """Solve the least squares problem whose weights are the squares of `root_weights`.

        Using roots makes the Gram matrix a product of a matrix with itself, which halves the work.
        """
        weighted = self._images * root_weights
        gram = weighted @ weighted.T + self._prior
        return np.linalg.solve(gram, weighted @ (probes * root_weights)).astype(np.float32)
