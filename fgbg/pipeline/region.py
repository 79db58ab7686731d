"""Places the user's regions, lines and zones on the frames of a source."""

import os
import re
from itertools import starmap
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from fgbg.analytics.calibration import Ground
from fgbg.analytics.lines import Line
from fgbg.analytics.markings import Markings
from fgbg.analytics.options import AnalyzerOptions
from fgbg.analytics.zones import Zone
from fgbg.core.analytics_options import AnalyticsOptions, format_numbers
from fgbg.core.errors import OptionError, option
from fgbg.core.files import format_size
from fgbg.core.images import resize_to
from fgbg.core.options import MaskOptions, Options
from fgbg.pipeline.region_images import painted_region
from fgbg.pipeline.scaling import Scaler


class Layout:
    """The size of a source's frames, with the region of interest and the markings placed on them.

    Creating a layout checks the options against the frames.
    """

    def __init__(self, scaler: Scaler, pixel_aspect: float, options: Options) -> None:
        self.source_shape, self.shape = scaler.source_shape, scaler.shape
        self.pixel_aspect = pixel_aspect
        options.fit.rank_for(self.shape)
        self.region = region_of_interest(options.masks, self.source_shape, self.shape)
        self.markings = _build_markings(
            options.analytics, self.source_shape, self.shape, pixel_aspect, self.region
        )
        self.analyzer_options = AnalyzerOptions.of(self.shape, self.region, options)


def region_of_interest(
    options: MaskOptions, source_shape: tuple[int, ...], shape: tuple[int, ...]
) -> np.ndarray | None:
    """Return the region of interest as a boolean mask at `shape`, or None for the whole frame."""
    if not options.regions and not options.ignored:
        return None
    inside = np.full(source_shape, not options.regions)
    roi, ignore = option("--roi"), option("--ignore")
    for region in options.regions:
        inside |= _region(roi, region, source_shape)
    for region in options.ignored:
        inside &= ~_region(ignore, region, source_shape)
    if not inside.any():
        covered = f"all of {roi}" if options.regions else "the whole frame"
        raise OptionError(f"{ignore} covers {covered}, so nothing could be found.")
    inside = resize_to(inside * np.uint8(255), shape) > 127
    if not inside.any():
        raise OptionError(f"The region to watch is under one pixel at this {option('--scale')}.")
    return inside


def _build_markings(
    analytics: AnalyticsOptions,
    source_shape: tuple[int, ...],
    shape: tuple[int, ...],
    pixel_aspect: float,
    searched: np.ndarray | None,
) -> Markings:
    """Check and build the lines, zones and calibration. `searched` is the region of interest."""
    point_lists = [
        (f"{option('--line')} {name}={format_numbers(ends)}", ends)
        for name, ends in analytics.lines
    ]
    if scale := analytics.scale:
        point_lists.append((option(scale.flag, scale), scale.points))
    for text, points in point_lists:
        for x, y in zip(points[::2], points[1::2], strict=True):
            if not (0 <= x <= source_shape[1] and 0 <= y <= source_shape[0]):
                raise OptionError(
                    f"{text} has the point {x:g},{y:g} outside the frame, which is "
                    f"{format_size(source_shape)}."
                )
    zones = {
        name: _region(f"{option('--zone')} {name}:", region, source_shape)
        for name, region in analytics.zones
    }
    if searched is not None:
        _check_searched(analytics, zones, resize_to(searched.view(np.uint8), source_shape) > 0)
    zoom = source_shape[1] / shape[1], source_shape[0] / shape[0]
    return Markings(
        list(starmap(Line, analytics.lines)),
        list(starmap(Zone, zones.items())),
        Ground(scale, zoom, pixel_aspect),
    )


def _check_searched(
    analytics: AnalyticsOptions, zones: dict[str, np.ndarray], searched: np.ndarray
) -> None:
    shapes = {f"{option('--zone')} {name}": inside for name, inside in zones.items()}
    for name, ends in analytics.lines:
        points = np.rint(ends).astype(int).reshape(2, 2).tolist()
        drawn = cv2.line(np.zeros(searched.shape, np.uint8), *points, 1, 3)
        shapes[f"{option('--line')} {name}"] = drawn > 0
    for name, pixels in shapes.items():
        if not (pixels & searched).any():
            raise OptionError(
                f"{name} lies where {option('--roi')} and {option('--ignore')} leave nothing to "
                "watch, so it would count nothing."
            )


def _region(subject: str, region: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return the boolean mask of a rectangle, a polygon or an image."""
    if isinstance(region, str | os.PathLike):
        return painted_region(subject, Path(region), shape)
    try:
        array = np.asarray(region)
    except ValueError:
        raise OptionError(f"{subject} is no rectangle, polygon or image.") from None
    if array.dtype == object:
        raise OptionError(f"{subject} holds a value that is no number, or is far too large.")
    if array.ndim == 2 and array.shape[1] == 2 and array.shape != shape:
        return _polygon(subject, array, shape)
    if array.ndim < 2:
        return (_polygon if array.size > 4 else _rectangle)(subject, array, shape)
    return painted_region(subject, array, shape)


def _format_array(numbers: np.ndarray) -> str:
    return ",".join(str(number).strip() for number in numbers.ravel())


def _rectangle(subject: str, region: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    text = _format_array(region)
    if not re.fullmatch(r"-?\d+,-?\d+,[1-9]\d*,[1-9]\d*", text):
        raise OptionError(
            f"{subject} {text} must be x,y,width,height in whole pixels, three or more corners "
            "x,y,x,y,x,y, or an image."
        )
    x, y, width, height = map(int, text.split(","))
    if x < 0 or y < 0 or x + width > shape[1] or y + height > shape[0]:
        raise OptionError(
            f"{subject} {text} ({width}×{height} at {x},{y}) reaches outside the frame, which is "
            f"{format_size(shape)}."
        )
    inside = np.zeros(shape, bool)
    inside[y : y + height, x : x + width] = True
    return inside


def _polygon(subject: str, region: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    text = _format_array(region)
    if region.dtype.kind not in "iuf" or region.size % 2 or region.size < 6:
        raise OptionError(f"{subject} {text} is no polygon: give x,y for three or more corners.")
    corners = region.reshape(-1, 2)
    for x, y in corners:
        if not (0 <= x <= shape[1] and 0 <= y <= shape[0]):
            raise OptionError(
                f"{subject} {text} has the corner {x},{y} outside the frame, which is "
                f"{format_size(shape)}."
            )
    corners = np.rint(corners).astype(np.int32)
    if not cv2.contourArea(cv2.convexHull(corners)):
        raise OptionError(f"{subject} {text} has its corners on one line, so it holds nothing.")
    return cv2.fillPoly(np.zeros(shape, np.uint8), [corners], 1).view(bool)
