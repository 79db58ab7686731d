"""Small or partial RGB images straight from a decoded frame's planes.

Turning a whole frame into RGB costs a third of what decoding it does, and masks need only a
shrunken frame and a few crops.
"""

from typing import NamedTuple

import av
import cv2
import numpy as np

from fgbg.core.images import Slices, resized
from fgbg.io.conversion import to_array

_FORMATS = ("yuv420p", "yuvj420p")


class Planar(NamedTuple):
    frame: av.VideoFrame
    matrix: np.ndarray
    """3×4, from Y, U, V and 1 to red, green and blue."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.frame.height, self.frame.width

    def shrunk(self, shape: tuple[int, int]) -> np.ndarray:
        planes = [_shrunk(plane, shape) for plane in self._planes()]
        return cv2.transform(cv2.merge(planes), self.matrix)

    def crop(self, box: Slices) -> np.ndarray:
        luma, *chromas = self._planes()
        halves = tuple(slice(side.start // 2, (side.stop + 1) // 2) for side in box)
        own = tuple(slice(side.start % 2, side.stop - side.start // 2 * 2) for side in box)
        parts = [_doubled(one[halves])[own] for one in chromas]
        return cv2.transform(cv2.merge([luma[box], *parts]), self.matrix)

    def _planes(self) -> list[np.ndarray]:
        return [
            np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)[:, : plane.width]
            for plane in self.frame.planes
        ]


def _doubled(plane: np.ndarray) -> np.ndarray:
    return cv2.resize(plane, None, fx=2, fy=2, interpolation=cv2.INTER_NEAREST)


def _shrunk(plane: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Halving and then interpolating is many times as quick as averaging by thirds."""
    while plane.shape[0] >= 2 * shape[0] and plane.shape[1] >= 2 * shape[1]:
        plane = resized(plane, (plane.shape[0] // 2, plane.shape[1] // 2))
    return plane if plane.shape == shape else cv2.resize(plane, shape[::-1])


def form_of(frame: av.VideoFrame) -> tuple[object, ...]:
    """Frames of one form have one matrix."""
    return frame.format.name, frame.width, frame.height, frame.colorspace, frame.color_range


def matrix_of(frame: av.VideoFrame) -> np.ndarray | None:
    """Measured on FFmpeg's own conversion, so that it has that one's colour space, range and
    rounding. None for other pixel formats, and where no matrix fits."""
    if frame.format.name not in _FORMATS:
        return None
    rng, side = np.random.default_rng(0), 32
    luma, chromas = rng.integers(70, 186, (side, side)), rng.integers(112, 145, (2, side // 2))
    rows = np.vstack([luma, chromas.repeat(side // 2).reshape(-1, side)]).astype(np.uint8)
    probe = av.VideoFrame.from_ndarray(rows, frame.format.name)
    probe.colorspace, probe.color_range = frame.colorspace, frame.color_range
    try:
        rgb = to_array(probe, "rgb24", (side, side)).reshape(-1, 3)
    except av.FFmpegError:
        return None
    yuv = np.column_stack([luma.ravel(), *chromas.repeat(2 * side, axis=1), np.ones(side**2)])
    matrix = np.linalg.lstsq(yuv, rgb)[0]
    return matrix.T.copy() if np.abs(yuv @ matrix - rgb).max() < 3 else None
