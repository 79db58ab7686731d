"""The noise model: how far frames differ from their backgrounds where there is no object.

The model is uint8 at half the working size, with a plane for each of `PLANES`. A plane holds a
quantile of the absolute residual in grey levels. It is coded on a log scale, so that it also
serves deep sources whose noise is far below one grey level.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from fgbg.background.settings import NOISE
from fgbg.core.images import temporal_quantile

PLANES = (
    "low",  # The low quantile of brightness residuals: the sensor's noise.
    "high",  # The high quantile of brightness residuals: leaves, water and glints.
    "high with objects",  # As "high", but it also counts gusts that were taken for objects.
    "chroma",  # The high quantile of chroma residuals.
)
# Code 0 stands for this many grey levels.
MIN_LEVEL = 2.0**-8
# The noise doubles every time that its code rises by this much.
CODES_PER_OCTAVE = 4

_LEVELS = (MIN_LEVEL * 2 ** (np.arange(256).clip(max=127) / CODES_PER_OCTAVE)).astype(np.float32)


def encode_noise(levels: np.ndarray) -> np.ndarray:
    """Convert grey levels to uint8 noise codes."""
    octaves = np.log2(np.maximum(levels, MIN_LEVEL) * np.float32(1 / MIN_LEVEL))
    return (octaves * CODES_PER_OCTAVE + 0.5).astype(np.uint8)


def decode_noise(codes: np.ndarray) -> np.ndarray:
    """Convert uint8 noise codes to float32 grey levels."""
    return cv2.LUT(codes, _LEVELS)


def measure_noise(lumas: np.ndarray, chromas: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """Return the noise model of a stack of samples.

    `lumas` and `chromas` are the samples' encoded absolute residuals in brightness and in chroma.
    `hidden` is True where objects hide the scene.
    """
    return np.dstack(list(noise_planes(lumas, chromas, hidden)))


def noise_planes(
    lumas: np.ndarray, chromas: np.ndarray, hidden: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield the planes of `measure_noise` one at a time, so that a camera can pause in between."""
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
