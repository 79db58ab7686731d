"""Muon (Keller Jordan and others, 2024), with steps in proportion to each kernel's size.

PyTorch's own works in bfloat16, which takes a third of the training on most processors. It also
moves all kernels equally far, though those of a loaded network differ twentyfold in size.
"""

import torch
from torch import Tensor

MOMENTUM = 0.95


def _orthogonalised(matrix: Tensor) -> Tensor:
    """With all its singular values near 1, but for those that are all but 0. It is wide."""
    values, vectors = torch.linalg.eigh(matrix @ matrix.T)
    roots = (values.clamp(min=0) + 1e-5 * values[-1] + 1e-30).rsqrt()
    return (vectors * roots) @ (vectors.T @ matrix)


class Muon(torch.optim.Optimizer):
    """A kernel keeps its norm, so it needs no decay."""

    def __init__(self, kernels: list[Tensor]) -> None:
        super().__init__(kernels, {"lr": 0.0})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for kernel in group["params"]:
            momentum = self.state[kernel].setdefault("momentum", torch.zeros_like(kernel))
            ahead = kernel.grad.lerp(momentum.lerp_(kernel.grad, 1 - MOMENTUM), MOMENTUM)
            way, norm = _orthogonalised(ahead.flatten(1)).view(kernel.shape), kernel.norm()
            kernel -= way * (group["lr"] * norm / (way.norm() + 1e-12))
            kernel *= norm / kernel.norm()
