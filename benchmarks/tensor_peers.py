"""Compare error and time with TensorLy on 50×50×50 tensors with two orthonormal factors."""

import time
from collections.abc import Callable

import numpy as np
import tensorly
from tensorly.decomposition import parafac, robust_pca

from benchmarks.common import print_heading, print_row
from benchmarks.planted import add_noise, normalised_error, planted_tensor
from fgbg.tensor import hq_admm

RANK = 5
# The number of random tensors for each kind of noise.
INSTANCES = 5
# The candidate weights of robust_pca's sparse term. The best is used for each kind of noise.
SPARSE_WEIGHTS = (0.03, 0.1, 0.3, 1.0)

Method = Callable[[np.ndarray], np.ndarray]


def measure(method: Method, cases: list[tuple[np.ndarray, np.ndarray]]) -> tuple[float, float]:
    """Return a method's mean error and mean seconds on pairs of a true and a noisy tensor."""
    began = time.perf_counter()
    errors = [normalised_error(truth, method(tensor)) for truth, tensor in cases]
    return float(np.mean(errors)), (time.perf_counter() - began) / len(cases)


def main() -> None:
    print_heading("Noise", "`hq_admm`", "`parafac`", "`robust_pca`")
    for noise in ("cauchy", "outliers", "gaussian", "outliers, half missing"):
        rng = np.random.default_rng(0)
        truths = [planted_tensor((50, 50, 50), RANK, 2, rng) for _ in range(INSTANCES)]
        cases = [(truth, add_noise(truth, noise.split(",")[0], rng)) for truth in truths]
        mask = rng.random(truths[0].shape) < 0.5 if "missing" in noise else None
        print_row(noise.capitalize(), *(f"{e:.1e} in {t:.2f} s" for e, t in compare(cases, mask)))


def compare(
    cases: list[tuple[np.ndarray, np.ndarray]], mask: np.ndarray | None
) -> list[tuple[float, float]]:
    """Return the mean error and seconds of `hq_admm`, `parafac` and `robust_pca`."""

    def low_rank_part(weight: float) -> Method:
        return lambda tensor: robust_pca(tensor, mask, reg_E=weight, verbose=0)[0]

    if mask is not None:
        cases = [(truth, tensor * mask) for truth, tensor in cases]
    methods: list[Method] = [
        lambda tensor: hq_admm(tensor, RANK, orthonormal=2, mask=mask).to_tensor(),
        lambda tensor: tensorly.cp_to_tensor(parafac(tensor, RANK, mask=mask)),
        min(map(low_rank_part, SPARSE_WEIGHTS), key=lambda method: measure(method, cases[:1])),
    ]
    return [measure(method, cases) for method in methods]


if __name__ == "__main__":
    main()
