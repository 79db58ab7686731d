"""Decode one page of a TIFF file to upright pixels."""

import logging
import math
import mmap

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffFrame, TiffPage

from fgbg.core.files import check_block_size, check_frame_size
from fgbg.io.orientation import Orientation

# tifffile logs what it finds damaged. Without a handler, Python would print that as well as our
# own warning.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

# The TIFF photometric interpretations whose pixels need no conversion of colour space.
_AS_STORED = {PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE}
_AS_STORED |= {PHOTOMETRIC.MASK, PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW}
_JPEG_COMPRESSIONS = {6, 7, 33007, 34892}

# A reference to a page: its number in the file, the page itself, or None if it is missing.
PageReference = int | TiffPage | TiffFrame | None


def parse_page(tiff: TiffFile, number: int) -> TiffPage | None:
    """Return a page with its tags parsed, or None if they are damaged."""
    try:
        page = tiff.pages[number].aspage()
    except Exception:  # tifffile raises many types of exception on damaged bytes.
        return None
    return page if page.size and page.dtype is not None else None


def complete_page(tiff: TiffFile, reference: PageReference) -> TiffPage | TiffFrame | None:
    """Return a page, or None unless all of its pixel data lies within the file."""
    page = parse_page(tiff, reference) if isinstance(reference, int) else reference
    if page is None:
        return None
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    return page if max(ends, default=math.inf) <= tiff.filehandle.size else None


def page_shape(page: TiffPage) -> tuple[int, int, int, int]:
    """Return a decoded page's depth, rows, columns and samples."""
    rows, columns = page.imagelength, page.imagewidth
    if _page_orientation(page).transposed:
        rows, columns = columns, rows
    samples = 3 if _has_palette(page) or _needs_colour_conversion(page) else page.samplesperpixel
    return page.imagedepth, rows, columns, samples


def decode_page(tiff: TiffFile, reference: PageReference) -> np.ndarray:
    """Return a page's pixels in the shape `page_shape`, upright and with white highest."""
    page = complete_page(tiff, reference)
    if page is None or (tags := page.keyframe) is None:
        raise ValueError("its page is missing or damaged")
    path = tiff.filehandle.path
    check_frame_size(path, tags.imagelength, tags.imagewidth)
    # Limit the sizes of the page and of its tiles, because each is decoded whole, with all its
    # depths and samples.
    check_block_size(path, max(tags.size, math.prod(tags.chunks)) * np.dtype(tags.dtype).itemsize)
    counts = [*page.dataoffsets, *page.databytecounts]
    if not all(counts) or len(counts) < 2 * math.prod(tags.chunked):
        # Raise, because tifffile would silently fill the missing part with black.
        raise ValueError("a strip or tile is missing")
    if _needs_colour_conversion(tags):
        pixels = _decode_as_rgb(tags, page.index)[None]
    else:
        stored = page.asarray(maxworkers=1).reshape(tags.shaped)
        pixels = np.moveaxis(stored, 0, -1).reshape(*tags.shaped[1:4], -1)
    if _has_palette(tags):
        pixels = _read_palette(tags)[pixels[..., 0].astype(np.intp)]
    elif tags.photometric == PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" in tags.tags:
        pixels = _invert_intensities(pixels, tags.bitspersample)
    return np.moveaxis(_page_orientation(tags).upright(np.moveaxis(pixels, 0, 2)), 2, 0)


def _page_orientation(page: TiffPage) -> Orientation:
    return Orientation.of_exif(page.tags.valueof("Orientation", 1))


def _has_palette(page: TiffPage) -> bool:
    """Return whether to apply a page's palette. ImageJ's only displays the measured values."""
    return page.photometric == PHOTOMETRIC.PALETTE and not page.parent.is_imagej


def _needs_colour_conversion(page: TiffPage) -> bool:
    """Return whether a page is in a colour space such as CMYK or Lab, which libtiff converts."""
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG_COMPRESSIONS:
        return False  # The JPEG decoder converts YCbCr to RGB by itself.
    return page.photometric not in _AS_STORED


def _read_palette(page: TiffPage) -> np.ndarray:
    """Return a page's palette, in 8 bits unless it has more than 256 entries."""
    colours = np.asarray(page.colormap).T
    if len(colours) > 256:
        return colours
    # Some writers store 8-bit palette entries without scaling them up to 16 bits.
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)


def _invert_intensities(pixels: np.ndarray, bits: int) -> np.ndarray:
    if pixels.dtype.kind == "u":
        return (2**bits - 1) - pixels
    return 1 - pixels.astype(np.float64) if pixels.dtype.kind == "f" else ~pixels


def _decode_as_rgb(tags: TiffPage, number: int) -> np.ndarray:
    """Decode a page to RGB with libtiff, in the orientation in which it is stored."""
    import imagecodecs

    with mmap.mmap(tags.parent.filehandle.fileno(), 0, access=mmap.ACCESS_READ) as data:
        rgb = imagecodecs.tiff_decode(data, index=number, asrgb=True)
    # libtiff applies an orientation's flips but not its transposition, so the flips are undone.
    flips = Orientation.of_exif((tags.tags.valueof("Orientation", 1) - 1) % 4 + 1)
    return flips.upright(rgb[..., :3])
