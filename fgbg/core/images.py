"""Small image operations that several layers share."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any

import cv2
import numpy as np

from fgbg.core.threads import parallel_map

# For each of these numbers of pixels that a frame reaches, its working size is halved: 640×480 and
# 768×576 once, 720p and 1080p twice, and 4K three times.
HALVED_FROM = (260_000, 900_000, 6_000_000, 30_000_000)
# Pixels of each frame that a temporal quantile works on at once, so that they stay in the cache.
_STRIP = 16_384

# With an offset of more than this many times their range, values lose detail in float32.
MAX_FLOAT32_OFFSET = 64
# Rec. 601: the shares of red, green and blue in luma, and then in Cr and Cb.
_LUMA = np.array([0.299, 0.587, 0.114])
_YCC = np.array([_LUMA, 0.713 * ([1, 0, 0] - _LUMA), 0.564 * ([0, 0, 1] - _LUMA)])
_FROM_CHROMA = np.linalg.inv(_YCC)[:, 1:].copy()

# Indexes a rectangle of an image.
Slices = tuple[slice, slice]


def to_grey(pixels: np.ndarray) -> np.ndarray:
    """Rec. 601 luma of an RGB image; a grey image as it is."""
    if pixels.ndim == 2:
        return pixels
    return pixels @ _LUMA if pixels.dtype == float else cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)


def to_chroma(rgb: np.ndarray) -> np.ndarray:
    """float32 (rows, columns, 2): Cr and Cb, which are 0 for grey."""
    if rgb.dtype == float:  # An offset that all three share changes nothing, but costs precision.
        rgb = rgb - rgb[..., 1:2]
    _, *chroma = cv2.split(cv2.transform(rgb.astype(np.float32, copy=False), _YCC))
    return cv2.merge(chroma)


def from_chroma(chroma: np.ndarray) -> np.ndarray:
    """What Cr and Cb add to the red, green and blue of a grey image."""
    return cv2.transform(chroma, _FROM_CHROMA)


def to_rgb(pixels: np.ndarray) -> np.ndarray:
    return pixels if pixels.ndim == 3 else cv2.merge([pixels] * 3)


def resized(pixels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Averaged when it shrinks and interpolated when it grows. `shape` is (rows, columns)."""
    if pixels.shape[:2] == shape[:2]:
        return pixels
    if pixels.dtype == float:  # OpenCV's weights have single precision: a large offset would drift.
        base = pixels.flat[0]
        return resized((pixels - base).astype(np.float32), shape).astype(float) + base
    # Halving has a fast path, and averaging by other factors is slow on a large image.
    while pixels.shape[0] > 3 * shape[0] and pixels.shape[1] > 3 * shape[1]:
        pixels = resized(pixels, (pixels.shape[0] // 2, pixels.shape[1] // 2))
    shrinks = shape[0] <= pixels.shape[0] and shape[1] <= pixels.shape[1]
    method = cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
    return cv2.resize(pixels, (shape[1], shape[0]), interpolation=method)


def halved(image: np.ndarray) -> np.ndarray:
    """The mean of each 2×2 pixels. An odd side is first made even by repeating its end."""
    rows, columns = image.shape[:2]
    if rows % 2 or columns % 2:
        image = cv2.copyMakeBorder(image, 0, rows % 2, 0, columns % 2, cv2.BORDER_REPLICATE)
    return resized(image, half_shape(image.shape))


def half_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    return (shape[0] + 1) // 2, (shape[1] + 1) // 2


def shape_with_area(pixels: int, like: tuple[int, ...]) -> tuple[int, int]:
    """A shape of about this many pixels, in the proportions of `like` and no larger."""
    zoom = min(1, (pixels / (like[0] * like[1])) ** 0.5)
    return max(1, round(like[0] * zoom)), max(1, round(like[1] * zoom))


def thumbnail(pixels: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Each pixel is the mean of at most 16, so the cost does not grow with the image."""
    double = cv2.resize(pixels, (2 * shape[1], 2 * shape[0]), interpolation=cv2.INTER_LINEAR)
    return resized(double, shape)


def working_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """The size at which objects are looked for. It grows more slowly than the frame does."""
    factor = 2 ** bisect_right(HALVED_FROM, shape[0] * shape[1])
    return max(1, shape[0] // factor), max(1, shape[1] // factor)


def kernel_size(shape: tuple[int, ...], share: float, least: int = 3) -> int:
    """An odd number of pixels that is about `share` of the image's mean side."""
    return max(least, 2 * int(share * (shape[0] * shape[1]) ** 0.5 / 2) + 1)


def square_kernel(width: int) -> np.ndarray:
    return np.ones((width, width), np.uint8)


def stack_map(work: Callable[[Any], np.ndarray], items: Sequence[Any] | np.ndarray) -> np.ndarray:
    """`np.stack(spread(work, items))`, without holding every image twice."""
    first = work(items[0])
    stack = np.empty((len(items), *first.shape), first.dtype)
    stack[0] = first
    parallel_map(lambda index: np.copyto(stack[index], work(items[index])), range(1, len(items)))
    return stack


def channel_max(image: np.ndarray) -> np.ndarray:
    if image.ndim == 2:
        return image
    red, green, blue = cv2.split(image)
    return cv2.max(cv2.max(red, green), blue)


def channel_distance(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The largest difference between the channels of two images, pixel by pixel."""
    return channel_max(cv2.absdiff(one, other))


def evenly_spaced(count: int, wanted: int) -> list[int]:
    """At most `wanted` indices, spread from the first to the last of `count`."""
    return np.linspace(0, count - 1, min(count, wanted)).round().astype(int).tolist()


def temporal_quantile(
    stack: np.ndarray, share: float = 0.5, skip: np.ndarray | None = None
) -> np.ndarray:
    """Each pixel's quantile over a stack of unsigned integer images.

    Values where `skip` is true do not count, unless a pixel has no others. The answer is built
    bit by bit from comparisons, which is many times faster than sorting along time.
    """
    flat = stack.reshape(len(stack), -1)
    counter = np.min_scalar_type(len(stack))
    if skip is not None:
        if skip.ndim < stack.ndim:
            skip = stack_map(to_rgb, skip.view(np.uint8)).view(bool)
        skip = skip.reshape(flat.shape)

    def strip_quantile(start: int) -> np.ndarray:
        values = flat[:, start : start + _STRIP].copy()
        counted = np.full(values.shape[1], len(stack), counter)
        if skip is not None:
            skipped = skip[:, start : start + _STRIP]
            skipped = (skipped > skipped.all(axis=0)).view(np.uint8)
            values |= np.negative(skipped, dtype=stack.dtype)
            counted -= skipped.sum(axis=0, dtype=counter)
        rank = ((counted - 1) * np.float32(share) + 0.5).astype(counter)
        answer, below = np.zeros_like(values[0]), np.empty(values.shape, bool)
        for bit in reversed(range(8 * stack.itemsize)):
            np.less(values, answer | (1 << bit), out=below)
            fits = below.view(np.uint8).sum(axis=0, dtype=counter) <= rank
            answer |= fits.astype(stack.dtype) * (1 << bit)
        return answer

    strips = parallel_map(strip_quantile, range(0, flat.shape[1], _STRIP))
    return np.concatenate(strips).reshape(stack.shape[1:])


def to_uint8(image: np.ndarray, factor: float = 1.0, plus: float = 0.0) -> np.ndarray:
    """`image × factor + plus`, rounded and clipped to uint8."""
    return cv2.addWeighted(image, factor, image, 0, plus, dtype=cv2.CV_8U)


def sharpness(image: np.ndarray) -> float:
    """Of a uint8 image, to set beside others of its size."""
    return cv2.norm(cv2.Laplacian(image, cv2.CV_16S), cv2.NORM_L1)
