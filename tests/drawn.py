"""Drawn objects, whose masks are perfect, followed as a job would follow them."""

import io

import cv2
import numpy as np

from fgbg.analytics.analyzer import Analyzer, AnalyzerOptions
from fgbg.segmentation.appearance import with_appearance
from fgbg.segmentation.detections import connected_components
from fgbg.tracking.table import TrackTable

SHAPE = (120, 240)
BLACK = np.zeros(SHAPE, np.uint8)


def drawn(*animals, radius=9):
    """Each animal is (x, y), or (x, y, grey level), or None if it is not there."""
    image = BLACK.copy()
    for x, y, level in ((*animal, 200)[:3] for animal in animals if animal):
        cv2.ellipse(image, (round(x), round(y)), (radius, radius * 2 // 3), 0, 0, 360, level, -1)
    return image


def filmed(images):
    """Return drawn images as a camera would give them, with a grey floor and noise."""
    noise = np.random.default_rng(0).normal(0, 1.5, np.shape(images))
    return (20.0 + np.array(images) + noise).clip(0, 255).astype(np.uint8)


def detected(image, scene=BLACK, mask=None):
    found = connected_components(image > 0 if mask is None else mask)
    return [with_appearance(one, image, scene, SHAPE) for one in found]


class followed:
    """`frames` are the numbers of those that are looked at, if not all are."""

    def __init__(self, images, fps=25, least=None, region=None, frames=None):
        watched = AnalyzerOptions(SHAPE, region, least)
        table = TrackTable(SHAPE, io.BytesIO(), view=watched.view)
        pipeline, self.ends = Analyzer(watched, table), []
        for frame, image in enumerate(images):
            if frames is None or frame in frames:
                found = detected(image if region is None else image * region)
                self._note(frame, pipeline.update(found, frame / fps, frame))
        self._note(frame, pipeline.finish())
        self.events, self.rows = [event for _, event in self.ends], np.concatenate([*table.rows()])
        self.set_aside = pipeline.set_aside.entries()
        self.warnings = pipeline.set_aside.warnings(sum(event.objects for event in self.events))

    def _note(self, frame, notices):
        self.ends += [(frame, event) for kind, event in notices if kind == "end"]


def rows_of(images, fps=25):
    return followed(images, fps).rows


def spans(found):
    return [(event.first_frame, event.last_frame) for event in found.events]
