"""One iteration over all frames at rank 30: ours, and the products alone.

Run with the path of a .npy file, it only fits that tensor, so that its memory can be measured.
"""

import sys
import time
from collections.abc import Callable

import numpy as np

from fgbg.tensor import hq_admm

RANK, DELTA = 30, 0.05


def start(frames: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    U, strengths, Vt = np.linalg.svd(frames[::50].mean(axis=0), full_matrices=False)
    D = np.full((len(frames), RANK), len(frames) ** -0.5)
    return strengths[:RANK] * len(frames) ** 0.5, [D, U[:, :RANK], Vt[:RANK].T]


def ours(frames: np.ndarray) -> float:
    ticks: list[float] = []
    hq_admm(
        frames,
        RANK,
        orthonormal=2,
        delta=255 * DELTA,
        start=start(frames),
        tol=0,
        max_iter=4,
        callback=lambda _: ticks.append(time.perf_counter()),
    )
    return float(np.diff(ticks).mean())


def products(frames: np.ndarray) -> Callable[[], object]:
    """The three that an iteration cannot avoid, whole, in float32, on BLAS's own threads."""
    Z = frames.reshape(-1, frames.shape[2]).astype(np.float32)
    V = start(frames)[1][2].astype(np.float32)
    K, model = Z @ V, Z.copy()
    return lambda: (np.matmul(Z, V, out=K), Z.T @ K, np.matmul(K, V.T, out=model))


if __name__ == "__main__":
    ours(np.load(sys.argv[1]))
