"""The lines, the zones and the scale, drawn on the video with their running counts."""

from bisect import bisect_right

import cv2
import numpy as np

from fgbg.analytics.markings import Markings
from fgbg.outputs.analysis_result import AnalysisResult
from fgbg.outputs.lettering import drawable_names, text_image
from fgbg.outputs.panels import BAR_HEIGHT

COUNTING_RGB, SCALE_RGB = (0, 255, 255), (255, 128, 191)
_ARROWS = {"left": "←", "right": "→", "up": "↑", "down": "↓"}


class DrawnCounters:
    def __init__(
        self,
        markings: Markings,
        found: AnalysisResult,
        source: tuple[int, ...],
        panel: tuple[int, int],
    ) -> None:
        """Prepare markings from a frame of the shape `source`, which is shown at `panel`."""
        names = drawable_names(markings)
        zoom, self._panel = np.divide(panel, source[:2])[::-1], panel
        self._marks: list[tuple[str, list[np.ndarray], tuple[int, ...], dict[str, list[int]]]] = []
        """Each mark's name, outlines and colour, and the frames at which each count rises."""

        def add(
            name: str,
            rings: list[np.ndarray],
            colour: tuple[int, ...],
            counts: dict[str, list[int]],
        ) -> None:
            self._marks.append(
                (name, [np.rint(one * zoom).astype(np.int32) for one in rings], colour, counts)
            )

        for line in markings.lines:
            own = [one for one in found.crossings if one.line == line.name]
            counts = {
                _ARROWS[way]: [one.frame for one in own if one.direction == way]
                for way in line.directions
            }
            add(names[line.name], [np.reshape(line.ends, (2, 2))], COUNTING_RGB, counts)
        for zone in markings.zones:
            firsts = [one.first_frame for one in found.visits if one.zone == zone.name]
            add(names[zone.name], zone.outlines(), COUNTING_RGB, {"visits ": firsts})
        if scale := markings.ground.scale:
            add(str(scale).partition("=")[2], [np.reshape(scale.points, (-1, 2))], SCALE_RGB, {})

    def draw(self, picture: np.ndarray, frame: int) -> None:
        """Draw the marks and their counts so far on the first panel of an RGB picture."""
        panel = picture[BAR_HEIGHT:, : self._panel[1]]
        for _, rings, colour, _ in self._marks:
            cv2.polylines(panel, rings, True, colour, 1, cv2.LINE_AA)
        for name, rings, colour, counts in self._marks:
            so_far = (f"{what}{bisect_right(frames, frame)}" for what, frames in counts.items())
            label = _label([name, *so_far], colour)[: len(panel), : panel.shape[1]]
            room = np.subtract(panel.shape[:2], label.shape[:2])
            y, x = np.clip(rings[0][0][::-1] + 2, 0, room).tolist()
            panel[y : y + len(label), x : x + label.shape[1]] = label


def _label(parts: list[str], colour: tuple[int, ...]) -> np.ndarray:
    """Draw texts side by side on black. As one text, a right-to-left name would reorder them."""
    coverage = np.hstack([np.pad(text_image(part), ((0, 0), (3, 3))) for part in parts])
    return (coverage[..., None] * np.array(colour)).astype(np.uint8)
