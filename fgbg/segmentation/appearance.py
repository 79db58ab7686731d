"""What the tracker needs to know of a detection, which is little enough to keep for every frame."""

import math
from dataclasses import replace

import cv2
import numpy as np

from fgbg.background.illumination import is_only_light
from fgbg.core.boxes import Box
from fgbg.core.images import to_grey, to_rgb
from fgbg.segmentation.detections import Detection
from fgbg.segmentation.settings import MASKS

# The most values in a sampled mask. A crowd of ten still has over a hundred for each person.
POINTS = 1600
# A colour is a bin of brightness, which are narrower among the dark where most clothes are, and one
# of three bins each of Cr and Cb. Colour 0 stands for a point outside the object.
BRIGHTNESS_BINS, CHROMA_BINS = (24, 40, 60, 84, 112, 144, 180, 216), (121, 136)
COLOURS = 1 + (len(BRIGHTNESS_BINS) + 1) * 9

_CHROMA = np.digitize(range(256), CHROMA_BINS)
_PARTS = np.dstack([9 * np.digitize(range(256), BRIGHTNESS_BINS), 3 * _CHROMA, 1 + _CHROMA])
_PARTS = _PARTS.astype(np.uint8)


def with_appearance(
    detection: Detection, frame: np.ndarray, scene: np.ndarray, shape: tuple[int, ...]
) -> Detection:
    """With a sampled mask that holds each point's colour, and with `light` and `contrast`.

    `frame` and its empty `scene` are uint8, of any one size. `shape` is that of the masks.
    """
    detection = body_of(detection)
    box, step = detection.box, math.ceil(math.sqrt(detection.box.area / POINTS))
    inside = detection.mask[::step, ::step]
    down, across = len(frame) / shape[0], frame.shape[1] / shape[1]
    to_image = np.array(
        [
            (step * across, 0, (box.left + 0.5) * across - 0.5),
            (0, step * down, (box.top + 0.5) * down - 0.5),
        ]
    )

    def sampled(image: np.ndarray) -> np.ndarray:
        flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(
            image, to_image, inside.shape[::-1], None, flags, cv2.BORDER_REPLICATE
        )

    seen = sampled(frame)
    parts = cv2.LUT(cv2.cvtColor(to_rgb(seen), cv2.COLOR_RGB2YCrCb), _PARTS)
    colours = (parts[..., 0] + parts[..., 1] + parts[..., 2]) * inside
    # Points closer than the scene's own pixels would show no texture.
    apart = (np.s_[:: math.ceil(1 / down / step)],) * 2
    greys = to_grey(seen), to_grey(sampled(scene))
    share = detection.area / (shape[0] * shape[1])
    light = is_only_light(greys[0][apart], greys[1][apart], inside[apart], share)
    contrast = cv2.mean(cv2.absdiff(*greys), np.ascontiguousarray(inside).view(np.uint8))[0]
    return replace(detection, mask=colours, step=step, light=light, contrast=max(contrast, 1))


def body_of(detection: Detection) -> Detection:
    """Without a tail, a cable or a thin shadow, which would drag its place."""
    box = detection.box
    if detection.area > MASKS.body_share * box.area or detection.area < MASKS.least_body_pixels:
        return detection
    step = math.ceil(math.sqrt(detection.area / POINTS))
    mask = cv2.copyMakeBorder(detection.mask[::step, ::step].astype(np.uint8), *[1] * 4, 0)
    depth = cv2.distanceTransform(mask, cv2.DIST_L2, 3)
    radius = max(MASKS.thin_share * float(depth.max()), 1)
    if not (core := depth > radius).any():
        return detection
    body = cv2.distanceTransform((~core).view(np.uint8), cv2.DIST_L2, 3) <= radius + 1
    body = body[1:-1, 1:-1].repeat(step, 0).repeat(step, 1)[: int(box.height), : int(box.width)]
    body = (body & detection.mask).view(np.uint8)
    x, y, width, height = cv2.boundingRect(body)
    if not 0 < width * height < MASKS.body_share * box.area:
        return detection
    body, left, top = body[y : y + height, x : x + width], box.left + x, box.top + y
    moments = cv2.moments(body)
    x, y = (moments[name] / moments["m00"] for name in ("m10", "m01"))
    box = Box(left, top, left + width, top + height)
    return Detection(
        box, left + x, top + y, moments["m00"], body.view(bool), unsure=detection.unsure
    )


def histogram(detection: Detection) -> np.ndarray:
    """(2, COLOURS): each colour's share in the upper half and the lower, as of coat and legs."""
    if detection.histogram is None:
        colours = detection.mask
        counts = np.empty((2, COLOURS), np.float32)
        counts[0] = np.bincount(colours[: (len(colours) + 1) // 2].ravel(), None, COLOURS)
        counts[1] = np.bincount(colours[len(colours) // 2 :].ravel(), None, COLOURS)
        counts[:, 0] = 0
        detection.histogram = counts / max(cv2.sumElems(counts)[0], 1)
    return detection.histogram
