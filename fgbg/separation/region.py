"""The region of interest, from images and rectangles."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.errors import OptionError
from fgbg.files import size_text
from fgbg.images import channel_max, resized
from fgbg.media.source import standard_pixels
from fgbg.media.stills import read_image
from fgbg.options import MaskOptions


def region_of_interest(
    options: MaskOptions, source_shape: tuple[int, ...], shape: tuple[int, ...]
) -> np.ndarray | None:
    """Boolean at `shape`, from regions given in the source's own pixels. None for everywhere."""
    if not options.regions:
        return None
    inside = np.any([_region(one, source_shape) for one in options.regions], axis=0)
    return resized(inside * np.uint8(255), shape) > 127


def _region(given: Any, shape: tuple[int, ...]) -> np.ndarray:
    if isinstance(given, str | os.PathLike):
        name, image = str(given), read_image(Path(given))
    elif np.ndim(given) < 2:
        return _rectangle(given, shape)
    else:
        name, image = "image", standard_pixels(np.asarray(given), "The --roi image")
    if image.shape[:2] != shape:
        raise OptionError(
            f"--roi {name} is {size_text(image.shape)}, but the frame is {size_text(shape)}."
        )
    image = channel_max(image)
    if image.max() <= 0:
        raise OptionError(f"--roi {name} is all black. Paint the region to watch white.")
    return image > image.max() / 2


def _rectangle(given: Any, shape: tuple[int, ...]) -> np.ndarray:
    text = ",".join(str(number).strip() for number in np.ravel(given))
    if not re.fullmatch(r"-?\d+,-?\d+,[1-9]\d*,[1-9]\d*", text):
        raise OptionError(f"--roi {text} must be x,y,width,height in whole pixels, or an image.")
    x, y, width, height = map(int, text.split(","))
    if x < 0 or y < 0 or x + width > shape[1] or y + height > shape[0]:
        raise OptionError(
            f"--roi {text} ({width}×{height} at {x},{y}) reaches outside the frame, which is "
            f"{size_text(shape)}."
        )
    inside = np.zeros(shape, bool)
    inside[y : y + height, x : x + width] = True
    return inside
