"""Single image files, and folders of them as footage."""

import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import cv2
import imageio.v3 as iio
import numpy as np
import tifffile

from fgbg.errors import InputError
from fgbg.files import MAX_PIXELS, check_frame_size
from fgbg.media.source import IndexedSource, UnreadableError, standard_pixels
from fgbg.media.tiff import read_page

TIFF_SUFFIXES = {".tif", ".tiff"}
IMAGE_SUFFIXES = TIFF_SUFFIXES | {".bmp", ".gif", ".jp2", ".jpeg", ".jpg", ".pbm", ".pgm", ".png"}
IMAGE_SUFFIXES |= {".pnm", ".ppm", ".webp"}


def in_order(paths: Iterable[Path], suffixes: set[str]) -> list[Path]:
    """The visible files of these kinds, with frame2 before frame10."""

    wanted = (p for p in paths if p.suffix.lower() in suffixes and not p.name.startswith("."))
    files = [path for path in wanted if not path.is_dir()]
    # Among 7.04, 7.2 and 7.12 the dot is a decimal point; among 1.9 and 1.10 it is not.
    fractions = [digits for path in files for digits in re.findall(r"\d\.(\d+)\D*$", path.stem)]
    decimal = len(set(map(len, fractions))) > 1 and any(re.match(r"0\d", f) for f in fractions)

    def key(path: Path) -> tuple[list[str | Decimal], str]:
        number = r"(\d+(?:\.\d+)?)" if decimal else r"(\d+)"
        parts = re.split(number, str(path.with_suffix("")).casefold())
        return [Decimal(part) if index % 2 else part for index, part in enumerate(parts)], path.name

    return sorted(files, key=key)


def images_in(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder.")
    return in_order(folder.iterdir(), IMAGE_SUFFIXES)


def read_image(path: Path) -> np.ndarray:
    """Upright by its EXIF tag, at its own depth, and without alpha."""
    try:
        pixels = _decode_tiff(path) if path.suffix.lower() in TIFF_SUFFIXES else _decode(path)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise UnreadableError(f"Cannot read {path}: {error.strerror}.") from None
    except Exception as error:  # Image decoders raise many kinds on damaged bytes.
        raise UnreadableError(f"{path} is damaged or is not an image.") from error
    return standard_pixels(pixels, path)


def _decode_tiff(path: Path) -> np.ndarray:
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        check_frame_size(path, page.imagelength, page.imagewidth)
        if len(tiff.pages) > 1 and tiff.pages[1].shape == page.shape:  # Not just a thumbnail.
            raise InputError(f"{path} is a stack of {len(tiff.pages)} pages. Name it as an input.")
        return read_page(page, path, 0)


def _decode(path: Path) -> np.ndarray:
    """By OpenCV, because Pillow would cut 16-bit colour down to 8 bits."""
    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
    pixels = cv2.imdecode(np.frombuffer(path.read_bytes(), np.uint8), flags)
    if pixels is None:
        raise ValueError("it does not decode")
    check_frame_size(path, *pixels.shape[:2])
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB) if pixels.ndim == 3 else pixels


def _check_header(path: Path) -> None:
    """Refuses an oversized image before it is decoded. Other faults show when it is."""
    shape: tuple[int, ...] = (0, 0)
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        try:
            shape = iio.improps(path.absolute(), plugin="pillow", index=0).shape
        except OSError as error:  # Pillow has a limit of its own, which is above ours.
            if match := re.search(r"\((\d+) pixels\)", str(error.__cause__)):
                shape = (1, int(match[1]))
    if shape[0] == 1 and shape[1] > MAX_PIXELS:
        raise InputError(f"{path} has {shape[1]:,} pixels; the limit is {MAX_PIXELS:,}. Shrink it.")
    check_frame_size(path, *shape[:2])


def _is_animated(path: Path) -> bool:
    with suppress(OSError):
        return (iio.improps(path.absolute(), plugin="pillow").n_images or 1) > 1
    return False


def write_image(path: Path, pixels: np.ndarray) -> None:
    """As PNG, or as TIFF if the suffix says so. Colour is RGB or RGBA."""
    if path.suffix.lower() in TIFF_SUFFIXES:
        tifffile.imwrite(path, pixels, photometric="rgb" if pixels.ndim == 3 else "minisblack")
    else:
        path.write_bytes(encode_image(pixels, path.suffix))


def encode_image(pixels: np.ndarray, suffix: str) -> bytes:
    if pixels.ndim == 3:
        order = cv2.COLOR_RGB2BGR if pixels.shape[2] == 3 else cv2.COLOR_RGBA2BGRA
        pixels = cv2.cvtColor(pixels, order)
    return cv2.imencode(suffix, pixels, [cv2.IMWRITE_JPEG_QUALITY, 85] * (suffix == ".jpg"))[
        1
    ].tobytes()


def in_type(pixels: np.ndarray, pixel_type: str | np.dtype) -> np.ndarray:
    """Rounded and clipped to the source's type, if that is an integer one."""
    if np.dtype(pixel_type).kind == "f" or pixels.dtype == pixel_type:
        return pixels
    return np.rint(pixels).clip(0, np.iinfo(pixel_type).max).astype(pixel_type)


def suffix_for(pixel_type: str | np.dtype) -> str:
    return ".tif" if np.dtype(pixel_type).kind == "f" else ".png"


class ImageSource(IndexedSource):
    def __init__(self, name: str, files: list[Path]) -> None:
        _check_header(files[0])
        if files[0].suffix.lower() == ".gif" and _is_animated(files[0]):
            raise InputError(f"{files[0]} is an animation, not one frame. Name it as an input.")
        super().__init__(name, files, len(files), None)

    def read(self, index: int) -> np.ndarray:
        return read_image(self.files[index])

    def describe(self, index: int) -> str:
        return str(self.files[index])
