"""Makes a frame comparable with the empty scene: the same light, the same view."""

from typing import NamedTuple

import numpy as np

from fgbg.background.light import LocalLight, OverallLight, divided
from fgbg.background.shake import Tracker, to_reference

# A frame with less of the scene's light than this shows nothing that could be compared.
BLACK = 0.06


class Staged(NamedTuple):
    image: np.ndarray
    gain: float
    motion: np.ndarray | None
    relit: bool
    """Whether the light differed from place to place."""


class Stage:
    """All images are uint8 at the working size."""

    def __init__(self, reference: np.ndarray, shaky: bool) -> None:
        self._reference, self._overall = reference, OverallLight(reference)
        self._light = LocalLight(reference)
        self._tracker = Tracker(reference) if shaky else None

    def __call__(self, frame: np.ndarray) -> Staged:
        gain = float(self._overall.gains(frame[None])[0])
        if gain < BLACK:
            return Staged(self._reference, gain, None, False)
        image = divided(frame, gain)
        motion = self._tracker.motion(image) if self._tracker else None
        if motion is not None:
            image = to_reference(image, motion, self._reference)
        if (gains := self._light.gains(image)) is not None:
            # From the frame itself where possible, so that nothing is clipped twice.
            image = divided(frame, gains * gain) if motion is None else divided(image, gains)
        return Staged(image, gain, motion, gains is not None)
