"""Crop an object for the detector, and turn the detector's predictions into a label."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.classify.detector import Prediction
from fgbg.core.analytics_options import UNKNOWN
from fgbg.core.boxes import Box
from fgbg.core.images import resize_to, to_rgb
from fgbg.core.picture import Picture

# The side of the square crop around an object, as a multiple of the object's longer side.
CROP_SIDE_RATIO = 3
# The side in pixels to which an object's crop is resized for the detector.
CROP_PIXELS = 320
# A prediction labels an object only if its score times its IoU with the object reaches this value.
MIN_MATCH_WEIGHT = 0.2
# A prediction with at least this score is trusted, so its object needs no second attempt.
CONFIDENT_SCORE = 0.9
# The only class whose crowds are split into individuals. A track that holds two or more objects of
# this class is a crowd.
CROWD_CLASS = "person"
# A detected person is a member of a crowd only if this share of the person's box lies inside the
# track's box. It is under a half, because the smoothed box of a pair often lies between the two.
MIN_MEMBER_INSIDE_SHARE = 0.4
# A detected person is a member of a crowd only if the person's box has this share of the height of
# the track's box.
MIN_MEMBER_HEIGHT_SHARE = 0.5
# The minimum side of a crop in pixels. Detectors downsample by 32, and fail on very thin images.
_MIN_SIDE = 64


class Label(NamedTuple):
    """A track's class, and the detector's score for that class. The score of `unknown` is 0."""

    class_name: str
    confidence: float


class Match(NamedTuple):
    """The prediction that best matches one object in one frame."""

    label: Label
    weight: float
    """The prediction's score times its IoU with the object's box."""
    is_crowd: bool
    """Whether the object's box holds several people."""


class Crop(NamedTuple):
    """A region of a frame, and the factor by which it is resized for the detector."""

    region: Box
    zoom: float

    @classmethod
    def around(cls, box: Box, shape: tuple[int, ...]) -> "Crop":
        """Return a square crop centred on a box, shifted and clipped to fit in the frame."""
        side = CROP_SIDE_RATIO * max(box.width, box.height)
        width, height = (min(math.ceil(side), limit) for limit in shape[1::-1])
        x, y = box.centre
        left = min(max(round(x - width / 2), 0), shape[1] - width)
        top = min(max(round(y - height / 2), 0), shape[0] - height)
        region = Box(left, top, left + width, top + height)
        return cls(region, CROP_PIXELS / math.sqrt(region.area))

    def extract(self, picture: Picture, pixel_aspect: float) -> np.ndarray:
        """Return the resized crop as uint8 RGB with square pixels.

        Other pixel types are normalised so that the crop's values span 0 to 255.
        """
        pixels = picture.crop(self.region.slices)
        if pixels.dtype != np.uint8:
            pixels = cv2.normalize(pixels.astype(float), None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
        widening = math.sqrt(pixel_aspect)
        sides = self.region.height / widening, self.region.width * widening
        shape = tuple(max(round(side * self.zoom), _MIN_SIDE) for side in sides)
        return np.array(to_rgb(resize_to(pixels, shape)))


def best_match(box: Box, predictions: list[Prediction]) -> Match:
    """Return the prediction with the highest score times IoU for the object in `box`.

    If the box holds several people, the union of their boxes is a candidate too.
    """
    people = [prediction for prediction in predictions if _is_crowd_member(prediction, box)]
    is_crowd = len(people) > 1
    if is_crowd:
        union = reduce(Box.union, (person.box for person in people))
        predictions = [*predictions, people[0]._replace(box=union)]
    weight, score, name = max(
        ((each.score * each.box.iou(box), each.score, each.class_name) for each in predictions),
        default=(0, 0, UNKNOWN),
    )
    if weight < MIN_MATCH_WEIGHT:
        return Match(Label(UNKNOWN, 0.0), 0, is_crowd)
    return Match(Label(name, score), weight, is_crowd)


def _is_crowd_member(prediction: Prediction, box: Box) -> bool:
    """Return whether a prediction is a confidently detected person who is part of `box`."""
    person = prediction.box
    return (
        prediction.class_name == CROWD_CLASS
        and prediction.score >= CONFIDENT_SCORE
        and person.intersection(box) >= MIN_MEMBER_INSIDE_SHARE * person.area
        and person.height >= MIN_MEMBER_HEIGHT_SHARE * box.height
    )


def vote_label(matches: Iterable[Match]) -> Label:
    """Return the class whose matches have the highest total weight, with their mean score."""
    weights = defaultdict[str, float](float)
    scores = defaultdict[str, list[float]](list)
    for (name, score), weight, _ in matches:
        weights[name] += weight
        scores[name].append(score)
    if not any(weights.values()):
        return Label(UNKNOWN, 0.0)
    best = max(weights, key=lambda name: weights[name])
    return Label(best, round(float(np.mean(scores[best])), 3))
