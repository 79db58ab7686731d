"""Decide whether a folder or a pattern holds the frames of one source, or several sources."""

import glob
import re
from pathlib import Path

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import FgbgError, OptionError
from fgbg.core.text import format_list
from fgbg.io.choice import NoChoiceError, StreamChoice
from fgbg.io.kinds import STACK_SUFFIXES, open_file
from fgbg.io.order import sorted_files
from fgbg.io.stills import IMAGE_SUFFIXES, has_many_frames, list_images
from fgbg.io.video import VIDEO_SUFFIXES

# Notes and system files, which are skipped without a warning.
_NOTE_SUFFIXES = {".csv", ".db", ".html", ".ini", ".json", ".log", ".md", ".srt", ".toml", ".tsv"}
_NOTE_SUFFIXES |= {".txt", ".xml", ".yaml", ".yml"}
# Once more images than this are stills, and they outnumber the clips, the rest are not opened.
_ENOUGH_STILLS = 16
# A warning names at most this many skipped files.
_MAX_NAMED = 8
# A frame number in a pattern, as in frame%04d.png.
_COUNTER = re.compile(r"%0?\d*d")


def list_clips(path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> list[Path]:
    """List the videos, stacks and animations in a folder, or that a pattern matches.

    The result is the path itself if it is a file, or if stills outnumber the clips two to one.
    """
    try:
        files = [] if path.is_file() else list_files(path)
        videos = sorted_files(files, VIDEO_SUFFIXES)
        arrays = sorted_files(files, STACK_SUFFIXES - IMAGE_SUFFIXES)
        stacks = [file for file in arrays if _holds_frames(file, choice)]
        still_count = 0
        for image in sorted_files(files, IMAGE_SUFFIXES):
            if has_many_frames(image, choice):
                stacks.append(image)
                continue
            still_count += 1
            if still_count > max(_ENOUGH_STILLS, 2 * len(videos + stacks)):
                break
        if not videos + stacks or still_count > 2 * len(videos + stacks):
            return [path]
        # A stack that shares a video's name was derived from the video, as a preview or as labels.
        stems = {video.with_suffix("") for video in videos}
        clips = videos + [stack for stack in stacks if stack.with_suffix("") not in stems]
        clips = sorted_files(clips, {clip.suffix.lower() for clip in clips})
        folders = [file for file in files if _holds_footage(file)]
        warn_of_skipped(path, set(files) - set(clips), folders, diagnostics)
        return clips
    except OSError:
        return [path]  # The error is reported when the path is opened.


def warn_of_skipped(
    path: Path, unused: set[Path], folders: list[Path], diagnostics: Diagnostics
) -> None:
    """Warn of the unused files and folders in `path`, apart from hidden files and notes."""
    skipped = sorted_files(unused, {file.suffix.lower() for file in unused} - _NOTE_SUFFIXES)
    if names := [file.name for file in skipped] + sorted(f"{folder.name}/" for folder in folders):
        diagnostics.warn(f"Skipped in {path}: {format_list(names, _MAX_NAMED)}.")


def list_files(path: Path) -> list[Path]:
    """List a folder, a ChangeDetection.net clip's `input` folder, or a pattern's matches."""
    if path.is_dir():
        frames = path / "input"
        is_clip = frames.is_dir() and (
            (path / "groundtruth").is_dir() or len(list_images(path)) < 3
        )
        return list((frames if is_clip else path).iterdir())
    if not is_pattern(path):
        return []
    if _COUNTER.search(path.name) and path.parent.is_dir():
        name = r"\d+".join(map(re.escape, _COUNTER.split(path.name)))
        return [file for file in path.parent.iterdir() if re.fullmatch(name, file.name)]
    # Match below the deepest existing folder, so that brackets in its name are taken literally.
    root = next(parent for parent in path.parents if parent.is_dir())
    matches = glob.glob(str(path.relative_to(root)), root_dir=root)  # noqa: PTH207
    return [root / name for name in matches]


def is_pattern(path: Path) -> bool:
    return bool(re.search(r"[*?\[]", path.name) or _COUNTER.search(path.name) or "*" in str(path))


def _holds_frames(file: Path, choice: StreamChoice) -> bool:
    """Return whether an array file holds frames, and not a video's labels or times."""
    try:
        open_file(file, choice, Diagnostics())
    except (NoChoiceError, OptionError):
        return True
    except FgbgError:
        return False
    return True


def _holds_footage(folder: Path) -> bool:
    """Return whether a path is a visible folder with footage, other than a results folder."""
    if not folder.is_dir() or folder.name.startswith(".") or any(folder.glob("background*.npz")):
        return False
    suffixes = VIDEO_SUFFIXES | IMAGE_SUFFIXES | STACK_SUFFIXES
    return any(file.suffix.lower() in suffixes for file in folder.glob("*"))
