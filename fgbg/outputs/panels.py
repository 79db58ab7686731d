"""Original, background and foreground side by side, with labels."""

import cv2
import numpy as np

from fgbg.core.images import resize_to, to_grey, to_rgb, to_uint8
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.region import Layout
from fgbg.segmentation.detections import Detection, paint_mask

LABELS = ("Original", "Background", "Foreground")
# The minimum and maximum pixels along a panel's longer side.
MIN_SIDE, MAX_SIDE = 352, 640
# The minimum pixels from one panel's left edge to the next, which leaves room for a label.
MIN_PITCH = 128
# The residual is multiplied by this for display, since few objects differ by the whole range.
CONTRAST = 2.0
# A residual up to this many grey levels is shown as black. Noise is costly to encode.
NOISE_FLOOR = 5
# The height in pixels of the bar of labels above the panels.
BAR_HEIGHT = 28
OUTLINE_RGB = (255, 196, 0)


def display_shape(shape: tuple[int, ...], pixel_aspect: float) -> tuple[int, int]:
    """Return the shape of a panel, with square pixels and the even sides that H.264 requires."""
    rows, columns = shape[0], shape[1] * pixel_aspect
    longer = max(rows, columns)
    zoom = min(max(longer, MIN_SIDE), MAX_SIDE) / longer
    return 2 * max(1, round(rows * zoom / 2)), 2 * max(1, round(columns * zoom / 2))


def foreground_image(original: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Return the amplified difference of two uint8 images, for display."""
    return to_uint8(cv2.absdiff(original, background), CONTRAST, -CONTRAST * NOISE_FLOOR)


class Panels:
    """The layout of the three panels, for frames of one shape."""

    def __init__(self, layout: Layout) -> None:
        self._frame_shape = layout.shape
        self.shape = display_shape(layout.shape, layout.pixel_aspect)
        self._pitch = max(self.shape[1], MIN_PITCH)
        self._bar = np.full((BAR_HEIGHT, 3 * self._pitch), 24, np.uint8)
        for index, label in enumerate(LABELS):
            corner = (index * self._pitch + 8, BAR_HEIGHT - 9)
            cv2.putText(
                self._bar, label, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.55, 240, 1, cv2.LINE_AA
            )

    def picture(self, batch: Batch, index: int) -> np.ndarray:
        """Return the labelled panels of the batch's frame at `index`, as grey or RGB uint8."""
        original = batch.background.levels.as_bytes(batch.pictures[index].at(self.shape))
        original = to_rgb(original) if batch.color else to_grey(original)
        state = batch.states[index]
        background = to_uint8(batch.background.image(state, 255, self.shape, batch.color))
        rows, columns = self.shape
        canvas = np.zeros((BAR_HEIGHT + rows, 3 * self._pitch, *original.shape[2:]), np.uint8)
        canvas[:BAR_HEIGHT] = self._bar if original.ndim == 2 else to_rgb(self._bar)
        for position, panel in enumerate(
            (original, background, foreground_image(original, background))
        ):
            canvas[BAR_HEIGHT:, position * self._pitch : position * self._pitch + columns] = panel
        return canvas

    def outlines(self, detections: list[Detection]) -> list[np.ndarray]:
        """Return the OpenCV contours of the detections' masks, in a panel's pixels."""
        if not detections:
            return []
        mask = (
            resize_to(paint_mask(detections, self._frame_shape) * np.uint8(255), self.shape) > 127
        )
        return list(
            cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
        )


def draw_outlines(picture: np.ndarray, outlines: list[np.ndarray]) -> np.ndarray:
    """Return the picture as RGB, with the outlines drawn on its first panel."""
    return cv2.drawContours(to_rgb(picture), outlines, -1, OUTLINE_RGB, 2, offset=(0, BAR_HEIGHT))
