"""Time one HQ-ADMM iteration over all frames at rank 30, and its matrix products alone.

Run as a script with the path of a .npy file, this only fits that tensor, so that the memory of the
process can be measured.
"""

import sys
import time
from collections.abc import Callable

import numpy as np

from fgbg.tensor import hq_admm

RANK = 30
# The scale δ of the Cauchy loss, for pixel values from 0 to 1.
DELTA = 0.05


def svd_start(frames: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return starting weights and factors from the SVD of the mean frame."""
    U, singular_values, Vt = np.linalg.svd(frames[::50].mean(axis=0), full_matrices=False)
    D = np.full((len(frames), RANK), len(frames) ** -0.5)
    return singular_values[:RANK] * len(frames) ** 0.5, [D, U[:, :RANK], Vt[:RANK].T]


def time_iteration(frames: np.ndarray) -> float:
    """Return the mean seconds of one iteration."""
    ticks: list[float] = []
    hq_admm(
        frames,
        RANK,
        orthonormal=2,
        delta=255 * DELTA,
        start=svd_start(frames),
        tol=0,
        max_iter=4,
        callback=lambda _: ticks.append(time.perf_counter()),
    )
    return float(np.diff(ticks).mean())


def bare_products(frames: np.ndarray) -> Callable[[], object]:
    """Return a function that runs an iteration's three unavoidable float32 products in BLAS."""
    Z = frames.reshape(-1, frames.shape[2]).astype(np.float32)
    V = svd_start(frames)[1][2].astype(np.float32)
    K = Z @ V
    model = Z.copy()
    return lambda: (np.matmul(Z, V, out=K), Z.T @ K, np.matmul(K, V.T, out=model))


if __name__ == "__main__":
    time_iteration(np.load(sys.argv[1]))
