"""Measures a background's noise model on the frames that it was fitted to."""

from collections.abc import Sequence

import cv2
import numpy as np

from fgbg.background.camera_motion import rescaled, unshifted
from fgbg.background.model import Background
from fgbg.background.noise import encode_noise, measure_noise
from fgbg.background.settings import NOISE
from fgbg.core.images import halved
from fgbg.core.picture import Picture
from fgbg.core.threads import parallel_map
from fgbg.segmentation.residual import Reference, Residual


def calibrate(
    background: Background, frames: Sequence[np.ndarray], hidden: np.ndarray
) -> np.ndarray:
    """From frames at the working size, and for each where objects hide the scene."""
    # Shuffled, so that the choice does not keep time with an escalator or a steady sway.
    chosen = np.random.default_rng(0).permutation(len(frames))[: NOISE.samples].tolist()
    reference = Reference(background)

    def measure(index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        frame = Picture.at_working_size(frames[index])
        residual = Residual(reference, frame, reference.background.states([frame])[0])
        return *encoded_residuals(residual, background), halved(hidden[index].view(np.uint8)) > 0

    return measure_noise(*map(np.stack, zip(*parallel_map(measure, chosen), strict=True)))


def encoded_residuals(residual: Residual, background: Background) -> tuple[np.ndarray, np.ndarray]:
    """A frame's encoded differences in brightness and in chroma, aligned with the scene."""
    luma, chroma = np.abs(residual.difference), residual.chroma_difference()
    both = cv2.merge([luma, np.zeros_like(luma) if chroma is None else chroma]) / residual.gain
    if (shift := residual.alignment.shift) is not None:
        both = unshifted(both, rescaled(shift, background.shape, both.shape))
    codes = encode_noise(both)
    return codes[..., 0], codes[..., 1]
