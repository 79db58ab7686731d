"""The noise model: how far frames differ from their backgrounds where there is no object.

The model is uint8 at half the working size, with a plane for each of `PLANES`. A plane holds a
quantile of the absolute residual in grey levels. It is coded on a log scale, so that it also
serves deep sources whose noise is far below one grey level.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from fgbg.core.images import temporal_quantile

PLANES = (
    "low",  # The low quantile of brightness residuals: the sensor's noise.
    "high",  # The high quantile of brightness residuals: leaves, water and glints.
    # The high quantile again, including pixels that were masked as objects but may be gusts.
    "high with objects",
    "chroma",  # The high quantile of chroma residuals.
)
LOW_QUANTILE = 0.3
HIGH_QUANTILE = 0.85
# The number of sampled frames from which the noise model's quantiles are taken.
NOISE_SAMPLES = 32
# A pixel that is visible in fewer samples than this gets the median noise of the other pixels.
MIN_SAMPLES = 4
# The side, in cells, of the square over which each noise quantile is averaged. A quantile of few
# samples is itself noisy.
SMOOTHING_CELLS = 5
# Noise is stored as uint8 codes on a logarithmic scale. Code 0 stands for `MIN_LEVEL` grey levels,
# and the noise doubles every `CODES_PER_OCTAVE` codes.
MIN_LEVEL = 2.0**-8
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
    unseen = np.count_nonzero(~hidden, axis=0) < min(MIN_SAMPLES, len(hidden) // 2)

    def smoothed_quantile(codes: np.ndarray, share: float, skip: np.ndarray | None) -> np.ndarray:
        """Return one plane of the noise model: a smoothed quantile of the samples' codes."""
        quantile = temporal_quantile(codes, share, skip)
        if skip is not None and unseen.any() and not unseen.all():
            quantile[unseen] = np.median(quantile[~unseen])
        return encode_noise(cv2.blur(decode_noise(quantile), (SMOOTHING_CELLS,) * 2))

    yield smoothed_quantile(lumas, LOW_QUANTILE, hidden)
    yield smoothed_quantile(lumas, HIGH_QUANTILE, hidden)
    yield smoothed_quantile(lumas, HIGH_QUANTILE, None)
    yield smoothed_quantile(chromas, HIGH_QUANTILE, hidden)
