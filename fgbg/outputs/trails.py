"""Each object's number and class, and the way that it has just come, drawn on the video."""

from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain

import cv2
import numpy as np

from fgbg.io.encoding import to_yuv
from fgbg.outputs.lettering import (
    BASELINE_PIXELS,
    CLASS_STAND_IN,
    LINE_PIXELS,
    font_families,
    text_image,
)
from fgbg.outputs.panels import BAR_HEIGHT
from fgbg.pipeline.tables import Labels

# Seconds of a trail, and the most frames. A time-lapse still gets the least.
TRAIL, MOST_FRAMES, LEAST_FRAMES = 2.0, 120, 5
# Light enough for black digits on them, and none is the outline's yellow.
COLOURS = (
    (77, 201, 255), (255, 128, 191), (128, 235, 120), (200, 160, 255),
    (255, 150, 110), (90, 240, 220), (235, 235, 235), (150, 175, 255),
)  # fmt: skip
_FONT, _FONT_SCALE, _BLACK = cv2.FONT_HERSHEY_SIMPLEX, 0.45, 16


def colour_of(track: int) -> tuple[int, int, int]:
    return COLOURS[(track - 1) % len(COLOURS)]


class Trails:
    """Give it consecutive frames. Rows of earlier ones only lengthen the trails."""

    def __init__(
        self,
        rows: Iterator[np.ndarray],
        shape: tuple[int, int],
        panel: tuple[int, int],
        labels: Labels = None,
    ) -> None:
        """`rows` are those of `tracks.csv`, in frames of `shape`, which are shown at `panel`."""
        self._rows = chain.from_iterable(chunk.tolist() for chunk in rows)
        self._next = next(self._rows, None)
        self._panel, self._zoom = panel, (panel[1] / shape[1], panel[0] / shape[0])
        self._trails: dict[int, deque[tuple[float, float, float]]] = {}
        self._frame, self._labels = -1, labels

    def draw(self, yuv: np.ndarray, frame: int) -> None:
        """On the first panel. It draws on the planes as they are, which spares two conversions."""
        rows, columns = 2 * len(yuv) // 3, yuv.shape[1]
        luma = yuv[BAR_HEIGHT:rows, : self._panel[1]]
        chroma = yuv[rows:].reshape(2, rows // 2, columns // 2)
        planes = [luma, *chroma[:, BAR_HEIGHT // 2 :, : self._panel[1] // 2]]
        while self._next and self._next[0] < frame:
            self._advance(self._next[0])
        for track, corner in self._advance(frame).items():
            self._draw_one(planes, track, np.array(self._trails[track])[:, 1:], corner)

    def _advance(self, frame: int) -> dict[int, tuple[int, int]]:
        """Gives the top left corner of each track in this frame."""
        earlier = self._trails if frame == self._frame + 1 else {}
        self._frame, self._trails, corners = frame, {}, {}
        while self._next and self._next[0] == frame:
            _, time, track, left, top, _, _, x, y, *_ = self._next
            self._next, corners[track] = next(self._rows, None), (left, top)
            trail = self._trails[track] = earlier.get(track) or deque(maxlen=MOST_FRAMES)
            trail.append((time, x, y))
            while len(trail) > LEAST_FRAMES and trail[0][0] < time - TRAIL:
                trail.popleft()
        return corners

    def _draw_one(
        self, planes: list[np.ndarray], track: int, trail: np.ndarray, corner: tuple[int, int]
    ) -> None:
        """Draw one track's trail, and its label above the `corner` of its box."""
        coverage = _number_image(track)
        if self._labels:
            name = self._labels[track].class_name
            name = name if font_families(name) else CLASS_STAND_IN
            coverage = np.hstack([coverage, text_image(name)])
        inked = np.flatnonzero(coverage.any(axis=1))
        coverage = coverage[max(inked[0] - 2, 0) : inked[-1] + 3]
        size = np.array(coverage.shape[::-1])
        label = np.multiply(corner, self._zoom) - (0, size[1] + 1)
        label = label.clip(0, np.maximum(self._panel[::-1] - size, 0)).astype(int) // 2 * 2
        inks = to_yuv(np.full((2, 2, 3), colour_of(track), np.uint8)).ravel()[3:].tolist()
        for plane, ink, shrink in zip(planes, inks, (1, 2, 2), strict=True):
            points = np.rint(trail * self._zoom / shrink).astype(np.int32)
            cv2.polylines(plane, [points], False, ink, 2, cv2.LINE_AA)
            cv2.rectangle(plane, (*(label // shrink).tolist(), *(size // shrink).tolist()), ink, -1)
        box = planes[0][label[1] : label[1] + size[1], label[0] : label[0] + size[0]]
        box[:] = inks[0] + (_BLACK - inks[0]) * coverage[: box.shape[0], : box.shape[1]]


@lru_cache(maxsize=256)
def _number_image(track: int) -> np.ndarray:
    """Draw a number as `text_image` would. OpenCV has digits, and spares loading matplotlib."""
    (width, _), _ = cv2.getTextSize(str(track), _FONT, _FONT_SCALE, 1)
    image = np.zeros((LINE_PIXELS, width + 4), np.uint8)
    cv2.putText(image, str(track), (2, BASELINE_PIXELS), _FONT, _FONT_SCALE, 255, 1, cv2.LINE_AA)
    return image / np.float32(255)
