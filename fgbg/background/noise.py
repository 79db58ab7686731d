"""The noise model: how far frames stray from their backgrounds when no object is there.

It is uint8 at half the working size, with a plane for each of `PLANES`. Each is a quantile of the
absolute residual in grey levels, as a code on a log scale, so that no depth is too fine for it.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from fgbg.background.settings import NOISE
from fgbg.core.images import temporal_quantile

PLANES = (
    "low",  # Of brightness, at its calmer: the sensor's noise.
    "high",  # Of brightness, at its worst: leaves, water and glints.
    "high with objects",  # This also counts gusts that were taken for objects.
    "chroma",  # At its worst.
)
# Code 0 stands for this many grey levels, and it takes this many codes to double them.
FINEST, CODES_AN_OCTAVE = 2.0**-8, 4

_LEVELS = (FINEST * 2 ** (np.arange(256).clip(max=127) / CODES_AN_OCTAVE)).astype(np.float32)


def encode_noise(levels: np.ndarray) -> np.ndarray:
    octaves = np.log2(np.maximum(levels, FINEST) * np.float32(1 / FINEST))
    return (octaves * CODES_AN_OCTAVE + 0.5).astype(np.uint8)


def decode_noise(codes: np.ndarray) -> np.ndarray:
    """float32 grey levels."""
    return cv2.LUT(codes, _LEVELS)


def measure_noise(lumas: np.ndarray, chromas: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """From stacks of samples: their encoded absolute differences from their backgrounds, in
    brightness and in chroma, and where objects hide the scene."""
    return np.dstack(list(noise_planes(lumas, chromas, hidden)))


def noise_planes(
    lumas: np.ndarray, chromas: np.ndarray, hidden: np.ndarray
) -> Iterator[np.ndarray]:
    """The same, one plane at a time."""
    unseen = np.count_nonzero(~hidden, axis=0) < min(NOISE.min_samples, len(hidden) // 2)

    def plane(codes: np.ndarray, share: float, skip: np.ndarray | None) -> np.ndarray:
        quantile = temporal_quantile(codes, share, skip)
        if skip is not None and unseen.any() and not unseen.all():
            quantile[unseen] = np.median(quantile[~unseen])
        return encode_noise(cv2.blur(decode_noise(quantile), (NOISE.smoothing_cells,) * 2))

    yield plane(lumas, NOISE.low_quantile, hidden)
    yield plane(lumas, NOISE.high_quantile, hidden)
    yield plane(lumas, NOISE.high_quantile, None)
    yield plane(chromas, NOISE.high_quantile, hidden)
