"""How a stage reports its warnings and its progress. Both are passed in as arguments."""

import threading
import warnings
from collections.abc import Callable

from fgbg.core.errors import FgbgWarning, for_library

# A progress callback takes the stage's name, the steps done, and the total steps if known.
Progress = Callable[[str, int, int | None], None]


def ignore_progress(stage: str, done: int, total: int | None) -> None:
    """Ignore a progress report."""


class Diagnostics:
    """The distinct warnings of a run, in order. Any thread may add one.

    `listener` is called with each new warning at once, for a run that cannot wait until its end.
    """

    def __init__(self, listener: Callable[[str], None] = lambda message: None) -> None:
        self._listener = listener
        self._lock = threading.Lock()
        self._is_issued: dict[str, bool] = {}

    @property
    def warnings(self) -> list[str]:
        """The warnings so far. Show each through `for_command` or `for_library`."""
        return list(self._is_issued)

    def warn(self, message: str, *, repeat: bool = False) -> None:
        """Add a warning, unless it is already known.

        With `repeat`, the listener always gets the warning, and it is not stored. That suits
        trouble that comes and goes while a camera is watched for months.
        """
        with self._lock:
            if not repeat:
                if message in self._is_issued:
                    return
                self._is_issued[message] = False
            self._listener(message)

    def take_warnings(self) -> list[str]:
        """Return the warnings so far, and forget them."""
        with self._lock:
            taken, self._is_issued = list(self._is_issued), {}
        return taken

    def issue_warnings(self, stacklevel: int) -> None:
        """Issue each new warning as an `FgbgWarning`. `stacklevel` counts from the caller."""
        for message in self.warnings:
            if not self._is_issued[message]:
                self._is_issued[message] = True
                warnings.warn(for_library(message), FgbgWarning, stacklevel=stacklevel + 1)
