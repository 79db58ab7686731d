"""Turns the user's rectangles, circles, polygons and painted images into boolean masks."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike

from fgbg.core.errors import OptionError, option
from fgbg.core.files import format_size
from fgbg.core.images import channel_max, resize_to, square_kernel
from fgbg.core.options import MaskOptions
from fgbg.io.source import standard_pixels
from fgbg.io.stills import read_alpha, read_image

# In a region's image, the unpainted ground counts as black up to this share of the paint's level.
# For comparison, video black is 16 of 255.
MAX_GROUND_SHARE = 0.15
# In a region's image, a pixel counts as paint or as unpainted ground if it differs from either by
# less than this share of the paint's level.
TOLERANCE_SHARE = 0.06
# In a region's image, pixels between paint and ground in colour are accepted within this distance
# of both: a JPEG block in pixels, or a soft brush's edge as a share of the image's longer side.
EDGE_PIXELS, EDGE_SHARE = 16, 0.03
# In a region's image, pixels that are neither paint nor ground may cover this share of the smaller
# of those two areas.
MAX_STRAY_SHARE = 0.01


def region_of_interest(
    options: MaskOptions,
    source_shape: tuple[int, ...],
    shape: tuple[int, ...],
    arenas: np.ndarray | None = None,
) -> np.ndarray | None:
    """Return the region of interest as a boolean mask at `shape`, or None for the whole frame.

    `arenas` is a mask of the source's size, to which the region is limited.
    """
    if not options.regions and not options.ignored and arenas is None:
        return None
    inside = np.full(source_shape, not options.regions)
    roi, ignore = option("--roi"), option("--ignore")
    for region in options.regions:
        inside |= region_mask(roi, region, source_shape)
    for region in options.ignored:
        inside &= ~region_mask(ignore, region, source_shape)
    if not inside.any():
        covered = f"all of {roi}" if options.regions else "the whole frame"
        raise OptionError(f"{ignore} covers {covered}, so nothing could be found.")
    if arenas is not None:
        inside &= arenas
    inside = resize_to(inside * np.uint8(255), shape) > 127
    if not inside.any():
        raise OptionError(f"The region to watch is under one pixel at this {option('--scale')}.")
    return inside


def region_mask(flag: str, region: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return the boolean mask of a rectangle, circle, polygon or image. Errors name `flag`."""
    if isinstance(region, str | os.PathLike):
        path = Path(region)
        return _painted_mask(f"{flag} {path}", read_image(path), read_alpha(path), shape)
    try:
        array = np.asarray(region)
    except ValueError:
        raise OptionError(f"{flag} is no rectangle, circle, polygon or image.") from None
    if array.dtype == object:
        raise OptionError(f"{flag} holds a value that is no number, or is far too large.")
    if array.dtype == bool and array.shape == shape and array.any():
        return array
    is_corners = array.shape[1:] == (2,) and array.shape != shape
    if array.ndim >= 2 and not is_corners:
        image, alpha = standard_pixels(array, f"The {flag} image"), None
        if array.shape[2:] in ((2,), (4,)):
            alpha = standard_pixels(array[..., -1], f"The {flag} image")
        return _painted_mask(f"{flag} image", image, alpha, shape)
    text = ",".join(str(number).strip() for number in array.ravel())
    if is_corners or array.size > 4:
        return _polygon_mask(f"{flag} {text}", array, shape)
    if array.size == 3:
        return _circle_mask(f"{flag} {text}", array, shape)
    return _rectangle_mask(flag, text, shape)


def arena_labels(arenas: Sequence[tuple[str, Any]], shape: tuple[int, ...]) -> np.ndarray:
    """Return an image that numbers each pixel's arena from 1, and is 0 outside them all.

    Neighbours may share an edge, whose pixels go to the later arena.
    """
    labels = np.zeros(shape, np.uint16)
    for number, (name, region) in enumerate(arenas, 1):
        inside = region_mask(f"{option('--arena')} {name}:", region, shape)
        for other in np.unique(labels[inside]).tolist():
            shared = (inside & (labels == other)).view(np.uint8)
            if other and cv2.erode(shared, square_kernel(3)).any():
                raise OptionError(
                    f"{option('--arena')} {name} overlaps {arenas[other - 1][0]}. An animal can "
                    "be in only one arena, so make them smaller."
                )
        labels[inside] = number
    return labels


def check_inside(subject: str, noun: str, points: ArrayLike, shape: tuple[int, ...]) -> None:
    """Raise if any pair of x and y is outside the frame. `noun` is what the error calls it."""
    for x, y in np.reshape(points, (-1, 2)):
        if not (0 <= x <= shape[1] and 0 <= y <= shape[0]):
            raise OptionError(
                f"{subject} has the {noun} {x:g},{y:g} outside the frame, which is "
                f"{format_size(shape)}."
            )


def _rectangle_mask(flag: str, text: str, shape: tuple[int, ...]) -> np.ndarray:
    if not re.fullmatch(r"-?\d+,-?\d+,[1-9]\d*,[1-9]\d*", text):
        raise OptionError(
            f"{flag} {text} must be x,y,width,height in whole pixels, a circle x,y,radius, three "
            "or more corners x,y,x,y,x,y, or an image."
        )
    x, y, width, height = map(int, text.split(","))
    if x < 0 or y < 0 or x + width > shape[1] or y + height > shape[0]:
        raise OptionError(
            f"{flag} {text} ({width}×{height} at {x},{y}) reaches outside the frame, which is "
            f"{format_size(shape)}."
        )
    inside = np.zeros(shape, bool)
    inside[y : y + height, x : x + width] = True
    return inside


def _circle_mask(subject: str, numbers: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the mask of a circle, which may reach beyond the frame."""
    if numbers.dtype.kind not in "iuf" or not 1 <= numbers[2] < np.inf:
        raise OptionError(f"{subject} is no circle: give x,y and a radius of a pixel or more.")
    x, y, radius = numbers.tolist()
    check_inside(subject, "centre", (x, y), shape)
    return np.hypot(np.arange(shape[0])[:, None] - y, np.arange(shape[1]) - x) <= radius


def _polygon_mask(subject: str, numbers: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if numbers.dtype.kind not in "iuf" or numbers.size % 2 or numbers.size < 6:
        raise OptionError(f"{subject} is no polygon: give x,y for three or more corners.")
    check_inside(subject, "corner", numbers, shape)
    corners = np.rint(numbers.reshape(-1, 2)).astype(np.int32)
    if not cv2.contourArea(cv2.convexHull(corners)):
        raise OptionError(f"{subject} has its corners on one line, so it holds nothing.")
    return cv2.fillPoly(np.zeros(shape, np.uint8), [corners], 1).view(bool)


def _painted_mask(
    name: str, image: np.ndarray, alpha: np.ndarray | None, shape: tuple[int, ...]
) -> np.ndarray:
    """Return the region that an image marks, or refuse an image that is ambiguous."""
    if image.shape[:2] != shape:
        raise OptionError(
            f"{name} is {format_size(image.shape)}, but the frame is {format_size(shape)}."
        )
    if alpha is None or 0 < alpha.max() <= 2 * float(alpha.min()):
        problem = "all black" if image.max() <= 0 else "painted on a screenshot or on white"
        inside = _find_paint_on_black(image)
    else:
        problem = "wholly transparent" if alpha.max() <= 0 else "partly transparent in large areas"
        inside = _find_paint_on_black(alpha)
        # Do not take the opacity for the region in a screenshot of a window, which is opaque except
        # for its rounded corners.
        is_mostly_opaque = inside is not None and inside.mean() > 0.5
        if is_mostly_opaque and image[inside].std(axis=0).max() > TOLERANCE_SHARE * image.max():
            problem, inside = "a picture with transparent edges", None
    if inside is None:
        raise OptionError(
            f"{name} seems to be {problem}, so its region is unclear. Paint the region solid white "
            "on black, or on a transparent layer that is saved alone."
        )
    return inside


def _find_paint_on_black(image: np.ndarray) -> np.ndarray | None:
    """Return where an image is painted, or None unless it shows one flat colour on black."""
    image = image.clip(0, None)
    level = channel_max(image)
    if not (inside := level > level.max() / 2).any():
        return None
    paint = np.median(image[inside], axis=0)
    ground = np.median(level[~inside]) if not inside.all() else 0
    if ground > MAX_GROUND_SHARE * paint.max():
        return None

    tolerance = TOLERANCE_SHARE * paint.max()
    is_paint = channel_max(np.abs(image - paint.astype(np.float32))) <= tolerance
    is_ground = level <= ground + tolerance
    kernel = square_kernel(2 * max(EDGE_PIXELS, round(EDGE_SHARE * max(level.shape))) + 1)
    near_paint, near_ground = (cv2.dilate(np.uint8(mask), kernel) for mask in (is_paint, is_ground))
    strays = np.count_nonzero(~(is_paint | is_ground | (near_paint & near_ground > 0)))
    smaller_area = min(np.count_nonzero(inside), np.count_nonzero(~inside))
    return inside if strays <= MAX_STRAY_SHARE * smaller_area else None
