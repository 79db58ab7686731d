"""Measure a background's noise model on the frames that the background was fitted to."""

from collections.abc import Sequence

import cv2
import numpy as np

from fgbg.background.model import Background
from fgbg.background.noise import NOISE_SAMPLES, encode_noise, measure_noise
from fgbg.core.images import halve
from fgbg.core.picture import Picture
from fgbg.core.threads import parallel_map
from fgbg.segmentation.residual import Reference, Residual


def calibrate(
    background: Background, frames: Sequence[np.ndarray], hidden: np.ndarray
) -> np.ndarray:
    """Return the noise model, measured on a random sample of the frames.

    `frames` are at the working size. `hidden` marks where objects cover the scene in each frame.
    """
    # Sample the frames at random, since evenly spaced samples could alias with periodic motion such
    # as an escalator's.
    indices = np.random.default_rng(0).permutation(len(frames))[:NOISE_SAMPLES].tolist()
    reference = Reference(background)

    def measure_residuals(index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        frame = Picture.at_working_size(frames[index])
        residual = Residual(reference, frame, reference.background.states([frame])[0])
        return *encoded_residuals(residual, background), halve(hidden[index].view(np.uint8)) > 0

    return measure_noise(
        *map(np.stack, zip(*parallel_map(measure_residuals, indices), strict=True))
    )


def encoded_residuals(residual: Residual, background: Background) -> tuple[np.ndarray, np.ndarray]:
    """Return a frame's absolute luma and chroma differences as noise codes, in scene position."""
    luma, chroma = np.abs(residual.difference), residual.chroma_difference()
    both = cv2.merge([luma, np.zeros_like(luma) if chroma is None else chroma]) / residual.gain
    codes = encode_noise(background.warper.unshift(both, residual.alignment.shift))
    return codes[..., 0], codes[..., 1]
