"""Keeps the objects that came to rest before a segment out of that segment's background."""

import numpy as np

from fgbg.background.batch.samples import Samples, motion_thumbnail
from fgbg.background.model import Background
from fgbg.core.picture import Picture
from fgbg.io.stills import cast_pixels


def with_previous_scene(samples: Samples, previous: Background) -> Samples:
    """Return the samples with the previous segment's empty scene as the first of them.

    That scene shows the ground behind anyone who has arrived since, as an early frame would.
    """
    rendered = previous.render(previous.empty, color=samples.small[0].ndim == 3)
    scene = Picture(lambda: cast_pixels(rendered, samples.greys.dtype.name))
    thumbnail = motion_thumbnail(scene)
    return Samples(
        np.concatenate([scene.grey[None], samples.greys]),
        [scene.small, *samples.small],
        [(thumbnail, thumbnail), *samples.motion_pairs],
    )
