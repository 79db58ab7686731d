"""What the tracker needs to know of a blob: little enough to be kept on disk for every frame."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.foreground.blobs import Blob
from fgbg.images import to_grey, to_rgb

# The most cells in a silhouette. A crowd of ten still has over a hundred for each person.
CELLS = 1600
# A colour is one of these steps of brightness, closer among the dark where most clothes are, and
# one of three of redness and of blueness. Colour 0 is kept for cells outside the blob.
BRIGHTNESS, TINT = (24, 40, 60, 84, 112, 144, 180, 216), (121, 136)
COLOURS = 1 + (len(BRIGHTNESS) + 1) * 9
# A blob is light if its texture correlates this well with the scene's. An object's does not at all.
SAME_TEXTURE = 0.8
# The scene shows through faint objects too. So light must also change the brightness by this share,
# or cover this share of the frame.
LEAST_CHANGE, WIDE = 0.15, 0.02
# Fewer pairs of neighbouring points than this can correlate by chance.
LEAST_PAIRS = 40
# Neighbours in the scene that differ by fewer grey levels than this show noise, and no texture.
TEXTURE = 5

_WEIGHED = [9 * np.digitize(range(256), BRIGHTNESS), 3 * np.digitize(range(256), TINT)]
_COLOUR_PARTS = np.dstack([*_WEIGHED, 1 + np.digitize(range(256), TINT)]).astype(np.uint8)


class Box(NamedTuple):
    """In pixels. `right` and `bottom` are the first left out."""

    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def around(cls, x: float, y: float, width: float, height: float) -> "Box":
        return cls(x - width / 2, y - height / 2, x + width / 2, y + height / 2)

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top

    @property
    def area(self) -> float:
        return (self.right - self.left) * (self.bottom - self.top)

    @property
    def middle(self) -> tuple[float, float]:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2

    def shared(self, other: "Box") -> float:
        """The area that both cover."""
        if other.left >= self.right or other.right <= self.left:
            return 0
        width = min(self.right, other.right) - max(self.left, other.left)
        return width * max(0, min(self.bottom, other.bottom) - max(self.top, other.top))

    def overlap(self, other: "Box") -> float:
        """Intersection over union."""
        shared = self.shared(other)
        return shared and shared / (self.area + other.area - shared)

    def union(self, other: "Box") -> "Box":
        return Box(
            min(self.left, other.left),
            min(self.top, other.top),
            max(self.right, other.right),
            max(self.bottom, other.bottom),
        )

    def whole(self) -> tuple[int, int, int, int]:
        """x, y, width and height, in whole pixels."""
        x, y = round(self.left), round(self.top)
        return x, y, max(1, round(self.right) - x), max(1, round(self.bottom) - y)


class Spot(NamedTuple):
    """Where one object is in one frame. (x, y) is its centroid."""

    box: Box
    x: float
    y: float
    area: float

    def union(self, other: "Spot") -> "Spot":
        area = self.area + other.area
        x = (self.x * self.area + other.x * other.area) / area
        y = (self.y * self.area + other.y * other.area) / area
        return Spot(self.box.union(other.box), x, y, area)


@dataclass(frozen=True, eq=False)
class Sighting:
    """One blob, which may be an object, a piece of one or several."""

    spot: Spot
    silhouette: np.ndarray
    """The colour of every `cell`-th pixel of the box, down and across, as uint8."""
    cell: int
    light: bool
    """Whether the scene shows through it, as through a shadow or a patch of sun."""

    @cached_property
    def palette(self) -> np.ndarray:
        return palette(self.silhouette)


def sight(blob: Blob, frame: np.ndarray, scene: np.ndarray, shape: tuple[int, ...]) -> Sighting:
    """`frame` and its empty `scene` are uint8, of any one size. `shape` is that of the masks."""
    rows, columns = blob.pixels.shape
    ones = blob.pixels.view(np.uint8)
    by_column = cv2.reduce(ones, 0, cv2.REDUCE_SUM, dtype=cv2.CV_32S).ravel()
    by_row = cv2.reduce(ones, 1, cv2.REDUCE_SUM, dtype=cv2.CV_32S).ravel()
    spot = Spot(
        Box(blob.x, blob.y, blob.x + columns, blob.y + rows),
        blob.x + int(by_column @ np.arange(columns)) / blob.area,
        blob.y + int(by_row @ np.arange(rows)) / blob.area,
        blob.area,
    )
    cell = math.ceil(math.sqrt(rows * columns / CELLS))

    inside = blob.pixels[::cell, ::cell]
    # From a cell of the silhouette to the nearest pixel of the images.
    down, across = len(frame) / shape[0], frame.shape[1] / shape[1]
    way = np.array(
        [
            (cell * across, 0, (blob.x + 0.5) * across - 0.5),
            (0, cell * down, (blob.y + 0.5) * down - 0.5),
        ]
    )

    def points(image: np.ndarray) -> np.ndarray:
        flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(image, way, inside.shape[::-1], None, flags, cv2.BORDER_REPLICATE)

    seen = points(frame)
    parts = cv2.LUT(cv2.cvtColor(to_rgb(seen), cv2.COLOR_RGB2YCrCb), _COLOUR_PARTS)
    silhouette = (parts[..., 0] + parts[..., 1] + parts[..., 2]) * inside
    # No closer than the scene's own pixels, or neighbours would be one point.
    apart = np.s_[:: math.ceil(shape[0] / len(scene) / cell)]
    light = inside[apart, apart].size > LEAST_PAIRS and _is_relit(
        to_grey(seen)[apart, apart],
        to_grey(points(scene))[apart, apart],
        inside[apart, apart],
        wide=blob.area > WIDE * shape[0] * shape[1],
    )
    return Sighting(spot, silhouette, cell, light)


def palette(silhouette: np.ndarray) -> np.ndarray:
    """(2, COLOURS): the share of each colour in the upper half and the lower, as coat and legs."""
    halves = silhouette[: (len(silhouette) + 1) // 2], silhouette[len(silhouette) // 2 :]
    counts = np.array([np.bincount(half.ravel(), minlength=COLOURS) for half in halves], np.float32)
    counts[:, 0] = 0
    return counts / max(float(counts.sum()), 1)


def _is_relit(seen: np.ndarray, empty: np.ndarray, inside: np.ndarray, wide: bool) -> bool:
    dimmer, brighter = sorted(cv2.mean(grey, inside.view(np.uint8))[0] for grey in (seen, empty))
    if not wide and dimmer > (1 - LEAST_CHANGE) * brighter:
        return False
    ours, theirs = (np.subtract(one[1:, 1:], one[:-1, :-1], dtype="f") for one in (seen, empty))
    pairs = inside[1:, 1:] & inside[:-1, :-1] & (np.abs(theirs) >= TEXTURE)
    if np.count_nonzero(pairs) < LEAST_PAIRS:
        return False
    # Roots, so that a few strong edges along the blob's rim do not outvote all the rest.
    ours, theirs = (
        np.copysign(np.sqrt(np.abs(step)), step) for step in (ours[pairs], theirs[pairs])
    )
    return bool(ours @ theirs > SAME_TEXTURE * math.sqrt(ours @ ours) * math.sqrt(theirs @ theirs))
