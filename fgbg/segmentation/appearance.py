"""Reduce the detector's masks to `Detections`, which are compact enough to store for each frame."""

import math
from typing import Any

import cv2
import numpy as np

from fgbg.core.compiler import compiled
from fgbg.core.detections import COLOUR_BINS, Detections
from fgbg.core.images import RGB_TO_YCC, to_rgb
from fgbg.segmentation.light import is_only_light
from fgbg.segmentation.masks import ObjectMask

# A mask is subsampled to about this many points before its colours and shape are measured.
MAX_MASK_SAMPLES = 1600
# A mask's pixels count towards its object only within this distance of the object's predicted box,
# in units of the object's size.
EXTENT_MARGIN_SIZES = 0.15
# Thin parts, such as a tail, are removed only from masks of at least this many pixels.
MIN_BODY_PIXELS = 60
# A part of a mask is thin if it has less than this share of the mask's greatest thickness.
THIN_SHARE = 0.35
# Thin parts of a mask, such as a tail, are removed only if its box then shrinks below this share of
# its area.
MAX_BODY_SHARE = 0.65
# The edges of the brightness bins in an object's colour histogram. Bins are narrower in the dark
# range, where most clothes are.
BRIGHTNESS_BINS = (24, 40, 60, 84, 112, 144, 180, 216)
# The edges of the three bins of Cr, and of the three bins of Cb.
CHROMA_BINS = (121, 136)

# The rows of this table give the bin of each 8-bit value of Y, Cr and Cb.
_BINS = np.array(
    [np.digitize(range(256), edges) for edges in (BRIGHTNESS_BINS, *[CHROMA_BINS] * 2)]
)


def describe_objects(
    masks: list[ObjectMask], frame: np.ndarray, scene: np.ndarray, shape: tuple[int, ...]
) -> Detections:
    """Measure the position, shape and colours of each of a frame's masks.

    `frame` and the empty `scene` are uint8 images of the same size. `shape` is the shape of the
    full-size frame, to which the masks' coordinates refer.
    """
    if not masks:
        return Detections.from_records()
    images = np.stack([to_rgb(frame), to_rgb(scene)])
    return Detections.from_records([_measure_object(mask, images, shape) for mask in masks])


def _measure_object(
    detection: ObjectMask, images: np.ndarray, shape: tuple[int, ...]
) -> tuple[Any, ...]:
    """Return one object's fields of a `RECORD`. `images` holds the RGB frame and scene."""
    body = _without_thin_parts(_clip_to_extent(detection))
    box = body.box
    step = math.ceil(math.sqrt(box.area / MAX_MASK_SAMPLES))
    inside = np.ascontiguousarray(body.mask[::step, ::step])
    y_scale, x_scale = images.shape[1] / shape[0], images.shape[2] / shape[1]
    origin = (box.top + 0.5) * y_scale, (box.left + 0.5) * x_scale
    greys, colours, contrast = _sample_colours(
        inside, images, origin, (step * y_scale, step * x_scale), RGB_TO_YCC, _BINS
    )
    # Thin out the sampled points to the scene's resolution, because points closer together than its
    # pixels would show no texture.
    sparse = (np.s_[:: math.ceil(1 / y_scale / step)],) * 2
    moments = cv2.moments(body.mask.view(np.uint8))
    area = moments["m00"]
    frame_share = area / (shape[0] * shape[1])
    return (
        detection.extent or box,
        (box.left + moments["m10"] / area, box.top + moments["m01"] / area),
        area,
        detection.confidence,
        0,
        _mask_covariance(moments),
        colours,
        max(contrast, 1),
        is_only_light(greys[0][sparse], greys[1][sparse], inside[sparse], frame_share),
    )


def _mask_covariance(moments: dict[str, float]) -> tuple[tuple[float, float], ...]:
    """Return the covariance of x and y over a mask, in which each pixel is a unit square."""
    xx, xy, yy = (moments[name] / moments["m00"] for name in ("mu20", "mu11", "mu02"))
    return (xx + 1 / 12, xy), (xy, yy + 1 / 12)


@compiled
def _sample_colours(
    inside: np.ndarray,
    images: np.ndarray,
    origin: tuple[float, float],
    steps: tuple[float, float],
    to_ycc: np.ndarray,
    bins: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Sample the frame and the scene at a mask's points, which lie `steps` apart from `origin`.

    Return their grey levels, the root of the colour histogram of the mask's two halves, such as
    coat and legs, and the mean absolute difference between the frame and the scene.
    """
    rows, columns = inside.shape
    greys, colours = np.zeros((2, rows, columns), np.uint8), np.zeros(COLOUR_BINS, np.float64)
    count = difference = 0
    for row in range(rows):
        y = min(int(origin[0] + row * steps[0]), images.shape[1] - 1)
        first_bin = COLOUR_BINS // 2 if 2 * row >= rows else 0
        for column in range(columns):
            if inside[row, column]:
                x = min(int(origin[1] + column * steps[1]), images.shape[2] - 1)
                pixel = images[0, y, x]
                luma, expected = _mix(to_ycc[0], pixel, 0), _mix(to_ycc[0], images[1, y, x], 0)
                cr, cb = _mix(to_ycc[1], pixel, 128), _mix(to_ycc[2], pixel, 128)
                greys[0, row, column], greys[1, row, column] = luma, expected
                colours[first_bin + 9 * bins[0, luma] + 3 * bins[1, cr] + bins[2, cb]] += 1
                count, difference = count + 1, difference + abs(luma - expected)
    for index in range(COLOUR_BINS):
        colours[index] = math.sqrt(colours[index] / max(count, 1))
    return greys, colours, difference / max(count, 1)


@compiled
def _mix(weights: np.ndarray, rgb: np.ndarray, offset: int) -> int:
    """Return a weighted sum of a pixel's channels plus an offset, as an 8-bit level."""
    level = weights[0] * rgb[0] + weights[1] * rgb[1] + weights[2] * rgb[2] + offset
    return min(int(level + 0.5), 255)


def _clip_to_extent(detection: ObjectMask) -> ObjectMask:
    """Return a detection without the pixels far outside its extent, which are other objects'."""
    if (extent := detection.extent) is None:
        return detection
    box, near = detection.box, extent.padded(EXTENT_MARGIN_SIZES * math.sqrt(extent.area))
    left, top, right, bottom = (
        max(round(edge - origin), 0) for edge, origin in zip(near, box[:2] * 2, strict=True)
    )
    mask = detection.mask[top:bottom, left:right]
    if mask.shape == detection.mask.shape or not mask.any():
        return detection
    return ObjectMask.trimmed(np.ascontiguousarray(mask), box.left + left, box.top + top)


def _without_thin_parts(detection: ObjectMask) -> ObjectMask:
    """Return a detection without any tail, cable or thin shadow, which would bias its position."""
    box = detection.box
    if detection.area > MAX_BODY_SHARE * box.area or detection.area < MIN_BODY_PIXELS:
        return detection
    step = math.ceil(math.sqrt(detection.area / MAX_MASK_SAMPLES))
    mask = cv2.copyMakeBorder(detection.mask[::step, ::step].astype(np.uint8), *[1] * 4, 0)
    depth = cv2.distanceTransform(mask, cv2.DIST_L2, 3)
    radius = max(THIN_SHARE * float(depth.max()), 1)
    if not (core := depth > radius).any():
        return detection
    body = cv2.distanceTransform((~core).view(np.uint8), cv2.DIST_L2, 3) <= radius + 1
    body = body[1:-1, 1:-1].repeat(step, 0).repeat(step, 1)[: int(box.height), : int(box.width)]
    trimmed = ObjectMask.trimmed(body & detection.mask, box.left, box.top)
    return trimmed if 0 < trimmed.box.area < MAX_BODY_SHARE * box.area else detection
