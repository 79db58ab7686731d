"""Convert FFmpeg's pixel formats to full-range grey or RGB arrays."""

import threading
from functools import cache

import av
import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

# The ends of limited range, in 8 bits.
_BLACK, _WHITE = 16, 235
# Lossy coding overshoots limited range by at most this many 8-bit levels.
_MAX_OVERSHOOT = 4
# Some encoders tag all grey video as limited range. The tag is ignored if this share of a frame's
# pixels lies further outside the range than the overshoot explains.
_MIN_FULL_RANGE_SHARE = 0.01
# Each deep planar RGB format, and the same format with an alpha plane.
_WITH_ALPHA = {f"gbrp{depth}le": f"gbrap{depth}le" for depth in (10, 12, 14, 16, "f32")}

_local = threading.local()


def output_format(frame: av.VideoFrame) -> str:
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


def is_limited_grey(frame: av.VideoFrame) -> bool:
    """Return whether a frame is grey and in limited range, and so needs `expand_range`.

    FFmpeg expands limited range when it converts to RGB, but treats all grey as full range.
    """
    pixel_format = output_format(frame)
    if frame.color_range != ColorRange.MPEG or "gray" not in pixel_format or "f32" in pixel_format:
        return False
    pixels = to_array(frame, pixel_format, (frame.width, frame.height))
    levels = pixels >> (_bit_depth(pixel_format) - 8)
    outside = (levels < _BLACK - _MAX_OVERSHOOT) | (levels > _WHITE + _MAX_OVERSHOOT)
    return bool(outside.mean() < _MIN_FULL_RANGE_SHARE)


def expand_range(grey: np.ndarray, pixel_format: str) -> np.ndarray:
    """Convert grey pixels from limited range to full range."""
    return _expansion_table(_bit_depth(pixel_format)).take(grey, mode="clip")


def to_array(frame: av.VideoFrame, pixel_format: str, size: tuple[int, int]) -> np.ndarray:
    """Convert a frame to an array of `size` (width, height).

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
    converted = _local.reformatter.reformat(frame, *size, format=pixel_format, threads=1, **ranges)
    pixels = converted.to_ndarray()
    return pixels[..., :3] if pixels.ndim == 3 else pixels


def _bit_depth(pixel_format: str) -> int:
    return av.VideoFormat(pixel_format).components[0].bits


@cache
def _expansion_table(bits: int) -> np.ndarray:
    """Return the lookup table from limited range to full range."""
    top = 2**bits - 1
    levels = np.arange(2**bits) / 2 ** (bits - 8)
    table = np.rint((levels - _BLACK) * top / (_WHITE - _BLACK)).clip(0, top)
    return table.astype(np.uint8 if bits == 8 else np.uint16)
