"""The lines, the zones and the scale, drawn on the video with their running counts."""

from bisect import bisect_right
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from fgbg.answers.markings import Markings
from fgbg.outputs.findings import Findings
from fgbg.outputs.panels import BAR_HEIGHT

COUNTING_RGB, SCALE_RGB = (0, 255, 255), (255, 128, 191)
FONT_PIXELS = 13
_ARROWS = {"left": "←", "right": "→", "up": "↑", "down": "↓"}


class DrawnCounters:
    def __init__(
        self, markings: Markings, found: Findings, source: tuple[int, ...], panel: tuple[int, int]
    ) -> None:
        """The markings are in a frame of the shape `source`, which is shown at `panel`."""
        zoom, self._panel = np.divide(panel, source[:2])[::-1], panel
        self._marks: list[tuple[str, list[np.ndarray], tuple[int, ...], dict[str, list[int]]]] = []
        """Each one's name, outlines and colour, and by what it counts, the frames that add one."""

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
            add(line.name, [np.reshape(line.ends, (2, 2))], COUNTING_RGB, counts)
        for zone in markings.zones:
            firsts = [one.first_frame for one in found.visits if one.zone == zone.name]
            add(zone.name, zone.outlines(), COUNTING_RGB, {"visits ": firsts})
        if scale := markings.ground.scale:
            add(str(scale).partition("=")[2], [np.reshape(scale.points, (-1, 2))], SCALE_RGB, {})

    def draw(self, picture: np.ndarray, frame: int) -> None:
        """On the first panel of an RGB picture."""
        panel = picture[BAR_HEIGHT:, : self._panel[1]]
        for _, rings, colour, _ in self._marks:
            cv2.polylines(panel, rings, True, colour, 1, cv2.LINE_AA)
        for name, rings, colour, counts in self._marks:
            so_far = (f"{what}{bisect_right(frames, frame)}" for what, frames in counts.items())
            label = _label("  ".join([name, *so_far]), colour)[: len(panel), : panel.shape[1]]
            room = np.subtract(panel.shape[:2], label.shape[:2])
            y, x = np.clip(rings[0][0][::-1] + 2, 0, room).tolist()
            panel[y : y + len(label), x : x + label.shape[1]] = label


@lru_cache(maxsize=64)
def _label(text: str, colour: tuple[int, ...]) -> np.ndarray:
    font = _font()
    image = Image.new("RGB", (round(font.getlength(text)) + 6, FONT_PIXELS + 5))
    ImageDraw.Draw(image).text((3, 1), text, colour, font)
    return np.array(image)


@lru_cache(maxsize=1)
def _font() -> ImageFont.FreeTypeFont:
    """OpenCV's own fonts have no accents. This one comes with matplotlib, and needs no import."""
    spec = find_spec("matplotlib")
    assert spec and spec.origin
    return ImageFont.truetype(
        Path(spec.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf", FONT_PIXELS
    )
