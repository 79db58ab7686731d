"""The ways in which a scene changes: fog, focus, shimmer, sun and cloud.

A mode is an image at the working size, and each frame's background has its own weight of it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from fgbg.background.settings import MODES
from fgbg.core.images import Slices
from fgbg.core.threads import cached

# Weights lie on this grid, which moves no pixel by a grey level and lets the file pack well.
WEIGHT_STEP = 2.0**-8


@dataclass(frozen=True, eq=False)
class Modes:
    """Images are float32, on the background's scale of 0 to 1. A weight is about 1 in size."""

    luma: np.ndarray
    """(modes, rows, columns)."""
    chroma: np.ndarray | None
    """(modes, rows / 2, columns / 2, 2), if the scene has colour."""
    rested: int = 0
    """The last so many are things that `--rest` let in. Time decides their weights, and not fit."""

    def __len__(self) -> int:
        return len(self.luma)

    def fitted(self) -> "Modes | None":
        """Without what has rested, as it serves other footage."""
        own = slice(len(self) - self.rested)
        chroma = None if self.chroma is None else self.chroma[own]
        return Modes(self.luma[own], chroma) if own.stop else None

    def brightness(self, weights: np.ndarray) -> np.ndarray:
        return _sum(weights, self.luma)

    def colour(self, weights: np.ndarray) -> np.ndarray | None:
        return None if self.chroma is None else _sum(weights, self.chroma)

    def crop(self, weights: np.ndarray, shape: tuple[int, int], box: Slices) -> np.ndarray:
        """A part of the `brightness` as it is when enlarged to `shape`."""
        zoom = np.divide(self.luma.shape[1:], shape)
        first, stop = np.array([(side.start, side.stop) for side in box]).T
        corner = (first + 0.5) * zoom - 0.5
        (top, left), (bottom, right) = corner.clip(0).astype(int), (stop * zoom).astype(int) + 2
        y, x = corner - (top, left)
        return cv2.warpAffine(
            _sum(weights, self.luma[:, top:bottom, left:right]),
            np.array([(zoom[1], 0, x), (0, zoom[0], y)]),
            (stop - first)[::-1].tolist(),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )


def _sum(weights: np.ndarray, images: np.ndarray) -> np.ndarray:
    if not weights.all():  # Few of the things that have rested are there at any one time.
        weights, images = weights[weights != 0], images[weights != 0]
    return (weights @ images.reshape(len(images), math.prod(images.shape[1:]))).reshape(
        images.shape[1:]
    )


@lru_cache(maxsize=4)
def probes_of(shape: tuple[int, ...]) -> np.ndarray:
    """The flat indices of the pixels from which weights are found. They are scattered at random,
    since a grid could miss every edge of a fence."""
    size = shape[0] * shape[1]
    return np.sort(np.random.default_rng(0).choice(size, min(size, MODES.probe_pixels), False))


class WeightFinder:
    """Robust regression of a frame's probes on the scene's and the modes', all in grey levels."""

    def __init__(self, scene: np.ndarray, modes: np.ndarray) -> None:
        self._images = np.vstack([scene, modes], dtype=np.float32)

    @cached
    def _prior(self) -> np.ndarray:
        """It holds the weight of a mode near 0 where objects hide most of that mode."""
        return np.diag([1e-3] + [MODES.prior_levels**2] * (len(self._images) - 1))

    def __call__(self, probes: np.ndarray, seen: np.ndarray | float = 1.0) -> np.ndarray:
        """The scene's gain, and then each mode's weight. δ falls from step to step, so that the
        first steps find the change and the last ones shun the objects."""
        roots = np.float32(seen) * np.ones_like(probes)
        found = self._plain @ probes if np.isscalar(seen) else self._solved(probes, roots)
        for delta in MODES.delta_schedule_levels:
            misfit = (probes - found @ self._images) / np.float32(delta)
            found = self._solved(probes, roots / (1 + misfit * misfit))
        return found

    @cached
    def _plain(self) -> np.ndarray:
        """It takes a frame's probes to their least squares."""
        images = self._images.astype(float)
        return np.linalg.solve(images @ images.T + self._prior, images).astype(np.float32)

    def _solved(self, probes: np.ndarray, roots: np.ndarray) -> np.ndarray:
        """With the squares of `roots` as weights. A matrix times itself takes half the work."""
        weighted = self._images * roots
        gram = weighted @ weighted.T + self._prior
        return np.linalg.solve(gram, weighted @ (probes * roots)).astype(np.float32)
