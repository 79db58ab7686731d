"""Reduce the detector's masks to `Detections`, which are compact enough to store for each frame."""

import math
from typing import Any

import cv2
import numpy as np

from fgbg.background.illumination import is_only_light
from fgbg.core.boxes import Box
from fgbg.core.detections import COLOUR_BINS, Detections
from fgbg.core.images import to_grey, to_rgb
from fgbg.segmentation.detections import Detection

# A mask is subsampled to about this many points before its colours and shape are measured.
MAX_MASK_SAMPLES = 1600
# Pixels count towards an object only within this distance of its extent.
EXTENT_MARGIN_SIZES = 0.15
# Thin parts, such as a tail, are removed only from masks of at least this many pixels.
MIN_BODY_PIXELS = 60
# A part of a mask is thin if it has less than this share of the mask's greatest thickness.
THIN_SHARE = 0.35
# Thin parts are removed only if the box then shrinks below this share of its area.
MAX_BODY_SHARE = 0.65
# The edges of the brightness bins. Bins are narrower in the dark range, where most clothes are.
BRIGHTNESS_BINS = (24, 40, 60, 84, 112, 144, 180, 216)
# The edges of the three bins of Cr, and of the three bins of Cb.
CHROMA_BINS = (121, 136)

_CHROMA_BIN = np.digitize(range(256), CHROMA_BINS)
# A lookup table for Y, Cr and Cb. The sum of a pixel's three entries is its colour's bin.
_COLOUR_LUT = np.dstack(
    [9 * np.digitize(range(256), BRIGHTNESS_BINS), 3 * _CHROMA_BIN, _CHROMA_BIN]
).astype(np.uint8)


def describe(
    masks: list[Detection], frame: np.ndarray, scene: np.ndarray, shape: tuple[int, ...]
) -> Detections:
    """Measure the position, shape and colours of each of a frame's masks.

    `frame` and the empty `scene` are uint8 images of the same size. `shape` is the shape of the
    full-size frame, to which the masks' coordinates refer.
    """
    return Detections.from_records([_record(mask, frame, scene, shape) for mask in masks])


def _record(
    detection: Detection, frame: np.ndarray, scene: np.ndarray, shape: tuple[int, ...]
) -> tuple[Any, ...]:
    body = _without_thin_parts(_within_extent(detection))
    box = body.box
    step = math.ceil(math.sqrt(box.area / MAX_MASK_SAMPLES))
    inside = np.ascontiguousarray(body.mask[::step, ::step])
    y_scale, x_scale = len(frame) / shape[0], frame.shape[1] / shape[1]
    to_image = np.array(
        [
            (step * x_scale, 0, (box.left + 0.5) * x_scale - 0.5),
            (0, step * y_scale, (box.top + 0.5) * y_scale - 0.5),
        ]
    )

    def subsample(image: np.ndarray) -> np.ndarray:
        flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(
            image, to_image, inside.shape[::-1], None, flags, cv2.BORDER_REPLICATE
        )

    pixels = subsample(frame)
    greys = to_grey(pixels), to_grey(subsample(scene))
    # Samples that are closer together than the scene's pixels would show no texture.
    sparse = (np.s_[:: math.ceil(1 / y_scale / step)],) * 2
    frame_share = body.area / (shape[0] * shape[1])
    return (
        np.clip(detection.extent or box, 0, (shape[1], shape[0]) * 2),
        (body.x, body.y),
        body.area,
        detection.confidence,
        0,
        _covariance(inside) * step**2,
        _colours(pixels, inside),
        max(cv2.mean(cv2.absdiff(*greys), inside.view(np.uint8))[0], 1),
        is_only_light(greys[0][sparse], greys[1][sparse], inside[sparse], frame_share),
    )


def _covariance(mask: np.ndarray) -> np.ndarray:
    """Return the covariance of x and y over a mask, in which each pixel is a unit square."""
    moments = cv2.moments(mask.view(np.uint8))
    central = [(moments["mu20"], moments["mu11"]), (moments["mu11"], moments["mu02"])]
    return np.divide(central, max(moments["m00"], 1)) + np.eye(2) / 12


def _colours(pixels: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return the root of the colour histogram of a mask's two halves, such as coat and legs."""
    terms = cv2.LUT(cv2.cvtColor(to_rgb(pixels), cv2.COLOR_RGB2YCrCb), _COLOUR_LUT)
    bins = terms[..., 0] + terms[..., 1] + terms[..., 2]
    bins[(len(bins) + 1) // 2 :] += COLOUR_BINS // 2
    counts = np.bincount(bins[inside], minlength=COLOUR_BINS)
    return np.sqrt(counts / max(int(counts.sum()), 1))


def _within_extent(detection: Detection) -> Detection:
    """Return a detection without the pixels far outside its extent, which are other objects'."""
    if (extent := detection.extent) is None:
        return detection
    box, near = detection.box, extent.padded(EXTENT_MARGIN_SIZES * math.sqrt(extent.area))
    left, top, right, bottom = np.subtract(near, box[:2] * 2).round().clip(0).astype(int).tolist()
    mask = detection.mask[top:bottom, left:right]
    if mask.shape == detection.mask.shape or not mask.any():
        return detection
    return Detection.from_mask(np.ascontiguousarray(mask), int(box.left) + left, int(box.top) + top)


def _without_thin_parts(detection: Detection) -> Detection:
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
    body = (body & detection.mask).view(np.uint8)
    x, y, width, height = cv2.boundingRect(body)
    if not 0 < width * height < MAX_BODY_SHARE * box.area:
        return detection
    body = body[y : y + height, x : x + width]
    left, top = box.left + x, box.top + y
    moments = cv2.moments(body)
    x, y = (moments[name] / moments["m00"] for name in ("m10", "m01"))
    box = Box(left, top, left + width, top + height)
    return Detection(box, left + x, top + y, moments["m00"], body.view(bool))
