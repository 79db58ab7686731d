"""The range of a source's pixel values, which brings every bit depth to one scale."""

from dataclasses import dataclass

import cv2
import numpy as np

from fgbg.core.images import MAX_FLOAT32_OFFSET, to_uint8
from fgbg.core.threads import parallel_map


@dataclass(frozen=True)
class Levels:
    """The linear map pixel = offset + scale × value, for values from 0 to 1.

    A grey level is a 255th of `scale`.
    """

    offset: float = 0.0
    scale: float = 255.0

    @classmethod
    def of(cls, greys: np.ndarray) -> "Levels":
        """Estimate the range of a stack of grey frames.

        8-bit frames use their type's range. Deeper frames rarely fill theirs, so it is measured.
        """
        if greys.dtype == np.uint8:
            return cls()
        ranges = np.array(parallel_map(_robust_range, greys))
        varied = ranges[ranges[:, 0] < ranges[:, 1]]
        if not len(varied):
            varied = np.array([[greys.min(), greys.max()]], float)
        low, high = float(varied[:, 0].min()), float(varied[:, 1].max())
        # Subtract an offset from signed pixel values, and from values that lie in a narrow band far
        # from 0.
        if low < -0.25 * high or low > 0.5 * high:
            margin = 0.1 * (high - low) or 0.5 * abs(high)
            return cls(low - margin, high - low + 2 * margin)
        for full_scale in (1, 255, 1023, 4095, 16383, 65535):
            if 0.3 * full_scale < high < 1.1 * full_scale:
                return cls(0.0, float(full_scale))
        return cls(0.0, high or 1.0)

    def unit(self, pixels: np.ndarray, white: float = 1) -> np.ndarray:
        """Convert source pixels to float32 from 0 to `white`."""
        if pixels.dtype == float:
            return ((pixels - self.offset) * (white / self.scale)).astype(np.float32)
        values = pixels.astype(np.float32)
        if self.offset:
            values -= self.offset
        if white != self.scale:
            values *= white / self.scale
        return values

    def grey_levels(self, pixels: np.ndarray) -> np.ndarray:
        """Convert source pixels to grey levels. 8-bit pixels stay uint8, and others are float32."""
        return pixels if pixels.dtype == np.uint8 and self == Levels() else self.unit(pixels, 255)

    def as_bytes(self, pixels: np.ndarray) -> np.ndarray:
        """Convert source pixels to uint8 from 0 to 255, with clipping."""
        if self != Levels():
            return to_uint8(self.unit(pixels, 255))
        return pixels if pixels.dtype == np.uint8 else to_uint8(pixels)

    def pixel_type(self, dtype: np.dtype) -> str:
        """Return the type name for a model's pixels: float64 only if float32 would lose detail."""
        if dtype != np.float64:
            return dtype.name
        return "float64" if abs(self.offset) > MAX_FLOAT32_OFFSET / 2 * self.scale else "float32"


def _robust_range(grey: np.ndarray) -> tuple[float, float]:
    """Return a frame's lowest and highest values after a median filter against hot pixels."""
    base = 0.0
    if grey.dtype == float:
        base = float(np.median(grey[::7, ::7]))
        grey = (grey - base).astype(np.float32)
    low, high = cv2.minMaxLoc(cv2.medianBlur(grey, 3))[:2]
    return base + low, base + high
