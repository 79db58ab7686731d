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
SCHEDULER_TIMEOUT_SECONDS = 4
# One killed worker takes a whole local pool with it, so each task gets this many tries.
MAX_ATTEMPTS = 3
# ProcessPoolExecutor refuses more workers than this on Windows.
MAX_WINDOWS_WORKERS = 61

# The memory that is budgeted for a worker, in bytes for each pixel of a frame.
WORKER_BYTES_PER_PIXEL = 150
# The memory that is budgeted for a worker whatever the frame size, in bytes.
WORKER_BASE_BYTES = 2 * 10**8

Result = TypeVar("Result")
Calls = Iterable[tuple[Any, ...]]


class Workers:
    """A runner of a job's steps. This base class runs them all in the current process."""

    jobs_at_once = 1

    @contextmanager
    def running(self, job: Job) -> Iterator[None]:
        """Enclose all the steps of one job."""
        yield

    def call(self, step: Callable[..., Result], job: Job, *arguments: Any) -> Result:
        """Run `step(job, *arguments)` and return its result."""
        return _run_step(step, job, job.threads, arguments)

    def map(
        self, step: Callable[..., Result], job: Job, calls: Calls, parallel: bool = False
    ) -> Iterator[Result]:
        """Yield `step(job, *arguments)` for each tuple of arguments in `calls`, in order.

        With `parallel`, the calls may be spread over this machine's cores.
        """
        return (self.call(step, job, *arguments) for arguments in calls)


class _ExecutorWorkers(Workers):
    """A runner that sends every step to an executor's processes."""

    def __init__(
        self,
        executor: Executor,
        jobs_at_once: int,
        threads: int,
        is_lost: Callable[[Exception], bool] = lambda error: False,
    ) -> None:
        """Wrap an executor. `is_lost` recognises its errors for work that it has abandoned."""
        self._executor = executor
        self.jobs_at_once = jobs_at_once
        self._threads = threads
        self._is_lost = is_lost

    def call(self, step: Callable[..., Result], job: Job, *arguments: Any) -> Result:
        # An iterator cannot be pickled, so it is exhausted here.
        picklable = tuple(
            list(value) if isinstance(value, Iterator) else value for value in arguments
        )
        (result,) = self.map(step, job, [picklable])
        return result

    def map(
        self, step: Callable[..., Result], job: Job, calls: Calls, parallel: bool = False
    ) -> Iterator[Result]:
        task = partial(_run_step, step, job.portable(), job.threads or self._threads)
        try:
            yield from self._results(task, calls)
        except Exception as error:
            if not (isinstance(error, BrokenExecutor | CancelledError) or self._is_lost(error)):
                raise
            raise FgbgError(
                f"The work on {job.input.name} was lost: workers keep dying, as when memory runs "
                "out, or the scheduler is gone. The same command resumes from the finished frames."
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


class _LocalCores(Workers):
    """A runner in the current process, with a process pool for the chunks of a long source."""

    def __init__(self) -> None:
        self._pool: _Pool | None = None

    @contextmanager
    def running(self, job: Job) -> Iterator[None]:
        """Start the pool early, so that it is ready when the first fit is done."""
        self._pool_for(job, (job.fitter.reader.source.expected or 0) // CHUNK_FRAMES[0])
        try:
            yield
        except BaseException:
            self.close(kill_workers=True)  # No worker may go on writing.
            raise

    def map(
        self, step: Callable[..., Result], job: Job, calls: Calls, parallel: bool = False
    ) -> Iterator[Result]:
        if parallel and (pool := self._pool_for(job, 2)):
            return _ExecutorWorkers(pool, 1, 1).map(step, replace(job, threads=1), calls)
        return super().map(step, job, calls)

    def _pool_for(self, job: Job, chunk_count: int) -> "_Pool | None":
        """Return a pool that fits the cores and the memory, or None if a pool would not help."""
        pixels = math.prod(job.fitter.reader.shape)
        max_processes = usable_memory() // (WORKER_BASE_BYTES + WORKER_BYTES_PER_PIXEL * pixels)
        count = int(min(job.threads or available_cores(), max_processes - 1))
        if self._pool and self._pool.size != count:
            self.close()
        if self._pool is None and min(count, chunk_count) > 1:
            try:
                self._pool = _Pool(count)
                self._pool.warm_up(min(count, chunk_count))
            except (OSError, NotImplementedError):  # Some sandboxes have no semaphores.
                self.close(kill_workers=True)
        return self._pool

    def close(self, kill_workers: bool = False) -> None:
        pool, self._pool = self._pool, None
        if pool:
            if kill_workers:
                pool.kill()
            pool.shutdown()


def _warm_up() -> None:
    """Import the slow modules in a worker."""
    import_module("fgbg.jobs.steps")
    import_module("onnxruntime")


def _run_step(
    step: Callable[..., Result], job: Job, threads: int | None, arguments: tuple[Any, ...]
) -> Result:
    with using_threads(threads):
        return step(job, *arguments)


@contextmanager
def starting_workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    """Yield the workers for --jobs and --scheduler, and shut them down afterwards."""
    if scheduler or jobs > 1:
        with _cluster_workers(scheduler) if scheduler else _pool_workers(jobs) as workers:
            yield workers
    else:
        with closing(_LocalCores()) as workers:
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
        self._new_processes = partial(ProcessPoolExecutor, count, context, _initialise_worker)
        self._processes = self._new_processes()
        self._threads = ThreadPoolExecutor(count)
        self._lock = threading.Lock()
        self._killed = False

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
        for _ in range(MAX_ATTEMPTS - 1):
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
        """Kill the workers and refuse further tasks. Unfinished chunks are only drafts."""
        with self._lock:
            self._killed = True
            for child in multiprocessing.active_children():
                child.kill()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._threads.shutdown(wait, cancel_futures=cancel_futures)
        self._processes.shutdown(wait)


@contextmanager
def _pool_workers(jobs: int) -> Iterator[Workers]:
    with _Pool(jobs) as pool:
        try:
            yield _ExecutorWorkers(pool, jobs, max(1, available_cores() // jobs))
        except BaseException:
            pool.kill()
            raise


def _initialise_worker() -> None:
    """Make a worker process leave Ctrl-C to its parent, and exit when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


@contextmanager
def _cluster_workers(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise FgbgError(
            "--scheduler needs Dask. Install fgbg with its extra: pip install '.[cluster]'"
        ) from None
    for logger in ("distributed", "distributed.client"):  # Errors are also raised.
        logging.getLogger(logger).setLevel(logging.CRITICAL)
    name = redact(address)
    try:
        client = Client(address, timeout=SCHEDULER_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = f" ({error})" if name == address else ""  # Dask quotes parts of the address.
        raise FgbgError(
            f"No Dask scheduler answers at {name}{cause}. Start one with `dask scheduler`."
        ) from None

    def is_lost(error: Exception) -> bool:
        """Return whether an error means that a worker or the scheduler was lost.

        A client without its scheduler raises many types of error, including plain `Exception`.
        """
        disconnected = client.status != "running" and not isinstance(error, FgbgError)
        return disconnected or isinstance(error, KilledWorker | CommClosedError)

    with client:
        try:
            client.wait_for_workers(1, timeout=SCHEDULER_TIMEOUT_SECONDS)
            slots = sum(client.nthreads().values())
        except Exception as error:
            if is_lost(error):
                raise FgbgError(f"The scheduler at {name} is gone. Start it again.") from None
            if not isinstance(error, TimeoutError):
                raise
            raise FgbgError(
                f"The scheduler at {name} has no workers. Start one with `dask worker`."
            ) from None
        # Dask gives each task one of a worker's threads. Two inputs per thread keep all busy.
        yield _ExecutorWorkers(client.get_executor(pure=False), 2 * slots, 1, is_lost)
