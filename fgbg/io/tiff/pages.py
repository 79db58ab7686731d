"""One open TIFF file, and the one path from any of its pages to pixels."""

import logging
import math
import mmap
import struct
import threading
import weakref
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC, TiffFrame, TiffPage

from fgbg.core.files import check_block_size, check_frame_size
from fgbg.io.orientation import Orientation

# tifffile logs what it finds damaged. Without a handler, Python would print that as well as our
# own warning.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

_AS_STORED = {PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE}
_AS_STORED |= {PHOTOMETRIC.MASK, PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW}
_JPEGS = {6, 7, 33007, 34892}


class Packed(NamedTuple):
    """A page that has no tags of its own, and follows the bytes of one that has."""

    first: TiffPage
    place: int


Page = int | Packed | TiffPage | TiffFrame | None
"""A number stands for that page of the file, and None for one that is missing."""


class Pages:
    def __init__(self, path: Path) -> None:
        # Only the file that was named is read, also where it is one of an OME set.
        self.tiff = tifffile.TiffFile(path, _multifile=False, is_mmstack=False)
        weakref.finalize(self, self.tiff.close)
        self.path, self._lock = path, threading.Lock()
        self._latest: tuple[Page, np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.tiff.pages)

    def parsed(self, number: int) -> TiffPage | None:
        """None if its tags are damaged."""
        try:
            page = self.tiff.pages[number].aspage()
        except Exception:  # tifffile raises many kinds on damaged bytes.
            return None
        return page if page.size and page.dtype is not None else None

    def next_offset(self, page: TiffPage) -> int | None:
        """Where the tags of the page after this one lie: 0 if it is the last, None if cut off."""
        form, file = self.tiff.tiff, self.tiff.filehandle
        try:
            file.seek(page.offset)
            tags = struct.unpack(form.tagnoformat, file.read(form.tagnosize))[0]
            file.seek(page.offset + form.tagnosize + tags * form.tagsize)
            return struct.unpack(form.offsetformat, file.read(form.offsetsize))[0]
        except struct.error:
            return None

    def is_whole(self, page: Page) -> bool:
        if isinstance(page, Packed):
            ends = [page.first.dataoffsets[0] + (page.place + 1) * page.first.nbytes]
        elif (found := self.parsed(page) if isinstance(page, int) else page) is None:
            return False
        else:
            ends = list(map(sum, zip(found.dataoffsets, found.databytecounts, strict=False)))
        return bool(ends) and max(ends) <= self.tiff.filehandle.size

    def pixels(self, page: Page) -> np.ndarray:
        """Of the shape that `page_shape` gives: upright, and with white as the highest value."""
        with self._lock:
            # A volume is one page of many frames.
            if self._latest is None or self._latest[0] is not page:
                self._latest = page, self._decode(page)
            return self._latest[1]

    def _decode(self, page: Page) -> np.ndarray:
        if isinstance(page, Packed):
            tags, kind = page.first, np.dtype(page.first.dtype).newbyteorder(self.tiff.byteorder)
            offset = tags.dataoffsets[0] + page.place * tags.nbytes
            return _shown(tags, np.fromfile(self.path, kind, tags.size, offset=offset))
        found = self.parsed(page) if isinstance(page, int) else page
        if found is None or found.keyframe is None:
            raise ValueError("its page is missing or damaged")
        tags = found.keyframe
        check_frame_size(self.path, tags.imagelength, tags.imagewidth)
        # A page is decoded whole, with all its depths and samples, and so is each tile.
        item_bytes = np.dtype(tags.dtype).itemsize
        check_block_size(self.path, max(tags.size, math.prod(tags.chunks)) * item_bytes)
        # tifffile would fill a missing strip or tile with black.
        counts = [*found.dataoffsets, *found.databytecounts]
        if not all(counts) or len(counts) < 2 * np.prod(tags.chunked) or not self.is_whole(found):
            raise ValueError("a part of its data is missing")
        if _needs_converting(tags):
            return _converted(self.path, tags, found.index)
        return _shown(tags, found.asarray(maxworkers=1))


def page_shape(page: TiffPage) -> tuple[int, int, int, int]:
    """Depth, rows, columns and samples."""
    rows, columns = page.imagelength, page.imagewidth
    if _orientation(page).transposed:
        rows, columns = columns, rows
    samples = 3 if _has_palette(page) or _needs_converting(page) else page.samplesperpixel
    return page.imagedepth, rows, columns, samples


def has_alpha(page: TiffPage) -> bool:
    return page.photometric == PHOTOMETRIC.RGB or any(page.extrasamples)


def _orientation(page: TiffPage) -> Orientation:
    return Orientation.of_exif(page.tags.valueof("Orientation", 1))


def _has_palette(page: TiffPage) -> bool:
    """ImageJ's palette is only a way to show the measured values."""
    return page.photometric == PHOTOMETRIC.PALETTE and not page.parent.is_imagej


def _needs_converting(page: TiffPage) -> bool:
    """CMYK, Lab and the like. A JPEG's decoder turns YCbCr into RGB by itself."""
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEGS:
        return False
    return page.photometric not in _AS_STORED


def _shown(page: TiffPage, stored: np.ndarray) -> np.ndarray:
    planes, depth, rows, columns, samples = page.shaped
    samples_last = np.moveaxis(stored.reshape(page.shaped), 0, -1)
    pixels: np.ndarray = samples_last.reshape(depth, rows, columns, planes * samples)
    if _has_palette(page):
        pixels = _palette(page)[pixels[..., 0].astype(np.intp)]
    elif page.photometric == PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" in page.tags:
        pixels = _inverted(pixels, page.bitspersample)
    return _turned(pixels, _orientation(page))


def _turned(pixels: np.ndarray, orientation: Orientation) -> np.ndarray:
    return np.moveaxis(orientation.upright(np.moveaxis(pixels, 0, 2)), 2, 0)


def _palette(page: TiffPage) -> np.ndarray:
    """In 8 bits, unless it has more entries. Some writers do not scale theirs up to 16 bits."""
    colours = np.asarray(page.colormap).T
    if len(colours) > 256:
        return colours
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)


def _inverted(pixels: np.ndarray, bits: int) -> np.ndarray:
    if pixels.dtype.kind == "u":
        return (2**bits - 1) - pixels
    return 1 - pixels.astype(np.float64) if pixels.dtype.kind == "f" else ~pixels


def _converted(path: Path, page: TiffPage, number: int) -> np.ndarray:
    """To RGB, by libtiff. It obeys an orientation's flips and not its turn, so they are undone."""
    import imagecodecs

    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        rgb = imagecodecs.tiff_decode(data, index=number, asrgb=True)
    flips = Orientation.of_exif((page.tags.valueof("Orientation", 1) - 1) % 4 + 1)
    return _turned(flips.upright(rgb[..., :3])[None], _orientation(page))
