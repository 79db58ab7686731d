"""An upright rectangle in a frame."""

from typing import NamedTuple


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
    def centre(self) -> tuple[float, float]:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2

    @property
    def slices(self) -> tuple[slice, slice]:
        """Indexes an image."""
        return slice(int(self.top), int(self.bottom)), slice(int(self.left), int(self.right))

    def intersection(self, other: "Box") -> float:
        """The area that both cover."""
        if other.left >= self.right or other.right <= self.left:
            return 0
        width = min(self.right, other.right) - max(self.left, other.left)
        return width * max(0, min(self.bottom, other.bottom) - max(self.top, other.top))

    def iou(self, other: "Box") -> float:
        shared = self.intersection(other)
        return shared and shared / (self.area + other.area - shared)

    def gap(self, other: "Box") -> float:
        """Pixels between the two, across or down, whichever is more."""
        across = max(self.left - other.right, other.left - self.right, 0)
        return max(across, self.top - other.bottom, other.top - self.bottom)

    def grown(self, pixels: float) -> "Box":
        return Box(self.left - pixels, self.top - pixels, self.right + pixels, self.bottom + pixels)

    def union(self, other: "Box") -> "Box":
        return Box(
            min(self.left, other.left),
            min(self.top, other.top),
            max(self.right, other.right),
            max(self.bottom, other.bottom),
        )

    def xywh(self) -> tuple[int, int, int, int]:
        """x, y, width and height, in whole pixels."""
        x, y = round(self.left), round(self.top)
        return x, y, max(1, round(self.right) - x), max(1, round(self.bottom) - y)
