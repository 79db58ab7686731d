"""A hidden folder beside the results, held by one run, where unfinished work is kept."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from fgbg.errors import OutputError
from fgbg.outputs.identity import digest

_LOCK = "lock"


@contextmanager
def workspace(results: Path) -> Iterator[Path]:
    """Afterwards it is removed, with the parents made for it, unless files are left in it."""
    folder = results.with_name(f".{results.name[:40]}-{digest(results.name)[:8]}.partial")
    made = [parent for parent in folder.parents if not parent.exists()]
    lock = _claim(folder, results)
    try:
        yield folder
    finally:
        with lock, suppress(OSError):
            if not any(file.is_file() and file != folder / _LOCK for file in folder.rglob("*")):
                if sys.platform == "win32":  # It cannot remove an open file.
                    lock.close()
                shutil.rmtree(folder)
                for parent in made:
                    parent.rmdir()


def _claim(folder: Path, results: Path) -> BinaryIO:
    """The system frees the lock however its holder ends, so none is ever stale."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = (folder / _LOCK).open("ab")
    try:
        hold(lock.fileno())
        if not os.path.samestat(os.fstat(lock.fileno()), (folder / _LOCK).stat()):
            raise BlockingIOError  # Its holder has just removed it, and another run made a new one.
    except (BlockingIOError, PermissionError, FileNotFoundError):
        lock.close()
        raise OutputError(
            f"Another run is writing {results}. Wait for it, or choose another folder with -o."
        ) from None
    return lock


def hold(descriptor: int) -> None:
    """Locks an open file or folder, or raises if another process has."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def ignores_case(workspace: Path) -> bool:
    """Whether its file system takes names that differ by case alone for one."""
    return (workspace / _LOCK.upper()).exists()


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def link(source: Path, target: Path) -> None:
    """A second name for a file, or a copy where the file system has no such thing."""
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, target, follow_symlinks=False)
