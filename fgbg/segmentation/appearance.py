"""Describe a detection's appearance for the tracker, compactly enough to store for every frame."""

import math
from dataclasses import replace

import cv2
import numpy as np

from fgbg.background.illumination import is_only_light
from fgbg.core.boxes import Box
from fgbg.core.images import to_grey, to_rgb
from fgbg.segmentation.detections import Detection
from fgbg.segmentation.settings import MASKS

# The approximate size of a subsampled mask. A crowd of ten still has over 100 samples a person.
MAX_MASK_SAMPLES = 1600
# The edges of the brightness bins. Bins are narrower in the dark range, where most clothes are.
BRIGHTNESS_BINS = (24, 40, 60, 84, 112, 144, 180, 216)
# The edges of the three bins of Cr, and of the three bins of Cb.
CHROMA_BINS = (121, 136)
# The number of colour codes: one for each combination of bins, and 0 for outside the object.
COLOUR_COUNT = 1 + (len(BRIGHTNESS_BINS) + 1) * 9

_CHROMA_BIN = np.digitize(range(256), CHROMA_BINS)
# A lookup table for Y, Cr and Cb. The sum of a pixel's three entries is its colour code.
_COLOUR_LUT = np.dstack(
    [9 * np.digitize(range(256), BRIGHTNESS_BINS), 3 * _CHROMA_BIN, 1 + _CHROMA_BIN]
).astype(np.uint8)


def with_appearance(
    detection: Detection, frame: np.ndarray, scene: np.ndarray, shape: tuple[int, ...]
) -> Detection:
    """Return a detection with a subsampled mask of colour codes, and `light` and `contrast` set.

    `frame` and the empty `scene` are uint8 images of the same size. `shape` is the shape of the
    full-size mask, which the detection's coordinates refer to.
    """
    detection = without_thin_parts(detection)
    box = detection.box
    step = math.ceil(math.sqrt(box.area / MAX_MASK_SAMPLES))
    inside = detection.mask[::step, ::step]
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
    terms = cv2.LUT(cv2.cvtColor(to_rgb(pixels), cv2.COLOR_RGB2YCrCb), _COLOUR_LUT)
    colours = (terms[..., 0] + terms[..., 1] + terms[..., 2]) * inside
    # Samples that are closer together than the scene's pixels would show no texture.
    sparse = (np.s_[:: math.ceil(1 / y_scale / step)],) * 2
    greys = to_grey(pixels), to_grey(subsample(scene))
    frame_share = detection.area / (shape[0] * shape[1])
    light = is_only_light(greys[0][sparse], greys[1][sparse], inside[sparse], frame_share)
    contrast = cv2.mean(cv2.absdiff(*greys), np.ascontiguousarray(inside).view(np.uint8))[0]
    return replace(detection, mask=colours, step=step, light=light, contrast=max(contrast, 1))


def without_thin_parts(detection: Detection) -> Detection:
    """Return a detection without any tail, cable or thin shadow, which would bias its position."""
    box = detection.box
    if detection.area > MASKS.max_body_share * box.area or detection.area < MASKS.min_body_pixels:
        return detection
    step = math.ceil(math.sqrt(detection.area / MAX_MASK_SAMPLES))
    mask = cv2.copyMakeBorder(detection.mask[::step, ::step].astype(np.uint8), *[1] * 4, 0)
    depth = cv2.distanceTransform(mask, cv2.DIST_L2, 3)
    radius = max(MASKS.thin_share * float(depth.max()), 1)
    if not (core := depth > radius).any():
        return detection
    body = cv2.distanceTransform((~core).view(np.uint8), cv2.DIST_L2, 3) <= radius + 1
    body = body[1:-1, 1:-1].repeat(step, 0).repeat(step, 1)[: int(box.height), : int(box.width)]
    body = (body & detection.mask).view(np.uint8)
    x, y, width, height = cv2.boundingRect(body)
    if not 0 < width * height < MASKS.max_body_share * box.area:
        return detection
    body = body[y : y + height, x : x + width]
    left, top = box.left + x, box.top + y
    moments = cv2.moments(body)
    x, y = (moments[name] / moments["m00"] for name in ("m10", "m01"))
    box = Box(left, top, left + width, top + height)
    return Detection(
        box, left + x, top + y, moments["m00"], body.view(bool), unsure=detection.unsure
    )


def colour_histogram(detection: Detection) -> np.ndarray:
    """Return the colour histograms of a detection's upper and lower half, such as coat and legs.

    The result has shape (2, COLOUR_COUNT), sums to 1, and is cached on the detection.
    """
    if detection.histogram is None:
        colours = detection.mask
        counts = np.empty((2, COLOUR_COUNT), np.float32)
        counts[0] = np.bincount(colours[: (len(colours) + 1) // 2].ravel(), None, COLOUR_COUNT)
        counts[1] = np.bincount(colours[len(colours) // 2 :].ravel(), None, COLOUR_COUNT)
        counts[:, 0] = 0
        detection.histogram = counts / max(cv2.sumElems(counts)[0], 1)
    return detection.histogram
