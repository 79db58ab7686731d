"""Find the sources that a path names, and open each with the reader for its format."""

import glob
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import FgbgError, InputError, OptionError, option
from fgbg.core.logins import redact
from fgbg.core.text import format_list
from fgbg.io.choice import NoChoiceError, StreamChoice
from fgbg.io.order import Order, sorted_files
from fgbg.io.recording import JoinedSource, RecordedFile, Recording
from fgbg.io.source import Source
from fgbg.io.stacks import StackSource, array_stack, open_npy
from fgbg.io.stills import IMAGE_SUFFIXES, ImageSource, has_many_frames, list_images, open_header
from fgbg.io.tiff.source import TIFF_SUFFIXES, open_tiff
from fgbg.io.video import VIDEO_SUFFIXES, VideoSource
from fgbg.io.webp import ANIMATED_WEBP_SIGNATURE, WebpSource


def _open_hdf5(path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> Source:
    from fgbg.io.hdf5 import open_hdf5  # h5py is slow to import, and most runs do not need it.

    return open_hdf5(path, choice, diagnostics)


# The formats that are read without FFmpeg. Each has a regular expression for a file's first bytes,
# its suffixes, and the function that opens it.
KINDS: list[tuple[bytes, set[str], Callable[[Path, StreamChoice, Diagnostics], Source]]] = [
    (rb"\x93NUMPY", {".npy"}, open_npy),
    (rb"II[*+]\0|MM\0[*+]", TIFF_SUFFIXES, open_tiff),
    (rb"\x89HDF\r\n|MATLAB 7\.3", {".h5", ".hdf", ".hdf5", ".nwb"}, _open_hdf5),
    (ANIMATED_WEBP_SIGNATURE, set(), WebpSource),
]
_ARRAY_SUFFIXES = {suffix for _, suffixes, _ in KINDS for suffix in suffixes} - IMAGE_SUFFIXES
_FOOTAGE_SUFFIXES = VIDEO_SUFFIXES | IMAGE_SUFFIXES | _ARRAY_SUFFIXES
# The suffixes of notes and system files in an input folder, which are skipped without a warning.
_NOTE_SUFFIXES = {".csv", ".db", ".html", ".ini", ".json", ".log", ".md", ".srt", ".toml", ".tsv"}
_NOTE_SUFFIXES |= {".txt", ".xml", ".yaml", ".yml"}
# A folder is taken for an image sequence, without opening its other files, once more than this many
# images have proved to be stills and they outnumber the clips.
_ENOUGH_STILLS = 16
# A warning names at most this many skipped files.
_MAX_NAMED = 8
# Matches the frame counter in a file pattern, as in frame%04d.png.
_COUNTER = re.compile(r"%0?\d*d")


def open_source(footage: Any, choice: StreamChoice, diagnostics: Diagnostics) -> Source:
    """Open a file, a folder of images, a pattern, an array or a `Recording`."""
    if isinstance(footage, Recording):
        open_part = partial(open_source, choice=choice, diagnostics=diagnostics)
        return JoinedSource(footage, open_part, diagnostics)
    if _is_path(footage):
        path = Path(footage)
        try:
            return (_open_file if path.is_file() else _open_images)(path, choice, diagnostics)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    if isinstance(footage, list | tuple) and any(map(_is_path, footage)):
        raise OptionError(f"A list of files is one recording, and needs {option('--join')}.")
    try:
        array = np.asarray(footage)
    except ValueError:
        raise InputError("The frames are not all of one size.") from None
    stack = array_stack("The array", array.shape, array.__getitem__)
    return StackSource("The array", [], [stack], choice, diagnostics)


def open_recording(footage: Any, choice: StreamChoice) -> Recording:
    """Return the recording in some files, folders or patterns, without files that do not open."""
    paths = footage if isinstance(footage, list | tuple) else [footage]
    if not paths or not all(map(_is_path, paths)):
        raise OptionError(f"{option('--join')} takes files, or a folder of them.")
    diagnostics = Diagnostics()
    clips = [clip for path in paths for clip in list_clips(Path(path), choice, diagnostics)]
    unique = {clip.absolute(): clip for clip in clips}
    clips = [unique[clip] for clip in Order(list(unique)).files]
    files: list[RecordedFile] = []
    errors: dict[Path, InputError] = {}
    for clip in clips:
        try:
            files.append(RecordedFile.of(clip, open_source(clip, choice, Diagnostics())))
        except InputError as error:
            if isinstance(error, NoChoiceError) or not os.path.lexists(clip):
                raise
            errors[clip] = error
            diagnostics.warn(f"{error.message} The recording goes on without it.")
    if not files:
        raise errors[clips[0]]
    first, last = clips[0].absolute(), clips[-1].absolute()
    name = clips[0].parent / f"{first.stem[:60]}-to-{last.stem[:60]}{first.suffix}"
    return Recording.of(Path(paths[0]) if len(paths) == 1 else name, files, errors, diagnostics)


def list_clips(path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> list[Path]:
    """List the videos, stacks and animations in a folder, or that a pattern matches.

    The result is the path itself if it is a file, or if stills outnumber the clips two to one.
    """
    try:
        files = [] if path.is_file() else _list_files(path)
        videos = sorted_files(files, VIDEO_SUFFIXES)
        arrays = sorted_files(files, _ARRAY_SUFFIXES)
        clips = videos + [file for file in arrays if _holds_frames(file, choice)]
        still_count = 0
        for image in sorted_files(files, IMAGE_SUFFIXES):
            if has_many_frames(image, choice):
                clips.append(image)
            elif (still_count := still_count + 1) > max(_ENOUGH_STILLS, 2 * len(clips)):
                break
        if not clips or still_count > 2 * len(clips):
            return [path]
        # Skip a stack that has the same name as a video, since it is probably a preview or labels
        # derived from that video.
        stems = {video.with_suffix("") for video in videos}
        clips = Order(videos + [clip for clip in clips if clip.with_suffix("") not in stems]).files
        folders = sorted(f"{file.name}/" for file in files if _holds_footage(file))
    except OSError:
        return [path]  # Leave the error to be reported when the path is opened as a clip.
    _warn_of_skipped_files(path, set(files) - set(clips), folders, diagnostics)
    return clips


def clip_name(path: Path) -> str:
    """Return a file's name without its suffix, a folder's name, or that of a pattern's folder."""
    if redact(str(path)) != str(path):
        return "address"
    full = Path(os.path.normpath(path.absolute()))
    if _is_pattern(full) and not os.path.lexists(full):
        return full.parent.name.strip(".") or "clip"
    return (full.name if full.is_dir() else full.stem).strip(".") or "clip"


def _open_file(path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> Source:
    """Open a file by its signature, or else by its suffix, or else with FFmpeg."""
    with path.open("rb") as file:
        if not (head := file.read(64)):
            raise InputError(f"{path} is empty.")
    openers = [opener for signature, _, opener in KINDS if re.match(signature, head, re.DOTALL)]
    openers += [opener for _, suffixes, opener in KINDS if path.suffix.lower() in suffixes]
    if openers:
        return openers[0](path, choice, diagnostics)
    if path.suffix.lower() not in VIDEO_SUFFIXES:
        with path.open("rb") as file:
            # Refuse an oversized image by its header, since FFmpeg would decode it to learn its
            # size.
            open_header(path, file)
    return VideoSource(path, choice, diagnostics)


def _open_images(path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> Source:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is not a regular file. Save the stream to one first.")
    if re.match(r"[a-z][a-z0-9+]+:/", str(path)) and not path.exists():
        raise InputError(f"{redact(str(path))} is not a local file. fgbg opens no network address.")
    files = _list_files(path)
    if not path.is_dir() and not files:
        raise InputError(f"{path} {'matches no file' if _is_pattern(path) else 'does not exist'}.")
    if not (images := sorted_files(files, IMAGE_SUFFIXES)):
        clip = list_clips(path, choice, Diagnostics())[0]
        advice = "" if clip == path else f" Name one of its files, such as {clip.name}."
        raise InputError(f"{path} holds no images.{advice}")
    _warn_of_skipped_files(path, set(files) - set(images), [], diagnostics)
    if Order(images).is_ambiguous:
        diagnostics.warn(
            f"A hyphen in the names in {path} may or may not be a minus sign. They were read from "
            f"{images[0].name} to {images[-1].name}; rename them if that is backwards."
        )
    return ImageSource(str(path), images, choice, diagnostics)


def _list_files(path: Path) -> list[Path]:
    """List a folder, a ChangeDetection.net clip's `input` folder, or a pattern's matches."""
    frames = path / "input"
    if path.is_dir():
        files = list(path.iterdir())
        has_clips = sorted_files(files, VIDEO_SUFFIXES) or sorted_files(files, _ARRAY_SUFFIXES)
        has_footage = has_clips or len(list_images(path)) >= 3
        is_labelled_clip = frames.is_dir() and ((path / "groundtruth").is_dir() or not has_footage)
        return list(frames.iterdir()) if is_labelled_clip else files
    if not _is_pattern(path):
        return []
    if _COUNTER.search(path.name) and path.parent.is_dir():
        name = r"\d+".join(map(re.escape, _COUNTER.split(path.name)))
        return [file for file in path.parent.iterdir() if re.fullmatch(name, file.name)]
    # Match below the deepest existing folder, so that brackets in its name are taken literally.
    root = next(parent for parent in path.parents if parent.is_dir())
    matches = glob.glob(str(path.relative_to(root)), root_dir=root)  # noqa: PTH207
    return [root / name for name in matches]


def _is_path(item: object) -> bool:
    return isinstance(item, str | os.PathLike)


def _is_pattern(path: Path) -> bool:
    """Return whether a path has wildcards, or a frame counter such as %04d."""
    return bool(re.search(r"[*?\[]", path.name) or _COUNTER.search(path.name) or "*" in str(path))


def _holds_frames(file: Path, choice: StreamChoice) -> bool:
    """Return whether an array file holds frames, and not a video's labels or times."""
    try:
        _open_file(file, choice, Diagnostics())
    except FgbgError as error:
        return isinstance(error, NoChoiceError | OptionError)
    return True


def _holds_footage(folder: Path) -> bool:
    """Return whether a path is a visible folder with footage, other than a results folder."""
    if not folder.is_dir() or folder.name.startswith(".") or any(folder.glob("background*.npz")):
        return False
    return any(file.suffix.lower() in _FOOTAGE_SUFFIXES for file in folder.glob("*"))


def _warn_of_skipped_files(
    path: Path, files: set[Path], folders: list[str], diagnostics: Diagnostics
) -> None:
    """Warn of the unused files and folders in `path`, apart from hidden files and notes."""
    skipped = sorted_files(files, {file.suffix.lower() for file in files} - _NOTE_SUFFIXES)
    if names := [file.name for file in skipped] + folders:
        diagnostics.warn(f"Skipped in {path}: {format_list(names, _MAX_NAMED)}.")
