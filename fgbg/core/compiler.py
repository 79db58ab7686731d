"""Compiles the loops that NumPy would run as many small steps."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function with Numba when it is first called, and cache the machine code on disk.

    The function runs without the GIL and without bounds checks. Numba renews the cache only when
    the function's own file changes, so values from other files are passed as arguments.
    """
    kernel: Any = numba.njit(nogil=True, error_model="numpy")(function)
    # Numba raises if no folder is writable for its cache. Each process then compiles the function
    # again.
    with suppress(RuntimeError):
        kernel.enable_caching()
    return kernel
