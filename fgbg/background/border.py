"""Finds the dark border that a fisheye lens or a letterbox puts around the picture."""

import cv2
import numpy as np

from fgbg.background.levels import Levels
from fgbg.core.images import evenly_spaced

# A border is darker than this many grey levels.
MAX_BORDER_LEVEL = 48
# The picture inside a border has a median of at least this many grey levels.
MIN_PICTURE_LEVEL = 16
# A black border is given this grey level, because 0 marks the picture.
MIN_BORDER_LEVEL = 2.0**-6
# A border varies by at most this many grey levels, both across the frame and over time.
MAX_VARIATION = 3
# The number of frames that are examined for a border.
SAMPLES = 8
# A border makes up at least this share of the frame's outermost pixels.
MIN_RIM_SHARE = 0.3
# A border covers more than this share of the frame.
MIN_AREA_SHARE = 0.02
# A border covers less than this share of the frame.
MAX_AREA_SHARE = 0.85


def find_border(greys: np.ndarray, levels: Levels) -> np.ndarray | None:
    """Return a float32 image with the border's grey level, and 0 inside. None if no border."""
    indices = evenly_spaced(len(greys), SAMPLES)
    rims = levels.unit(np.array([_rim(greys[index]) for index in indices]), 255)
    dark = (np.ptp(rims, axis=0) <= MAX_VARIATION) & (rims[0] < MAX_BORDER_LEVEL)
    if dark.mean() < MIN_RIM_SHARE:
        return None
    level = float(np.median(rims[:, dark]))
    flat = np.all(
        [np.abs(levels.unit(greys[i], 255) - level) <= MAX_VARIATION for i in indices], axis=0
    )
    labels = cv2.connectedComponents(flat.view(np.uint8), connectivity=4)[1]
    border = flat & np.isin(labels, _rim(labels))
    if _rim(border).mean() < MIN_RIM_SHARE or not MIN_AREA_SHARE < border.mean() < MAX_AREA_SHARE:
        return None
    picture_level = np.median(levels.unit(greys[indices][:, ~border], 255))
    if picture_level < max(2 * level, MIN_PICTURE_LEVEL):
        return None  # The whole frame is a dark field, as under a microscope.
    return border * np.float32(max(round(level), MIN_BORDER_LEVEL))


def _rim(image: np.ndarray) -> np.ndarray:
    """Return the outermost pixels of an image."""
    return np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
