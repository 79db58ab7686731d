"""Gives a fitted background its modes. The network says where its samples hold objects."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from fgbg.background.alignment import Alignment
from fgbg.background.batch.fit import BackgroundFit
from fgbg.background.mode_fit import (
    ProbedSamples,
    fit_sample_weights,
    held_out_samples,
    mask_missed_visits,
    mask_objects,
    may_have_modes,
    sample_probes,
    scene_has_changed,
    solve_mode_images,
    unmask_predictable,
)
from fgbg.background.model import Background
from fgbg.core.images import stack_map
from fgbg.core.options import MaskOptions
from fgbg.core.picture import Picture
from fgbg.core.threads import run_steps
from fgbg.segmentation.detector import Detector
from fgbg.segmentation.residual import Residual


def with_modes(fitted: BackgroundFit, noise: Callable[[], np.ndarray]) -> Background:
    """The same background if it has none. `noise` measures that one's noise model."""
    background, initial, sampled, _ = fitted
    warper, shape = background.warper, initial.hidden.shape[1:]
    alignments = [initial.alignments[index] for index in initial.lit]

    def unshifted(image: np.ndarray, at: int) -> np.ndarray:
        return warper.undo(image, Alignment(1, None, alignments[at].shift))

    frames = [unshifted(background.levels.as_bytes(one), at) for at, one in enumerate(sampled)]
    scene, gains = (
        sample_probes(initial.scene),
        np.array([one.gain for one in alignments], np.float32),
    )
    left = (np.array(list(map(sample_probes, initial.aligned))) - scene) * gains[:, None]
    samples = ProbedSamples(np.array(list(map(sample_probes, frames))), scene, gains, left)
    if not may_have_modes(samples):
        return background

    detector = Detector(background, noise(), MaskOptions(), None)

    @cache
    def objects(at: int) -> np.ndarray:
        frame, shift = Picture.at_working_size(sampled[at]), alignments[at].shift
        residual = Residual(detector.reference, frame, background.states([frame])[0])
        hidden = mask_objects(frames[at], initial.scene, unshifted(detector.objects(residual), at))
        return hidden if shift is None else hidden | ~warper.shared(shape, shift, undone=True)

    some = np.flatnonzero(held_out_samples(len(frames))).tolist()
    if not scene_has_changed(
        left[some], stack_map(objects, some)
    ):  # That spares most of the looks.
        return background
    hidden = mask_missed_visits(stack_map(objects, range(len(frames))), frames, initial.scene)
    if (weights := run_steps(fit_sample_weights(samples, hidden))).shape[1] == 1:
        return background
    still = background.image(background.empty, 255, shape, initial.scene.ndim == 3)
    hidden = unmask_predictable(hidden, samples, weights.shape[1] - 1, frames, still)
    modes = solve_mode_images(weights, np.array(frames), still, hidden, background.precision)
    return replace(background, modes=run_steps(modes))
