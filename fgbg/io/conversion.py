"""Convert decoded video frames to full-range grey or RGB pictures, for files and cameras."""

import threading
from functools import cache, partial
from typing import NamedTuple

import av
import cv2
import numpy as np
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.core.files import check_frame_size
from fgbg.core.images import Slices, resize_to
from fgbg.core.picture import Picture
from fgbg.io.choice import StreamChoice
from fgbg.io.orientation import Orientation
from fgbg.io.source import standard_pixels

# The black and white levels of limited-range video, in 8 bits.
_BLACK, _WHITE = 16, 235
# Lossy coding overshoots limited range by at most this many 8-bit levels.
_MAX_OVERSHOOT = 4
# Some encoders tag all grey video as limited range. The tag is ignored if this share of a frame's
# pixels lies further outside the range than the overshoot explains.
_MIN_FULL_RANGE_SHARE = 0.01
# Maps each planar RGB pixel format of over 8 bits to the same format with an alpha plane.
_WITH_ALPHA = {f"gbrp{depth}le": f"gbrap{depth}le" for depth in (10, 12, 14, 16, "f32")}
# FFmpeg's default conversion to RGB rounds down. These flags make it round to the nearest level.
_ACCURATE = Interpolation.BILINEAR | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT

_local = threading.local()


class Converter:
    """A converter that gives every frame the size and pixel format of a video's first frame."""

    def __init__(
        self,
        name: str,
        first: av.VideoFrame,
        stream: av.VideoStream,
        choice: StreamChoice,
        diagnostics: Diagnostics,
    ) -> None:
        check_frame_size(name, first.height, first.width)
        self._name = name
        self._choice = choice
        self._diagnostics = diagnostics
        self._size = first.width, first.height
        self._frame_format = _frame_format(first)
        self._format = _output_format(first)
        self._is_limited_grey = _is_limited_grey(first)
        self._orientation = Orientation.of_frame(first)
        as_stored = self._orientation == Orientation() and choice.channel is None
        self._matrix = _fit_rgb_matrix(first) if as_stored else None
        aspect = float(stream.sample_aspect_ratio or 1)
        self.pixel_aspect = 1 / aspect if self._orientation.transposed else aspect

    def picture(
        self,
        frame: av.VideoFrame,
        time: float | None = None,
        mark: int | None = None,
        entry: bool = False,
    ) -> Picture:
        """Wrap a frame in a picture, whose pixels are converted when they are first read."""
        if (frame.width, frame.height) != self._size:
            self._diagnostics.warn(
                f"{self._name} changes its frame size. All frames take the first's."
            )
        matrix = self._matrix if _frame_format(frame) == self._frame_format else None
        planar = None if matrix is None else Planar(frame, matrix)
        pixels = partial(self._convert_to_pixels, frame)
        return Picture(pixels, time, mark, planar, entry, partial(pixels, _ACCURATE))

    def _convert_to_pixels(self, frame: av.VideoFrame, flags: int | None = None) -> np.ndarray:
        try:
            pixels = _to_array(frame, self._format, self._size, flags)
        except av.FFmpegError:
            raise InputError(
                f"{self._name} is in a colour space that FFmpeg cannot turn into RGB. Recode it."
            ) from None
        if self._is_limited_grey:
            pixels = _range_expansion_table(_bit_depth(self._format)).take(pixels, mode="clip")
        pixels = self._choice.extract_channel(self._orientation.upright(pixels), self._name)
        return standard_pixels(pixels, self._name)


def _output_format(frame: av.VideoFrame) -> str:
    """Return the grey or RGB pixel format that keeps the frame's bit depth."""
    components = frame.format.components
    grey = len(components) <= 2 and not frame.format.has_palette
    bits = max(component.bits for component in components)
    if "f32" in frame.format.name:
        return "grayf32le" if grey else "gbrpf32le"
    if bits <= 8:
        return "gray" if grey else "rgb24"
    depth = next((depth for depth in (10, 12, 14) if bits <= depth), 16)
    return f"gray{depth}le" if grey else f"gbrp{depth}le"


def _is_limited_grey(frame: av.VideoFrame) -> bool:
    """Return whether a frame is grey and in limited range, and so needs expanding.

    FFmpeg expands limited range when it converts to RGB, but treats all grey as full range.
    """
    pixel_format = _output_format(frame)
    if frame.color_range != ColorRange.MPEG or "gray" not in pixel_format or "f32" in pixel_format:
        return False
    pixels = _to_array(frame, pixel_format, (frame.width, frame.height))
    levels = pixels >> (_bit_depth(pixel_format) - 8)
    outside = (levels < _BLACK - _MAX_OVERSHOOT) | (levels > _WHITE + _MAX_OVERSHOOT)
    return bool(outside.mean() < _MIN_FULL_RANGE_SHARE)


def _to_array(
    frame: av.VideoFrame, pixel_format: str, size: tuple[int, int], flags: int | None = None
) -> np.ndarray:
    """Convert a frame to an array of `size` (width, height), with any `Interpolation` flags.

    RGB comes out in full range. Grey keeps the range that it had.
    """
    if not hasattr(_local, "reformatter"):
        _local.reformatter = VideoReformatter()
    # FFmpeg corrupts the last row when it drops an alpha plane of over 8 bits, so NumPy drops it.
    if frame.format.name.startswith("gbrap") and pixel_format in _WITH_ALPHA:
        pixel_format = _WITH_ALPHA[pixel_format]
    ranges = {}
    if "gray" in pixel_format and len(frame.format.components) <= 2:
        ranges = {"src_color_range": ColorRange.JPEG, "dst_color_range": ColorRange.JPEG}
    converted = _local.reformatter.reformat(
        frame, *size, format=pixel_format, interpolation=flags, threads=1, **ranges
    )
    if not pixel_format.startswith("gbr"):
        return converted.to_ndarray()
    # PyAV would interleave the planes with a multi-threaded scaler that it keeps for each thread.
    # A process that is forked later deadlocks when it frees that scaler.
    green, blue, red, *_ = _planes(converted, "<f4" if "f32" in pixel_format else "<u2")
    return np.dstack([red, green, blue])


def _planes(frame: av.VideoFrame, dtype: str = "u1") -> list[np.ndarray]:
    """Return views of the planes of a planar frame."""
    return [
        np.frombuffer(memoryview(plane), dtype).reshape(plane.height, -1)[:, : plane.width]
        for plane in frame.planes
    ]


def _bit_depth(pixel_format: str) -> int:
    return av.VideoFormat(pixel_format).components[0].bits


@cache
def _range_expansion_table(bits: int) -> np.ndarray:
    """Return the lookup table from limited range to full range."""
    top = 2**bits - 1
    levels = np.arange(2**bits) / 2 ** (bits - 8)
    table = np.rint((levels - _BLACK) * top / (_WHITE - _BLACK)).clip(0, top)
    return table.astype(np.uint8 if bits == 8 else np.uint16)


class Planar(NamedTuple):
    """A YUV 4:2:0 frame, of which only the requested parts are converted to RGB.

    Converting a whole frame costs a third of what decoding it does, and masks need only a shrunken
    frame and a few crops.
    """

    frame: av.VideoFrame
    matrix: np.ndarray
    """The 3×4 matrix from (Y, U, V, 1) to (R, G, B)."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.frame.height, self.frame.width

    def shrink(self, shape: tuple[int, int]) -> np.ndarray:
        """Return the frame as RGB, shrunk to (rows, columns)."""
        planes = [_shrink_plane(plane, shape) for plane in _planes(self.frame)]
        return cv2.transform(cv2.merge(planes), self.matrix)

    def crop(self, box: Slices) -> np.ndarray:
        """Return a rectangle of the frame as RGB."""
        luma, *chromas = _planes(self.frame)
        chroma_box = tuple(slice(side.start // 2, (side.stop + 1) // 2) for side in box)
        # Trim the extra row or column that the upsampled chroma has wherever an edge of the box is
        # odd.
        trim = tuple(slice(side.start % 2, side.stop - side.start // 2 * 2) for side in box)
        parts = [_double_size(chroma[chroma_box])[trim] for chroma in chromas]
        return cv2.transform(cv2.merge([luma[box], *parts]), self.matrix)

    def sample(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the RGB pixels at these positions, as an image of one column."""
        luma, *chromas = _planes(self.frame)
        planes = [luma[rows, columns], *(chroma[rows // 2, columns // 2] for chroma in chromas)]
        return cv2.transform(np.stack(planes, axis=1)[:, None], self.matrix)


def _double_size(plane: np.ndarray) -> np.ndarray:
    return cv2.resize(plane, None, fx=2, fy=2, interpolation=cv2.INTER_NEAREST)


def _shrink_plane(plane: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Resize a plane by halving and then interpolating, which is far faster than averaging."""
    while plane.shape[0] >= 2 * shape[0] and plane.shape[1] >= 2 * shape[1]:
        plane = resize_to(plane, (plane.shape[0] // 2, plane.shape[1] // 2))
    return plane if plane.shape == shape else cv2.resize(plane, shape[::-1])


def _frame_format(frame: av.VideoFrame) -> tuple[object, ...]:
    """Return the properties of a frame that must stay equal for its RGB matrix to be reused."""
    return frame.format.name, frame.width, frame.height, frame.colorspace, frame.color_range


def _fit_rgb_matrix(frame: av.VideoFrame) -> np.ndarray | None:
    """Return the 3×4 matrix from YUV to RGB, or None for other formats or if no matrix fits.

    The matrix is fitted to FFmpeg's conversion of a test image, so that it reproduces FFmpeg's
    colour space, range and rounding.
    """
    if frame.format.name not in ("yuv420p", "yuvj420p"):
        return None
    rng = np.random.default_rng(0)
    side = 32
    luma = rng.integers(70, 186, (side, side))
    chromas = rng.integers(112, 145, (2, side // 2))
    rows = np.vstack([luma, chromas.repeat(side // 2).reshape(-1, side)]).astype(np.uint8)
    probe = av.VideoFrame.from_ndarray(rows, frame.format.name)
    probe.colorspace, probe.color_range = frame.colorspace, frame.color_range
    try:
        rgb = _to_array(probe, "rgb24", (side, side)).reshape(-1, 3)
    except av.FFmpegError:
        return None
    yuv = np.column_stack([luma.ravel(), *chromas.repeat(2 * side, axis=1), np.ones(side**2)])
    matrix = np.linalg.lstsq(yuv, rgb)[0]
    return matrix.T.copy() if np.abs(yuv @ matrix - rgb).max() < 3 else None
