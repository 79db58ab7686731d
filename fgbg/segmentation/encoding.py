"""Encode a crop as the network's input, which has eight bytes for each pixel.

Five bytes describe the pixel. The other three, in the four pixels of a cell, hold the twelve
features of that cell. No byte depends on another cell, so every spatial feature is learnt.
"""

from typing import NamedTuple

import numpy as np

from fgbg.core.compiler import compiled
from fgbg.core.images import pad_to_cells

CHANNELS = 8
# Each input feature of the network lies between -1 and 1, and is stored as the byte `ZERO_CODE +
# CODES_PER_UNIT * feature`.
ZERO_CODE, CODES_PER_UNIT = 128, 127
# The planes of the noise model as multiples of a frame's noise level, if the noise is Gaussian.
NOISE_PLANE_RATIOS = np.array([1.2, 4.5, 4.5, 0], np.float32)
# The range of background luma, in grey levels, that the network was trained on.
BACKGROUND_RANGE = (-16, 272)
# The range of frame luma, in grey levels, that the network was trained on. A torch or a 16-bit
# spike can far exceed this range.
FRAME_RANGE = (-64, 320)
# When a low-noise frame's differences from the background are amplified, none grows by more than
# this many grey levels.
MAX_AMPLIFICATION_LEVELS = 24

_F = np.float32


class Crop(NamedTuple):
    """A part of a frame and of its background, in float32 grey levels at the frame's `gain`."""

    frame: np.ndarray
    background: np.ndarray
    """`frame` and `background` are lumas of the shape (rows, columns)."""
    frame_chroma: np.ndarray
    background_chroma: np.ndarray
    """The chromas hold Cr and Cb for each cell of 2×2 pixels."""
    noise: np.ndarray
    """The four planes of the noise model for each cell, at a gain of 1."""
    noise_level: float = 0.0
    """The frame's own noise, to which the noise model is raised."""
    gain: float = 1.0
    amplification: float = 1.0
    """The factor by which small luma differences and the luma noise are amplified."""


def encode(crop: Crop, image: np.ndarray, top: int = 0, left: int = 0) -> None:
    """Write a crop into a uint8 image of the shape (rows, columns, `CHANNELS`).

    An odd side is padded to a whole cell.
    """
    _encode(
        _as_rows(pad_to_cells(crop.frame)),
        _as_rows(pad_to_cells(crop.background)),
        _as_rows(crop.frame_chroma),
        _as_rows(crop.background_chroma),
        _as_rows(crop.noise),
        NOISE_PLANE_RATIOS * _F(crop.noise_level / crop.gain),
        _F(1 / crop.gain),
        _F(max(crop.amplification, 1)),
        image.view(np.uint64)[..., 0],
        top,
        left,
    )


def _as_rows(plane: np.ndarray) -> np.ndarray:
    """Return an image as contiguous rows, with any channels interleaved."""
    return np.ascontiguousarray(plane).reshape(len(plane), -1)


@compiled
def _byte(position: int, feature: np.float32) -> np.uint64:
    """Return a pixel's 64-bit word with a feature's code in one of its bytes."""
    code = np.uint8(np.int32(feature * _F(CODES_PER_UNIT) + _F(ZERO_CODE + 0.5)))
    return np.uint64(code) << np.uint64(8 * position)


@compiled
def _softsign(value: np.float32, half: np.float32) -> np.float32:
    """Squash a value to between -1 and 1, so that the value `half` gives one half."""
    return value / (abs(value) + half)


@compiled
def _clip(value: np.float32, low: float, high: float) -> np.float32:
    value = value if value > _F(low) else _F(low)
    return value if value < _F(high) else _F(high)


@compiled
def _encode(
    frames: np.ndarray,
    backgrounds: np.ndarray,
    frame_chroma: np.ndarray,
    background_chroma: np.ndarray,
    noise: np.ndarray,
    min_noise: np.ndarray,
    scale: np.float32,
    amplification: np.float32,
    words: np.ndarray,
    top: int,
    left: int,
) -> None:
    """Encode two rows at a time, in loops that are simple enough to be vectorised."""
    width = frames.shape[1]
    frame, background = np.empty((2, width), np.float32), np.empty((2, width), np.float32)
    low_noise, ratio, cell_change, chroma_change = np.empty((4, width), np.float32)
    cell_bytes = np.empty((2, width), np.uint64)
    min_low, min_high = min_noise[0], min_noise[1]
    for row in range(len(noise)):
        for y in range(2):
            for x in range(width):
                seen, expected = frames[2 * row + y, x], backgrounds[2 * row + y, x]
                level = _clip(scale * expected, *BACKGROUND_RANGE)
                difference = _clip(level + scale * (seen - expected), *FRAME_RANGE) - level
                added = (amplification - _F(1)) * difference
                added = _F(MAX_AMPLIFICATION_LEVELS) * _softsign(
                    added, _F(MAX_AMPLIFICATION_LEVELS)
                )
                frame[y, x], background[y, x] = level + difference + added, level

        for cell in range(width // 2):
            a, b = 2 * cell, 2 * cell + 1
            seen = _F(0.25) * (frame[0, a] + frame[0, b] + frame[1, a] + frame[1, b])
            expected = _F(0.25) * (
                background[0, a] + background[0, b] + background[1, a] + background[1, b]
            )
            cell_change[cell] = seen - expected
            ratio[a] = ratio[b] = _clip((abs(seen) + _F(4)) / (abs(expected) + _F(4)), 0, 2)

        # A cell's first row holds the bytes of its Cr and its Cb.
        for x in range(width):
            seen = _clip(scale * frame_chroma[row, x], -128, 128)
            expected = _clip(scale * background_chroma[row, x], -128, 128)
            chroma_change[x] = abs(seen - expected)
            cell_bytes[0, x] = (
                _byte(5, _softsign(seen - expected, _F(8)))
                # After allowing for the change in brightness, a shadow hardly changes the chroma.
                | _byte(6, _softsign(seen - ratio[x] * expected, _F(4)))
                | _byte(7, _softsign(expected, _F(16)))
            )

        # A cell's second row holds the bytes that involve the noise model.
        for cell in range(width // 2):
            a, b = 2 * cell, 2 * cell + 1
            low = amplification * _clip(noise[row, 4 * cell], min_low, np.inf)
            high = amplification * _clip(noise[row, 4 * cell + 1], min_high, np.inf)
            with_objects = amplification * _clip(noise[row, 4 * cell + 2], min_high, np.inf)
            chroma_noise = _F(4) * noise[row, 4 * cell + 3] + _F(1)
            cell_bytes[1, a] = (
                _byte(5, _softsign(cell_change[cell], _F(3) * high + _F(0.05)))
                | _byte(6, _softsign(cell_change[cell], _F(3) * with_objects + _F(0.05)))
                | _byte(7, _softsign(chroma_change[a] + chroma_change[b], chroma_noise))
            )
            cell_bytes[1, b] = (
                _byte(5, _softsign(low, _F(2)))
                | _byte(6, _softsign(high, _F(10)))
                | _byte(7, _softsign(with_objects, _F(10)))
            )
            low_noise[a] = low_noise[b] = low

        for y in range(2):
            pixels = words[top + 2 * row + y, left : left + width]
            for x in range(width):
                seen, expected = frame[y, x], background[y, x]
                pixels[x] = (
                    _byte(0, _clip((seen - _F(128)) * _F(1 / 160), -1, 1))
                    | _byte(1, (expected - _F(128)) * _F(1 / 160))
                    | _byte(2, _softsign(seen - expected, _F(20)))
                    | _byte(3, _softsign(seen - expected, _F(8) * low_noise[x] + _F(0.02)))
                    | _byte(4, (seen - expected) / (abs(seen) + abs(expected) + _F(8)))
                    | cell_bytes[y, x]
                )
