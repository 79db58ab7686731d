"""A pinhole camera, and a canvas on which solid objects are drawn with the painter's algorithm.

World coordinates are in metres: x to the right, y away from the camera, and z upwards.
"""

from dataclasses import dataclass, field

import cv2
import numpy as np

from training.randomness import TILE_SIDE

# The canvas has this many pixels along each pixel of the image, for antialiasing.
OVERSAMPLING = 2
# Outlines are drawn with this many fractional bits.
_SUBPIXEL_BITS = 3

Colour = tuple[float, ...]


class Camera:
    """A camera that looks at a point above the origin, from a distance and an elevation angle."""

    def __init__(
        self, distance: float, elevation: float, pixels_per_metre: float, centre_height: float = 0
    ) -> None:
        cos, sin = np.cos(elevation), np.sin(elevation)
        self.position = np.array([0, -distance * cos, distance * sin + centre_height])
        self._axes = np.array([[1, 0, 0], [0, -sin, -cos], [0, cos, -sin]]).T
        self._focal_length = pixels_per_metre * distance
        self._min_depth = 0.25 * distance

    def project(self, points: np.ndarray) -> np.ndarray:
        """Return the x and y of points in the image, and the pixels per metre at each."""
        view = (points - self.position) @ self._axes
        scale = self._focal_length / np.maximum(view[..., 2:], self._min_depth)
        return np.concatenate([view[..., :2] * scale + TILE_SIDE / 2, scale], axis=-1)

    def sees(self, point: np.ndarray, radius: float) -> bool:
        """Return whether a sphere may be in view, and is not right beside the camera."""
        if (point - self.position) @ self._axes[:, 2] < self._min_depth + radius:
            return False
        x, y, scale = self.project(point)
        return max(abs(x - TILE_SIDE / 2), abs(y - TILE_SIDE / 2)) < TILE_SIDE / 2 + radius * scale


@dataclass
class Solid:
    """An object as convex polygons and capsules in world coordinates, listed from back to front."""

    polygons: list[tuple[np.ndarray, Colour]] = field(default_factory=list)
    capsules: list[tuple[np.ndarray, float, Colour]] = field(default_factory=list)
    """The two ends, the radius and the colour of each capsule."""
    hulls: list[np.ndarray] = field(default_factory=list)
    """The corners of each convex part that casts a shadow."""
    lamps: list[tuple[np.ndarray, Colour]] = field(default_factory=list)
    """The position and the colour of each lamp that faces the camera."""

    def mirrored(self) -> "Solid":
        """Return the object's mirror image in the ground."""
        return Solid(
            [(corners * (1, 1, -1), colour) for corners, colour in self.polygons],
            [(ends * (1, 1, -1), radius, colour) for ends, radius, colour in self.capsules],
        )


class Canvas:
    """The colours and ids of the objects in one frame, their shadows and their lamps."""

    def __init__(self, camera: Camera, sun_slope: np.ndarray) -> None:
        """A point's shadow is displaced on the ground by its height times `sun_slope`."""
        self._camera, self._sun_slope = camera, sun_slope
        side = OVERSAMPLING * TILE_SIDE
        self.pixels = np.zeros((side, side, 4), np.uint8)
        """The red, green, blue and id of the front object at each pixel."""
        self.shadows = np.zeros((TILE_SIDE, TILE_SIDE), np.uint8)
        self.footprints = np.zeros((TILE_SIDE, TILE_SIDE), np.uint8)
        """The ground that lies directly under an object."""
        self.lamps = np.zeros((TILE_SIDE, TILE_SIDE, 3), np.uint8)

    def box(self, solid: Solid) -> np.ndarray:
        """Return the left, top, right and bottom of an object's outline."""
        corners = self._camera.project(np.concatenate(solid.hulls))[:, :2]
        return np.concatenate([corners.min(axis=0), corners.max(axis=0)])

    def draw(self, solid: Solid, object_id: int) -> None:
        """Draw an object in front of the earlier ones, with its shadow and its lamps."""
        project = self._camera.project
        for corners, colour in solid.polygons:
            outline = _fixed_point(project(corners), OVERSAMPLING)
            cv2.fillConvexPoly(self.pixels, outline, (*colour, object_id), 8, _SUBPIXEL_BITS)
        for ends, radius, colour in solid.capsules:
            points = project(ends)
            width = max(1, round(2 * radius * points[0, 2] * OVERSAMPLING))
            start, end = _fixed_point(points, OVERSAMPLING).tolist()
            cv2.line(self.pixels, start, end, (*colour, object_id), width, 8, _SUBPIXEL_BITS)
        for hull in solid.hulls:
            for image, slope in ((self.shadows, self._sun_slope), (self.footprints, (0, 0))):
                on_ground = hull + np.outer(hull[:, 2], (*slope, -1))
                outline = cv2.convexHull(_fixed_point(project(on_ground), 1))
                cv2.fillConvexPoly(image, outline, 255, 8, _SUBPIXEL_BITS)
        for position, colour in solid.lamps:
            x, y, scale = project(position)
            cv2.circle(self.lamps, (round(x), round(y)), round(0.14 * scale), colour, -1)


def _fixed_point(points: np.ndarray, zoom: int) -> np.ndarray:
    return ((points[:, :2] * zoom - 0.5) * 2**_SUBPIXEL_BITS).astype(np.int32)


def place(points: np.ndarray, position: np.ndarray, heading: float) -> np.ndarray:
    """Rotate points about the z axis, so that their x axis has this heading, and move them."""
    cos, sin = np.cos(heading), np.sin(heading)
    return points @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) + position
