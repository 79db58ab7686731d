"""How far frames stray from their backgrounds when no object is there. Masks are judged by it.

A spread is uint8 at half the working size, with a plane for each of `PLANES`. Each holds a
difference in grey levels as a code on a log scale, so that no depth is too fine for it.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from fgbg.images import temporal_quantile

PLANES = (
    "noise",  # Of brightness, at its calmer.
    "sway",  # Of brightness, at its worst: leaves, water, glints.
    "traffic",  # The same with objects counted, and so with gusts that were taken for objects.
    "tint",  # Of chroma, at its worst.
)
CALMER, WORST = 0.3, 0.85
# Code 0 stands for this many grey levels, and it takes this many codes to double them.
FINEST, CODES_AN_OCTAVE = 2.0**-8, 4
# Samples that must show a pixel for its own figures to count.
LEAST_SEEN = 4
# Each figure is averaged over this many pixels each way, since a few samples make it rough.
SMOOTHING = (5, 5)

_LEVELS = (FINEST * 2 ** (np.arange(256).clip(max=127) / CODES_AN_OCTAVE)).astype(np.float32)


def encoded(levels: np.ndarray) -> np.ndarray:
    octaves = np.log2(np.maximum(levels, FINEST) * np.float32(1 / FINEST))
    return (octaves * CODES_AN_OCTAVE + 0.5).astype(np.uint8)


def decoded(codes: np.ndarray) -> np.ndarray:
    """float32 grey levels."""
    return cv2.LUT(codes, _LEVELS)


def measure_spread(lumas: np.ndarray, chromas: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """From stacks of samples: their encoded absolute differences from their backgrounds, in
    brightness and in chroma, and where objects hide the scene."""
    return np.dstack(list(spread_planes(lumas, chromas, hidden)))


def spread_planes(
    lumas: np.ndarray, chromas: np.ndarray, hidden: np.ndarray
) -> Iterator[np.ndarray]:
    """The same, one plane at a time."""
    unseen = np.count_nonzero(~hidden, axis=0) < min(LEAST_SEEN, len(hidden) // 2)

    def plane(codes: np.ndarray, share: float, skip: np.ndarray | None) -> np.ndarray:
        quantile = temporal_quantile(codes, share, skip)
        if skip is not None and unseen.any() and not unseen.all():
            quantile[unseen] = np.median(quantile[~unseen])
        return encoded(cv2.blur(decoded(quantile), SMOOTHING))

    yield plane(lumas, CALMER, hidden)
    yield plane(lumas, WORST, hidden)
    yield plane(lumas, WORST, None)
    yield plane(chromas, WORST, hidden)
