"""Separates frames with one background."""

from collections.abc import Callable

import numpy as np

from fgbg.background.model import Background, State
from fgbg.core.options import Options
from fgbg.core.picture import Picture
from fgbg.core.threads import cached
from fgbg.segmentation.detector import Detector, Foreground
from fgbg.segmentation.residual import Residual


class Separator:
    """A background with its detector. The noise model is computed when a mask first needs it."""

    def __init__(
        self,
        background: Background,
        noise: Callable[[], np.ndarray],
        options: Options,
        region: np.ndarray | None,
        states: list[State] | None = None,
    ) -> None:
        self.background, self.options, self._region = background, options, region
        self._find_noise = noise
        self.states = states
        """The state of every frame, once those are known."""

    @cached
    def noise(self) -> np.ndarray:
        """The background's noise model, which is measured on first use."""
        noise = self._find_noise()
        # Replace the closure, so that the fit's samples which it holds can be freed.
        self._find_noise = lambda: noise
        return noise

    @cached
    def detector(self) -> Detector:
        """The `Detector` that segments frames against this background and noise model."""
        return Detector(self.background, self.noise, self.options.masks, self._region)

    def detect(self, picture: Picture, state: State) -> tuple[Foreground, Residual]:
        """Return a frame's foreground and residual. No frame depends on another."""
        residual = Residual(self.detector.reference, picture, state)
        return self.detector.detect(residual), residual
