"""Do the detector's one-time work before the first real frame."""

import numpy as np

from fgbg.pipeline.subtractor import Subtractor


def warm_up() -> None:
    """Detect a drawn object, which loads the network and compiles or loads every Numba kernel."""
    subtractor, image = Subtractor(), np.full((48, 64), 90, np.uint8)
    subtractor.apply(image)
    image[10:30, 20:40] = 220
    subtractor.apply(image)
