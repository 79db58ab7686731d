"""The interface between the iteration and the data, however the tensor was observed."""

from abc import ABC, abstractmethod

import numpy as np

from fgbg.tensor.blocks import Blocks, Target
from fgbg.tensor.cp import CP
from fgbg.tensor.losses import Loss


class Observations(ABC):
    """The data, with the variables T, Y and W that tie a model to it.

    Y and W are not stored: Y/τ is `target.values - T`, and W is computed from T.
    """

    def __init__(self, blocks: Blocks, rank: int, loss: Loss, tau: float) -> None:
        self.loss = loss
        self.tau = tau
        self.target = Target(blocks, rank)
        self.T = np.empty_like(self.target.values)

    @abstractmethod
    def reset(self, model: CP, delta: float) -> float:
        """Set T to the model, W from its residual and Y = −W∘(T − A). Return the model's loss."""

    @abstractmethod
    def update(self, model: CP, delta: float) -> float:
        """Take the T, Y and W steps, and return the model's loss."""

    @abstractmethod
    def sampled_residual(self, model: CP) -> np.ndarray:
        """Return data minus model, on a fixed sample of the observations."""

    @abstractmethod
    def residual_norm(self, model: CP) -> float:
        """Return the Frobenius norm of data minus model."""

    @abstractmethod
    def final_weights(self, delta: float) -> np.ndarray:
        """Return W in the shape of the data. This may overwrite T, so call it last."""
