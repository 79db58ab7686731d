"""The factors that all frames share, and how one frame's row of D is found."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from fgbg.core.images import Slices
from fgbg.core.threads import cached

EVERYWHERE = slice(None), slice(None)


@dataclass(frozen=True, eq=False)
class Basis:
    """Frame r is U diag(D[r]) Vᵀ + gain[r]·detail, from 0 to 1. All are float32."""

    U: np.ndarray
    V: np.ndarray
    detail: np.ndarray
    typical: np.ndarray
    """The row of D of a typical frame, whose gain is 1."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.U), len(self.V)

    def gain(self, D: np.ndarray) -> np.ndarray:
        energy = self.typical.dot(self.typical)
        return D.dot(self.typical) / energy if energy else np.ones_like(D[..., 0])

    def image(self, row: np.ndarray, white: float, box: Slices = EVERYWHERE) -> np.ndarray:
        """From 0 to `white`."""
        image = (self.U[box[0]] * (row * white)) @ self._Vt[:, box[1]]
        cv2.scaleAdd(self.detail[box], white * float(self.gain(row)), image, dst=image)
        return image

    def sampled(
        self, resize: Callable[[np.ndarray, tuple[int, int]], np.ndarray], shape: tuple[int, int]
    ) -> "Basis":
        """The basis whose images are this one's, resized."""
        if shape == self.shape:
            return self
        U, V = (
            resize(factor, (side, factor.shape[1]))
            for factor, side in zip((self.U, self.V), shape, strict=True)
        )
        exact = resize(self.image(self.typical, 1), shape)
        return replace(self, U=U, V=V, detail=exact - (U * self.typical) @ V.T)

    @cached
    def _Vt(self) -> np.ndarray:
        return np.ascontiguousarray(self.V.T)


class RowFinder:
    """Reweighted least squares for a row's R numbers, on a small version of the frame."""

    # A frame is done when a step moves its background by under this share of δ per pixel.
    SETTLED, MOST_STEPS = 0.1, 8

    def __init__(self, small: Basis, pixels: int, delta: float, cautious: bool) -> None:
        """`pixels` is their number in a whole frame. A `cautious` finder shuns objects more, and
        leaves alone what the small frame hardly shows."""
        self._small, self._pixels, self._delta, self._cautious = small, pixels, delta, cautious
        self._still = small.image(small.typical, 1)
        gram = (small.U.T @ small.U) * (small.V.T @ small.V)
        ridge = (0.1 if cautious else 0.02) * small.detail.size / pixels
        self._inverse = np.linalg.inv(gram + ridge * np.eye(len(gram), dtype=np.float32))

    def __call__(self, frames: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """For a stack of small frames from 0 to 1. A row does not depend on the other frames."""
        U, V = self._small.U, self._small.V
        D = gains[:, None] * self._small.typical
        E = frames - gains[:, None, None] * self._still
        unsettled = np.arange(len(D))
        for _ in range(self.MOST_STEPS):
            step = self._step(E)
            D[unsettled] += step
            far = (step * step).sum(axis=1) > (self.SETTLED * self._delta) ** 2 * self._pixels
            if not far.any():
                break
            unsettled, E = unsettled[far], E[far]
            E -= (U * step[far, None, :]) @ V.T
        return D

    def _step(self, E: np.ndarray) -> np.ndarray:
        """diag(Uᵀ (W∘E) V) / mean(W) for each frame's residual E, corrected for the small size."""
        U, V, delta = self._small.U, self._small.V, self._delta
        W = E * E
        W += delta**2
        np.divide(delta**2, W, out=W)
        if self._cautious:
            W *= W  # Cauchy's weight alone lets a large object leave a faint stain.
        # Dividing by the mean weight lengthens the step; beyond twice, it could overshoot.
        length = 1 / np.maximum(W.reshape(len(W), -1)[:, ::7].mean(axis=1), 0.5)
        W *= E
        projected = np.einsum("fir,ir->fr", W @ V, U)
        return (projected[:, None] @ self._inverse)[:, 0] * length[:, None]
