"""Drawn objects, whose masks are perfect, followed as a job would follow them."""

import io

import cv2
import numpy as np

from fgbg.foreground.blobs import blobs_of
from fgbg.motion.sightings import sight
from fgbg.motion.story import Setting, Story

SHAPE = (120, 240)
BLACK = np.zeros(SHAPE, np.uint8)


def drawn(*animals, radius=9):
    """Each animal is (x, y), or (x, y, grey level), or None if it is not there."""
    image = BLACK.copy()
    for x, y, level in ((*animal, 200)[:3] for animal in animals if animal):
        cv2.ellipse(image, (round(x), round(y)), (radius, radius * 2 // 3), 0, 0, 360, level, -1)
    return image


def sightings(image):
    return [sight(blob, image, BLACK, SHAPE) for blob in blobs_of(image > 0)]


def followed(images, fps=25, least=None, region=None):
    story = Story(Setting(SHAPE, region, least), io.BytesIO())
    for frame, image in enumerate(images):
        story.add(frame, frame / fps, sightings(image if region is None else image * region))
    story.finish()
    return story


def rows_of(images, fps=25):
    return np.concatenate(list(followed(images, fps).rows()))


def spans(story):
    return [(event.first_frame, event.last_frame) for event in story.events]
