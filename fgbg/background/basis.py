"""The part of the model that all frames share, and how one frame's row of D is found."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from fgbg.background.light import OverallLight
from fgbg.images import Levels


@dataclass(frozen=True, eq=False)
class Basis:
    """Frame r is U diag(D[r]) Vᵀ + gain[r]·detail, from 0 to 1 in `levels`. All are float32."""

    U: np.ndarray
    V: np.ndarray
    detail: np.ndarray
    typical: np.ndarray
    """The row of D of a typical frame, whose gain is 1."""
    levels: Levels
    delta: float
    precision: float
    """The step, on the scale of 0 to 1, to which the stored background is rounded."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.U), len(self.V)

    def gain(self, D: np.ndarray) -> np.ndarray:
        energy = self.typical.dot(self.typical)
        return D.dot(self.typical) / energy if energy else np.ones_like(D[..., 0])

    def background(self, row: np.ndarray) -> np.ndarray:
        """In the source's pixel units."""
        scale = self.levels.scale
        image = (self.U * (row * scale)) @ self._Vt
        cv2.scaleAdd(self.detail, scale * float(self.gain(row)), image, dst=image)
        if self.levels.offset:
            image += self.levels.offset
        return image

    def stored(self, D: np.ndarray) -> np.ndarray:
        """D on a grid so fine that no pixel shows it, and so coarse that the file deflates well."""
        step = 2.0 ** np.floor(
            np.log2(self.precision * (self.detail.size / D.shape[-1]) ** 0.5 / 2)
        )
        return (np.round(D / step) * step + 0).astype(np.float32)  # + 0 turns −0 into 0.

    def rows(self, greys: list[np.ndarray]) -> np.ndarray:
        """Each frame's row of D. A row does not depend on the frames before it."""
        return self.stored(self._follower.rows(greys))

    @cached_property
    def _Vt(self) -> np.ndarray:
        return np.ascontiguousarray(self.V.T)

    @cached_property
    def _follower(self) -> "_Follower":
        return _Follower(self)


class _Follower:
    """Reweighted least squares for R numbers, on a lattice of the frame's pixels."""

    # Pixels on the lattice. With the detail image the residual is only noise and objects; without
    # it, it also holds every still edge, and takes more to average out.
    PIXELS_WITH_DETAIL, PIXELS_WITHOUT = 5_000, 20_000
    # A frame is done when a step moves its background by under this share of δ per pixel.
    SETTLED, MOST_STEPS = 0.1, 8

    def __init__(self, basis: Basis) -> None:
        self._basis, self._has_detail = basis, bool(basis.detail.any())
        pixels = self.PIXELS_WITH_DETAIL if self._has_detail else self.PIXELS_WITHOUT
        rank = len(basis.typical)
        stride = max(
            1, min(int((basis.detail.size / pixels) ** 0.5), min(basis.shape) // rank // 2)
        )
        self._lattice = lattice = slice(stride // 2, None, stride)
        self._U, self._V = basis.U[lattice].copy(), basis.V[lattice].copy()
        self._still = (self._U * basis.typical) @ self._V.T + basis.detail[lattice, lattice]
        self._light = OverallLight(self._still, white=1)
        gram = (self._U.T @ self._U) * (self._V.T @ self._V)
        # The ridge holds still any component that falls between the lattice's lines.
        ridge = 0.02 / stride**2 * np.eye(rank, dtype=np.float32)
        self._inverse = np.linalg.inv(gram + ridge)

    def rows(self, greys: list[np.ndarray]) -> np.ndarray:
        basis, U, V = self._basis, self._U, self._V
        E = basis.levels.unit(np.stack([grey[self._lattice, self._lattice] for grey in greys]))
        gains = self._light.gains(E)
        D = gains[:, None] * basis.typical
        E -= gains[:, None, None] * self._still
        unsettled = np.arange(len(D))
        for _ in range(self.MOST_STEPS):
            step = self._step(E)
            D[unsettled] += step
            far = (step * step).sum(axis=1) > (self.SETTLED * basis.delta) ** 2 * basis.detail.size
            if not far.any():
                break
            unsettled, E = unsettled[far], E[far]
            E -= ((U * step[far, None, :]).reshape(-1, U.shape[1]) @ V.T).reshape(E.shape)
        return D

    def _step(self, E: np.ndarray) -> np.ndarray:
        """diag(Uᵀ (W∘E) V) / mean(W) for each frame's residual E, corrected for the lattice."""
        U, V, delta = self._U, self._V, self._basis.delta
        W = E * E
        W += delta**2
        np.divide(delta**2, W, out=W)
        if self._has_detail:
            W *= W  # Cauchy's weight alone lets a large object leave a faint stain.
        # Dividing by the mean weight lengthens the step; beyond twice, it could overshoot.
        length = 1 / np.maximum(W.reshape(len(W), -1)[:, ::7].mean(axis=1), 0.5)
        W *= E
        projected = (W.reshape(-1, len(V)) @ V).reshape(len(E), len(U), -1)
        return np.einsum("fir,ir->fr", projected, U) @ self._inverse * length[:, None]
