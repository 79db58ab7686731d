"""JPEG files, with the damage that OpenCV and Pillow decode into wrong pixels without a word."""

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

# Cameras leave up to this many spare bytes after sound data. Damage leaves whole blocks unread.
_SPARE_BYTES = 8
_DAMAGE = re.compile("Corrupt JPEG data|Premature end", re.IGNORECASE)


class DamagedJpegError(ValueError):
    """It decodes, but not to what was saved."""


def decode_jpeg(path: Path, data: bytes, strict: bool) -> np.ndarray | None:
    """Grey or RGB, and upright. None for a kind that is left to OpenCV, such as CMYK."""
    try:
        rows, columns, space, _ = simplejpeg.decode_jpeg_header(data, strict=False)
        check_frame_size(path, rows, columns)
        if space in ("CMYK", "YCCK"):
            return None
        pixels = simplejpeg.decode_jpeg(data, "GRAY" if space == "Gray" else "RGB")
    except InputError:
        raise
    except (ValueError, KeyError) as error:
        if strict and _DAMAGE.search(str(error)) and not _is_padding(data, str(error)):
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
    if not (spare := re.search(r"(\d+) extraneous bytes before marker 0x(\w\w)", complaint)):
        return False
    count, marker, end = int(spare[1]), int(spare[2], 16), data.rfind(b"\xff\xd9")
    in_header = not 0xD0 <= marker <= 0xD9
    return in_header or count <= _SPARE_BYTES or len(set(data[end - count : end])) == 1
