"""The dark border that a fisheye or a letterbox puts around the picture. No light reaches it."""

import cv2
import numpy as np

from fgbg.background.levels import Levels
from fgbg.core.images import evenly_spaced

# A border is darker than this many grey levels, and the picture in it brighter than those. A black
# one is given the least level, so that it can be told from the picture.
BRIGHTEST, DARKEST_PICTURE, LEAST_LEVEL = 48, 16, 2.0**-6
# It varies by at most this many grey levels, from place to place and over this many samples.
FLAT, SAMPLES = 3, 8
# It makes up at least this share of the frame's rim, and between these shares of the frame.
LEAST_RIM, SHARES = 0.3, (0.02, 0.85)


def find_border(greys: np.ndarray, levels: Levels) -> np.ndarray | None:
    """float32 of a frame's shape: the border's grey level on it, and 0 elsewhere."""
    chosen = evenly_spaced(len(greys), SAMPLES)
    rims = levels.unit(np.array([_rim(greys[index]) for index in chosen]), 255)
    dark = (np.ptp(rims, axis=0) <= FLAT) & (rims[0] < BRIGHTEST)
    if dark.mean() < LEAST_RIM:
        return None
    level = float(np.median(rims[:, dark]))
    flat = np.all([np.abs(levels.unit(greys[i], 255) - level) <= FLAT for i in chosen], axis=0)
    labels = cv2.connectedComponents(flat.view(np.uint8), connectivity=4)[1]
    border = flat & np.isin(labels, _rim(labels))
    if _rim(border).mean() < LEAST_RIM or not SHARES[0] < border.mean() < SHARES[1]:
        return None
    if np.median(levels.unit(greys[chosen][:, ~border], 255)) < max(2 * level, DARKEST_PICTURE):
        return None  # A dark field, not a picture in a frame.
    return border * np.float32(max(round(level), LEAST_LEVEL))


def _rim(image: np.ndarray) -> np.ndarray:
    return np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
