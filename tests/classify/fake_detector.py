"""A fake detector that recognises objects by colour, and synthetic footage for it.

It lets everything but the model be tested without PyTorch. tests/pretrained tests the real model.
"""

from contextlib import nullcontext

import cv2
import numpy as np

from fgbg.classify.detector import Prediction
from fgbg.core.boxes import Box
from tests.footage import scenery

SHAPE = (96, 160)
RED, GREEN, BLUE, YELLOW = (220, 20, 20), (20, 200, 20), (20, 20, 220), (230, 220, 10)
# Yellow has no class, so yellow objects are unknown.
CLASS_OF_COLOUR = {RED: "person", GREEN: "person", BLUE: "car"}


class FakeDetector:
    def __init__(self):
        self.names = dict(enumerate(["person", "car", "traffic light"]))
        self.calls = 0

    def threads(self, count):
        return nullcontext()

    def __call__(self, image, region):
        self.calls += 1
        zoom = np.divide((region.width, region.height), image.shape[1::-1])
        predictions = []
        for colour, name in CLASS_OF_COLOUR.items():
            x, y, width, height = cv2.boundingRect(
                cv2.inRange(image, np.subtract(colour, 45), np.add(colour, 45))
            )
            if width:
                corners = np.array([(x, y), (x + width, y + height)]) * zoom + region[:2]
                predictions.append(Prediction(name, 0.99, Box(*corners.ravel().tolist())))
        return predictions


def install_fake_detector(monkeypatch, detector=None):
    """Make fgbg use a fake detector, and return the detector."""
    detector = detector or FakeDetector()
    monkeypatch.setattr("fgbg.classify.detector._cached_detector", lambda name: detector)
    return detector


def street(count, *walkers):
    """Return `count` frames in which 12×30 boxes cross from the left at 4 pixels a frame.

    Each walker is a colour, the frame in which the box enters, and the y of its top edge.
    """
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
