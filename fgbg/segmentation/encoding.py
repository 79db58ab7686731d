"""Scale a crop's planes to the range that the network expects.

Each output depends on one pixel or one cell alone, so every spatial feature is learnt.
"""

import numpy as np

PIXEL_CHANNELS = 5
CELL_CHANNELS = 12
# The luma difference, in grey levels, that is encoded as one half.
_HALF_DIFFERENCE_LEVELS = 20
# The difference, as a multiple of the noise's low quantile, that is encoded as one half.
_HALF_NOISE_RATIO = 8


def encode(luma: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the network's two inputs, with values from about -1 to 1.

    Parameters
    ----------
    luma : float32 array of shape (images, 2, rows, columns)
    cells : float32 array of shape (images, rows / 2, columns / 2, 8)
        Stacks of the fields of `Planes`.

    Returns
    -------
    pixels : float32 array of shape (images, PIXEL_CHANNELS, rows, columns)
    cells : float32 array of shape (images, CELL_CHANNELS, rows / 2, columns / 2)
    """
    planes = np.ascontiguousarray(cells.transpose(0, 3, 1, 2))
    return _encode_pixels(luma, planes[:, 4]), _encode_cells(luma, planes)


def _encode_pixels(luma: np.ndarray, low_noise: np.ndarray) -> np.ndarray:
    """Return both lumas, and their difference in grey levels, in units of noise and as a ratio."""
    frame, background = luma[:, 0], luma[:, 1]
    difference = frame - background
    magnitude = np.abs(difference)
    noise = (_HALF_NOISE_RATIO * low_noise + 0.02).repeat(2, axis=2).repeat(2, axis=1)
    pixels = np.empty((len(luma), PIXEL_CHANNELS, *frame.shape[1:]), np.float32)
    pixels[:, :2] = luma / 128 - 1
    np.divide(difference, magnitude + _HALF_DIFFERENCE_LEVELS, out=pixels[:, 2])
    np.divide(difference, magnitude + noise, out=pixels[:, 3])
    np.divide(difference, (np.abs(frame) + np.abs(background)) / 2 + 4, out=pixels[:, 4])
    return pixels


def _encode_cells(luma: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Return the chroma, the noise model, and the differences in units of the high noise."""
    row_sums = luma[:, :, ::2] + luma[:, :, 1::2]
    frame, background = np.split((row_sums[..., ::2] + row_sums[..., 1::2]) / 4, 2, axis=1)
    frame_chroma, chroma, low_noise, high_noise, chroma_noise = np.split(planes, [2, 4, 5, 7], 1)
    chroma_difference = frame_chroma - chroma
    gain = np.minimum((np.abs(frame) + 4) / (np.abs(background) + 4), 2)
    scaled = [
        chroma_difference / 8,
        (frame_chroma - gain * chroma) / 4,  # A shadow leaves this difference near 0.
        chroma / 16,
        (frame - background) / (3 * high_noise + 0.05),
        np.abs(chroma_difference).sum(axis=1, keepdims=True) / (4 * chroma_noise + 1),
        low_noise / 2,
        high_noise / 10,
    ]
    cells = np.concatenate(scaled, axis=1)
    cells /= 1 + np.abs(cells)
    return cells
