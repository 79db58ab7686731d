"""The report's overview of all the tracks: object counts, paths and a heat map."""

from collections import Counter, defaultdict
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.core.images import resize_to, to_grey, to_rgb, to_uint8
from fgbg.outputs.overlay import track_colour
from fgbg.pipeline.tables import RecordingResults

# The maximum number of paths that are drawn. More would be a blur.
MAX_PATHS = 500
# The approximate maximum of points over all the paths. More would be slow to draw.
MAX_POINTS = 30_000
# Cells along the longer side of the heat map.
HEAT_CELLS = 160


class TrackPath(NamedTuple):
    track: int
    time: float
    """The time at which the track begins."""
    colour: str
    points: list[tuple[int, int]]


class Overview:
    """The object counts, heat map and longest paths of a recording.

    The rows of the tracks are streamed twice, so memory holds only a number for each frame and
    track.
    """

    def __init__(self, results: RecordingResults, frames: range, shape: tuple[int, int]) -> None:
        analysed = results.analysed_frames.view()
        # An analysed frame represents all the frames up to the next analysed frame.
        spans = np.diff(analysed, append=frames.stop)
        counts = np.zeros(len(analysed), np.int32)
        cell_size = -(-max(shape) // HEAT_CELLS)
        # Each box adds to its four corners only. Cumulative sums then fill the boxes in.
        corners = np.zeros((-(-shape[0] // cell_size) + 1, -(-shape[1] // cell_size) + 1))
        lengths = np.zeros(results.track_count + 1, int)
        for rows in results.rows():
            indices = np.searchsorted(analysed, rows["frame"])
            np.add.at(counts, indices, 1)
            np.add.at(lengths, rows["track"], 1)
            top, left = rows["y"] // cell_size, rows["x"] // cell_size
            bottom = np.minimum(-(-(rows["y"] + rows["height"]) // cell_size), corners.shape[0] - 1)
            right = np.minimum(-(-(rows["x"] + rows["width"]) // cell_size), corners.shape[1] - 1)
            for y, x, sign in (
                (top, left, 1),
                (top, right, -1),
                (bottom, left, -1),
                (bottom, right, 1),
            ):
                np.add.at(corners, (y, x), sign * spans[indices])
        self.counts = counts.repeat(spans)
        """The number of objects in each frame."""
        self._heat = corners.cumsum(0).cumsum(1)[:-1, :-1]
        self.paths = _longest_paths(results, lengths)

    def heat_picture(self, scene: np.ndarray) -> np.ndarray:
        """Return the uint8 scene, dimmed, with the heat map of objects laid over it."""
        heat = np.sqrt(self._heat / max(self._heat.max(), 1)).astype(np.float32)
        heat = resize_to(heat, scene.shape)
        colours = cv2.applyColorMap(to_uint8(heat, 175, 80), cv2.COLORMAP_INFERNO)[..., ::-1]
        opacity = np.minimum(2.5 * heat, 0.85)[..., None]
        return (0.7 * to_rgb(to_grey(scene)) * (1 - opacity) + colours * opacity).astype(np.uint8)


def _longest_paths(results: RecordingResults, lengths: np.ndarray) -> list[TrackPath]:
    """Return the subsampled paths of the longest tracks. `lengths` counts each track's rows."""
    longest = np.argsort(-lengths, kind="stable")[:MAX_PATHS]
    step = 1 + int(lengths[longest].sum()) // MAX_POINTS
    points: dict[int, list[tuple[int, int]]] = defaultdict(list)
    times: dict[int, float] = {}
    rows_seen: Counter[int] = Counter()
    for rows in results.rows():
        rows = rows[np.isin(rows["track"], longest)]
        for time, track, x, y in rows[["time", "track", "centroid_x", "centroid_y"]].tolist():
            rows_seen[track] += 1
            if (rows_seen[track] - 1) % step == 0:
                times.setdefault(track, time)
                points[track].append((round(x), round(y)))
    return [
        TrackPath(track, times[track], "#" + bytes(track_colour(track)).hex(), path)
        for track, path in points.items()
    ]
