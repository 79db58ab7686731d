"""Lock a folder for one run, and keep, link and remove the files in it."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from fgbg.core.errors import OutputError
from fgbg.io.identity import digest

LOCK_FILE = ".fgbg-lock"


@contextmanager
def locked_folder(folder: Path, refusal: str) -> Iterator[None]:
    """Create and lock a folder, or raise `refusal` if another process holds it.

    The system frees the lock however its holder ends. Folders that were created here are removed
    again if they stay empty.
    """
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK_FILE)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise OutputError(refusal) from None
    try:
        yield
    finally:
        # The file is removed while it is locked, so that it cannot be another process's lock.
        # Windows does not allow that, and filelock removes the file on release there.
        with suppress(OSError):
            (folder / LOCK_FILE).unlink()
        lock.release()
        with suppress(OSError):
            for path in created:
                path.rmdir()


@contextmanager
def workspace(results: Path) -> Iterator[Path]:
    """Lock the hidden folder beside the results in which a run keeps its unfinished work.

    The folder is removed afterwards unless it holds files.
    """
    folder = results.with_name(f".{results.name[:40]}-{digest(results.name)[:8]}.partial")
    refusal = f"Another run is writing {results}. Wait for it, or choose another folder with -o."
    try:
        with locked_folder(folder, refusal):
            try:
                yield folder
            finally:
                entries = [entry for entry in folder.iterdir() if entry.name != LOCK_FILE]
                if not any(path.is_file() for entry in entries for path in entry.rglob("*")):
                    for entry in entries:
                        remove(entry)
    finally:
        with suppress(OSError):  # An earlier run may have created the folder.
            folder.rmdir()


def ignores_case(workspace: Path) -> bool:
    """Return whether the file system of a locked workspace ignores the case of names."""
    return (workspace / LOCK_FILE.upper()).exists()


def remove(path: Path) -> None:
    """Delete a file, link or folder tree, if it exists."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def link(source: Path, target: Path) -> None:
    """Create a hard link to a file, or a copy if the file system has no hard links."""
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, target, follow_symlinks=False)


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def keep_copy(path: Path) -> Path:
    """Keep a file that is about to be replaced under another name, and return that path."""
    kept = kept_path(path)
    link(path, kept)
    return kept


def kept_path(path: Path) -> Path:
    """Return an unused name beside a file, such as `events.kept-1.csv` for `events.csv`."""
    return first_unused(path.parent, f"{path.stem}.kept-", path.suffix)


def first_unused(folder: Path, prefix: str, suffix: str = "") -> Path:
    """Return the first free path in the folder with a number between the prefix and suffix."""
    paths = (folder / f"{prefix}{number}{suffix}" for number in count(1))
    return next(path for path in paths if not os.path.lexists(path))
