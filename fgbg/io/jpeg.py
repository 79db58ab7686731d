"""Decode JPEG files, and detect damage that OpenCV and Pillow silently decode to wrong pixels."""

import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import simplejpeg
from PIL import Image

from fgbg.core.errors import InputError
from fgbg.core.files import check_frame_size
from fgbg.io.orientation import EXIF_ORIENTATION, Orientation

# Cameras leave up to this many spare bytes after intact data. Damage leaves whole blocks unread.
_MAX_SPARE_BYTES = 8
_DAMAGE_MESSAGE = re.compile("Corrupt JPEG data|Premature end", re.IGNORECASE)


class DamagedJpegError(ValueError):
    """A JPEG file decodes, but not to the pixels that were saved."""


def decode_jpeg(path: Path, data: bytes, strict: bool) -> np.ndarray | None:
    """Decode a JPEG to upright grey or RGB. Return None to leave it to OpenCV, as for CMYK.

    With `strict`, corrupt data raises `DamagedJpegError`.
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
