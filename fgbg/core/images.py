"""Small image operations that several layers share."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import cv2
import numpy as np

from fgbg.core.threads import parallel_map

# The working size, at which objects are detected, is the frame's size halved once for each of these
# pixel counts that a frame reaches: once for 640×480 and 768×576, twice for 720p and 1080p, and
# three times for 4K.
HALVING_THRESHOLDS = (260_000, 900_000, 6_000_000, 30_000_000)
# `temporal_quantile` works on this many pixels of each frame at once, to stay in the cache.
_STRIP_PIXELS = 16_384

# Values lose detail in float32 if their offset is more than this many times their range.
MAX_FLOAT32_OFFSET = 64
# The Rec. 601 weights of red, green and blue in luma.
_LUMA = np.array([0.299, 0.587, 0.114])
# The matrix from RGB to luma, Cr and Cb.
RGB_TO_YCC = np.array([_LUMA, 0.713 * ([1, 0, 0] - _LUMA), 0.564 * ([0, 0, 1] - _LUMA)])
# The matrix from Cr and Cb to their contributions to RGB.
_FROM_CHROMA = np.linalg.inv(RGB_TO_YCC)[:, 1:].copy()

# The row and column slices that select a rectangle of an image.
Slices = tuple[slice, slice]


def to_grey(pixels: np.ndarray) -> np.ndarray:
    """Return the Rec. 601 luma of an RGB image, or a grey image unchanged."""
    if pixels.ndim == 2:
        return pixels
    return pixels @ _LUMA if pixels.dtype == float else cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)


def to_chroma(rgb: np.ndarray) -> np.ndarray:
    """Return Cr and Cb as float32 of shape (rows, columns, 2). Both are 0 for grey."""
    if rgb.dtype == float:
        # An offset common to all channels does not affect chroma, but costs precision in float32.
        rgb = rgb - rgb[..., 1:2]
    _, *chroma = cv2.split(cv2.transform(rgb.astype(np.float32, copy=False), RGB_TO_YCC))
    return cv2.merge(chroma)


def from_chroma(chroma: np.ndarray) -> np.ndarray:
    """Return what Cr and Cb add to the red, green and blue of a grey image."""
    return cv2.transform(chroma, _FROM_CHROMA)


def to_rgb(pixels: np.ndarray) -> np.ndarray:
    return pixels if pixels.ndim == 3 else cv2.merge([pixels] * 3)


def resize_to(pixels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Resize to (rows, columns), by averaging when shrinking and interpolating otherwise."""
    if pixels.shape[:2] == shape[:2]:
        return pixels
    if pixels.dtype == float:
        # Subtract the pixels' common offset before resizing, since OpenCV's single-precision
        # weights would distort a large offset.
        base = pixels.flat[0]
        return resize_to((pixels - base).astype(np.float32), shape).astype(float) + base
    # Shrink a large image by repeated halving first, because OpenCV averages 2×2 blocks far faster
    # than blocks of other sizes.
    while pixels.shape[0] > 3 * shape[0] and pixels.shape[1] > 3 * shape[1]:
        pixels = resize_to(pixels, (pixels.shape[0] // 2, pixels.shape[1] // 2))
    shrinks = shape[0] <= pixels.shape[0] and shape[1] <= pixels.shape[1]
    method = cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
    return cv2.resize(pixels, (shape[1], shape[0]), interpolation=method)


def enlarged_crop(image: np.ndarray, shape: tuple[int, ...], box: Slices) -> np.ndarray:
    """Return a box of an image as if the image had been enlarged to (rows, columns) first."""
    y_zoom, x_zoom = len(image) / shape[0], image.shape[1] / shape[1]
    top, left = (box[0].start + 0.5) * y_zoom - 0.5, (box[1].start + 0.5) * x_zoom - 0.5
    return cv2.warpAffine(
        image,
        np.array([(x_zoom, 0, left), (0, y_zoom, top)]),
        (box[1].stop - box[1].start, box[0].stop - box[0].start),
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )


def resize_mask(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Resize a boolean mask to (rows, columns), by nearest neighbours."""
    size = shape[1], shape[0]
    return cv2.resize(mask.view(np.uint8), size, interpolation=cv2.INTER_NEAREST).view(bool)


def block_maximum(image: np.ndarray, side: int) -> np.ndarray:
    """Return the maximum of each square block. The blocks at the far edges may be partial."""
    rows = image[::side].copy()
    for offset in range(1, side):
        part = image[offset::side]
        np.maximum(rows[: len(part)], part, out=rows[: len(part)])
    return cv2.dilate(rows, square_kernel(side)[:1], anchor=(0, 0))[:, ::side].copy()


def pad_to_cells(image: np.ndarray) -> np.ndarray:
    """Pad each odd side of an image with its edge, so that 2×2 blocks cover the image."""
    rows, columns = image.shape[:2]
    if rows % 2 or columns % 2:
        return cv2.copyMakeBorder(image, 0, rows % 2, 0, columns % 2, cv2.BORDER_REPLICATE)
    return image


def halve(image: np.ndarray) -> np.ndarray:
    """Halve an image by averaging 2×2 blocks."""
    return resize_to(pad_to_cells(image), half_shape(image.shape))


def half_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return (rows, columns) halved and rounded up."""
    return (shape[0] + 1) // 2, (shape[1] + 1) // 2


def shape_with_area(pixels: int, shape: tuple[int, ...]) -> tuple[int, int]:
    """Shrink `shape` to about this many pixels, keeping its proportions. Never enlarge it."""
    zoom = min(1, (pixels / (shape[0] * shape[1])) ** 0.5)
    return max(1, round(shape[0] * zoom)), max(1, round(shape[1] * zoom))


def thumbnail(pixels: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Shrink an image at a cost that does not grow with its size.

    Each output pixel is a weighted mean of at most 16 input pixels.
    """
    double = cv2.resize(pixels, (2 * shape[1], 2 * shape[0]), interpolation=cv2.INTER_LINEAR)
    return resize_to(double, shape)


def working_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the (rows, columns) at which objects are detected in a frame of this shape."""
    factor = 2 ** bisect_right(HALVING_THRESHOLDS, shape[0] * shape[1])
    return max(1, shape[0] // factor), max(1, shape[1] // factor)


def kernel_size(shape: tuple[int, ...], fraction: float) -> int:
    """Return an odd kernel width of about `fraction` of the image's geometric mean side."""
    return max(3, 2 * int(fraction * (shape[0] * shape[1]) ** 0.5 / 2) + 1)


@cache
def square_kernel(width: int) -> np.ndarray:
    return np.ones((width, width), np.uint8)


def stack_map(work: Callable[[Any], np.ndarray], items: Sequence[Any] | np.ndarray) -> np.ndarray:
    """Return `np.stack(parallel_map(work, items))`, without holding every image twice."""
    first = work(items[0])
    stack = np.empty((len(items), *first.shape), first.dtype)
    stack[0] = first
    parallel_map(lambda index: np.copyto(stack[index], work(items[index])), range(1, len(items)))
    return stack


def channel_max(image: np.ndarray) -> np.ndarray:
    """Return each pixel's maximum over the channels."""
    if image.ndim == 2:
        return image
    red, green, blue = cv2.split(image)
    return cv2.max(cv2.max(red, green), blue)


def channel_distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return each pixel's largest absolute difference over the channels of two images."""
    return channel_max(cv2.absdiff(first, second))


def evenly_spaced(count: int, max_count: int) -> list[int]:
    """Return at most `max_count` indices, evenly spaced from 0 to `count - 1`."""
    return np.linspace(0, count - 1, min(count, max_count)).round().astype(int).tolist()


def temporal_quantile(
    stack: np.ndarray, quantile: float = 0.5, skip: np.ndarray | None = None
) -> np.ndarray:
    """Return each pixel's quantile over a stack of unsigned integer images.

    Values where `skip` is true are left out, unless a pixel has no others. The result is built bit
    by bit from comparisons, which is many times faster than sorting along time.
    """
    flat = stack.reshape(len(stack), -1)
    count_type = np.min_scalar_type(len(stack))
    if skip is not None:
        if skip.ndim < stack.ndim:
            skip = stack_map(to_rgb, skip.view(np.uint8)).view(bool)
        skip = skip.reshape(flat.shape)

    def strip_quantile(start: int) -> np.ndarray:
        """Return the quantiles of the strip of pixels that begins at index `start`."""
        values = flat[:, start : start + _STRIP_PIXELS].copy()
        counted = np.full(values.shape[1], len(stack), count_type)
        if skip is not None:
            skipped = skip[:, start : start + _STRIP_PIXELS]
            skipped = (skipped > skipped.all(axis=0)).view(np.uint8)
            values |= np.negative(skipped, dtype=stack.dtype)
            counted -= skipped.sum(axis=0, dtype=count_type)
        rank = ((counted - 1) * np.float32(quantile) + 0.5).astype(count_type)
        result = np.zeros_like(values[0])
        below = np.empty(values.shape, bool)
        for bit in reversed(range(8 * stack.itemsize)):
            np.less(values, result | (1 << bit), out=below)
            fits = below.view(np.uint8).sum(axis=0, dtype=count_type) <= rank
            result |= fits.astype(stack.dtype) * (1 << bit)
        return result

    strips = parallel_map(strip_quantile, range(0, flat.shape[1], _STRIP_PIXELS))
    return np.concatenate(strips).reshape(stack.shape[1:])


def to_uint8(image: np.ndarray, factor: float = 1.0, offset: float = 0.0) -> np.ndarray:
    """Return `image * factor + offset`, rounded and clipped to uint8."""
    return cv2.addWeighted(image, factor, image, 0, offset, dtype=cv2.CV_8U)


def sharpness(image: np.ndarray) -> float:
    """Return the L1 norm of a uint8 image's Laplacian, to compare images of the same size."""
    return cv2.norm(cv2.Laplacian(image, cv2.CV_16S), cv2.NORM_L1)
