"""Finds the objects that came to rest before a segment, and so ended up in its background."""

import numpy as np

from fgbg.background.batch.empty_scene import find_ghosts
from fgbg.background.batch.fit import BackgroundFit
from fgbg.background.batch.plate import Plate
from fgbg.background.model import Background
from fgbg.core.images import resize_to
from fgbg.core.options import MaskOptions
from fgbg.core.picture import Picture
from fgbg.io.stills import cast_pixels
from fgbg.segmentation.detections import paint_mask
from fgbg.segmentation.detector import Detector
from fgbg.segmentation.residual import Residual


def plate_without_arrivals(
    fitted: BackgroundFit, previous: Background, previous_noise: np.ndarray
) -> Plate | None:
    """Return the empty scene of a fit without the objects that `previous` lacks.

    The new scene is separated as if it were one more frame of the previous segment. Of the objects
    found in it, those whose outline is in the new scene have arrived, and the others have left.
    Returns None if nothing has arrived.
    """
    background, cover = fitted.background, fitted.initial.cover
    color = background.chroma is not None and previous.chroma is not None
    scene = cast_pixels(background.render(background.empty, color), background.pixel_type)
    picture = Picture(lambda: scene)
    (state,) = previous.states([picture])
    detector = Detector(previous, previous_noise, MaskOptions(), None)
    found = detector.detect(Residual(detector.reference, picture, state)).detections
    if not (found := [detection for detection in found if not detection.unsure]):
        return None
    objects = resize_to(paint_mask(found, background.shape).view(np.uint8), picture.luma.shape)
    earlier = cast_pixels(previous.render(state, color), background.pixel_type)
    before, after = (
        background.levels.as_bytes(resize_to(i, objects.shape)) for i in (earlier, scene)
    )
    arrivals = find_ghosts(before, after, objects)
    if not arrivals.any():
        return None
    covered = resize_to(cover.widened(arrivals), scene.shape) > 0
    pixels = scene.copy()
    pixels[covered] = earlier[covered]
    return Plate("The previous segment's scene", pixels)
