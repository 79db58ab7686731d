"""Checksums that show whether a file was edited, and names under which to keep one."""

import hashlib
import os
from itertools import count
from pathlib import Path


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def kept_path(path: Path) -> Path:
    """Return an unused name beside a file, such as `events.kept-1.csv` for `events.csv`."""
    return first_unused(path.parent, f"{path.stem}.kept-", path.suffix)


def first_unused(folder: Path, prefix: str, suffix: str = "") -> Path:
    """Return the first free path in the folder with a number between the prefix and suffix."""
    paths = (folder / f"{prefix}{number}{suffix}" for number in count(1))
    return next(path for path in paths if not os.path.lexists(path))
