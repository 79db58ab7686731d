"""The thread limit, and the helpers that run work on several threads."""

import math
import os
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

from fgbg.core.errors import require_count
from fgbg.core.signals import postponing_interrupts

Item = TypeVar("Item")
Result = TypeVar("Result")

_thread_limit: ContextVar[int | None] = ContextVar("threads", default=None)


class cached(Generic[Result]):
    """A cached property without a lock.

    In Python 3.11, `functools.cached_property` makes all instances share one lock.
    """

    def __init__(self, compute: Callable[[Any], Result]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Result:
        if instance is None:
            return self  # type: ignore[return-value]
        return instance.__dict__.setdefault(self._compute.__name__, self._compute(instance))


def read_cgroup_limits(*names: str, root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """Return the numbers in a container's limit files, or [] if absent or unlimited."""
    try:
        values = [int(word) for name in names for word in (root / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return values if all(value > 0 for value in values) else []


@cache
def available_cores(root: Path = Path("/sys/fs/cgroup")) -> int:
    """Return the number of cores that the process's affinity and container quota allow."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    quota = read_cgroup_limits("cpu.max", root=root) or read_cgroup_limits(
        "cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us", root=root
    )
    return min(cores, math.ceil(quota[0] / quota[1])) if len(quota) == 2 else cores


def thread_count() -> int:
    """Return the number of threads that `parallel_map` may use in the current context."""
    return _thread_limit.get() or available_cores()


@cache
def _blas_controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _SerialLibraries:
    """A context that limits BLAS and OpenCV to one thread each, to avoid oversubscription.

    The libraries' settings are process-wide. The first thread to enter saves them, and the last
    thread to leave restores them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._undo = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._undo.enter_context(_blas_controller().limit(limits=1))
                # Limit OpenCV's threads only if OpenCV is loaded. A user of the tensor solver alone
                # never imports it.
                if (cv2 := sys.modules.get("cv2")) and cv2.getNumThreads() > 1:
                    self._undo.callback(cv2.setNumThreads, cv2.getNumThreads())
                    cv2.setNumThreads(1)

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._undo.close()


_serial_libraries = _SerialLibraries()
# The maximum number of threads. Capping a larger request changes no result.
_MAX_THREADS = 4096


@contextmanager
def using_threads(count: int | None = None) -> Iterator[None]:
    """Let `parallel_map` use `count` threads inside the block. None keeps the current limit."""
    if count is not None:
        require_count("threads", count)
    token = _thread_limit.set(min(int(count), _MAX_THREADS) if count else _thread_limit.get())
    try:
        with _serial_libraries:
            yield
    finally:
        _thread_limit.reset(token)


@cache
def _helper_pool(count: int, process_id: int) -> ThreadPoolExecutor:
    """Return a shared pool of `count` threads.

    The process id is part of the cache key, because a forked child has none of its parent's
    threads.
    """
    return ThreadPoolExecutor(count, thread_name_prefix="fgbg")


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `[work(item) for item in items]`, computed on this thread and helper threads.

    Nested calls run serially.
    """
    items = list(items)
    count = thread_count()
    if min(count, len(items)) <= 1:
        return [work(item) for item in items]
    results: list[Any] = [None] * len(items)
    pending = iter(range(len(items)))

    def process_pending_items() -> None:
        token = _thread_limit.set(1)
        try:
            for index in pending:
                results[index] = work(items[index])
        finally:
            _thread_limit.reset(token)
            list(pending)  # Discard the remaining items, so that an error stops every thread.

    pool = _helper_pool(count - 1, os.getpid())
    helpers = []
    try:
        # The pool loses track of a thread whose start is interrupted, and Python then never exits.
        with postponing_interrupts():
            helpers = [pool.submit(process_pending_items) for _ in items[1:count]]
        process_pending_items()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return results


class _SerialLock(threading.local):
    """A process-wide lock, with a per-thread record of whether that thread holds it."""

    lock = threading.Lock()
    held = False

    def acquire(self) -> None:
        self.held = self.lock.acquire()

    def release(self) -> None:
        if self.held:
            self.held = False
            self.lock.release()


_serial_lock = _SerialLock()
if sys.platform != "win32":
    # A forked child needs a new lock, since the thread that held the old lock is not copied.
    os.register_at_fork(after_in_child=lambda: setattr(_SerialLock, "lock", threading.Lock()))


@contextmanager
def hold_serial_lock() -> Iterator[None]:
    """Let only one thread at a time run a block of many short NumPy or OpenCV calls.

    Each call releases the GIL, and handing the GIL to a waiting thread takes longer than the call
    itself. Two threads that make such calls at once are therefore slower than one.
    """
    try:
        _serial_lock.acquire()
        yield
    finally:
        _serial_lock.release()


@contextmanager
def release_serial_lock() -> Iterator[None]:
    """Release the serial lock during one long call, so that another thread can run."""
    held = _serial_lock.held
    _serial_lock.release()
    yield
    if held:
        _serial_lock.acquire()


def prefetch(items: Generator[Item, None, None], threads: int) -> Generator[Item, None, None]:
    """Yield the items, producing the next in the background if `threads` is above 1."""
    with closing(items):
        if threads == 1:
            yield from items
            return
        with ThreadPoolExecutor(1, thread_name_prefix="fgbg-ahead") as pool:
            future = pool.submit(next, items, None)
            while (item := future.result()) is not None:
                future = pool.submit(next, items, None)
                yield item


def run_steps(steps: Generator[None, None, Result]) -> Result:
    """Run a generator that yields between steps to its end, and return its return value.

    Long computations are written as generators, so that a live camera can spread their steps over
    several frames. Other callers use this function to run them at once.
    """
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value
