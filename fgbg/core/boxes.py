"""Axis-aligned bounding boxes."""

from typing import NamedTuple


class Box(NamedTuple):
    """An axis-aligned rectangle in pixels. `right` and `bottom` are exclusive."""

    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def around(cls, x: float, y: float, width: float, height: float) -> "Box":
        """Return the box of this size that is centred on (x, y)."""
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
    def centre(self) -> tuple[float, float]:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2

    @property
    def slices(self) -> tuple[slice, slice]:
        """The row and column slices that crop an image to the box."""
        return slice(int(self.top), int(self.bottom)), slice(int(self.left), int(self.right))

    def intersection(self, other: "Box") -> float:
        """Return the area that both boxes cover."""
        if other.left >= self.right or other.right <= self.left:
            return 0
        width = min(self.right, other.right) - max(self.left, other.left)
        return width * max(0, min(self.bottom, other.bottom) - max(self.top, other.top))

    def iou(self, other: "Box") -> float:
        """Return the intersection over union."""
        shared = self.intersection(other)
        if not shared:
            return 0
        return shared / (self.area + other.area - shared)

    def gap(self, other: "Box") -> float:
        """Return the larger of the horizontal and vertical gaps between the boxes, or 0."""
        horizontal = max(self.left - other.right, other.left - self.right, 0)
        return max(horizontal, self.top - other.bottom, other.top - self.bottom)

    def padded(self, pixels: float) -> "Box":
        """Return the box with a margin of `pixels` added on every side."""
        return Box(self.left - pixels, self.top - pixels, self.right + pixels, self.bottom + pixels)

    def clipped(self, shape: tuple[int, ...]) -> "Box":
        """Return the part of the box within an image of (rows, columns), which it must overlap."""
        left, top, right, bottom = self
        return Box(max(left, 0), max(top, 0), min(right, shape[1]), min(bottom, shape[0]))

    def union(self, other: "Box") -> "Box":
        """Return the smallest box that contains both boxes."""
        return Box(
            min(self.left, other.left),
            min(self.top, other.top),
            max(self.right, other.right),
            max(self.bottom, other.bottom),
        )

    def xywh(self) -> tuple[int, int, int, int]:
        """Return x, y, width and height in whole pixels, with each side at least 1."""
        x, y = round(self.left), round(self.top)
        return x, y, max(1, round(self.right) - x), max(1, round(self.bottom) - y)
