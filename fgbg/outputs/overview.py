"""What the report shows of all the tracks at once: how many, which ways, and where most."""

from collections import Counter, defaultdict
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.core.images import resized, to_grey, to_rgb, to_uint8
from fgbg.outputs.analysis_result import AnalysisResult
from fgbg.outputs.trails import colour_of

# The most paths, and about the most points, that are drawn. More would be a blur, and slow.
MOST_PATHS, MOST_POINTS = 500, 30_000
# Cells along the longer side of the map of where objects were.
HEAT_CELLS = 160


class Way(NamedTuple):
    track: int
    time: float
    """When it began."""
    colour: str
    points: list[tuple[int, int]]


class Overview:
    """Reads the rows twice, and holds a number for each frame and each track."""

    def __init__(
        self, found: AnalysisResult, frames: range, shape: tuple[int, int], tracks: int
    ) -> None:
        looked = found.looked()
        spans = np.diff(looked, append=frames.stop)  # A look stands for the frames up to the next.
        counts = np.zeros(len(looked), np.int32)
        cell = -(-max(shape) // HEAT_CELLS)
        corners = np.zeros((-(-shape[0] // cell) + 1, -(-shape[1] // cell) + 1))
        lengths = np.zeros(tracks + 1, int)
        for rows in found.rows():
            np.add.at(counts, looks := np.searchsorted(looked, rows["frame"]), 1)
            np.add.at(lengths, rows["track"], 1)
            top, left = rows["y"] // cell, rows["x"] // cell
            bottom = np.minimum(-(-(rows["y"] + rows["height"]) // cell), corners.shape[0] - 1)
            right = np.minimum(-(-(rows["x"] + rows["width"]) // cell), corners.shape[1] - 1)
            for y, x, sign in (
                (top, left, 1),
                (top, right, -1),
                (bottom, left, -1),
                (bottom, right, 1),
            ):
                np.add.at(corners, (y, x), sign * spans[looks])
        self.counts = counts.repeat(spans)
        """Objects in each frame."""
        self._heat = corners.cumsum(0).cumsum(1)[:-1, :-1]
        self.ways = _ways(found, lengths)

    def heat_picture(self, scene: np.ndarray) -> np.ndarray:
        """The uint8 scene, dimmed, and glowing where objects were most often."""
        heat = np.sqrt(self._heat / max(self._heat.max(), 1)).astype(np.float32)
        heat = resized(heat, scene.shape)
        glow = cv2.applyColorMap(to_uint8(heat, 175, 80), cv2.COLORMAP_INFERNO)[..., ::-1]
        opacity = np.minimum(2.5 * heat, 0.85)[..., None]
        return (0.7 * to_rgb(to_grey(scene)) * (1 - opacity) + glow * opacity).astype(np.uint8)


def _ways(found: AnalysisResult, lengths: np.ndarray) -> list[Way]:
    """Those of the longest tracks, thinned. `lengths` are in rows, by track."""
    longest = np.argsort(-lengths, kind="stable")[:MOST_PATHS]
    step = 1 + int(lengths[longest].sum()) // MOST_POINTS
    points: dict[int, list[tuple[int, int]]] = defaultdict(list)
    times: dict[int, float] = {}
    passed: Counter[int] = Counter()
    for rows in found.rows():
        rows = rows[np.isin(rows["track"], longest)]
        for time, track, x, y in rows[["time", "track", "centroid_x", "centroid_y"]].tolist():
            passed[track] += 1
            if (passed[track] - 1) % step == 0:
                times.setdefault(track, time)
                points[track].append((round(x), round(y)))
    return [
        Way(
            track,
            times[track],
            "#" + bytes(colour_of(track)).hex(),
            way,
        )
        for track, way in points.items()
    ]
