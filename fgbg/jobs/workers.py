"""Where a job's work is done: in this process, in a local pool, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    as_completed,
)
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from fgbg.errors import FgbgError
from fgbg.jobs.job import Job
from fgbg.threads import available_cores, using_threads

# Seconds to wait for a scheduler to answer, and then for its first worker.
PATIENCE = 4
# One killed worker takes a whole local pool with it, so each input gets this many tries.
ATTEMPTS = 3

Result = TypeVar("Result")
Calls = Sequence[tuple[Any, ...]]


class Workers:
    """This process alone."""

    jobs_at_once = 1

    def each(self, work: Callable[..., Result], job: Job, calls: Calls) -> list[Result]:
        """`work(job, *arguments)` for each tuple of arguments."""
        return [_perform(work, job, job.threads, arguments) for arguments in calls]


class _OtherProcesses(Workers):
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

    def each(self, work: Callable[..., Result], job: Job, calls: Calls) -> list[Result]:
        task = partial(_perform, work, job.anywhere(), job.threads or self._threads)
        try:
            for _ in range(ATTEMPTS):
                with suppress(BrokenExecutor):
                    return self._all(task, calls)
        except Exception as error:
            if not (isinstance(error, CancelledError) or self._is_lost(error)):
                raise
        raise FgbgError(
            f"The work on {job.input.name} was lost: workers keep dying, as when memory runs out, "
            "or the scheduler is gone. The same command goes on from the finished segments."
        )

    def _all(self, task: Callable[..., Result], calls: Calls) -> list[Result]:
        futures = [self._executor.submit(task, call) for call in calls]
        try:
            for future in as_completed(futures):
                future.result()
        finally:
            for future in futures:
                future.cancel()
        return [future.result() for future in futures]


def _perform(
    work: Callable[..., Result], job: Job, threads: int | None, arguments: tuple[Any, ...]
) -> Result:
    with using_threads(threads):
        return work(job, *arguments)


@contextmanager
def starting_workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    if scheduler or jobs > 1:
        with _cluster(scheduler) if scheduler else _pool(jobs) as workers:
            yield workers
    else:
        yield Workers()


class _Pool(Executor):
    """A process pool that is made anew when one of its workers has been killed."""

    def __init__(self, jobs: int) -> None:
        # Spawned, because forking a process that has threads is unsafe.
        context = multiprocessing.get_context("spawn")
        self._make = partial(ProcessPoolExecutor, jobs, context, initializer=_follow_parent)
        self._pool, self._lock, self._killed = self._make(), threading.Lock(), False

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        with self._lock:
            if self._killed:
                raise CancelledError
            try:
                return self._pool.submit(work, *arguments, **named)
            except BrokenExecutor:
                self._pool = self._make()
                return self._pool.submit(work, *arguments, **named)

    def kill(self) -> None:
        """At once and for good. A segment that was under way is only a draft."""
        with self._lock:
            self._killed = True
            for child in multiprocessing.active_children():
                child.kill()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(wait, cancel_futures=cancel_futures)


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
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise FgbgError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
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
                raise FgbgError(f"The scheduler at {address} is gone. Start it again.") from None
            if not isinstance(error, TimeoutError):
                raise
            raise FgbgError(
                f"The scheduler at {address} has no workers. Start one with `dask worker`."
            ) from None
        # Dask gives each task one of a worker's threads. Twice as many inputs keep them all fed.
        yield _OtherProcesses(client.get_executor(pure=False), 2 * slots, 1, is_lost)
