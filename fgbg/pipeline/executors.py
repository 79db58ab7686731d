"""Other processes to run steps on: a local pool, or a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from fgbg.errors import FgbgError
from fgbg.pipeline.steps import Elsewhere, Runner, here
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


@contextmanager
def _pool(jobs: int) -> Iterator[Crew]:
    context = multiprocessing.get_context("spawn")  # Forking a process with threads is unsafe.
    with ProcessPoolExecutor(jobs, context, initializer=_follow_parent) as pool:
        try:
            yield Crew(Elsewhere(pool, max(1, available_cores() // jobs)), jobs)
        except BaseException:
            for child in multiprocessing.active_children():
                child.kill()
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
        from distributed import Client
    except ImportError:
        raise FgbgError(
            "--scheduler needs Dask. Install fgbg with its extra: pip install '.[cluster]'"
        ) from None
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
        yield Crew(Elsewhere(client.get_executor(pure=False), threads=1), 2 * slots)
