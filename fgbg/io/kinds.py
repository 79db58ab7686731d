"""Open a file with the reader for its format. A new format is a module and an entry in `KINDS`."""

import re
from pathlib import Path

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.io.arrays import NPY
from fgbg.io.choice import StreamChoice
from fgbg.io.hdf5 import HDF5
from fgbg.io.image_decoding import check_declared_size
from fgbg.io.source import Source
from fgbg.io.tiff.source import TIFF
from fgbg.io.video import VideoSource
from fgbg.io.webp import WEBP

# Any other file is left to FFmpeg.
KINDS = (NPY, TIFF, HDF5, WEBP)
STACK_SUFFIXES = {suffix for kind in KINDS for suffix in kind.suffixes}


def open_file(path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> Source:
    """Open a file by its signature, or else by its suffix, or else with FFmpeg."""
    with path.open("rb") as file:
        if not (head := file.read(64)):
            raise InputError(f"{path} is empty.")
    kinds = [kind for kind in KINDS if re.match(kind.signature, head, re.DOTALL)]
    kinds += [kind for kind in KINDS if path.suffix.lower() in kind.suffixes]
    if kinds:
        return kinds[0].open(path, choice, diagnostics)
    with path.open("rb") as file:  # FFmpeg decodes an image before it reports the size.
        check_declared_size(path, file)
    return VideoSource(path, choice, diagnostics)
