"""Maps the rows of tracks to the source's pixels, and from there to the ground."""

import math
from copy import copy
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.core.analytics_options import METRES_PER_UNIT, SPEED_UNITS, CalibrationOptions

# A still object's measured position jitters by less than this share of its size.
JITTER_SIZES = 0.15
# The jitter of a small object's position is taken to be at least this many pixels.
MIN_JITTER_PIXELS = 1.0
# An object has entered or left a zone after this many seconds on one side of the zone's edge. It
# counts as still after the same time without moving beyond its jitter.
SETTLED_SECONDS = 1.0
# With --ground, a position is precise if one pixel there covers less ground than `MAX_PIXEL_SIZES`
# of the object's size. A tiny object's position is also precise if the pixel covers at most a fixed
# multiple of the ground that a pixel covers at the nearest corner of the calibration rectangle.
MAX_PIXEL_SIZES = 0.2
MAX_PIXEL_RATIO = 3.0


class TrackPoint(NamedTuple):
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
        self,
        scale: CalibrationOptions | None,
        zoom: tuple[float, float],
        pixel_aspect: float,
        speed_unit: str | None = None,
    ) -> None:
        """`zoom` is the number of source pixels per result pixel, in x and in y."""
        self.scale, self._zoom, self.unit = scale, np.array(zoom), scale.unit if scale else "px"
        self.clock, self.speed_unit, self.speed_factor = "time", f"{self.unit}/s", 1.0
        """A speed is a distance over the column `clock`, times `speed_factor`."""
        if speed_unit:
            self.speed_unit = speed_unit
            self.speed_factor = METRES_PER_UNIT[self.unit] / SPEED_UNITS[speed_unit]
        self.in_perspective = scale is not None and scale.flag == "--ground"
        if scale is None:  # Without a calibration, distances are in the pixels of `tracks.csv`.
            self.homography = np.diag([*1 / self._zoom, 1])
        elif self.in_perspective:
            corners, (width, depth) = np.reshape(scale.points, (4, 2)), scale.lengths
            square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], np.float32)
            self.homography = np.diag([width, depth, 1]) @ cv2.getPerspectiveTransform(
                corners.astype(np.float32), square
            )
            self.homography /= self.homography[2] @ (*corners.mean(axis=0), 1)
        else:
            x, y, u, v = scale.points
            step = scale.lengths[0] / math.hypot((u - x) * pixel_aspect, v - y)
            self.homography = np.diag([step * pixel_aspect, step, 1])

    def per_frame(self) -> "Ground":
        """Return a copy whose speeds are per frame, for a source without a frame rate."""
        ground = copy(self)
        ground.clock, ground.speed_unit, ground.speed_factor = "frame", f"{self.unit}/frame", 1.0
        return ground

    def source_points(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's x and y in source pixels: its centroid, or in perspective its feet."""
        if self.in_perspective:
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

    def positions(self, rows: np.ndarray) -> list[TrackPoint]:
        """Return each row's frame, time, position and size, in source pixels."""
        columns = rows["frame"], rows["time"], *self.source_points(rows).T, self.sizes(rows)
        return list(map(TrackPoint, *(column.tolist() for column in columns)))

    def to_ground_units(self, places: np.ndarray) -> np.ndarray:
        """Map source pixels to the ground. Points above the horizon become nan."""
        mapped = places @ self.homography[:, :2].T + self.homography[:, 2]
        return mapped[:, :2] / np.where(mapped[:, 2:] > 0, mapped[:, 2:], np.nan)

    def is_precise(self, rows: np.ndarray) -> np.ndarray:
        """Return which rows are near enough to the camera for a speed to be measured."""
        if not (self.scale and self.in_perspective):
            return np.ones(len(rows), bool)
        longest, shortest = self._pixel_sides(self.source_points(rows))
        finest = self._pixel_sides(np.reshape(self.scale.points, (4, 2)))[0].min()
        # A pixel's shorter extent on the ground is not foreshortened, so it converts the object's
        # size to real units.
        sizes = shortest * np.sqrt(rows["area"])
        limits = np.maximum(MAX_PIXEL_SIZES * sizes, MAX_PIXEL_RATIO * finest)
        return (longest > 0) & (longest < limits)

    def is_in_rectangle(self, places: np.ndarray) -> np.ndarray:
        """Return which source pixels lie in the known rectangle of a view in perspective."""
        if not (self.scale and self.in_perspective):
            return np.zeros(len(places), bool)
        points = self.to_ground_units(places)
        return np.asarray(((points >= 0) & (points <= self.scale.lengths)).all(axis=1))

    def _pixel_sides(self, places: np.ndarray) -> np.ndarray:
        """Return the longest and the shortest extent of a pixel on the ground, or 0 in the sky."""
        steps = [
            self.to_ground_units(places + step) - self.to_ground_units(places)
            for step in np.diag(self._zoom)
        ]
        return np.linalg.svd(np.nan_to_num(np.stack(steps, axis=2)), compute_uv=False).T

    def is_displaced(self, rows: np.ndarray, cut_sides: np.ndarray) -> np.ndarray:
        """Return the rows whose position lags behind an object that is partly out of view.

        `cut_sides` says for each row whether its left, top, right and bottom are cut off.
        """
        left, top, right, bottom = cut_sides.T
        width, height = np.ptp(self.source_points(rows), axis=0)
        if self.in_perspective:
            return bottom | ((left | right) & (width > height))
        return left | right if width > height else top | bottom


def round_significant(values: np.ndarray) -> np.ndarray:
    """Round to six significant digits, which suits any unit."""
    return np.array([float(f"{value:.6g}") for value in values.ravel().tolist()]).reshape(
        values.shape
    )
