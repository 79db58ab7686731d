"""What the iteration needs from the data, however the tensor was observed."""

from abc import ABC, abstractmethod

import numpy as np

from fgbg.tensor.blocks import Blocks, Target
from fgbg.tensor.cp import CP
from fgbg.tensor.losses import Loss


class Observations(ABC):
    """The data, with the variables T, Y and W that tie a model to it.

    Y is kept as `target.values - T`, which is Y/τ, and W follows from T.
    """

    def __init__(self, blocks: Blocks, rank: int, loss: Loss, tau: float) -> None:
        self.loss, self.tau = loss, tau
        self.target = Target(blocks, rank)
        self.T = np.empty_like(self.target.values)

    @abstractmethod
    def reset(self, model: CP, delta: float) -> float:
        """Set T to the model, W from its residual and Y = −W∘(T − A). Returns the model's loss."""

    @abstractmethod
    def update(self, model: CP, delta: float) -> float:
        """The T, Y and W steps. Returns the model's loss."""

    @abstractmethod
    def sampled_residual(self, model: CP) -> np.ndarray:
        """Data minus model, on a fixed sample of the observations."""

    @abstractmethod
    def residual_norm(self, model: CP) -> float:
        """The Frobenius norm of data minus model."""

    @abstractmethod
    def final_weights(self, delta: float) -> np.ndarray:
        """W, in the shape of the data. It may take T's memory, so it ends the run."""
