"""Read and write image files, and read a folder of them as a source."""

from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np
import tifffile
from PIL import Image, ImageOps

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import FgbgError, InputError, option
from fgbg.io.choice import NoChoiceError, StreamChoice
from fgbg.io.clock import Clock
from fgbg.io.exif import UnusableTimesError, build_timeline, capture_times
from fgbg.io.image_decoding import (
    DamagedJpegError,
    check_declared_size,
    decode_image,
    decode_jpeg,
    open_header,
)
from fgbg.io.order import sorted_files
from fgbg.io.source import IndexedSource, UnreadableError, standard_pixels
from fgbg.io.tiff.source import TIFF, open_tiff

_JPEG_SUFFIXES = {".jfif", ".jpe", ".jpeg", ".jpg"}
_MAY_BE_ANIMATED = {".apng", ".gif", ".png", ".webp"}
IMAGE_SUFFIXES = _JPEG_SUFFIXES | _MAY_BE_ANIMATED | TIFF.suffixes
IMAGE_SUFFIXES |= {".bmp", ".jp2", ".pbm", ".pgm", ".pnm", ".ppm"}
_NO_CHOICE = StreamChoice()


def list_images(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder.")
    return sorted_files(folder.iterdir(), IMAGE_SUFFIXES)


def read_image(path: Path, choice: StreamChoice = _NO_CHOICE, strict: bool = False) -> np.ndarray:
    """Read an image upright, at its stored bit depth and without alpha.

    With `strict`, a JPEG counts as damaged if its decoder reports corrupt data.
    """
    try:
        if path.suffix.lower() in TIFF.suffixes:
            return _read_tiff(path, choice)
        if has_many_frames(path, choice):
            raise InputError(f"{path} is an animation, not one frame. Name it as an input.")
        pixels = decode_image(path, strict)
    except FgbgError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise UnreadableError(f"Cannot read {path}: {error.strerror}.") from None
    except DamagedJpegError as error:
        raise UnreadableError(f"{path} is damaged ({error}).") from error
    except Exception as error:  # Image decoders raise many exception types on damaged bytes.
        raise UnreadableError(f"{path} is damaged or is not an image.") from error
    choice.require_first_series(path)
    return standard_pixels(choice.extract_channel(pixels, path), path)


def read_alpha(path: Path) -> np.ndarray | None:
    """Return the upright opacity of an image that `read_image` accepts, or None if it has none."""
    with path.open("rb") as file:
        image = open_header(file)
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
        if path.suffix.lower() in TIFF.suffixes:
            with suppress(NoChoiceError):
                return _open_tiff_image(path, choice).expected > 1
            first = StreamChoice(choice.channel or 0, choice.series or 0)
            return _open_tiff_image(path, first).expected > 1
        if path.suffix.lower() in _MAY_BE_ANIMATED:
            with path.open("rb") as file:
                check_declared_size(path, file)
                image = Image.open(file, formats=["GIF", "PNG", "WEBP"])
                return getattr(image, "is_animated", False)
    return False


def _open_tiff_image(path: Path, choice: StreamChoice) -> IndexedSource:
    return open_tiff(path, choice, Diagnostics(), planes_are_frames=False)


def _read_tiff(path: Path, choice: StreamChoice) -> np.ndarray:
    source = _open_tiff_image(path, choice)
    if source.expected > 1:
        raise InputError(
            f"{path} is a stack of {source.expected} pages. Name it as an input; or if they are "
            f"the channels of one frame, choose one with {option('--channel')}."
        )
    return source.read(0)


def write_image(path: Path, pixels: np.ndarray) -> None:
    """Write a grey, RGB or RGBA image in the format that the path's suffix names."""
    if path.suffix.lower() in TIFF.suffixes:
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


class ImageSource(IndexedSource):
    """A sequence of image files, each of which is one frame."""

    def __init__(
        self, name: str, files: list[Path], choice: StreamChoice, diagnostics: Diagnostics
    ) -> None:
        super().__init__(name, files, diagnostics)
        self.expected = len(files)
        self._choice = choice
        # If the first, middle and last JPEG are all flawed, the camera writes them that way.
        self._strict = not all(map(_is_flawed_jpeg, (files[0], files[len(files) // 2], files[-1])))
        if not self._strict:
            diagnostics.warn(
                f"The JPEG files of {name} are flawed throughout. They were read as they are."
            )
        self._clock: Clock | None = None
        try:
            if moments := capture_times(files):
                seconds, self._clock = build_timeline(moments)
                self.set_frame_times(seconds)
        except UnusableTimesError as reason:
            self.untimed = f"The EXIF times of the photos in {name} cannot be used ({reason})"

    def clock(self) -> Clock | None:
        return self._clock

    def read(self, index: int) -> np.ndarray:
        return read_image(self.files[index], self._choice, self._strict)

    def describe(self, index: int) -> str:
        return str(self.files[index])


def _is_flawed_jpeg(path: Path) -> bool:
    try:
        if path.suffix.lower() in _JPEG_SUFFIXES:
            decode_jpeg(path, path.read_bytes(), strict=True)
    except (OSError, ValueError) as error:
        return isinstance(error, DamagedJpegError)
    return False
