"""Other processes to run steps on: a local pool, or a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from fgbg.errors import FgbgError
from fgbg.pipeline.runs.steps import Elsewhere, Runner, here
from fgbg.threads import available_cores

# Seconds to wait for a scheduler to answer, and then for its first worker.
PATIENCE = 4


class Crew(NamedTuple):
    runner: Runner
    inputs_at_once: int


@contextmanager
def crew(jobs: int, scheduler: str | None) -> Iterator[Crew]:
    if scheduler:
        with _cluster(scheduler) as found:
            yield found
    elif jobs > 1:
        with _pool(jobs) as found:
            yield found
    else:
        yield Crew(here, 1)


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
        """At once and for good. A part that was under way is only a draft."""
        with self._lock:
            self._killed = True
            for child in multiprocessing.active_children():
                child.kill()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(wait, cancel_futures=cancel_futures)


@contextmanager
def _pool(jobs: int) -> Iterator[Crew]:
    with _Pool(jobs) as pool:
        try:
            yield Crew(Elsewhere(pool, max(1, available_cores() // jobs)), jobs)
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
def _cluster(address: str) -> Iterator[Crew]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise FgbgError(
            "--scheduler needs Dask. Install fgbg with its extra: pip install '.[cluster]'"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # Its errors reach us anyway.
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise FgbgError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise FgbgError(
                f"The scheduler at {address} has no workers. Start one with `dask worker`."
            ) from None
        # Dask gives each task one of a worker's threads. Twice as many inputs keep them all fed.
        slots = sum(client.nthreads().values())
        yield Crew(Elsewhere(client.get_executor(pure=False), 1, lost=(KilledWorker,)), 2 * slots)
