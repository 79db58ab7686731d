"""Tuning of glibc's allocator, so that freed memory is reused for the next frame.

By default glibc returns large blocks to the system, so each frame's images cause new page faults.
These take a tenth of a run's time in a virtual machine. Only the command line changes the settings:
the library leaves them to the program that calls it.
"""

import ctypes
import os
import sys
from contextlib import suppress

# Each setting is a `mallopt` parameter, the equivalent environment variable, and a size in bytes.
_SETTINGS = (
    # glibc gives blocks of at least this many bytes their own memory mapping.
    (-3, "MALLOC_MMAP_THRESHOLD_", 2**24),
    # glibc keeps up to this many bytes of freed memory before it returns any to the system.
    (-1, "MALLOC_TRIM_THRESHOLD_", 2**26),
)


def keep_freed_memory() -> None:
    """Raise glibc's thresholds in this process and its workers, unless the user has set them."""
    if sys.platform != "linux":
        return
    for parameter, variable, size in _SETTINGS:
        if variable not in os.environ:
            os.environ[variable] = str(size)
            with suppress(AttributeError):  # C libraries other than glibc may lack mallopt.
                ctypes.CDLL(None).mallopt(parameter, size)
