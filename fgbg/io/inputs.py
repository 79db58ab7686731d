"""Open the input that the user named as a source of frames."""

import math
import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError, OptionError, option
from fgbg.core.logins import redact
from fgbg.io.arrays import open_array
from fgbg.io.choice import NoChoiceError, StreamChoice
from fgbg.io.folders import is_pattern, list_clips, list_files, warn_of_skipped
from fgbg.io.joined import JoinedSource
from fgbg.io.kinds import open_file
from fgbg.io.order import Order, sorted_files
from fgbg.io.recording import Recording
from fgbg.io.source import Source
from fgbg.io.stills import IMAGE_SUFFIXES, ImageSource


def open_source(footage: Any, choice: StreamChoice, diagnostics: Diagnostics) -> Source:
    """Open a file, a folder of images, a pattern, an array or a `Recording`."""
    if isinstance(footage, Recording):
        open_part = partial(open_source, choice=choice, diagnostics=diagnostics)
        return JoinedSource(footage, open_part, diagnostics)
    if isinstance(footage, list | tuple) and any(
        isinstance(item, str | os.PathLike) for item in footage
    ):
        raise OptionError(
            f"A list of files is read only with {option('--join')}, as one recording."
        )
    if not isinstance(footage, str | os.PathLike):
        try:
            array = np.asarray(footage)
        except ValueError:
            raise InputError("The frames are not all of one size.") from None
        return open_array(array, choice, diagnostics)
    path = Path(footage)
    try:
        open_path = open_file if path.is_file() else _open_images
        return open_path(path, choice, diagnostics)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


def open_recording(footage: Any, choice: StreamChoice) -> Recording:
    """Return the files to join, in time order and without those that cannot be opened."""
    diagnostics = Diagnostics()
    recording = Recording.of(footage, choice, diagnostics)
    errors: dict[Path, InputError] = {}
    clocks, durations = [], []
    for file in recording.files:
        try:
            source = open_source(file, choice, Diagnostics())
            clocks.append(source.clock())
            durations.append((source.expected or 0) / (source.fps or math.inf))
        except InputError as error:
            if isinstance(error, NoChoiceError) or not os.path.lexists(file):
                raise
            errors[file] = error
            diagnostics.warn(f"{error.message} The recording goes on without it.")
    if not (files := tuple(file for file in recording.files if file not in errors)):
        raise errors[recording.files[0]]
    recording = replace(recording, files=files, unreadable=tuple(errors))
    recording = recording.in_time_order(clocks, durations, diagnostics)
    return replace(recording, warnings=tuple(diagnostics.warnings))


def clip_name(path: Path) -> str:
    """Return a file's name without its suffix, a folder's name, or that of a pattern's folder."""
    if redact(str(path)) != str(path):
        return "address"
    full = Path(os.path.normpath(path.absolute()))
    if full.is_dir():
        name = full.name
    else:
        name = full.parent.name if is_pattern(full) and not os.path.lexists(full) else full.stem
    return name.strip(".") or "clip"


def _open_images(path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> Source:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is not a regular file. Save the stream to one first.")
    if re.match(r"[a-z][a-z0-9+]+:/", str(path)) and not path.exists():
        raise InputError(f"{redact(str(path))} is not a local file. fgbg opens no network address.")
    files = list_files(path)
    if not path.is_dir() and not files:
        raise InputError(f"{path} {'matches no file' if is_pattern(path) else 'does not exist'}.")
    if not (images := sorted_files(files, IMAGE_SUFFIXES)):
        clip = list_clips(path, choice, Diagnostics())[0]
        message = f"{path} holds no images."
        if clip != path:
            message += f" Name one of its files, such as {clip.name}."
        raise InputError(message)
    warn_of_skipped(path, set(files) - set(images), [], diagnostics)
    if Order(images).is_ambiguous:
        diagnostics.warn(
            f"A hyphen in the names in {path} may or may not be a minus sign. They were read from "
            f"{images[0].name} to {images[-1].name}; rename them if that is backwards."
        )
    return ImageSource(str(path), images, choice, diagnostics)
