"""Gives a fitted background its modes. The network says where its samples hold objects."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from fgbg.background.alignment import Alignment
from fgbg.background.batch.fit import BackgroundFit
from fgbg.background.mode_fit import ModeSample, fit_modes, sample_probes
from fgbg.background.model import Background
from fgbg.core.options import MaskOptions
from fgbg.core.picture import Picture
from fgbg.core.threads import run_steps
from fgbg.segmentation.detector import Detector
from fgbg.segmentation.residual import Residual


def with_modes(fitted: BackgroundFit, noise: Callable[[], np.ndarray]) -> Background:
    """Return a fit's background with any modes. `noise` measures its noise without modes."""
    background, empty = fitted.background, fitted.empty.scene
    shape = empty.shape[:2]
    detector = cache(lambda: Detector(background, noise(), MaskOptions(), None))

    def find_objects(frame: np.ndarray, shift: np.ndarray | None) -> np.ndarray:
        picture = Picture.at_working_size(frame)
        residual = Residual(detector().reference, picture, background.states([picture])[0])
        objects = background.warper.unshift(detector().rough_object_mask(residual), shift)
        if shift is None:
            return objects
        return objects | ~background.warper.overlap_mask(shape, shift, undone=True)

    samples = []
    scene_probes = sample_probes(empty)
    _, alignments, images = fitted.aligned
    for frame, (gain, _, shift), aligned in zip(fitted.frames, alignments, images, strict=True):
        unshifted = background.warper.align_to_scene(
            background.levels.as_bytes(frame), Alignment(shift=shift)
        )
        residual = gain * (sample_probes(aligned) - scene_probes)
        samples.append(ModeSample(unshifted, residual, partial(find_objects, frame, shift)))
    scene = background.image(background.empty, 255, shape, empty.ndim == 3)
    return replace(background, modes=run_steps(fit_modes(samples, scene, background.precision)))
