"""Original, background and foreground side by side, with labels."""

from collections.abc import Callable

import cv2
import numpy as np

from fgbg.foreground.detections import painted
from fgbg.images import resized, rounded, to_grey, to_rgb
from fgbg.separation.engine import Batch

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
    return rounded(cv2.absdiff(original, background), CONTRAST, -CONTRAST * NOISE)


class Panels:
    def __init__(self, shape: tuple[int, ...], pixel_aspect: float, outline: bool) -> None:
        self._shape, self._outline = display_shape(shape, pixel_aspect), outline
        self._pitch = max(self._shape[1], NARROWEST)
        self._bar = np.full((BAR_HEIGHT, 3 * self._pitch), 24, np.uint8)
        for place, label in enumerate(LABELS):
            corner = (place * self._pitch + 8, BAR_HEIGHT - 9)
            cv2.putText(
                self._bar, label, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.55, 240, 1, cv2.LINE_AA
            )

    def pictures(self, batch: Batch) -> Callable[[int], np.ndarray]:
        """Gives the picture of any place in the batch, on any thread."""
        background, states = batch.background, batch.states
        detections = batch.detections if self._outline else None

        def picture(place: int) -> np.ndarray:
            original = background.levels.as_bytes(batch.pictures[place].at(self._shape))
            return self._compose(
                to_rgb(original) if batch.color else to_grey(original),
                rounded(background.image(states[place], 255, self._shape, batch.color)),
                painted(detections[place], background.shape) if detections else None,
            )

        return picture

    def _compose(
        self, original: np.ndarray, background: np.ndarray, outlined: np.ndarray | None = None
    ) -> np.ndarray:
        """From uint8 images. With a mask to outline, the result is RGB even if they are grey."""
        rows, columns = self._shape
        canvas = np.zeros((BAR_HEIGHT + rows, 3 * self._pitch, *original.shape[2:]), np.uint8)
        canvas[:BAR_HEIGHT] = self._bar if original.ndim == 2 else to_rgb(self._bar)
        for place, panel in enumerate((original, background, strength(original, background))):
            canvas[BAR_HEIGHT:, place * self._pitch : place * self._pitch + columns] = panel
        if outlined is not None:
            canvas = to_rgb(canvas)
            mask = cv2.compare(resized(outlined * np.uint8(255), self._shape), 127, cv2.CMP_GT)
            outlines = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
            cv2.drawContours(canvas, outlines, -1, OUTLINE_RGB, 2, offset=(0, BAR_HEIGHT))
        return canvas
