"""The hidden folder beside the results in which one run at a time keeps its unfinished work."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fgbg.outputs.identity import digest
from fgbg.outputs.lock import LOCK_FILE, locked_folder


@contextmanager
def workspace(results: Path) -> Iterator[Path]:
    """Lock the workspace of a results folder. It is removed afterwards unless it holds files."""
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
