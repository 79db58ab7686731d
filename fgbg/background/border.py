"""Finds the dark border that a fisheye lens or a letterbox puts around the picture."""

import cv2
import numpy as np

from fgbg.background.levels import Levels
from fgbg.core.images import evenly_spaced

# The limits on the grey level of a picture's black border, which must be dark and uniform both
# across the frame and over time.
MAX_BORDER_LEVEL = 48
MAX_VARIATION_LEVELS = 3
# The limits on a black border's extent: it makes up much of the frame's outermost pixels, and a
# moderate share of the frame's area.
MIN_RIM_SHARE = 0.3
MIN_AREA_SHARE, MAX_AREA_SHARE = 0.02, 0.85
# The picture inside a border has a median of at least this many grey levels.
MIN_PICTURE_LEVEL = 16
# A black border is given this grey level, because 0 marks the picture.
MIN_BORDER_LEVEL = 2.0**-6
# The number of frames that are examined for a border.
SAMPLES = 8


def find_border(greys: np.ndarray, levels: Levels) -> np.ndarray | None:
    """Return a float32 image with the border's grey level, and 0 inside. None if no border."""
    indices = evenly_spaced(len(greys), SAMPLES)
    rims = levels.unit(np.array([_outermost_pixels(greys[index]) for index in indices]), 255)
    dark = (np.ptp(rims, axis=0) <= MAX_VARIATION_LEVELS) & (rims[0] < MAX_BORDER_LEVEL)
    if dark.mean() < MIN_RIM_SHARE:
        return None
    level = float(np.median(rims[:, dark]))
    flat = np.all(
        [np.abs(levels.unit(greys[i], 255) - level) <= MAX_VARIATION_LEVELS for i in indices],
        axis=0,
    )
    labels = cv2.connectedComponents(flat.view(np.uint8), connectivity=4)[1]
    border = flat & np.isin(labels, _outermost_pixels(labels))
    if (
        _outermost_pixels(border).mean() < MIN_RIM_SHARE
        or not MIN_AREA_SHARE < border.mean() < MAX_AREA_SHARE
    ):
        return None
    picture_level = np.median(levels.unit(greys[indices][:, ~border], 255))
    if picture_level < max(2 * level, MIN_PICTURE_LEVEL):
        # The dark area is no border, since the whole frame is a dark field, as under a microscope.
        return None
    return border * np.float32(max(round(level), MIN_BORDER_LEVEL))


def _outermost_pixels(image: np.ndarray) -> np.ndarray:
    """Return the outermost pixels of an image."""
    return np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
