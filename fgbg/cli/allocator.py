"""Has the C library keep freed memory for the next frame.

By default glibc hands large blocks back to the system, so each frame's images cost page faults
anew. That is a tenth of a run's time in a virtual machine. The library leaves this to its caller.
"""

import ctypes
import os
import sys
from contextlib import suppress

# For `mallopt` and for the environment: the size from which a block is mapped on its own, and how
# much may lie free before it is handed back.
_SETTINGS = (-3, "MALLOC_MMAP_THRESHOLD_", 2**24), (-1, "MALLOC_TRIM_THRESHOLD_", 2**26)


def keep_freed_memory() -> None:
    """In this process and in its workers, unless the user has chosen otherwise."""
    if sys.platform != "linux":
        return
    for parameter, variable, size in _SETTINGS:
        if variable not in os.environ:
            os.environ[variable] = str(size)
            with suppress(AttributeError):  # Other C libraries have no such function.
                ctypes.CDLL(None).mallopt(parameter, size)
