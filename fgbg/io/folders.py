"""What a folder or a pattern holds: the frames of one source, or several sources."""

import glob
import re
from pathlib import Path
from typing import NamedTuple

from fgbg.core.errors import FgbgError, OptionError
from fgbg.io.choice import NoChoiceError, StreamChoice
from fgbg.io.kinds import STACK_SUFFIXES, open_file
from fgbg.io.order import in_order
from fgbg.io.stills import IMAGE_SUFFIXES, has_many_frames, images_in
from fgbg.io.video import VIDEO_SUFFIXES

# Notes and system files, which nobody takes for frames.
_NOTES = {".csv", ".db", ".html", ".ini", ".json", ".log", ".md", ".srt", ".toml", ".tsv", ".txt"}
_NOTES |= {".xml", ".yaml", ".yml"}
# Among many images, if this many are stills then the rest are not opened to see.
_ENOUGH_STILLS = 16
_MOST_NAMED = 8
_COUNTER = re.compile(r"%0?\d*d")


class ClipList(NamedTuple):
    clips: list[Path]
    warnings: list[str]


def clips_in(path: Path, choice: StreamChoice) -> ClipList:
    """The videos, stacks and animations of a folder or a pattern, unless it is mostly stills.
    Otherwise the path itself."""
    try:
        files = [] if path.is_file() else listing(path)
        videos, images = in_order(files, VIDEO_SUFFIXES), in_order(files, IMAGE_SUFFIXES)
        others = in_order(files, STACK_SUFFIXES - IMAGE_SUFFIXES)
        films, stills = [file for file in others if _is_film(file, choice)], 0
        for image in images:
            if has_many_frames(image, choice):
                films.append(image)
            elif (stills := stills + 1) > max(_ENOUGH_STILLS, 2 * len(videos + films)):
                break
        if not videos + films or stills > 2 * len(videos + films):
            return ClipList([path], [])
        # What shares a video's name was made from it, as a preview or its labels are.
        stems = {video.with_suffix("") for video in videos}
        clips = videos + [film for film in films if film.with_suffix("") not in stems]
        clips = in_order(clips, {clip.suffix.lower() for clip in clips})
        folders = [file for file in files if _holds_footage(file)]
        return ClipList(clips, passed_over(path, files, clips, folders))
    except OSError:
        return ClipList([path], [])  # Opening it says why.


def passed_over(path: Path, files: list[Path], used: list[Path], folders: list[Path]) -> list[str]:
    """A warning that names `folders` and the files that were not used, if there are any."""
    unused = set(files) - set(used)
    left = in_order(unused, {file.suffix.lower() for file in unused} - _NOTES)
    names = [file.name for file in left] + sorted(f"{folder.name}/" for folder in folders)
    if not names:
        return []
    more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
    return [f"Passed over in {path}: {', '.join(names[:_MOST_NAMED])}{more}."]


def listing(path: Path) -> list[Path]:
    """The files of a folder, of a ChangeDetection.net clip, or that a pattern matches."""
    if path.is_dir():
        frames = path / "input"
        is_clip = frames.is_dir() and ((path / "groundtruth").is_dir() or len(images_in(path)) < 3)
        return list((frames if is_clip else path).iterdir())
    if not is_pattern(path):
        return []
    if _COUNTER.search(path.name) and path.parent.is_dir():
        name = r"\d+".join(map(re.escape, _COUNTER.split(path.name)))
        return [file for file in path.parent.iterdir() if re.fullmatch(name, file.name)]
    # Brackets in the name of a folder that exists are no pattern.
    root = next(parent for parent in path.parents if parent.is_dir())
    matches = glob.glob(str(path.relative_to(root)), root_dir=root)  # noqa: PTH207
    return [root / name for name in matches]


def is_pattern(path: Path) -> bool:
    return bool(re.search(r"[*?\[]", path.name) or _COUNTER.search(path.name) or "*" in str(path))


def _is_film(file: Path, choice: StreamChoice) -> bool:
    """An array beside a video may as well be its labels or its times."""
    try:
        open_file(file, choice)
    except (NoChoiceError, OptionError):
        return True
    except FgbgError:
        return False
    return True


def _holds_footage(folder: Path) -> bool:
    if not folder.is_dir() or folder.name.startswith(".") or any(folder.glob("background*.npz")):
        return False
    suffixes = VIDEO_SUFFIXES | IMAGE_SUFFIXES | STACK_SUFFIXES
    return any(file.suffix.lower() in suffixes for file in folder.glob("*"))
