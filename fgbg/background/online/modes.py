"""Refits a camera's modes to its latest samples from time to time."""

from collections import deque
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from fgbg.background.mode_fit import (
    ProbedSamples,
    fit_sample_weights,
    mask_objects,
    may_have_modes,
    sample_probes,
    solve_mode_images,
)
from fgbg.background.modes import Modes
from fgbg.background.settings import LEARNING, MODES
from fgbg.core.images import resize_to


class _Sample(NamedTuple):
    frame: np.ndarray
    """The frame as uint8 at the working size, with its shift undone."""
    hidden: np.ndarray
    """The uint8 mask of the pixels to leave out, at half the working size."""
    probes: np.ndarray
    """The frame's brightness at the probes."""
    residual: np.ndarray
    """The frame less its background without modes, at the probes."""


class LiveModes:
    """A camera's current modes, and the samples to which they will next be fitted."""

    def __init__(self, start: Modes | None) -> None:
        self.modes = start
        self._new_samples = 0
        self._samples: deque[_Sample] = deque(maxlen=LEARNING.mode_samples)

    @property
    def due(self) -> bool:
        """Whether there are enough samples, and enough new samples, for a refit."""
        return (
            len(self._samples) >= MODES.min_samples
            and self._new_samples >= LEARNING.new_mode_samples
        )

    def add(self, frame: np.ndarray, marked: np.ndarray, residual: np.ndarray) -> None:
        """Add a sample, with its mask and its residual from the background without modes."""
        hidden = marked.copy()
        self._samples.append(_Sample(frame, hidden, sample_probes(frame), sample_probes(residual)))
        self._new_samples += 1

    def forget(self, region: np.ndarray) -> None:
        """Leave a region out of the samples so far, because the scene has changed there."""
        for sample in self._samples:
            sample.hidden[region > 0] = 1

    def refit(self, scene: np.ndarray, step: float) -> Generator[None, None, None]:
        """Refit the modes to a scene in grey levels, and round them to `step`.

        The generator yields between short steps.
        """
        frames, masks, probes, residuals = zip(*self._samples, strict=True)
        self._new_samples = 0
        scene = scene.copy()
        scene_probes = sample_probes(scene)
        gains = np.median((np.array(probes) + 1) / (np.abs(scene_probes) + 1), axis=1)
        samples = ProbedSamples(np.array(probes), scene_probes, gains, np.array(residuals))
        if self.modes or may_have_modes(samples):
            hidden = np.empty((len(frames), *scene.shape[:2]), bool)
            for i, (frame, marked) in enumerate(zip(frames, masks, strict=True)):
                yield
                hidden[i] = mask_objects(frame, scene, resize_to(marked, scene.shape))
            weights = yield from fit_sample_weights(samples, hidden)
            if weights.shape[1] > 1:
                self.modes = yield from solve_mode_images(
                    weights, np.array(frames), scene, hidden, step
                )
                return
        self.modes = None
