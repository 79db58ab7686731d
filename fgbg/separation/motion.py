"""From separated frames to what `fgbg.motion` takes."""

from typing import BinaryIO

import numpy as np

from fgbg.motion.sightings import Sighting, sight
from fgbg.motion.story import Story
from fgbg.separation.fitting import Fitter
from fgbg.separation.frame import Batch


def new_story(fitter: Fitter, store: BinaryIO) -> Story:
    shape, region = fitter.reader.shape, fitter.region
    watched = shape[0] * shape[1] if region is None else int(region.sum())
    return Story(shape, watched, fitter.options.min_event, store)


def sightings_in(batch: Batch, shape: tuple[int, ...]) -> list[list[Sighting]]:
    """For each frame. `shape` is that of the masks."""
    scene, found = batch.separator.view.scene.image, []
    for place, blobs in enumerate(batch.blobs):
        frame = glimpse(batch, place) if blobs else scene
        found.append([sight(blob, frame, scene, shape) for blob in blobs])
    return found


def glimpse(batch: Batch, place: int) -> np.ndarray:
    """A frame as uint8, grey or RGB, at whatever size costs least."""
    return batch.separator.view.basis.levels.as_bytes(batch.pixels[place])
