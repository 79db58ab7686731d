"""The factors that all frames share, and the solver for one frame's row of D."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from fgbg.core.images import Slices
from fgbg.core.threads import cached

FULL_FRAME = slice(None), slice(None)


def round_to_grid(values: np.ndarray, step: float | np.ndarray) -> np.ndarray:
    """Round to multiples of `step`, as float32, so that the values compress well."""
    return (np.round(values / step) * step + 0).astype(np.float32)  # Adding 0 turns −0 into +0.


def paper_ratio(lengths: Sequence[int], shape: tuple[int, ...], rank: int) -> float:
    """Return the paper's compression ratio, R(l + m + n) / (lmn), for segments of these lengths.

    It is the count of numbers in D, U and V over the count of pixels in the backgrounds.
    """
    numbers = sum(rank * (length + shape[0] + shape[1]) for length in lengths)
    return numbers / (sum(lengths) * shape[0] * shape[1])


@dataclass(frozen=True, eq=False)
class Basis:
    """The factors and the detail image of a background, as float32.

    Frame r is U diag(D[r]) Vᵀ + gain[r]·detail, on a scale from 0 to 1.
    """

    U: np.ndarray
    V: np.ndarray
    detail: np.ndarray
    typical: np.ndarray
    """The row of D of a typical frame, whose gain is 1."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.U), len(self.V)

    def gain(self, D: np.ndarray) -> np.ndarray:
        """Return the brightness of a row of D, or of each row, relative to the typical row."""
        energy = self.typical.dot(self.typical)
        return D.dot(self.typical) / energy if energy else np.ones_like(D[..., 0])

    def image(self, row: np.ndarray, white: float, box: Slices = FULL_FRAME) -> np.ndarray:
        """Return the image for a row of D, on a scale from 0 to `white`."""
        image = (self.U[box[0]] * (row * white)) @ self._Vt[:, box[1]]
        cv2.scaleAdd(self.detail[box], white * float(self.gain(row)), image, dst=image)
        return image

    def resampled(
        self, resize: Callable[[np.ndarray, tuple[int, int]], np.ndarray], shape: tuple[int, int]
    ) -> "Basis":
        """Return a basis whose images are this basis's images, resized to `shape`."""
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
        """The transpose of V, in contiguous memory."""
        return np.ascontiguousarray(self.V.T)


class RowSolver:
    """Finds a frame's row of D by reweighted least squares on a small version of the frame."""

    # A frame's row of D has converged when a step changes its background by less than this share of
    # the loss's scale δ per pixel.
    TOLERANCE = 0.1
    # The maximum number of reweighted least-squares steps that fit one frame's row of D.
    MAX_STEPS = 8

    def __init__(self, small: Basis, pixels: int, delta: float, cautious: bool) -> None:
        """Prepare the solver for the basis `small`, whose full-size frames have `pixels` pixels.

        A `cautious` solver gives objects less weight, and has a stronger ridge penalty on the
        components that the small frame hardly shows.
        """
        self._small = small
        self._pixels = pixels
        self._delta = delta
        self._cautious = cautious
        self._scene = small.image(small.typical, 1)
        gram = (small.U.T @ small.U) * (small.V.T @ small.V)
        ridge = (0.1 if cautious else 0.02) * small.detail.size / pixels
        self._inverse = np.linalg.inv(gram + ridge * np.eye(len(gram), dtype=np.float32))

    def __call__(self, frames: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return D for a stack of small frames from 0 to 1. Each row is solved independently."""
        U, V = self._small.U, self._small.V
        D = gains[:, None] * self._small.typical
        E = frames - gains[:, None, None] * self._scene
        active = np.arange(len(D))
        for _ in range(self.MAX_STEPS):
            step = self._reweighted_step(E)
            D[active] += step
            moving = (step * step).sum(axis=1) > (self.TOLERANCE * self._delta) ** 2 * self._pixels
            if not moving.any():
                break
            active, E = active[moving], E[moving]
            E -= (U * step[moving, None, :]) @ V.T
        return D

    def _reweighted_step(self, E: np.ndarray) -> np.ndarray:
        """Return diag(Uᵀ (W∘E) V) / mean(W) for each residual E, corrected for the small size."""
        U, V, delta = self._small.U, self._small.V, self._delta
        W = E * E
        W += delta**2
        np.divide(delta**2, W, out=W)
        if self._cautious:
            # Square the Cauchy weight, or a large object would still leave a trace in the
            # background.
            W *= W
        # Dividing by the mean weight lengthens the step. The factor is capped at two, beyond which
        # the step could overshoot.
        step_length = 1 / np.maximum(W.reshape(len(W), -1)[:, ::7].mean(axis=1), 0.5)
        W *= E
        projected = np.einsum("fir,ir->fr", W @ V, U)
        return (projected[:, None] @ self._inverse)[:, 0] * step_length[:, None]
