"""The tracks, lines, zones and running counts that `--outline` draws on the video."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.analytics.markings import Markings
from fgbg.io.encoding import to_yuv
from fgbg.outputs.lettering import (
    BASELINE_PIXELS,
    CLASS_STAND_IN,
    LINE_PIXELS,
    drawable_names,
    font_families,
    text_image,
)
from fgbg.outputs.panels import BAR_HEIGHT
from fgbg.pipeline.tables import Labels, RecordingResults

# The length of a trail in seconds.
TRAIL_SECONDS = 2.0
# The limits on a trail's length in frames. The minimum gives a time-lapse a trail too.
MIN_TRAIL_FRAMES, MAX_TRAIL_FRAMES = 5, 120
# Track colours. Each is light enough for black text, and differs from the outlines' yellow.
COLOURS = (
    (77, 201, 255), (255, 128, 191), (128, 235, 120), (200, 160, 255),
    (255, 150, 110), (90, 240, 220), (235, 235, 235), (150, 175, 255),
)  # fmt: skip
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_FONT_SCALE = 0.45
_BLACK_LUMA = 16

COUNTING_RGB = (0, 255, 255)
SCALE_RGB = (255, 128, 191)
_ARROWS = {"left": "←", "right": "→", "up": "↑", "down": "↓"}


def track_colour(track: int) -> tuple[int, int, int]:
    return COLOURS[(track - 1) % len(COLOURS)]


class Trails:
    """The drawing of tracks on consecutive frames. Rows of earlier frames only extend trails."""

    def __init__(
        self,
        rows: Iterator[np.ndarray],
        frame_shape: tuple[int, int],
        panel_shape: tuple[int, int],
        labels: Labels = None,
    ) -> None:
        """Prepare to draw the `rows` of `tracks.csv`, whose coordinates are in `frame_shape`."""
        self._rows = chain.from_iterable(block.tolist() for block in rows)
        self._next_row = next(self._rows, None)
        self._panel_shape = panel_shape
        self._zoom = (panel_shape[1] / frame_shape[1], panel_shape[0] / frame_shape[0])
        self._trails: dict[int, deque[tuple[float, float, float]]] = {}
        self._frame = -1
        self._labels = labels

    def draw(self, yuv: np.ndarray, frame: int) -> None:
        """Draw a frame's tracks on the first panel, directly in YUV to save two conversions."""
        rows, columns = 2 * len(yuv) // 3, yuv.shape[1]
        luma = yuv[BAR_HEIGHT:rows, : self._panel_shape[1]]
        chroma = yuv[rows:].reshape(2, rows // 2, columns // 2)
        planes = [luma, *chroma[:, BAR_HEIGHT // 2 :, : self._panel_shape[1] // 2]]
        while self._next_row and self._next_row[0] < frame:
            self._advance(self._next_row[0])
        for track, corner in self._advance(frame).items():
            self._draw_track(planes, track, np.array(self._trails[track])[:, 1:], corner)

    def _advance(self, frame: int) -> dict[int, tuple[int, int]]:
        """Extend the trails to this frame, and return the top left corner of each track's box."""
        earlier = self._trails if frame == self._frame + 1 else {}
        self._frame = frame
        self._trails = {}
        corners = {}
        while self._next_row and self._next_row[0] == frame:
            _, time, track, left, top, _, _, x, y, *_ = self._next_row
            self._next_row = next(self._rows, None)
            corners[track] = left, top
            trail = self._trails[track] = earlier.get(track) or deque(maxlen=MAX_TRAIL_FRAMES)
            trail.append((time, x, y))
            while len(trail) > MIN_TRAIL_FRAMES and trail[0][0] < time - TRAIL_SECONDS:
                trail.popleft()
        return corners

    def _draw_track(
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
        label = label.clip(0, np.maximum(self._panel_shape[::-1] - size, 0)).astype(int) // 2 * 2
        colour = to_yuv(np.full((2, 2, 3), track_colour(track), np.uint8)).ravel()[3:].tolist()
        for plane, level, subsampling in zip(planes, colour, (1, 2, 2), strict=True):
            points = np.rint(trail * self._zoom / subsampling).astype(np.int32)
            cv2.polylines(plane, [points], False, level, 2, cv2.LINE_AA)
            cv2.rectangle(
                plane,
                (*(label // subsampling).tolist(), *(size // subsampling).tolist()),
                level,
                -1,
            )
        box = planes[0][label[1] : label[1] + size[1], label[0] : label[0] + size[0]]
        box[:] = colour[0] + (_BLACK_LUMA - colour[0]) * coverage[: box.shape[0], : box.shape[1]]


@lru_cache(maxsize=256)
def _number_image(track: int) -> np.ndarray:
    """Draw a number as `text_image` would. OpenCV has digits, and spares loading matplotlib."""
    (width, _), _ = cv2.getTextSize(str(track), _FONT, _FONT_SCALE, 1)
    image = np.zeros((LINE_PIXELS, width + 4), np.uint8)
    cv2.putText(image, str(track), (2, BASELINE_PIXELS), _FONT, _FONT_SCALE, 255, 1, cv2.LINE_AA)
    return image / np.float32(255)


class _Mark(NamedTuple):
    """A line, a zone or the scale, as it is drawn."""

    name: str
    outlines: list[np.ndarray]
    """Polygons in the source's pixels."""
    colour: tuple[int, int, int]
    counts: dict[str, list[int]]
    """The frames at which each count rises, by the count's caption."""


class CounterOverlay:
    """The drawing of lines, zones and the scale on the frames of the side-by-side video."""

    def __init__(
        self,
        markings: Markings,
        results: RecordingResults,
        source_shape: tuple[int, ...],
        panel_shape: tuple[int, int],
    ) -> None:
        self._panel_width = panel_shape[1]
        self._marks = _list_marks(markings, results)
        zoom = np.divide(panel_shape, source_shape[:2])[::-1]
        self._panel_outlines = [
            [np.rint(outline * zoom).astype(np.int32) for outline in mark.outlines]
            for mark in self._marks
        ]

    def draw(self, picture: np.ndarray, frame: int) -> None:
        """Draw the marks and their counts so far on the first panel of an RGB picture."""
        panel = picture[BAR_HEIGHT:, : self._panel_width]
        marks = list(zip(self._marks, self._panel_outlines, strict=True))
        for mark, outlines in marks:
            cv2.polylines(panel, outlines, True, mark.colour, 1, cv2.LINE_AA)
        for mark, outlines in marks:
            texts = [mark.name]
            for caption, frames in mark.counts.items():
                texts.append(f"{caption}{bisect_right(frames, frame)}")
            label = _label_image(texts, mark.colour)[: len(panel), : panel.shape[1]]
            max_corner = np.subtract(panel.shape[:2], label.shape[:2])
            y, x = np.clip(outlines[0][0][::-1] + 2, 0, max_corner).tolist()
            panel[y : y + len(label), x : x + label.shape[1]] = label


def _list_marks(markings: Markings, results: RecordingResults) -> list[_Mark]:
    names = drawable_names(markings)
    marks = []
    for line in markings.lines:
        counts: dict[str, list[int]] = {_ARROWS[direction]: [] for direction in line.directions}
        for crossing in results.crossings:
            if crossing.line == line.name:
                counts[_ARROWS[crossing.direction]].append(crossing.frame)
        marks.append(_Mark(names[line.name], [np.reshape(line.ends, (2, 2))], COUNTING_RGB, counts))
    for zone in markings.zones:
        entries = [visit.first_frame for visit in results.visits if visit.zone == zone.name]
        marks.append(_Mark(names[zone.name], zone.outlines(), COUNTING_RGB, {"visits ": entries}))
    if scale := markings.ground.scale:
        real_size = str(scale).partition("=")[2]
        marks.append(_Mark(real_size, [np.reshape(scale.points, (-1, 2))], SCALE_RGB, {}))
    return marks


def _label_image(parts: list[str], colour: tuple[int, ...]) -> np.ndarray:
    """Draw texts side by side on black. As one text, a right-to-left name would reorder them."""
    coverage = np.hstack([np.pad(text_image(part), ((0, 0), (3, 3))) for part in parts])
    return (coverage[..., None] * np.array(colour)).astype(np.uint8)
