"""Decode an image file, after checking its declared size, and detect damage to a JPEG."""

import io
import re
import struct
from contextlib import suppress
from pathlib import Path
from typing import IO

import cv2
import numpy as np
import simplejpeg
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
from fgbg.io.orientation import EXIF_ORIENTATION, Orientation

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
# Cameras leave up to this many spare bytes after intact data. Damage leaves whole blocks unread.
_MAX_SPARE_BYTES = 8
_DAMAGE_MESSAGE = re.compile("Corrupt JPEG data|Premature end", re.IGNORECASE)


def decode_image(path: Path, strict: bool) -> np.ndarray:
    """Decode an image, mostly with OpenCV, because Pillow would cut 16-bit colour to 8 bits."""
    data = path.read_bytes()
    if data.startswith(b"\xff\xd8") and (pixels := decode_jpeg(path, data, strict)) is not None:
        return pixels
    if not check_declared_size(path, io.BytesIO(data)):
        raise ValueError("its header cannot be read")
    pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
    if pixels is None:
        raise ValueError("it does not decode")
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB) if pixels.ndim == 3 else pixels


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


class DamagedJpegError(ValueError):
    """A JPEG file decodes, but not to the pixels that were saved."""


def decode_jpeg(path: Path, data: bytes, strict: bool) -> np.ndarray | None:
    """Decode a JPEG to upright grey or RGB. Return None to leave it to OpenCV, as for CMYK.

    With `strict`, corrupt data raises `DamagedJpegError`. OpenCV and Pillow would silently decode
    it to wrong pixels.
    """
    try:
        rows, columns, space, _ = simplejpeg.decode_jpeg_header(data, strict=False)
        check_frame_size(path, rows, columns)
        if space in ("CMYK", "YCCK"):
            return None
        pixels = simplejpeg.decode_jpeg(data, "GRAY" if space == "Gray" else "RGB")
    except InputError:
        raise
    except (ValueError, KeyError) as error:
        if strict and _DAMAGE_MESSAGE.search(str(error)) and not _is_padding(data, str(error)):
            raise DamagedJpegError(str(error)) from None
        return None
    return _orientation(data).upright(pixels[..., 0] if space == "Gray" else pixels)


def _orientation(data: bytes) -> Orientation:
    if b"Exif\0" in data:
        with suppress(Exception):  # Damaged tags do not spoil the picture.
            exif = Image.open(io.BytesIO(data)).getexif()
            return Orientation.of_exif(exif.get(EXIF_ORIENTATION, 1))
    return Orientation()


def _is_padding(data: bytes, complaint: str) -> bool:
    """Return whether the decoder's complaint is only about harmless spare bytes."""
    if not (spare := re.search(r"(\d+) extraneous bytes before marker 0x(\w\w)", complaint)):
        return False
    count = int(spare[1])
    marker = int(spare[2], 16)
    end = data.rfind(b"\xff\xd9")
    in_header = not 0xD0 <= marker <= 0xD9
    return in_header or count <= _MAX_SPARE_BYTES or len(set(data[end - count : end])) == 1
