"""Check the size that an image file declares, before its pixels are decoded."""

import struct
from contextlib import suppress
from pathlib import Path
from typing import IO

from PIL import (
    BmpImagePlugin,
    GifImagePlugin,
    Image,
    ImageFile,
    Jpeg2KImagePlugin,
    JpegImagePlugin,
    PngImagePlugin,
    PpmImagePlugin,
    TiffImagePlugin,
    WebPImagePlugin,
)

from fgbg.core.errors import InputError
from fgbg.core.files import MAX_PIXELS, check_frame_size

# `Image.open` would apply Pillow's own size limit, with a warning or an error that lacks the sides.
_FORMATS = (
    PngImagePlugin.PngImageFile,
    JpegImagePlugin.JpegImageFile,
    BmpImagePlugin.BmpImageFile,
    GifImagePlugin.GifImageFile,
    PpmImagePlugin.PpmImageFile,
    Jpeg2KImagePlugin.Jpeg2KImageFile,
    TiffImagePlugin.TiffImageFile,
    WebPImagePlugin.WebPImageFile,
)
_PNG_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"


def open_header(file: IO[bytes]) -> ImageFile.ImageFile | None:
    """Open an image without decoding it. Return None if its format is unknown or damaged."""
    for image_format in _FORMATS:
        file.seek(0)
        with suppress(SyntaxError, OSError, ValueError):
            return image_format(file)
    return None


def check_declared_size(path: Path, file: IO[bytes]) -> bool:
    """Raise InputError if an image is too large. Return whether its size could be read."""
    start = file.read(len(_PNG_START) + 8)
    # Pillow allocates an animated PNG's canvas on opening, and refuses a PNG with large metadata.
    if start[:-8] == _PNG_START:
        columns, rows = struct.unpack(">II", start[-8:])
    else:
        try:
            header = open_header(file)
        except Image.DecompressionBombError:
            raise InputError(
                f"{path} is too large; the limit is {MAX_PIXELS:,} pixels. Crop or shrink it first."
            ) from None
        if header is None:
            return False
        columns, rows = header.size
    check_frame_size(path, rows, columns)
    return True
