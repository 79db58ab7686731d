"""How much each pixel of a staged frame differs from the scene, shadows and foliage allowed for."""

import cv2
import numpy as np

from fgbg.background.light import PEDESTAL
from fgbg.images import rounded

# Colour is noisier than brightness but fooled less by light: it counts this many times as much.
CHROMA_WEIGHT = 2.25
# Shade drains colour. Down to this share of the scene's, that is no difference.
SHADED_CHROMA = 0.7
# Darkening that is even, as a shadow is, counts for this share of its grey levels ...
SHADOW_WEIGHT = 0.35
# ... and counts in full once its log ratio varies by this much among neighbouring pixels.
UNEVEN = 0.2
# The distance to the nearest variant is multiplied by this, since one of many is near by chance.
VARIANT_WEIGHT = 1.25

_LOG_STEPS = 60
_LOG = np.round(_LOG_STEPS * np.log1p(np.arange(256) / PEDESTAL)).astype(np.uint8)
_NEIGHBOURS = (5, 5)


def to_planes(image: np.ndarray) -> np.ndarray:
    """uint8 (planes, rows, columns): brightness, then two weighted chroma planes around 128."""
    if image.ndim == 2:
        return image[None]
    planes = np.empty((3, *image.shape[:2]), np.uint8)
    cv2.split(cv2.cvtColor(image, cv2.COLOR_RGB2YCrCb), list(planes))
    chroma = _tall(planes[1:])
    cv2.addWeighted(chroma, CHROMA_WEIGHT, chroma, 0, 128 * (1 - CHROMA_WEIGHT), dst=chroma)
    return planes


def _tall(planes: np.ndarray) -> np.ndarray:
    """Planes one above another, so that one OpenCV call serves them all."""
    return planes.reshape(-1, planes.shape[-1])


class Difference:
    """Everything here is uint8, which is what makes masks quick."""

    def __init__(self, scene: np.ndarray, restless: np.ndarray, variants: np.ndarray) -> None:
        planes = to_planes(scene)
        self._grey, self._log = planes[0], cv2.LUT(planes[0], _LOG)
        if len(planes) == 3:
            chroma = _tall(planes[1:])
            shaded = rounded(chroma, SHADED_CHROMA, 128 * (1 - SHADED_CHROMA))
            self._chroma_range = cv2.min(chroma, shaded), cv2.max(chroma, shaded)
        x, y, width, height = cv2.boundingRect(restless.astype(np.uint8))
        self._box = box = np.s_[..., y : y + height, x : x + width]
        self._at_rest = np.where(restless[box], 0, 255).astype(np.uint8)
        self._variants = [
            np.where(one[box] > 0, one[box], planes[box]) for one in variants if width
        ]

    def __call__(self, planes: np.ndarray) -> np.ndarray:
        difference = self._brightness(planes[0])
        if len(planes) == 3:
            chroma, (low, high) = _tall(planes[1:]), self._chroma_range
            outside = cv2.max(cv2.subtract(low, chroma), cv2.subtract(chroma, high))
            colour = cv2.max(outside[: len(difference)], outside[len(difference) :])
            # Within a few percent of the root of the summed squares.
            larger, smaller = cv2.max(difference, colour), cv2.min(difference, colour)
            difference = cv2.addWeighted(larger, 1, smaller, 0.4, 0)
        if self._variants:
            part = difference[self._box]
            np.minimum(part, self._from_variants(np.ascontiguousarray(planes[self._box])), out=part)
        return difference

    def plain(self, planes: np.ndarray) -> np.ndarray:
        """The difference in brightness, with nothing allowed for."""
        return cv2.absdiff(planes[0], self._grey)

    def _brightness(self, grey: np.ndarray) -> np.ndarray:
        shade = cv2.subtract(self._log, cv2.LUT(grey, _LOG))
        unevenness = cv2.blur(cv2.absdiff(shade, cv2.blur(shade, _NEIGHBOURS)), _NEIGHBOURS)
        slope = (1 - SHADOW_WEIGHT) / (UNEVEN * _LOG_STEPS)
        weight = rounded(unevenness, 255 * slope, 255 * SHADOW_WEIGHT)
        darker = cv2.multiply(cv2.subtract(self._grey, grey), weight, scale=1 / 255)
        return cv2.max(cv2.subtract(grey, self._grey), darker)

    def _from_variants(self, planes: np.ndarray) -> np.ndarray:
        nearest = np.full(planes.shape[1:], 255, np.uint8)
        for variant in self._variants:
            gap = cv2.absdiff(_tall(planes), _tall(variant[: len(planes)])).reshape(planes.shape)
            total = cv2.add(gap[0], cv2.max(gap[1], gap[2])) if len(gap) == 3 else gap[0]
            nearest = cv2.min(nearest, total)
        return cv2.max(rounded(nearest, VARIANT_WEIGHT), self._at_rest)
