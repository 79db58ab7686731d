"""The size of a source's frames, with the user's regions, lines and zones placed on them."""

import os
from collections.abc import Callable
from itertools import starmap
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from fgbg.analytics.arenas import Arenas
from fgbg.analytics.calibration import Ground
from fgbg.analytics.lines import Line
from fgbg.analytics.markings import Markings
from fgbg.analytics.options import AnalyzerOptions
from fgbg.analytics.zones import Zone
from fgbg.background.batch.plate import Plate
from fgbg.core.analytics_options import AnalyticsOptions, format_numbers
from fgbg.core.errors import InputError, OptionError, option
from fgbg.core.files import check_frame_size, format_size
from fgbg.core.images import resize_to
from fgbg.core.options import Options
from fgbg.core.picture import Picture
from fgbg.io.source import standard_pixels
from fgbg.io.stills import read_image
from fgbg.pipeline.region import arena_labels, check_inside, region_mask, region_of_interest


class Layout:
    """The geometry of a source. Creating a layout checks the options against the first frame."""

    def __init__(self, name: str, first: np.ndarray, pixel_aspect: float, options: Options) -> None:
        scale = options.selection.scale
        self.name = name if scale == 1 else f"{name} at {option('--scale', f'{scale:g}')}"
        self.source_shape, self.pixel_type = first.shape[:2], pixel_type_of(first)
        self.pixel_aspect = pixel_aspect
        rows, columns = (max(1, round(side * scale)) for side in self.source_shape)
        check_frame_size(self.name, rows, columns)
        self.shape = rows, columns
        """The size of the frames after `--scale`."""
        self.rank = options.fit.rank_for(self.shape)
        arenas = self._place_arenas(options.analytics)
        in_arenas = arenas.labels > 0 if arenas else None
        self.region = region_of_interest(options.masks, self.source_shape, self.shape, in_arenas)
        self.markings = self._place_markings(options.analytics, arenas)
        self.analyzer_options = AnalyzerOptions.of(self.shape, self.region, options, arenas)

    def scaled(self, picture: Picture, name: Callable[[], str] = lambda: "The frame") -> Picture:
        """Return the resized picture. One of another size or depth raises when it is read."""
        if picture.planar and picture.shape == self.source_shape == self.shape:
            return picture

        def check_and_resize(pixels: np.ndarray) -> np.ndarray:
            if (pixels.shape[:2], pixel_type_of(pixels)) != (self.source_shape, self.pixel_type):
                raise InputError(
                    f"{name()} is {format_size(pixels.shape)} {pixels.dtype}, but the first was "
                    f"{format_size(self.source_shape)} {self.pixel_type}. All frames must have one "
                    "size and depth."
                )
            return resize_to(pixels, self.shape)

        return Picture(
            lambda: check_and_resize(picture.pixels()),
            accurate_pixels=lambda: check_and_resize(picture.accurate()),
        )

    def read_plate(self, plate: Any) -> Plate:
        """Read `--plate`, which is a path or an array, at the size of the scaled frames."""
        name = option("--plate")
        if isinstance(plate, str | os.PathLike):
            name, pixels = f"{name} {plate}", read_image(Path(plate))
        else:
            pixels = standard_pixels(np.asarray(plate), name)
        if pixels.shape[:2] not in (self.source_shape, self.shape):
            raise InputError(
                f"{name} is {format_size(pixels.shape)}, but the frames are "
                f"{format_size(self.source_shape)}. Take it with the same camera and settings."
            )
        return Plate(name, resize_to(pixels, self.shape))

    def _place_arenas(self, analytics: AnalyticsOptions) -> Arenas | None:
        """Return the arenas of --arena as regions of the frame, or None if there are none."""
        if not analytics.arenas:
            return None
        names = [name for name, _ in analytics.arenas]
        return Arenas(names, arena_labels(analytics.arenas, self.source_shape), self.shape)

    def _place_markings(self, analytics: AnalyticsOptions, arenas: Arenas | None) -> Markings:
        """Check the lines, zones and arenas against the frame, and return them as `Markings`."""
        shape = self.source_shape
        if arenas:
            for number, name in enumerate(arenas.names, 1):
                self._require_in_region(f"{option('--arena')} {name}", arenas.labels == number)
        for name, ends in analytics.lines:
            subject = f"{option('--line')} {name}"
            check_inside(f"{subject}={format_numbers(ends)}", "point", ends, shape)
            points = np.rint(ends).astype(int).reshape(2, 2).tolist()
            self._require_in_region(subject, cv2.line(np.zeros(shape, np.uint8), *points, 1, 3) > 0)
        zones = []
        for name, region in analytics.zones:
            inside = region_mask(f"{option('--zone')} {name}:", region, shape)
            self._require_in_region(f"{option('--zone')} {name}", inside)
            zones.append(Zone(name, inside))
        if scale := analytics.scale:
            check_inside(option(scale.flag, scale), "point", scale.points, shape)
        zoom = shape[1] / self.shape[1], shape[0] / self.shape[0]
        lines = list(starmap(Line, analytics.lines))
        ground = Ground(scale, zoom, self.pixel_aspect, analytics.speed_unit)
        return Markings(lines, zones, ground, arenas)

    def _require_in_region(self, subject: str, pixels: np.ndarray) -> None:
        """Raise unless some pixels of a line, zone or arena are in the region of interest."""
        if self.region is None:
            return
        if not resize_to(self.region.view(np.uint8), self.source_shape)[pixels].any():
            raise OptionError(
                f"{subject} lies where {option('--roi')}, {option('--ignore')} and "
                f"{option('--arena')} leave nothing to watch, so it would count nothing."
            )


def pixel_type_of(pixels: np.ndarray) -> str:
    """Return a frame's pixel type. All floats count as one type, since a source may mix them."""
    return "float32" if pixels.dtype.kind == "f" else pixels.dtype.name
