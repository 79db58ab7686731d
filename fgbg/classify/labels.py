"""What the detector is shown of an object, and the label that its boxes give that object."""

import math
from collections import Counter
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.classify.detector import Prediction
from fgbg.classify.settings import CLASSES
from fgbg.core.analytics_options import UNKNOWN
from fgbg.core.boxes import Box
from fgbg.core.images import resized, to_rgb
from fgbg.core.picture import Picture

# A detector shrinks its image 32 times, and fails on one that is much thinner than that.
_LEAST_SIDE = 64


class Label(NamedTuple):
    """The columns that a track gains. The confidence is the detector's score, or 0 if unknown."""

    class_name: str
    confidence: float


class Match(NamedTuple):
    """What the detector said of one object in one frame."""

    label: Label
    weight: float
    """The score times the overlap of the two boxes."""
    crowd: bool


class Crop(NamedTuple):
    """A region of a frame, and the factor by which it is resized for the detector."""

    region: Box
    zoom: float

    @classmethod
    def around(cls, box: Box, shape: tuple[int, ...]) -> "Crop":
        """It is moved into the frame where it would stick out."""
        side = CLASSES.crop_sides * max(box.width, box.height)
        width, height = (min(math.ceil(side), room) for room in shape[1::-1])
        x, y = box.centre
        left = min(max(round(x - width / 2), 0), shape[1] - width)
        top = min(max(round(y - height / 2), 0), shape[0] - height)
        region = Box(left, top, left + width, top + height)
        return cls(region, CLASSES.crop_pixels / math.sqrt(region.area))

    def of(self, picture: Picture, pixel_aspect: float) -> np.ndarray:
        """uint8 RGB, with square pixels. Deep values are stretched over that range."""
        pixels, chunk = picture.crop(self.region.slices), math.sqrt(pixel_aspect)
        if pixels.dtype != np.uint8:
            pixels = cv2.normalize(pixels.astype(float), None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
        sides = self.region.height / chunk, self.region.width * chunk
        shape = tuple(max(round(side * self.zoom), _LEAST_SIDE) for side in sides)
        return np.array(to_rgb(resized(pixels, shape)))


def match(box: Box, predictions: list[Prediction]) -> Match:
    """For the object in this box. Several people side by side match it together."""
    people = [one for one in predictions if _is_member(one, box)]
    if crowd := len(people) > 1:
        together = reduce(Box.union, (one.box for one in people))
        predictions = [*predictions, people[0]._replace(box=together)]
    weight, score, name = max(
        ((one.score * one.box.iou(box), one.score, one.class_name) for one in predictions),
        default=(0, 0, UNKNOWN),
    )
    if weight < CLASSES.least_match:
        return Match(Label(UNKNOWN, 0.0), 0, crowd)
    return Match(Label(name, score), weight, crowd)


def _is_member(one: Prediction, box: Box) -> bool:
    return (
        one.class_name == CLASSES.crowd_class
        and one.score >= CLASSES.sure_score
        and one.box.intersection(box) >= CLASSES.inside_share * one.box.area
        and one.box.height >= CLASSES.height_share * box.height
    )


def label_of(matches: Iterable[Match]) -> Label:
    """The class with the most weight, and the mean of its scores."""
    weights, scores = Counter[str](), dict[str, list[float]]()
    for (name, score), weight, _ in matches:
        weights[name] += weight  # type: ignore[assignment]
        scores.setdefault(name, []).append(score)
    if not (ranked := (+weights).most_common(1)):
        return Label(UNKNOWN, 0.0)
    name = ranked[0][0]
    return Label(name, round(float(np.mean(scores[name])), 3))
