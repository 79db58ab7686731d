"""From what the user named to a source of frames."""

import glob
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.errors import InputError
from fgbg.media.arrays import ArraySource, NpySource
from fgbg.media.source import Source
from fgbg.media.stills import IMAGE_SUFFIXES, TIFF_SUFFIXES, ImageSource, images_in, in_order
from fgbg.media.tiff import TiffSource
from fgbg.media.video import VideoSource

# Used only to pick the videos out of a folder. A file that is named is read whatever its suffix.
VIDEO_SUFFIXES = {".264", ".265", ".3gp", ".asf", ".avi", ".dav", ".flv", ".h264", ".h265", ".hevc"}
VIDEO_SUFFIXES |= {".m2ts", ".m4v", ".mjpeg", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts"}
VIDEO_SUFFIXES |= {".mxf", ".ogv", ".ts", ".vob", ".webm", ".wmv", ".y4m"}

_COUNTER = re.compile(r"%0?\d*d")


def open_source(footage: Any) -> Source:
    """`footage` is a file, a folder of images, a pattern of images, or an array of frames."""
    if not isinstance(footage, str | os.PathLike):
        try:
            array = np.asarray(footage)
        except ValueError:
            raise InputError("The frames are not all of one size.") from None
        return ArraySource(array)
    path = Path(footage)
    try:
        return _open_file(path) if path.is_file() else _open_images(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


def clips_in(path: Path) -> list[Path]:
    """The videos of a folder or a pattern that is mostly videos; otherwise the path itself."""
    try:
        files = [] if path.is_file() else _listing(path)
    except OSError:
        return [path]  # Opening it says why.
    videos = in_order(files, VIDEO_SUFFIXES)
    return videos if videos and len(in_order(files, IMAGE_SUFFIXES)) <= 2 * len(videos) else [path]


def clip_name(path: Path) -> str:
    """A file's name without its suffix, a folder's name, or that of a pattern's folder."""
    full = Path(os.path.normpath(path.absolute()))
    if full.is_dir():
        name = full.name
    else:
        name = full.parent.name if _is_pattern(full) and not os.path.lexists(full) else full.stem
    return name.strip(".") or "clip"


def _open_file(path: Path) -> Source:
    with path.open("rb") as file:
        if not file.read(1):
            raise InputError(f"{path} is empty.")
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return NpySource(path)
    return TiffSource(path) if suffix in TIFF_SUFFIXES else VideoSource(path)


def _open_images(path: Path) -> Source:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is not a regular file. Save the stream to one first.")
    if re.match(r"[a-z][a-z0-9+]+:/", str(path)) and not path.exists():
        raise InputError(f"{path} is not a local file. fgbg opens no network address.")
    files = _listing(path)
    if not path.is_dir() and not files:
        raise InputError(f"{path} {'matches no file' if _is_pattern(path) else 'does not exist'}.")
    if not (images := in_order(files, IMAGE_SUFFIXES)):
        raise InputError(f"{path} holds no images.")
    source = ImageSource(str(path), images)
    if videos := in_order(files, VIDEO_SUFFIXES):
        source.warn(
            f"The images of {path} were read, and not its videos, such as {videos[0].name}."
        )
    return source


def _listing(path: Path) -> list[Path]:
    """The files of a folder, of a ChangeDetection.net clip, or that a pattern matches."""
    if path.is_dir():
        frames = path / "input"
        is_clip = frames.is_dir() and ((path / "groundtruth").is_dir() or len(images_in(path)) < 3)
        return list((frames if is_clip else path).iterdir())
    if not _is_pattern(path):
        return []
    if _COUNTER.search(path.name) and path.parent.is_dir():
        name = r"\d+".join(map(re.escape, _COUNTER.split(path.name)))
        return [file for file in path.parent.iterdir() if re.fullmatch(name, file.name)]
    if path.parent.is_dir():  # Brackets in the folder's name are then no pattern.
        return list(path.parent.glob(path.name))
    return [Path(name) for name in glob.glob(str(path))]  # noqa: PTH207


def _is_pattern(path: Path) -> bool:
    return bool(re.search(r"[*?\[]", path.name) or _COUNTER.search(path.name) or "*" in str(path))
