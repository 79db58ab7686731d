"""The lines, the zones and the scale, drawn on the video with their running counts."""

from bisect import bisect_right
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.analytics.markings import Markings
from fgbg.outputs.analysis_result import AnalysisResult
from fgbg.outputs.lettering import drawable_names, text_image
from fgbg.outputs.panels import BAR_HEIGHT

COUNTING_RGB = (0, 255, 255)
SCALE_RGB = (255, 128, 191)
_ARROWS = {"left": "←", "right": "→", "up": "↑", "down": "↓"}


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
        analysis: AnalysisResult,
        source_shape: tuple[int, ...],
        panel_shape: tuple[int, int],
    ) -> None:
        self._panel_width = panel_shape[1]
        self._marks = _list_marks(markings, analysis)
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


def _list_marks(markings: Markings, analysis: AnalysisResult) -> list[_Mark]:
    names = drawable_names(markings)
    marks = []
    for line in markings.lines:
        counts: dict[str, list[int]] = {_ARROWS[direction]: [] for direction in line.directions}
        for crossing in analysis.crossings:
            if crossing.line == line.name:
                counts[_ARROWS[crossing.direction]].append(crossing.frame)
        marks.append(_Mark(names[line.name], [np.reshape(line.ends, (2, 2))], COUNTING_RGB, counts))
    for zone in markings.zones:
        entries = [visit.first_frame for visit in analysis.visits if visit.zone == zone.name]
        marks.append(_Mark(names[zone.name], zone.outlines(), COUNTING_RGB, {"visits ": entries}))
    if scale := markings.ground.scale:
        real_size = str(scale).partition("=")[2]
        marks.append(_Mark(real_size, [np.reshape(scale.points, (-1, 2))], SCALE_RGB, {}))
    return marks


def _label_image(parts: list[str], colour: tuple[int, ...]) -> np.ndarray:
    """Draw texts side by side on black. As one text, a right-to-left name would reorder them."""
    coverage = np.hstack([np.pad(text_image(part), ((0, 0), (3, 3))) for part in parts])
    return (coverage[..., None] * np.array(colour)).astype(np.uint8)
