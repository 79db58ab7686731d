"""From FFmpeg's pixel formats to full-range grey or RGB arrays."""

import threading
from functools import cache

import av
import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

# Limited range, in 8 bits.
_BLACK, _WHITE = 16, 235
# Some encoders tag any grey as limited. The tag is untrue if this share of a frame lies this many
# levels outside the range, which is more than lossy coding overshoots.
_UNTRUE_SHARE, _UNTRUE_LEVELS = 0.01, 4
_WITH_ALPHA = {f"gbrp{depth}le": f"gbrap{depth}le" for depth in (10, 12, 14, 16, "f32")}

_local = threading.local()


def plain_format(frame: av.VideoFrame) -> str:
    """The grey or RGB pixel format that keeps the frame's depth."""
    components, name = frame.format.components, frame.format.name
    grey = len(components) <= 2 and not frame.format.has_palette
    bits = max(component.bits for component in components)
    if "f32" in name:
        return "grayf32le" if grey else "gbrpf32le"
    if bits <= 8:
        return "gray" if grey else "rgb24"
    depth = next((depth for depth in (10, 12, 14) if bits <= depth), 16)
    return f"gray{depth}le" if grey else f"gbrp{depth}le"


def is_limited_grey(frame: av.VideoFrame) -> bool:
    """FFmpeg expands limited range on the way to RGB, but takes all grey for full range."""
    pixel_format = plain_format(frame)
    if frame.color_range != ColorRange.MPEG or "gray" not in pixel_format or "f32" in pixel_format:
        return False
    levels = to_array(frame, pixel_format, (frame.width, frame.height)) >> _bits(pixel_format) - 8
    outside = (levels < _BLACK - _UNTRUE_LEVELS) | (levels > _WHITE + _UNTRUE_LEVELS)
    return bool(outside.mean() < _UNTRUE_SHARE)


def expanded(grey: np.ndarray, pixel_format: str) -> np.ndarray:
    """Limited range as full range."""
    return _expansion(_bits(pixel_format)).take(grey, mode="clip")


def to_array(frame: av.VideoFrame, pixel_format: str, size: tuple[int, int]) -> np.ndarray:
    """At `size` (width, height). RGB is in full range, and grey in the range that it had."""
    if not hasattr(_local, "reformatter"):
        _local.reformatter = VideoReformatter()
    # FFmpeg spoils the last row when it drops a deep plane of alpha.
    if frame.format.name.startswith("gbrap") and pixel_format in _WITH_ALPHA:
        pixel_format = _WITH_ALPHA[pixel_format]
    ranges = {}
    if "gray" in pixel_format and len(frame.format.components) <= 2:
        ranges = {"src_color_range": ColorRange.JPEG, "dst_color_range": ColorRange.JPEG}
    converted = _local.reformatter.reformat(frame, *size, format=pixel_format, threads=1, **ranges)
    pixels = converted.to_ndarray()
    return pixels[..., :3] if pixels.ndim == 3 else pixels


def _bits(pixel_format: str) -> int:
    return av.VideoFormat(pixel_format).components[0].bits


@cache
def _expansion(bits: int) -> np.ndarray:
    top, levels = 2**bits - 1, np.arange(2**bits) / 2 ** (bits - 8)
    table = np.rint((levels - _BLACK) * top / (_WHITE - _BLACK)).clip(0, top)
    return table.astype(np.uint8 if bits == 8 else np.uint16)
