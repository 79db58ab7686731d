"""Modes: the recurring ways in which a scene changes, such as fog, focus, sun and cloud.

A mode is an image at the working size, which each frame's background adds with its own weight.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

# Mode weights are rounded to this step, so that they compress well. The rounding changes no pixel
# by as much as a grey level.
WEIGHT_STEP = 2.0**-8
# The number of probes: the scattered pixels from which a frame's mode weights are found.
PROBE_PIXELS = 3000
# The Cauchy scale δ, in grey levels, for each step of the reweighted least squares that finds mode
# weights.
DELTA_SCHEDULE_LEVELS = (math.inf, 60, 30, 15, 8)
# The ridge penalty on mode weights: a weight of 1 costs as much as one pixel with an error of this
# many grey levels.
PRIOR_LEVELS = 12


@dataclass(frozen=True, eq=False)
class Modes:
    """A scene's modes, as float32 images on the background's scale of 0 to 1.

    They are scaled so that a typical weight has a magnitude of about 1.
    """

    luma: np.ndarray
    """The modes' brightness, of shape (modes, rows, columns)."""
    chroma: np.ndarray
    """The modes' chroma, of shape (modes, rows / 2, columns / 2, 2). Empty for a grey scene."""
    rested: int = 0
    """How many of the modes, counted from the end, are objects that `--rest` added.

    Their weights follow from when each object was there, and are not fitted.
    """

    def __len__(self) -> int:
        return len(self.luma)

    def without_rested(self) -> "Modes":
        """Return these modes without those that stand for rested objects."""
        count = len(self) - self.rested
        return Modes(self.luma[:count], self.chroma[:count])

    def luma_change(self, weights: np.ndarray) -> np.ndarray:
        """Return the brightness that the modes add with these weights."""
        return _weighted_sum(weights, self.luma)

    def chroma_change(self, weights: np.ndarray) -> np.ndarray | None:
        """Return the chroma that the modes add with these weights, or None for a grey scene."""
        return _weighted_sum(weights, self.chroma) if len(self.chroma) else None


NO_MODES = Modes(np.empty(0, np.float32), np.empty(0, np.float32))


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


def solve_weights(
    images: np.ndarray, frame: np.ndarray, visible: np.ndarray | float = 1.0
) -> np.ndarray:
    """Return the weights of `images`, which are the scene and then the modes, that fit a frame.

    All are float32 grey levels at the probes. `visible` is False at probes that must be ignored.
    The Cauchy scale δ falls from step to step, so that the first steps find the change and the last
    steps reject the objects.
    """
    # The ridge penalty keeps a mode's weight near 0 when objects hide most of the mode.
    prior = np.diag([1e-3] + [PRIOR_LEVELS**2] * (len(images) - 1))
    residual = np.zeros_like(frame)
    for delta in DELTA_SCHEDULE_LEVELS:
        root_weights = visible / (1 + (residual / delta) ** 2)
        weighted = images * root_weights
        gram = weighted @ weighted.T + prior
        weights = np.linalg.solve(gram, weighted @ (frame * root_weights)).astype(np.float32)
        residual = frame - weights @ images
    return weights
