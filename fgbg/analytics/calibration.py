"""Maps the rows of tracks to the source's pixels, and from there to the ground."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.core.analytics_options import CalibrationOptions

# A still object's position jitters by less than this.
JITTER_SIZES = 0.15
# The jitter of a small object is taken to be at least this.
MIN_JITTER_PIXELS = 1.0
# An object has entered or left a zone after this long on one side of the edge. It is still
# after this long within its jitter.
SETTLED_SECONDS = 1.0


class Position(NamedTuple):
    """One object in one frame, in the source's pixels."""

    frame: int
    time: float
    x: float
    y: float
    size: float

    @property
    def jitter(self) -> float:
        """The distance in pixels by which a still object's position may vary."""
        return max(JITTER_SIZES * self.size, MIN_JITTER_PIXELS)


class Ground:
    """The calibration of a view, as a homography from the source's pixels to the user's unit."""

    def __init__(
        self, scale: CalibrationOptions | None, zoom: tuple[float, float], pixel_aspect: float
    ) -> None:
        """`zoom` is the number of source pixels per result pixel, in x and in y."""
        self.scale, self._zoom, self.unit = scale, np.array(zoom), scale.unit if scale else "px"
        self._in_perspective = scale is not None and scale.flag == "--ground"
        if scale is None:  # Distances are then in the pixels of `tracks.csv`.
            self._map = np.diag([*1 / self._zoom, 1])
        elif self._in_perspective:
            corners, (width, depth) = np.reshape(scale.points, (4, 2)), scale.lengths
            square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], np.float32)
            self._map = np.diag([width, depth, 1]) @ cv2.getPerspectiveTransform(
                corners.astype(np.float32), square
            )
            self._map /= self._map[2] @ (*corners.mean(axis=0), 1)
        else:
            x, y, u, v = scale.points
            step = scale.lengths[0] / math.hypot((u - x) * pixel_aspect, v - y)
            self._map = np.diag([step * pixel_aspect, step, 1])

    def places(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's x and y in source pixels: its centroid, or in perspective its feet."""
        if self._in_perspective:
            places = rows["x"] + rows["width"] / 2 - 0.5, rows["y"] + rows["height"] - 0.5
        else:
            places = rows["centroid_x"], rows["centroid_y"]
        return self.to_source(np.column_stack(places))

    def to_source(self, points: np.ndarray) -> np.ndarray:
        """Map rows of x and y from the result's pixels to the source's."""
        return (points + 0.5) * self._zoom - 0.5

    def sizes(self, rows: np.ndarray) -> np.ndarray:
        """Return the square root of each row's area, in source pixels."""
        return np.sqrt(rows["area"] * self._zoom.prod())

    def positions(self, rows: np.ndarray) -> list[Position]:
        columns = rows["frame"], rows["time"], *self.places(rows).T, self.sizes(rows)
        return list(map(Position, *(column.tolist() for column in columns)))

    def world(self, places: np.ndarray) -> np.ndarray:
        """Map source pixels to the ground. Points above the horizon become nan."""
        mapped = places @ self._map[:, :2].T + self._map[:, 2]
        return mapped[:, :2] / np.where(mapped[:, 2:] > 0, mapped[:, 2:], np.nan)


def round_significant(values: np.ndarray) -> np.ndarray:
    """Round to six significant digits, which suits any unit."""
    return np.array([float(f"{value:.6g}") for value in values.ravel().tolist()]).reshape(
        values.shape
    )
