"""The model of one stretch of footage: all that a `background.npz` holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from fgbg.background.basis import Basis
from fgbg.background.fit import FitRecord
from fgbg.background.scene import Scene, Tolerance
from fgbg.images import resized, to_grey, to_rgb


@dataclass(frozen=True, eq=False)
class View:
    """What a camera sees when nothing is happening. It serves any footage from that camera."""

    basis: Basis
    scene: Scene
    record: FitRecord

    def background(self, row: np.ndarray, color: bool = False) -> np.ndarray:
        """float32 in the source's units. Colour is the scene's, over the model's brightness."""
        grey = self.basis.background(row)
        if not color:
            return grey
        image = to_rgb(grey)
        return cv2.scaleAdd(self._chroma, float(self.basis.gain(row)), image, dst=image)

    @cached_property
    def _chroma(self) -> np.ndarray:
        colours = to_rgb(self.scene.image).astype(np.float32) * (self.basis.levels.scale / 255)
        return resized(colours - to_rgb(to_grey(colours)), self.basis.shape)


@dataclass(frozen=True, eq=False)
class SegmentModel:
    view: View
    tolerance: Tolerance
    D: np.ndarray
    timestamps: np.ndarray
    """Seconds since the source's first frame."""
    first_frame: int
    pixel_type: str
    pixel_aspect: float
    """A pixel's width over its height."""


def paper_ratio(lengths: Sequence[int], shape: tuple[int, ...], rank: int) -> float:
    """Numbers in D, U and V over numbers in the backgrounds, R(l + m + n) / (lmn), for segments
    of these lengths."""
    numbers = sum(rank * (length + shape[0] + shape[1]) for length in lengths)
    return numbers / (sum(lengths) * shape[0] * shape[1])
