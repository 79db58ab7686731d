"""A detector that knows things by their colour, so that all but the model itself is tested without
PyTorch. The real one has its tests in tests/pretrained."""

from contextlib import nullcontext

import cv2
import numpy as np

from fgbg.classify.detector import Prediction
from fgbg.core.boxes import Box
from tests.footage import scenery

SHAPE = (96, 160)
# Nothing is known of yellow.
RED, GREEN, BLUE, YELLOW = (220, 20, 20), (20, 200, 20), (20, 20, 220), (230, 220, 10)
KNOWN = {RED: "person", GREEN: "person", BLUE: "car"}


class StandIn:
    def __init__(self):
        self.names, self.calls = dict(enumerate(["person", "car", "traffic light"])), 0

    def threads(self, count):
        return nullcontext()

    def __call__(self, image, region):
        self.calls += 1
        zoom, found = np.divide((region.width, region.height), image.shape[1::-1]), []
        for colour, name in KNOWN.items():
            x, y, width, height = cv2.boundingRect(
                cv2.inRange(image, np.subtract(colour, 45), np.add(colour, 45))
            )
            if width:
                ends = np.array([(x, y), (x + width, y + height)]) * zoom + region[:2]
                found.append(Prediction(name, 0.99, Box(*ends.ravel().tolist())))
        return found


def installed(monkeypatch, detector=None):
    detector = detector or StandIn()
    monkeypatch.setattr("fgbg.classify.detector._cached_detector", lambda name: detector)
    return detector


def street(count, *walkers):
    """Each walker is a colour, the frame in which it comes in from the left, and its top edge. It
    is 12×30, and goes 4 pixels a frame."""
    rng = np.random.default_rng(0)
    frames = np.repeat(scenery(SHAPE)[None, ..., None], count, 0).repeat(3, 3).astype(float)
    for colour, first, top in walkers:
        for number in range(first, count):
            right = 4 * (number - first + 1)
            frames[number, top : top + 30, max(right - 12, 0) : right] = colour
    return (frames + rng.normal(0, 1, frames.shape)).round().clip(0, 255).astype(np.uint8)


# A person alone; a car alone; then a person, a car and something unknown at once.
WALKERS = (RED, 10, 10), (BLUE, 110, 50), (BLUE, 210, 60), (RED, 222, 8), (YELLOW, 234, 60)
STREET = street(300, *WALKERS)
