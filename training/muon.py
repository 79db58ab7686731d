"""Muon (Keller Jordan and others, 2024), with steps in proportion to each kernel's size.

PyTorch's implementation works in bfloat16, which is slow on most processors. It also moves all
kernels equally far, although the kernels of a loaded network differ twentyfold in norm.
"""

import torch
from torch import Tensor

MOMENTUM = 0.95


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Return a wide matrix with its singular values set to 1, except for negligible ones."""
    values, vectors = torch.linalg.eigh(matrix @ matrix.T)
    roots = (values.clamp(min=0) + 1e-5 * values[-1] + 1e-30).rsqrt()
    return (vectors * roots) @ (vectors.T @ matrix)


class Muon(torch.optim.Optimizer):
    """An optimiser that keeps each kernel's norm, and therefore needs no weight decay."""

    def __init__(self, kernels: list[Tensor]) -> None:
        super().__init__(kernels, {"lr": 0.0})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for kernel in group["params"]:
            momentum = self.state[kernel].setdefault("momentum", torch.zeros_like(kernel))
            nesterov = kernel.grad.lerp(momentum.lerp_(kernel.grad, 1 - MOMENTUM), MOMENTUM)
            update, norm = _orthogonalised(nesterov.flatten(1)).view(kernel.shape), kernel.norm()
            kernel -= update * (group["lr"] * norm / (update.norm() + 1e-12))
            kernel *= norm / kernel.norm()
