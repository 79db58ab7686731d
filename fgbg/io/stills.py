"""Read and write image files, and read a folder of them as a source."""

import io
import re
import struct
from contextlib import suppress
from pathlib import Path
from typing import IO

import cv2
import numpy as np
import simplejpeg
import tifffile
from PIL import ExifTags, Image, ImageOps

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import FgbgError, InputError, option
from fgbg.core.files import MAX_PIXELS, check_frame_size
from fgbg.io.choice import NoChoiceError, StreamChoice
from fgbg.io.exif import UnusableTimesError, photo_times
from fgbg.io.order import sorted_files
from fgbg.io.orientation import Orientation
from fgbg.io.source import IndexedSource, UnreadableError, standard_pixels
from fgbg.io.tiff.source import TIFF_SUFFIXES, open_tiff

_JPEG_SUFFIXES = {".jfif", ".jpe", ".jpeg", ".jpg"}
_MAY_BE_ANIMATED = {".apng", ".gif", ".png", ".webp"}
IMAGE_SUFFIXES = _JPEG_SUFFIXES | _MAY_BE_ANIMATED | TIFF_SUFFIXES
IMAGE_SUFFIXES |= {".bmp", ".jp2", ".pbm", ".pgm", ".pnm", ".ppm"}
_PILLOW_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "PPM", "JPEG2000", "TIFF", "WEBP")
_PNG_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
# Cameras leave up to this many harmless spare bytes after a JPEG's data. More unread bytes mean
# that the image is damaged.
_MAX_SPARE_BYTES = 8
_NO_CHOICE = StreamChoice()


class DamagedJpegError(UnreadableError):
    """A JPEG file decodes, but not to the pixels that were saved."""


class ImageSource(IndexedSource):
    """A sequence of image files, each of which is one frame."""

    def __init__(
        self, name: str, files: list[Path], choice: StreamChoice, diagnostics: Diagnostics
    ) -> None:
        super().__init__(name, files, diagnostics)
        self.expected = len(files)
        self._choice = choice
        # If the first, middle and last JPEG are all flawed, the camera always writes them so, and
        # flaws are not treated as damage.
        self._strict = not all(map(_is_flawed_jpeg, (files[0], files[len(files) // 2], files[-1])))
        if not self._strict:
            diagnostics.warn(
                f"The JPEG files of {name} are flawed throughout. They were read as they are."
            )
        try:
            if timeline := photo_times(files):
                seconds, self.clock = timeline
                self.set_frame_times(seconds)
        except UnusableTimesError as reason:
            self.untimed = f"The EXIF times of the photos in {name} cannot be used ({reason})"

    def read(self, index: int) -> np.ndarray:
        """Return the pixels of the image file at this index."""
        return read_image(self.files[index], self._choice, self._strict)

    def describe(self, index: int) -> str:
        """Return the path of a frame's file, for use in a message."""
        return str(self.files[index])


def list_images(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder.")
    return sorted_files(folder.iterdir(), IMAGE_SUFFIXES)


def read_image(path: Path, choice: StreamChoice = _NO_CHOICE, strict: bool = False) -> np.ndarray:
    """Read an image upright, at its stored bit depth and without alpha.

    With `strict`, a JPEG counts as damaged if its decoder reports corrupt data.
    """
    try:
        if path.suffix.lower() in TIFF_SUFFIXES:
            source = open_tiff(path, choice, Diagnostics(), planes_are_frames=False)
            if source.expected > 1:
                raise InputError(
                    f"{path} is a stack of {source.expected} pages. Name it as an input; or if "
                    f"they are the channels of one frame, choose one with {option('--channel')}."
                )
            return source.read(0)
        data = path.read_bytes()
        if (pixels := _decode_jpeg(path, data, strict)) is None:
            pixels = _decode_with_opencv(path, data)
    except FgbgError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise UnreadableError(f"Cannot read {path}: {error.strerror}.") from None
    except Exception as error:  # Image decoders raise many exception types on damaged bytes.
        raise UnreadableError(f"{path} is damaged or is not an image.") from error
    choice.choose_series(path, [""])
    return standard_pixels(choice.extract_channel(pixels, path), path)


def read_alpha(path: Path) -> np.ndarray | None:
    """Return the upright opacity of an image that `read_image` accepts, or None if it has none."""
    with path.open("rb") as file:
        image = open_header(path, file)
        if image is None or not image.has_transparency_data:
            return None
        try:
            ImageOps.exif_transpose(image, in_place=True)
            return np.asarray(image.convert("RGBA").getchannel("A"))
        except (OSError, SyntaxError, ValueError) as error:
            raise UnreadableError(f"{path} is damaged ({error}).") from error


def has_many_frames(path: Path, choice: StreamChoice) -> bool:
    """Return whether an image file is a stack or an animation. An unusable file is neither."""
    with suppress(Exception):
        if path.suffix.lower() in TIFF_SUFFIXES:
            for tried in (choice, StreamChoice(choice.channel or 0, choice.series or 0)):
                with suppress(NoChoiceError):
                    source = open_tiff(path, tried, Diagnostics(), planes_are_frames=False)
                    return source.expected > 1
        elif path.suffix.lower() in _MAY_BE_ANIMATED:
            with path.open("rb") as file:
                return getattr(open_header(path, file), "is_animated", False)
    return False


def open_header(path: Path, file: IO[bytes]) -> Image.Image | None:
    """Open an image without decoding it, and refuse a large one. Return None if Pillow cannot."""
    # Pillow allocates an animated PNG's canvas on opening, so a PNG's size is checked before that.
    if (start := file.read(len(_PNG_START) + 8))[:-8] == _PNG_START:
        columns, rows = struct.unpack(">II", start[-8:])
        check_frame_size(path, rows, columns)
    try:
        image = Image.open(file, formats=_PILLOW_FORMATS)
    except Image.DecompressionBombError:
        raise InputError(
            f"{path} is too large; the limit is {MAX_PIXELS:,} pixels. Crop or shrink it first."
        ) from None
    except (OSError, ValueError):
        return None
    check_frame_size(path, image.height, image.width)
    return image


def _decode_with_opencv(path: Path, data: bytes) -> np.ndarray:
    """Decode an image with OpenCV, because Pillow would cut 16-bit colour to 8 bits."""
    header = open_header(path, io.BytesIO(data))
    # A PNG may be sound although Pillow could not open it, since Pillow refuses large PNG metadata.
    if header is None and not data.startswith(_PNG_START):
        raise ValueError("its size cannot be read")
    if path.suffix.lower() in _MAY_BE_ANIMATED and getattr(header, "is_animated", False):
        raise InputError(f"{path} is an animation, not one frame. Name it as an input.")
    pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
    if pixels is None:
        raise ValueError("it does not decode")
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB) if pixels.ndim == 3 else pixels


def _decode_jpeg(path: Path, data: bytes, strict: bool) -> np.ndarray | None:
    """Decode a JPEG to upright grey or RGB. Return None for CMYK, or if it is not a sound JPEG.

    With `strict`, corrupt data raises `DamagedJpegError`. OpenCV and Pillow would silently decode
    it to wrong pixels.
    """
    try:
        rows, columns, space, _ = simplejpeg.decode_jpeg_header(data, strict=False)
        if rows * columns > MAX_PIXELS or space in ("CMYK", "YCCK"):
            return None
        pixels = simplejpeg.decode_jpeg(data, "GRAY" if space == "Gray" else "RGB")
    except (ValueError, KeyError) as error:
        if strict and _reports_corrupt_data(data, str(error)):
            raise DamagedJpegError(f"{path} is damaged ({error}).") from None
        return None
    orientation = Orientation()
    if b"Exif\0" in data:
        with suppress(Exception):  # Ignore damaged EXIF tags, since the pixels are still usable.
            exif = Image.open(io.BytesIO(data)).getexif()
            orientation = Orientation.of_exif(exif.get(ExifTags.Base.Orientation, 1))
    return orientation.upright(pixels[..., 0] if space == "Gray" else pixels)


def _reports_corrupt_data(data: bytes, complaint: str) -> bool:
    """Return whether libjpeg's complaint is about corrupt data, and not harmless spare bytes."""
    if spare := re.search(r"(\d+) extraneous bytes before marker 0xd\d", complaint):
        end = data.rfind(b"\xff\xd9")
        return int(spare[1]) > _MAX_SPARE_BYTES and len(set(data[end - int(spare[1]) : end])) != 1
    return bool(re.search(r"Corrupt JPEG data(?!.*extraneous)|Premature end", complaint, re.I))


def _is_flawed_jpeg(path: Path) -> bool:
    """Return whether a file is a JPEG in which libjpeg finds corrupt data."""
    try:
        if path.suffix.lower() in _JPEG_SUFFIXES:
            _decode_jpeg(path, path.read_bytes(), strict=True)
    except (OSError, DamagedJpegError) as error:
        return isinstance(error, DamagedJpegError)
    return False


def write_image(path: Path, pixels: np.ndarray) -> None:
    """Write a grey, RGB or RGBA image in the format that the path's suffix names."""
    if path.suffix.lower() in TIFF_SUFFIXES:
        tifffile.imwrite(path, pixels, photometric="rgb" if pixels.ndim == 3 else "minisblack")
    else:
        path.write_bytes(encode_image(pixels, path.suffix))


def encode_image(pixels: np.ndarray, suffix: str) -> bytes:
    """Return the bytes of a grey, RGB or RGBA image in the format that `suffix` names."""
    if pixels.ndim == 3:
        order = cv2.COLOR_RGB2BGR if pixels.shape[2] == 3 else cv2.COLOR_RGBA2BGRA
        pixels = cv2.cvtColor(pixels, order)
    parameters = [cv2.IMWRITE_JPEG_QUALITY, 85] if suffix == ".jpg" else []
    return cv2.imencode(suffix, pixels, parameters)[1].tobytes()


def cast_pixels(pixels: np.ndarray, pixel_type: str | np.dtype) -> np.ndarray:
    """Round and clip pixels to an unsigned integer type. For a float type, change nothing."""
    if np.dtype(pixel_type).kind == "f" or pixels.dtype == pixel_type:
        return pixels
    return np.rint(pixels).clip(0, np.iinfo(pixel_type).max).astype(pixel_type)


def lossless_suffix(pixel_type: str | np.dtype) -> str:
    """Return the suffix of a lossless image format that can hold this pixel type."""
    return ".tif" if np.dtype(pixel_type).kind == "f" else ".png"
