"""Original, background and foreground side by side, with labels."""

import cv2
import numpy as np

from fgbg.core.images import resized, to_grey, to_rgb, to_uint8
from fgbg.pipeline.engine import Batch
from fgbg.segmentation.detections import Detection, painted

LABELS = ("Original", "Background", "Foreground")
# A panel's longer side is brought into this range of pixels, and its width to fit its label.
SMALLEST, LARGEST, NARROWEST = 352, 640, 128
# The residual is shown this many times as strong, since few objects differ by the whole range.
CONTRAST = 2.0
# A residual up to this many grey levels is shown as black. It is noise, and costly to code.
NOISE = 5
BAR_HEIGHT = 28
OUTLINE_RGB = (255, 196, 0)


def display_shape(shape: tuple[int, ...], pixel_aspect: float) -> tuple[int, int]:
    """With square pixels and even sides, as H.264 needs."""
    rows, columns = shape[0], shape[1] * pixel_aspect
    longer = max(rows, columns)
    zoom = min(max(longer, SMALLEST), LARGEST) / longer
    return 2 * max(1, round(rows * zoom / 2)), 2 * max(1, round(columns * zoom / 2))


def strength(original: np.ndarray, background: np.ndarray) -> np.ndarray:
    """The foreground as it is shown, from two uint8 images."""
    return to_uint8(cv2.absdiff(original, background), CONTRAST, -CONTRAST * NOISE)


class Panels:
    def __init__(self, shape: tuple[int, ...], pixel_aspect: float) -> None:
        self._frame_shape, self._shape = (shape[0], shape[1]), display_shape(shape, pixel_aspect)
        self._pitch = max(self._shape[1], NARROWEST)
        self._bar = np.full((BAR_HEIGHT, 3 * self._pitch), 24, np.uint8)
        for place, label in enumerate(LABELS):
            corner = (place * self._pitch + 8, BAR_HEIGHT - 9)
            cv2.putText(
                self._bar, label, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.55, 240, 1, cv2.LINE_AA
            )

    def picture(self, batch: Batch, place: int) -> np.ndarray:
        """uint8, grey or RGB."""
        original = batch.background.levels.as_bytes(batch.pictures[place].at(self._shape))
        original = to_rgb(original) if batch.color else to_grey(original)
        state = batch.states[place]
        background = to_uint8(batch.background.image(state, 255, self._shape, batch.color))
        rows, columns = self._shape
        canvas = np.zeros((BAR_HEIGHT + rows, 3 * self._pitch, *original.shape[2:]), np.uint8)
        canvas[:BAR_HEIGHT] = self._bar if original.ndim == 2 else to_rgb(self._bar)
        for at, panel in enumerate((original, background, strength(original, background))):
            canvas[BAR_HEIGHT:, at * self._pitch : at * self._pitch + columns] = panel
        return canvas

    def outlines(self, detections: list[Detection]) -> list[np.ndarray]:
        """OpenCV's contours of a frame's mask, in a panel."""
        if not detections:
            return []
        mask = resized(painted(detections, self._frame_shape) * np.uint8(255), self._shape) > 127
        return list(
            cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
        )


def with_outlines(picture: np.ndarray, outlines: list[np.ndarray]) -> np.ndarray:
    """In RGB, even if the picture is grey."""
    return cv2.drawContours(to_rgb(picture), outlines, -1, OUTLINE_RGB, 2, offset=(0, BAR_HEIGHT))
