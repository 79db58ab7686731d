"""Original, background and foreground side by side, with labels."""

import cv2
import numpy as np

from fgbg.background.model import Background, State
from fgbg.core.images import resize_to, to_grey, to_rgb, to_uint8
from fgbg.core.picture import Picture
from fgbg.pipeline.layout import Layout
from fgbg.segmentation.masks import ObjectMask, paint_mask

LABELS = ("Original", "Background", "Foreground")
# The minimum and maximum number of pixels along the longer side of a panel in the side-by-side
# video.
MIN_SIDE, MAX_SIDE = 352, 640
# The minimum pixels from one panel's left edge to the next, which leaves room for a label.
MIN_PITCH = 128
# The foreground panel shows the residual multiplied by this factor, since few objects differ from
# the background by the whole range.
CONTRAST = 2.0
# A residual up to this many grey levels is shown as black. Noise is costly to encode.
NOISE_FLOOR = 5
# The height in pixels of the bar of labels above the panels.
BAR_HEIGHT = 28
OUTLINE_RGB = (255, 196, 0)
# The colours of tracks. Each is light enough for black text, and differs from the outlines' yellow.
TRACK_COLOURS = (
    (77, 201, 255), (255, 128, 191), (128, 235, 120), (200, 160, 255),
    (255, 150, 110), (90, 240, 220), (235, 235, 235), (150, 175, 255),
)  # fmt: skip

Colour = tuple[int, int, int]


def track_colour(track: int) -> Colour:
    return TRACK_COLOURS[(track - 1) % len(TRACK_COLOURS)]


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

    def __init__(self, layout: Layout, color: bool) -> None:
        self._frame_shape, self._color = layout.shape, color
        self.shape = display_shape(layout.shape, layout.pixel_aspect)
        self._pitch = max(self.shape[1], MIN_PITCH)
        blank = np.zeros((BAR_HEIGHT + self.shape[0], 3 * self._pitch), np.uint8)
        blank[:BAR_HEIGHT] = 24
        for index, label in enumerate(LABELS):
            corner = (index * self._pitch + 8, BAR_HEIGHT - 9)
            cv2.putText(blank, label, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.55, 240, 1, cv2.LINE_AA)
        self._blank = to_rgb(blank) if color else blank

    def draw(self, picture: Picture, background: Background, state: State) -> np.ndarray:
        """Return the labelled panels of a frame, as grey or RGB uint8."""
        original = background.levels.as_bytes(picture.at(self.shape))
        original = to_rgb(original) if self._color else to_grey(original)
        scene = to_uint8(background.image(state, 255, self.shape, self._color))
        canvas = self._blank.copy()
        for index, panel in enumerate((original, scene, foreground_image(original, scene))):
            canvas[BAR_HEIGHT:, index * self._pitch :][:, : self.shape[1]] = panel
        return canvas

    def mask(self, detections: list[ObjectMask]) -> np.ndarray:
        """Return the union of the detections' masks at a panel's size, as uint8 of 0 and 1."""
        mask = paint_mask(detections, self._frame_shape) * np.uint8(255)
        return (resize_to(mask, self.shape) > 127).view(np.uint8)


def draw_outlines(picture: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return the panels as RGB, with the outlines of a mask drawn on the first."""
    outlines, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.drawContours(to_rgb(picture), outlines, -1, OUTLINE_RGB, 2, offset=(0, BAR_HEIGHT))
