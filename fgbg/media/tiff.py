"""Multi-page and ImageJ TIFF stacks, read a page at a time."""

import logging
import math
import re
import threading
import weakref
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from fgbg.errors import InputError
from fgbg.files import check_frame_size
from fgbg.media.orientation import Orientation
from fgbg.media.source import IndexedSource, UnreadableError, standard_pixels

# tifffile logs what it finds damaged. Without a handler, Python would print that as well as our
# own warning.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

_IMAGEJ_SECONDS = {
    "us": 1e-6,
    "ms": 1e-3,
    "msec": 1e-3,
    "min": 60,
    "h": 3600,
    "hr": 3600,
    "hour": 3600,
}


def read_page(page: tifffile.TiffPage, path: Path, number: int) -> np.ndarray:
    """Samples last, upright, with white as the highest value."""
    plain = page.photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB)
    # ImageJ's palette is only a way to show the measured values.
    if plain or (page.photometric == PHOTOMETRIC.PALETTE and page.parent.is_imagej):
        with suppress(ValueError, KeyError, NotImplementedError, ImportError):
            pixels = np.moveaxis(page.asarray(), 0, -1) if page.axes == "SYX" else page.asarray()
            if page.photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind in "bu":
                pixels = ~pixels
            return Orientation.of_exif(page.tags.valueof("Orientation", 1)).upright(pixels)
    # What tifffile cannot decode without its optional codecs (LZW, JPEG), OpenCV's libtiff can.
    data = np.memmap(path, mode="r")
    found, pages = cv2.imdecodemulti(data, cv2.IMREAD_UNCHANGED, range=(number, number + 1))
    if not found:
        raise ValueError("its data is damaged, or in an unknown compression")
    return pages[0][..., 2::-1] if pages[0].ndim == 3 else pages[0]


class TiffSource(IndexedSource):
    def __init__(self, path: Path) -> None:
        super().__init__(str(path), [path], 0, None)
        self._lock = threading.Lock()
        try:
            self._tiff = tifffile.TiffFile(path)
            weakref.finalize(self, self._tiff.close)
            self._inspect()
        except InputError:
            raise
        except Exception as error:  # tifffile raises many kinds on damaged bytes.
            raise InputError(f"{path} is damaged or is not a TIFF file ({error}).") from error

    def _inspect(self) -> None:
        tiff = self._tiff
        first = self._first = tiff.pages.first
        check_frame_size(self.name, first.imagelength, first.imagewidth)
        about = tiff.imagej_metadata or {}
        interval = about.get("finterval", 0) * _IMAGEJ_SECONDS.get(about.get("tunit", ""), 1)
        self.fps = 1 / interval if interval > 0 else about.get("fps") or None
        self._channels = self._pages_per_frame()
        # Some writers keep three or four frames as the colour planes of one page.
        self._planes = len(tiff.pages) == 1 and first.axes == "SYX"
        shaped = re.match(r'\{"shape": \[([\d, ]+)\]', first.description)
        stated = math.prod(map(int, shaped[1].split(","))) // first.size if shaped else 0
        pages, stated = len(tiff.pages), max(stated, about.get("images", 0))
        # Large or cut stacks list only their first page, and the others follow its bytes.
        self._packed = pages == 1 < stated and first.is_final
        if self._packed:
            pages = min(stated, (tiff.filehandle.size - first.dataoffsets[0]) // first.nbytes)
        stated = max(stated, pages)
        while not self._packed and pages > 1 and not self._is_whole(pages - 1):
            pages -= 1
        if pages < stated:
            self.warn(f"{self.name} is cut short: {pages} of its {stated} pages are there.")
        if not self._packed and pages > 1 and tiff.pages[pages - 1].aspage().is_reduced:
            pages -= 1  # A thumbnail.
        self.expected = first.shape[0] if self._planes else pages // self._channels

    def _pages_per_frame(self) -> int:
        """Three for a hyperstack of three channels. Any other hyperstack is ambiguous."""
        series = self._tiff.series[0]
        pairs = zip(series.axes, series.shape, strict=True)
        stacked = [(axis, size) for axis, size in pairs if axis not in "YXS" and size > 1]
        if len(stacked) <= 1:
            return 1
        if stacked[1:] == [("C", 3)]:
            return 3
        axes = ", ".join(f"{axis}={size}" for axis, size in stacked)
        raise InputError(
            f"{self.name} has several series of frames ({axes}). Save one channel and one plane "
            "as a stack of its own."
        )

    def _is_whole(self, number: int) -> bool:
        try:
            page = self._tiff.pages[number]
        except (tifffile.TiffFileError, IndexError):
            return False
        ends = np.add(page.dataoffsets, page.databytecounts)
        return bool(len(ends) and ends.max() <= self._tiff.filehandle.size)

    def read(self, index: int) -> np.ndarray:
        try:
            if self._planes:
                pixels = self._page(0)[..., index]
            elif self._channels == 3:
                pixels = np.dstack([self._page(3 * index + channel) for channel in range(3)])
            else:
                pixels = self._page(index)
        except InputError:
            raise
        except Exception as error:
            raise UnreadableError(
                f"{self.name}, page {index}, does not decode ({error})"
            ) from error
        return standard_pixels(pixels, self.describe(index))

    def _page(self, number: int) -> np.ndarray:
        with self._lock:
            first = self._first
            if self._packed:
                kind = np.dtype(first.dtype).newbyteorder(self._tiff.byteorder)
                offset = first.dataoffsets[0] + number * first.nbytes
                return np.fromfile(self.files[0], kind, first.size, offset=offset).reshape(
                    first.shape
                )
            page = self._tiff.pages[number].aspage()
            check_frame_size(self.name, page.imagelength, page.imagewidth)
            return read_page(page, self.files[0], number)
