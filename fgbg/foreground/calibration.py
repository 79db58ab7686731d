"""Measures a scene's spread on the frames that it was fitted to."""

from collections.abc import Sequence

import cv2
import numpy as np

from fgbg.background.scene import Scene
from fgbg.background.shake import rescaled, unshifted
from fgbg.background.spread import encoded, measure_spread
from fgbg.foreground.evidence import Evidence, Reference
from fgbg.images import halved
from fgbg.pixels import Pixels
from fgbg.threads import spread

# Frames from which a spread is taken.
FRAMES = 32


def calibrate(scene: Scene, frames: Sequence[np.ndarray], hidden: np.ndarray) -> np.ndarray:
    """From frames at the working size, and for each where objects hide the scene."""
    # Shuffled, so that the choice does not keep time with an escalator or a steady sway.
    chosen = np.random.default_rng(0).permutation(len(frames))[:FRAMES].tolist()
    reference = Reference(scene)

    def measure(index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        frame = Pixels.at_working_size(frames[index])
        evidence = Evidence(reference, frame, reference.scene.follow([frame])[0])
        return *strays(evidence, scene), halved(hidden[index].view(np.uint8)) > 0

    return measure_spread(*map(np.stack, zip(*spread(measure, chosen), strict=True)))


def strays(evidence: Evidence, scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """A frame's encoded differences in brightness and in chroma, under the scene's conditions."""
    luma, tint = np.abs(evidence.difference), evidence.tint()
    both = cv2.merge([luma, np.zeros_like(luma) if tint is None else tint]) / evidence.gain
    if (shift := evidence.conditions.shift) is not None:
        both = unshifted(both, rescaled(shift, scene.shape, both.shape))
    codes = encoded(both)
    return codes[..., 0], codes[..., 1]
