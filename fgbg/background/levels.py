"""The range of a source's pixel values, by which every depth is brought to one scale."""

from dataclasses import dataclass

import cv2
import numpy as np

from fgbg.core.images import MAX_FLOAT32_OFFSET, to_uint8
from fgbg.core.threads import parallel_map


@dataclass(frozen=True)
class Levels:
    """pixel = offset + scale × a number from 0 to 1. A grey level is a 255th of `scale`."""

    offset: float = 0.0
    scale: float = 255.0

    @classmethod
    def of(cls, greys: np.ndarray) -> "Levels":
        """Deep images rarely fill their type's range, so theirs is taken from the frames."""
        if greys.dtype == np.uint8:
            return cls()
        ranges = np.array(parallel_map(_range, greys))
        shown = ranges[ranges[:, 0] < ranges[:, 1]]
        if not len(shown):
            shown = np.array([[greys.min(), greys.max()]], float)
        low, high = float(shown[:, 0].min()), float(shown[:, 1].max())
        if low < -0.25 * high or low > 0.5 * high:  # Signed data, or a narrow band.
            margin = 0.1 * (high - low) or 0.5 * abs(high)
            return cls(low - margin, high - low + 2 * margin)
        for full in (1, 255, 1023, 4095, 16383, 65535):
            if 0.3 * full < high < 1.1 * full:
                return cls(0.0, float(full))
        return cls(0.0, high or 1.0)

    def unit(self, pixels: np.ndarray, white: float = 1) -> np.ndarray:
        """As float32 from 0 to `white`."""
        if pixels.dtype == float:
            return ((pixels - self.offset) * (white / self.scale)).astype(np.float32)
        values = pixels.astype(np.float32)
        if self.offset:
            values -= self.offset
        if white != self.scale:
            values *= white / self.scale
        return values

    def as_bytes(self, pixels: np.ndarray) -> np.ndarray:
        """As uint8 from 0 to 255, clipped."""
        if self != Levels():
            return to_uint8(self.unit(pixels, 255))
        return pixels if pixels.dtype == np.uint8 else to_uint8(pixels)

    def with_offset(self, image: np.ndarray, pixel_type: str) -> np.ndarray:
        """A float32 image that is already scaled, in the source's units. It is overwritten."""
        if pixel_type == "float64":
            return image.astype(float) + self.offset
        if self.offset:
            image += self.offset
        return image

    def pixel_type(self, of: np.dtype) -> str:
        """float64 only where float32 would lose detail."""
        if of != np.float64:
            return of.name
        return "float64" if abs(self.offset) > MAX_FLOAT32_OFFSET / 2 * self.scale else "float32"


def _range(grey: np.ndarray) -> tuple[float, float]:
    """The median filter keeps hot and dead pixels from setting it."""
    base = 0.0
    if grey.dtype == float:
        base = float(np.median(grey[::7, ::7]))
        grey = (grey - base).astype(np.float32)
    low, high = cv2.minMaxLoc(cv2.medianBlur(grey, 3))[:2]
    return base + low, base + high
