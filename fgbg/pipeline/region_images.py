"""Regions that are given as images: paint on black, or paint on a transparent layer."""

from pathlib import Path

import cv2
import numpy as np

from fgbg.core.errors import OptionError
from fgbg.core.files import format_size
from fgbg.core.images import channel_max
from fgbg.io.source import standard_pixels
from fgbg.io.stills import read_alpha, read_image

# The ground counts as black up to this share of the paint's level. Video black is 16 of 255.
MAX_GROUND_SHARE = 0.15
# A pixel belongs to the paint or the ground within this share of the paint's level.
TOLERANCE_SHARE = 0.06
# Blended pixels lie this near to both paint and ground: within a JPEG block, or within a soft
# brush's edge, whose width is a share of the image's longer side.
EDGE_PIXELS, EDGE_SHARE = 16, 0.03
# Other pixels may cover this share of the paint or the ground, whichever is smaller.
MAX_STRAY_SHARE = 0.01

_ADVICE = "Paint the region solid white on black, or on a transparent layer that is saved alone."


def painted_region(flag: str, source: Path | np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the boolean region that an image marks, or refuse an image that is ambiguous."""
    if isinstance(source, Path):
        name, image, alpha = f"{flag} {source}", read_image(source), read_alpha(source)
    else:
        name, image, alpha = f"{flag} image", standard_pixels(source, f"The {flag} image"), None
        if source.ndim == 3 and source.shape[2] in (2, 4):
            alpha = standard_pixels(source[..., -1], f"The {flag} image")
    if image.shape[:2] != shape:
        raise OptionError(
            f"{name} is {format_size(image.shape)}, but the frame is {format_size(shape)}."
        )
    if alpha is not None and alpha.max() <= 0:
        raise OptionError(f"{name} is wholly transparent. {_ADVICE}")
    if alpha is not None and alpha.min() < alpha.max() / 2:
        if (inside := _paint_on_black(alpha)) is None:
            raise OptionError(f"{name} is partly transparent over large areas. {_ADVICE}")
        # A screenshot of a window is opaque except for its rounded corners.
        if inside.mean() > 0.5 and image[inside].std(axis=0).max() > TOLERANCE_SHARE * image.max():
            raise OptionError(f"{name} is a picture with transparent edges. {_ADVICE}")
        return inside
    if image.max() <= 0:
        raise OptionError(f"{name} is all black. {_ADVICE}")
    if (inside := _paint_on_black(image)) is None:
        raise OptionError(
            f"{name} is not one colour on black, so its region is unclear. It may be painted on a "
            f"screenshot or on white. {_ADVICE}"
        )
    return inside


def _paint_on_black(image: np.ndarray) -> np.ndarray | None:
    """Return where an image is painted, or None unless it shows one flat colour on black."""
    image = image.clip(0, None)
    level = channel_max(image)
    inside = level > level.max() / 2
    paint = np.median(image[inside], axis=0)
    ground = np.median(level[~inside]) if not inside.all() else 0
    if ground > MAX_GROUND_SHARE * paint.max():
        return None

    tolerance = TOLERANCE_SHARE * paint.max()
    is_paint = channel_max(np.abs(image - paint.astype(np.float32))) <= tolerance
    is_ground = level <= ground + tolerance
    reach = max(EDGE_PIXELS, round(EDGE_SHARE * max(level.shape)))
    is_edge = _dilate(is_paint, reach) & _dilate(is_ground, reach)
    strays = np.count_nonzero(~(is_paint | is_ground | is_edge))
    smaller_area = min(np.count_nonzero(inside), np.count_nonzero(~inside))
    return inside if strays <= MAX_STRAY_SHARE * smaller_area else None


def _dilate(mask: np.ndarray, radius: int) -> np.ndarray:
    return cv2.dilate(mask.astype(np.uint8), np.ones((2 * radius + 1,) * 2, np.uint8)) > 0
