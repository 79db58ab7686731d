"""A camera's modes, fitted again now and then to its latest samples."""

from collections import deque
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from fgbg.background.mode_fit import (
    Probed,
    at_probes,
    may_have_modes,
    modes_of,
    objects_in,
    sample_weights,
)
from fgbg.background.modes import Modes
from fgbg.background.settings import LEARNING, MODES
from fgbg.core.images import resized


class _Sample(NamedTuple):
    frame: np.ndarray
    """uint8 at the working size, with its shift undone."""
    hidden: np.ndarray
    """uint8 at half that size."""
    probes: np.ndarray
    left: np.ndarray


class LiveModes:
    def __init__(self, start: Modes | None) -> None:
        self.modes, self._new = start, 0
        self._samples: deque[_Sample] = deque(maxlen=LEARNING.mode_samples)

    @property
    def due(self) -> bool:
        return len(self._samples) >= MODES.min_samples and self._new >= LEARNING.new_mode_samples

    def add(self, frame: np.ndarray, marked: np.ndarray, left: np.ndarray) -> None:
        """`marked` is its mask, and `left` what the background without modes leaves of it."""
        hidden = marked.copy()
        self._samples.append(_Sample(frame, hidden, at_probes(frame), at_probes(left)))
        self._new += 1

    def forget(self, region: np.ndarray) -> None:
        """The scene has changed there, so the samples say nothing of it."""
        for sample in self._samples:
            sample.hidden[region > 0] = 1

    def refit(self, scene: np.ndarray, step: float) -> Generator[None, None, None]:
        """In short steps. `scene` is in grey levels, and the modes are rounded to `step`."""
        (frames, hiddens, probes, left), self._new = zip(*self._samples, strict=True), 0
        scene, still = scene.copy(), at_probes(scene)
        gains = np.median((np.array(probes) + 1) / (np.abs(still) + 1), axis=1)
        samples = Probed(np.array(probes), still, gains, np.array(left))
        if self.modes or may_have_modes(samples):
            hidden = np.empty((len(frames), *scene.shape[:2]), bool)
            for at, (frame, marked) in enumerate(zip(frames, hiddens, strict=True)):
                yield
                hidden[at] = objects_in(frame, scene, resized(marked, scene.shape))
            if (weights := (yield from sample_weights(samples, hidden))).shape[1] > 1:
                self.modes = yield from modes_of(weights, np.array(frames), scene, hidden, step)
                return
        self.modes = None
