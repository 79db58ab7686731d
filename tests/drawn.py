"""Drawn objects, whose masks are perfect, and the object half of the pipeline run on them."""

import io
from functools import cached_property

import cv2
import numpy as np

import fgbg
from fgbg.analytics.analyzer import Analyzer, AnalyzerOptions
from fgbg.analytics.calibration import Ground
from fgbg.analytics.lines import Line
from fgbg.analytics.markings import Markings
from fgbg.core.detections import FrameDetections
from fgbg.pipeline.analysis import Footage, analyze_recording
from fgbg.segmentation.appearance import describe_objects
from fgbg.segmentation.masks import ObjectMask, in_reading_order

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


def components(mask):
    """Return an `ObjectMask` for each connected component of a boolean mask."""
    count, labels = cv2.connectedComponents(mask.view(np.uint8))
    return in_reading_order([ObjectMask.trimmed(labels == label) for label in range(1, count)])


def detected(image, scene=BLACK, mask=None):
    """Return the `Detections` of an image's connected components."""
    return describe_objects(components(image > 0 if mask is None else mask), image, scene, SHAPE)


class Analysed:
    """The results for a clip, both as a camera gives them and as a file does.

    Each of `images` is a drawn image or its `Detections`. `frames` holds the numbers of the frames
    that are analysed, if not all are.
    """

    def __init__(self, images, fps=25, frames=None, line=None, **options):
        self._options = options = AnalyzerOptions(SHAPE, **options)
        region = True if options.region is None else options.region
        self._frames = [
            FrameDetections(
                detected(image * region) if isinstance(image, np.ndarray) else image,
                frame / fps,
                frame,
            )
            for frame, image in enumerate(images)
            if frames is None or frame in frames
        ]
        lines = [Line(name, ends) for name, ends in (line or {}).items()]
        self._markings = Markings(lines, [], Ground(None, (1, 1), 1))
        self.analyzer = Analyzer(options, self._markings)

    @cached_property
    def updates(self):
        """The analyzer's update for each frame of a camera, and its last one."""
        analyzer = self.analyzer
        return [analyzer.update(*frame) for frame in self._frames] + [analyzer.finish()]

    @cached_property
    def file(self):
        """The analysis of the frames as a file."""
        times = np.array([frame.time for frame in self._frames])
        frames = range(self._frames[-1].frame + 1)
        footage = Footage(self._options, self._markings, frames, times, True, [], [])
        return analyze_recording(lambda: self._frames, footage, io.BytesIO())

    @property
    def ends(self):
        """Each of a camera's events, after the frame in which its end was reported."""
        return [
            (update.frame, event)
            for update in self.updates
            for kind, event in update.notices
            if kind == "end"
        ]

    @property
    def events(self):
        """A camera's events, after a check that a file has the same ones."""
        events = [event for _, event in self.ends]
        camera = [(event.first_frame, event.last_frame) for event in events]
        assert camera == spans(self.file), (camera, spans(self.file))
        return events

    @property
    def rows(self):
        return np.concatenate(list(self.file.table.rows()))

    @property
    def set_aside(self):
        return self.file.set_aside.entries()

    @property
    def warnings(self):
        return self.file.warnings


def separated_rows(images):
    """Return the tracks of the whole pipeline, in which the network decides what is one object."""
    return fgbg.separate(filmed(list(images) + [BLACK] * len(images))).tracks


def rows_of(images, fps=25):
    return Analysed(images, fps).rows


def spans(found):
    return [(event.first_frame, event.last_frame) for event in found.events]
