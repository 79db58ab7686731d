"""Where a job's work is done: in this process, on this machine's cores, or on a Dask cluster."""

import logging
import math
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, TypeVar

from fgbg.core.errors import FgbgError
from fgbg.core.files import usable_memory
from fgbg.core.logins import redact
from fgbg.core.threads import available_cores, using_threads
from fgbg.jobs.job import Job
from fgbg.pipeline.segments import CHUNK_FRAMES

# Seconds to wait for a scheduler to answer, and then for its first worker.
PATIENCE = 4
# One killed worker takes a whole local pool with it, so each task gets this many tries.
ATTEMPTS = 3
# ProcessPoolExecutor refuses more workers than this on Windows.
MAX_WINDOWS_WORKERS = 61

# Bytes that a worker is allowed, for each pixel of a frame and besides.
PIXEL_BYTES, BASE_BYTES = 150, 2 * 10**8

Result = TypeVar("Result")
Calls = Iterable[tuple[Any, ...]]


class Workers:
    """This process alone."""

    jobs_at_once = 1

    @contextmanager
    def taking(self, job: Job) -> Iterator[None]:
        """Around all of one job's steps."""
        yield

    def call(self, step: Callable[..., Result], job: Job, *arguments: Any) -> Result:
        return _perform(step, job, job.threads, arguments)

    def map(
        self, step: Callable[..., Result], job: Job, calls: Calls, shared: bool = False
    ) -> Iterator[Result]:
        """`step(job, *arguments)` for each tuple of arguments, in order, as the results come.
        They may be `shared` among the cores of this machine."""
        return (self.call(step, job, *arguments) for arguments in calls)


class _OtherProcesses(Workers):
    """They do every step."""

    def __init__(
        self,
        executor: Executor,
        jobs_at_once: int,
        threads: int,
        is_lost: Callable[[Exception], bool] = lambda error: False,
    ) -> None:
        """`is_lost` knows the executor's own errors for work that it has given up."""
        self._executor, self.jobs_at_once, self._threads = executor, jobs_at_once, threads
        self._is_lost = is_lost

    def call(self, step: Callable[..., Result], job: Job, *arguments: Any) -> Result:
        sent = tuple(list(one) if isinstance(one, Iterator) else one for one in arguments)
        (result,) = self.map(step, job, [sent])
        return result

    def map(
        self, step: Callable[..., Result], job: Job, calls: Calls, shared: bool = False
    ) -> Iterator[Result]:
        task = partial(_perform, step, job.anywhere(), job.threads or self._threads)
        try:
            yield from self._results(task, calls)
        except Exception as error:
            if not (isinstance(error, BrokenExecutor | CancelledError) or self._is_lost(error)):
                raise
            raise FgbgError(
                f"The work on {job.input.name} was lost: workers keep dying, as when memory runs "
                "out, or the scheduler is gone. The same command goes on from the finished frames."
            ) from None

    def _results(self, task: Callable[..., Result], calls: Calls) -> Iterator[Result]:
        waiting: deque[Future[Result]] = deque()
        try:
            waiting.extend(self._executor.submit(task, call) for call in calls)
            while waiting:
                yield waiting.popleft().result()
        finally:
            for future in waiting:
                future.cancel()


class _Cores(Workers):
    """This process, with a pool for the stretches of a long source."""

    def __init__(self) -> None:
        self._pool: _Pool | None = None

    @contextmanager
    def taking(self, job: Job) -> Iterator[None]:
        """The pool starts now, so that it is ready when the first fit is."""
        self._shares(job, (job.fitter.reader.source.expected or 0) // CHUNK_FRAMES[0])
        try:
            yield
        except BaseException:
            self.close(at_once=True)  # No worker may go on writing.
            raise

    def map(
        self, step: Callable[..., Result], job: Job, calls: Calls, shared: bool = False
    ) -> Iterator[Result]:
        if shared and (pool := self._shares(job, 2)):
            return _OtherProcesses(pool, 1, 1).map(step, replace(job, threads=1), calls)
        return super().map(step, job, calls)

    def _shares(self, job: Job, chunks: int) -> "_Pool | None":
        room = usable_memory() // (BASE_BYTES + PIXEL_BYTES * math.prod(job.fitter.reader.shape))
        count = int(min(job.threads or available_cores(), room - 1))
        if self._pool and self._pool.size != count:
            self.close()
        if self._pool is None and min(count, chunks) > 1:
            try:
                self._pool = _Pool(count)
                self._pool.warm_up(min(count, chunks))
            except (OSError, NotImplementedError):  # Some sandboxes have no semaphores.
                self.close(at_once=True)
        return self._pool

    def close(self, at_once: bool = False) -> None:
        pool, self._pool = self._pool, None
        if pool:
            if at_once:
                pool.kill()
            pool.shutdown()


def _warm_up() -> None:
    import_module("fgbg.jobs.writing")
    import_module("onnxruntime")


def _perform(
    step: Callable[..., Result], job: Job, threads: int | None, arguments: tuple[Any, ...]
) -> Result:
    with using_threads(threads):
        return step(job, *arguments)


@contextmanager
def starting_workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    if scheduler or jobs > 1:
        with _cluster(scheduler) if scheduler else _pool(jobs) as workers:
            yield workers
    else:
        with closing(_Cores()) as workers:
            yield workers


class _Pool(Executor):
    """A process pool that is replaced when one of its workers has been killed.

    Tasks queue in a thread pool, whose threads each run one in a process and retry it if need be.
    Only queued tasks can be cancelled, so the process pool never holds a cancelled future, which
    Python 3.11 mishandles when a worker dies.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        count = min(size, MAX_WINDOWS_WORKERS) if sys.platform == "win32" else size
        # Workers are spawned, because forking a process that has threads is unsafe.
        context = multiprocessing.get_context("spawn")
        self._new_processes = partial(ProcessPoolExecutor, count, context, _follow_parent)
        self._processes, self._threads = self._new_processes(), ThreadPoolExecutor(count)
        self._lock, self._killed = threading.Lock(), False

    def warm_up(self, count: int) -> None:
        """Start this many workers, so that their imports are done when the first task comes."""
        for _ in range(count):
            self._start(_warm_up)

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        with self._lock:
            if self._killed:
                raise CancelledError
            return self._threads.submit(self._run, partial(work, *arguments, **named))

    def _run(self, task: Callable[[], Result]) -> Result:
        for _ in range(ATTEMPTS - 1):
            with suppress(BrokenExecutor):
                return self._start(task).result()
        return self._start(task).result()

    def _start(self, task: Callable[[], Result]) -> Future[Result]:
        with self._lock:
            if self._killed:
                raise CancelledError
            try:
                return self._processes.submit(task)
            except BrokenExecutor:
                self._processes = self._new_processes()
                return self._processes.submit(task)

    def kill(self) -> None:
        """Kill the workers and refuse further tasks. Unfinished stretches are only drafts."""
        with self._lock:
            self._killed = True
            for child in multiprocessing.active_children():
                child.kill()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._threads.shutdown(wait, cancel_futures=cancel_futures)
        self._processes.shutdown(wait)


@contextmanager
def _pool(jobs: int) -> Iterator[Workers]:
    with _Pool(jobs) as pool:
        try:
            yield _OtherProcesses(pool, jobs, max(1, available_cores() // jobs))
        except BaseException:
            pool.kill()
            raise


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise FgbgError(
            "--scheduler needs Dask. Install fgbg with its extra: pip install '.[cluster]'"
        ) from None
    for logger in ("distributed", "distributed.client"):  # Their errors reach us anyway.
        logging.getLogger(logger).setLevel(logging.CRITICAL)
    name = redact(address)
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = f" ({error})" if name == address else ""  # Dask quotes parts of the address.
        raise FgbgError(
            f"No Dask scheduler answers at {name}{cause}. Start one with `dask scheduler`."
        ) from None

    def is_lost(error: Exception) -> bool:
        """A client without its scheduler raises many kinds, plain `Exception` among them."""
        cut_off = client.status != "running" and not isinstance(error, FgbgError)
        return cut_off or isinstance(error, KilledWorker | CommClosedError)

    with client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
            slots = sum(client.nthreads().values())
        except Exception as error:
            if is_lost(error):
                raise FgbgError(f"The scheduler at {name} is gone. Start it again.") from None
            if not isinstance(error, TimeoutError):
                raise
            raise FgbgError(
                f"The scheduler at {name} has no workers. Start one with `dask worker`."
            ) from None
        # Dask gives each task one of a worker's threads. Twice as many inputs keep them all fed.
        yield _OtherProcesses(client.get_executor(pure=False), 2 * slots, 1, is_lost)
