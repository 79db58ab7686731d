"""Make reduced or cropped RGB images directly from a decoded frame's YUV planes.

Turning a whole frame into RGB costs a third of what decoding it does, and masks need only a
shrunken frame and a few crops.
"""

from typing import NamedTuple

import av
import cv2
import numpy as np

from fgbg.core.images import Slices, resize_to
from fgbg.io.conversion import to_array

_FORMATS = ("yuv420p", "yuvj420p")


class Planar(NamedTuple):
    """A YUV 4:2:0 frame, of which only the requested parts are converted to RGB."""

    frame: av.VideoFrame
    matrix: np.ndarray
    """The 3×4 matrix from (Y, U, V, 1) to (R, G, B)."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.frame.height, self.frame.width

    def shrink(self, shape: tuple[int, int]) -> np.ndarray:
        planes = [_shrink_plane(plane, shape) for plane in self._planes()]
        return cv2.transform(cv2.merge(planes), self.matrix)

    def crop(self, box: Slices) -> np.ndarray:
        luma, *chromas = self._planes()
        chroma_box = tuple(slice(side.start // 2, (side.stop + 1) // 2) for side in box)
        # The doubled chroma has an extra row or column wherever the box has an odd edge.
        trim = tuple(slice(side.start % 2, side.stop - side.start // 2 * 2) for side in box)
        parts = [_double_size(chroma[chroma_box])[trim] for chroma in chromas]
        return cv2.transform(cv2.merge([luma[box], *parts]), self.matrix)

    def _planes(self) -> list[np.ndarray]:
        return [
            np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)[:, : plane.width]
            for plane in self.frame.planes
        ]


def _double_size(plane: np.ndarray) -> np.ndarray:
    return cv2.resize(plane, None, fx=2, fy=2, interpolation=cv2.INTER_NEAREST)


def _shrink_plane(plane: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Resize a plane by halving and then interpolating, which is far faster than averaging."""
    while plane.shape[0] >= 2 * shape[0] and plane.shape[1] >= 2 * shape[1]:
        plane = resize_to(plane, (plane.shape[0] // 2, plane.shape[1] // 2))
    return plane if plane.shape == shape else cv2.resize(plane, shape[::-1])


def frame_format(frame: av.VideoFrame) -> tuple[object, ...]:
    """Return the properties of a frame that must stay equal for its RGB matrix to be reused."""
    return frame.format.name, frame.width, frame.height, frame.colorspace, frame.color_range


def fit_rgb_matrix(frame: av.VideoFrame) -> np.ndarray | None:
    """Return the 3×4 matrix from YUV to RGB, or None for other formats or if no matrix fits.

    The matrix is fitted to FFmpeg's conversion of a test image, so that it reproduces FFmpeg's
    colour space, range and rounding.
    """
    if frame.format.name not in _FORMATS:
        return None
    rng = np.random.default_rng(0)
    side = 32
    luma = rng.integers(70, 186, (side, side))
    chromas = rng.integers(112, 145, (2, side // 2))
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
