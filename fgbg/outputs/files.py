"""Locks a folder for one run, and keeps, links and removes the files in it."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from fgbg.core.errors import FgbgError, OutputError

LOCK_FILE = ".fgbg-lock"


@contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    """Turn an OSError into an OutputError that names `path`."""
    try:
        yield
    except OSError as error:
        if isinstance(error, FgbgError):
            raise
        raise OutputError(f"Cannot write {path}: {error.strerror or error}.") from error


@contextmanager
def locked_folder(folder: Path, refusal: str, temporary: bool = False) -> Iterator[None]:
    """Create and lock a folder, or raise `refusal` if another process holds it.

    The system frees the lock however its holder ends. A folder that stays empty is removed if it
    is `temporary` or was created here.
    """
    removable = [path for path in folder.parents if not path.exists()]
    if temporary or not folder.exists():
        removable.insert(0, folder)
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK_FILE)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise OutputError(refusal) from None
    try:
        yield
    finally:
        # Remove the lock file while still holding it, so that another process's lock is never
        # removed. Windows does not allow that, and filelock removes the file on release there.
        with suppress(OSError):
            (folder / LOCK_FILE).unlink()
        lock.release()
        with suppress(OSError):
            for path in removable:
                path.rmdir()


def is_folder(path: Path) -> bool:
    """Return whether a path is a folder, and not a link to one."""
    return path.is_dir() and not path.is_symlink()


def remove(path: Path) -> None:
    """Delete a file, link or folder tree, if it exists."""
    if is_folder(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def link_or_copy(source: Path, target: Path) -> None:
    """Create a hard link to a file, or a copy if the file system has no hard links."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def checksum(path: Path) -> str:
    """Return the first 16 hexadecimal digits of a file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def keep_aside(path: Path) -> Path:
    """Rename a file such as `events.csv` to `events.kept-1.csv`, and return the new path."""
    return path.rename(first_unused_path(path.parent, f"{path.stem}.kept-", path.suffix))


def first_unused_path(folder: Path, prefix: str, suffix: str = "") -> Path:
    """Return the first free path in the folder with a number between the prefix and suffix."""
    paths = (folder / f"{prefix}{number}{suffix}" for number in count(1))
    return next(path for path in paths if not os.path.lexists(path))
