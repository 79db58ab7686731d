"""How many threads fgbg uses, and the one way it spreads work over them."""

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

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_budget: ContextVar[int | None] = ContextVar("threads", default=None)


class cached(Generic[Outcome]):
    """`functools.cached_property`, which in Python 3.11 makes all instances share one lock."""

    def __init__(self, make: Callable[[Any], Outcome]) -> None:
        self._make, self.__doc__ = make, make.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Outcome:
        if instance is None:
            return self  # type: ignore[return-value]
        return instance.__dict__.setdefault(self._make.__name__, self._make(instance))


def cgroup_values(*names: str, root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """The numbers in a container's limit files; empty if they are absent or set no limit."""
    try:
        values = [int(word) for name in names for word in (root / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return values if all(value > 0 for value in values) else []


@cache
def available_cores(root: Path = Path("/sys/fs/cgroup")) -> int:
    """Cores that this process may use, by its affinity and its container's quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    quota = cgroup_values("cpu.max", root=root) or cgroup_values(
        "cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us", root=root
    )
    return min(cores, math.ceil(quota[0] / quota[1])) if len(quota) == 2 else cores


def thread_count() -> int:
    return _budget.get() or available_cores()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _SerialLibraries:
    """Holds BLAS and OpenCV to one thread each, so that they do not fight our own threads.

    Their settings belong to the whole process: the first to enter saves them and the last to
    leave puts them back.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._undo = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._undo.enter_context(_blas().limit(limits=1))
                # The tensor solver alone never loads OpenCV.
                if (cv2 := sys.modules.get("cv2")) and cv2.getNumThreads() > 1:
                    self._undo.callback(cv2.setNumThreads, cv2.getNumThreads())
                    cv2.setNumThreads(1)

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._undo.close()


_serial_libraries = _SerialLibraries()
# A larger request is lowered to this, which changes no result.
_MAX_THREADS = 4096


@contextmanager
def using_threads(count: int | None = None) -> Iterator[None]:
    """Let `parallel_map` use `count` threads inside the block. None keeps the present number."""
    if count is not None:
        require_count("threads", count)
    token = _budget.set(min(int(count), _MAX_THREADS) if count else _budget.get())
    try:
        with _serial_libraries:
            yield
    finally:
        _budget.reset(token)


@cache
def _helpers(count: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(count, thread_name_prefix="fgbg")


def parallel_map(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`[work(item) for item in items]`, on this thread and its helpers. Nested calls are serial."""
    items, count = list(items), thread_count()
    if min(count, len(items)) <= 1:
        return [work(item) for item in items]
    outcomes: list[Any] = [None] * len(items)
    waiting = iter(range(len(items)))

    def drain() -> None:
        token = _budget.set(1)
        try:
            for index in waiting:
                outcomes[index] = work(items[index])
        finally:
            _budget.reset(token)
            list(waiting)  # After an error, the other threads find nothing left to do.

    pool = _helpers(count - 1, os.getpid())
    helpers = [pool.submit(drain) for _ in range(min(count, len(items)) - 1)]
    try:
        drain()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return outcomes


class _Turns(threading.local):
    """All threads share the lock, and each knows whether it holds it."""

    lock, held = threading.Lock(), False

    def take(self) -> None:
        self.held = self.lock.acquire()

    def give(self) -> None:
        if self.held:
            self.held = False
            self.lock.release()


_turns = _Turns()
if sys.platform != "win32":  # A forked child does not have the thread whose turn it was.
    os.register_at_fork(after_in_child=lambda: setattr(_Turns, "lock", threading.Lock()))


@contextmanager
def serialized() -> Iterator[None]:
    """For work that is many short calls of NumPy or OpenCV: one thread at a time does such work.

    Each call lets go of the GIL, and handing it to a thread that waits takes longer than the call.
    So two threads that make them at once are slower than one.
    """
    try:
        _turns.take()
        yield
    finally:
        _turns.give()


@contextmanager
def unserialized() -> Iterator[None]:
    """For one long call within such work. Another thread has its turn meanwhile."""
    held = _turns.held
    _turns.give()
    yield
    if held:
        _turns.take()


def prefetch(items: Generator[Item, None, None], threads: int) -> Generator[Item, None, None]:
    """The same items. With two threads or more, each is made while the one before is in use."""
    with closing(items):
        if threads == 1:
            yield from items
            return
        with ThreadPoolExecutor(1, thread_name_prefix="fgbg-ahead") as pool:
            coming = pool.submit(next, items, None)
            while (item := coming.result()) is not None:
                coming = pool.submit(next, items, None)
                yield item


def run_steps(steps: Generator[None, None, Outcome]) -> Outcome:
    """The result of work that is written in short steps for a camera's sake."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value
