"""The lock that gives one process the use of a folder."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from fgbg.core.errors import OutputError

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
