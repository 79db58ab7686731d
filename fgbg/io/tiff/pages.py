"""Decode the pages of a TIFF file to upright pixels."""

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

# Photometric interpretations that need no conversion of colour space.
_AS_STORED = {PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE}
_AS_STORED |= {PHOTOMETRIC.MASK, PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW}
_JPEG_COMPRESSIONS = {6, 7, 33007, 34892}


class ContiguousPage(NamedTuple):
    """A page without tags, in a contiguous block of pixel data that starts with page `first`."""

    first: TiffPage
    position: int


Page = int | ContiguousPage | TiffPage | TiffFrame | None
"""A reference to a page. An integer is a page number in the file, and None is a missing page."""


class Pages:
    """An open TIFF file, whose pixels may be read from several threads."""

    def __init__(self, path: Path) -> None:
        # Read only the named file, even if it belongs to a multi-file OME set.
        self.tiff = tifffile.TiffFile(path, _multifile=False, is_mmstack=False)
        weakref.finalize(self, self.tiff.close)
        self.path = path
        self._lock = threading.Lock()
        self._latest: tuple[Page, np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.tiff.pages)

    def parse(self, number: int) -> TiffPage | None:
        """Return a page with its tags parsed, or None if they are damaged."""
        try:
            page = self.tiff.pages[number].aspage()
        except Exception:  # tifffile raises many types of exception on damaged bytes.
            return None
        return page if page.size and page.dtype is not None else None

    def next_offset(self, page: TiffPage) -> int | None:
        """Return the offset of the next page's tags: 0 after the last page, None if truncated."""
        tiff_format = self.tiff.tiff
        file = self.tiff.filehandle
        try:
            file.seek(page.offset)
            tags = struct.unpack(tiff_format.tagnoformat, file.read(tiff_format.tagnosize))[0]
            file.seek(page.offset + tiff_format.tagnosize + tags * tiff_format.tagsize)
            return struct.unpack(tiff_format.offsetformat, file.read(tiff_format.offsetsize))[0]
        except struct.error:
            return None

    def is_complete(self, page: Page) -> bool:
        """Return whether all of a page's pixel data lies within the file."""
        if isinstance(page, ContiguousPage):
            ends = [page.first.dataoffsets[0] + (page.position + 1) * page.first.nbytes]
        elif (resolved := self.parse(page) if isinstance(page, int) else page) is None:
            return False
        else:
            ends = list(map(sum, zip(resolved.dataoffsets, resolved.databytecounts, strict=False)))
        return bool(ends) and max(ends) <= self.tiff.filehandle.size

    def pixels(self, page: Page) -> np.ndarray:
        """Return a page's pixels in the shape `page_shape`, upright and with white highest."""
        with self._lock:
            # The latest page is cached, because a volumetric page holds many frames.
            if self._latest is None or self._latest[0] is not page:
                self._latest = page, self._decode(page)
            return self._latest[1]

    def _decode(self, page: Page) -> np.ndarray:
        if isinstance(page, ContiguousPage):
            tags = page.first
            dtype = np.dtype(tags.dtype).newbyteorder(self.tiff.byteorder)
            offset = tags.dataoffsets[0] + page.position * tags.nbytes
            return _interpret(tags, np.fromfile(self.path, dtype, tags.size, offset=offset))
        resolved = self.parse(page) if isinstance(page, int) else page
        if resolved is None or resolved.keyframe is None:
            raise ValueError("its page is missing or damaged")
        tags = resolved.keyframe
        check_frame_size(self.path, tags.imagelength, tags.imagewidth)
        # A page is decoded whole, with all its depths and samples, and so is each tile.
        item_bytes = np.dtype(tags.dtype).itemsize
        check_block_size(self.path, max(tags.size, math.prod(tags.chunks)) * item_bytes)
        # tifffile would fill a missing strip or tile with black.
        counts = [*resolved.dataoffsets, *resolved.databytecounts]
        if (
            not all(counts)
            or len(counts) < 2 * np.prod(tags.chunked)
            or not self.is_complete(resolved)
        ):
            raise ValueError("a part of its data is missing")
        if _needs_converting(tags):
            return _decode_as_rgb(self.path, tags, resolved.index)
        return _interpret(tags, resolved.asarray(maxworkers=1))


def page_shape(page: TiffPage) -> tuple[int, int, int, int]:
    """Return a decoded page's depth, rows, columns and samples."""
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
    """Return whether to apply a page's palette. ImageJ's only displays the measured values."""
    return page.photometric == PHOTOMETRIC.PALETTE and not page.parent.is_imagej


def _needs_converting(page: TiffPage) -> bool:
    """Return whether a page is in a colour space such as CMYK or Lab, which libtiff converts."""
    # The JPEG decoder converts YCbCr to RGB by itself.
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG_COMPRESSIONS:
        return False
    return page.photometric not in _AS_STORED


def _interpret(page: TiffPage, stored: np.ndarray) -> np.ndarray:
    """Arrange stored values as `page_shape`, and apply the palette, inversion and orientation."""
    planes, depth, rows, columns, samples = page.shaped
    samples_last = np.moveaxis(stored.reshape(page.shaped), 0, -1)
    pixels: np.ndarray = samples_last.reshape(depth, rows, columns, planes * samples)
    if _has_palette(page):
        pixels = _palette(page)[pixels[..., 0].astype(np.intp)]
    elif page.photometric == PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" in page.tags:
        pixels = _invert(pixels, page.bitspersample)
    return _make_upright(pixels, _orientation(page))


def _make_upright(pixels: np.ndarray, orientation: Orientation) -> np.ndarray:
    return np.moveaxis(orientation.upright(np.moveaxis(pixels, 0, 2)), 2, 0)


def _palette(page: TiffPage) -> np.ndarray:
    """Return a page's palette, in 8 bits unless it has more than 256 entries."""
    colours = np.asarray(page.colormap).T
    if len(colours) > 256:
        return colours
    # Some writers store 8-bit entries without scaling them up to 16 bits.
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)


def _invert(pixels: np.ndarray, bits: int) -> np.ndarray:
    if pixels.dtype.kind == "u":
        return (2**bits - 1) - pixels
    return 1 - pixels.astype(np.float64) if pixels.dtype.kind == "f" else ~pixels


def _decode_as_rgb(path: Path, page: TiffPage, number: int) -> np.ndarray:
    """Decode a page to upright RGB with libtiff."""
    import imagecodecs

    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        rgb = imagecodecs.tiff_decode(data, index=number, asrgb=True)
    # libtiff applies an orientation's flips but not its transposition, so undo the flips first.
    flips = Orientation.of_exif((page.tags.valueof("Orientation", 1) - 1) % 4 + 1)
    return _make_upright(flips.upright(rgb[..., :3])[None], _orientation(page))
