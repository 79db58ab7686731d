"""Where a job's steps run: in this process, on this machine's cores, or on a Dask cluster."""

import logging
import math
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from fgbg.core.errors import FgbgError
from fgbg.core.files import usable_memory
from fgbg.core.logins import redact
from fgbg.core.signals import postponing_interrupts
from fgbg.core.threads import available_cores, thread_count, using_threads
from fgbg.io.identity import Snapshot
from fgbg.jobs.job import Job
from fgbg.jobs.steps import SNAPSHOT_FILE, Steps
from fgbg.pipeline.segments import min_chunk_frames
from fgbg.pipeline.warm_up import warm_up

# Seconds to wait for a scheduler to answer, and then for its first worker.
SCHEDULER_TIMEOUT_SECONDS = 4
# The number of attempts at each task. Several are needed because one killed worker breaks a whole
# local pool.
MAX_ATTEMPTS = 3
# ProcessPoolExecutor refuses more workers than this on Windows.
MAX_WINDOWS_WORKERS = 61
# The bytes of memory that are budgeted for a worker: a fixed amount, and more for each pixel of a
# frame.
WORKER_BASE_BYTES, WORKER_BYTES_PER_PIXEL = 2 * 10**8, 150

_WORK_LOST = (
    "The work was lost: workers keep dying, as when memory runs out, or the scheduler is gone. "
    "The same command resumes from the finished frames."
)

Result = TypeVar("Result")
Step = Callable[..., Result]


class Workers(ExitStack):
    """Runs steps in this process, which shares the chunks of a long source with a pool."""

    jobs_at_once = 1
    _pool: "_ProcessPool | None" = None

    @contextmanager
    def running(self, steps: Steps) -> Iterator[None]:
        """Enclose a job's steps. A pool starts now, so that it is ready after the first fit."""
        frame_count = steps.reader.source.expected or 0
        self._start_pool(steps, math.ceil(frame_count / min_chunk_frames(steps.reader)))
        try:
            yield
        except BaseException:
            self.close()  # Stop the workers, so that none goes on writing after the error.
            raise

    def call(self, steps: Steps, step: Step[Result], *arguments: Any) -> Result:
        """Run a method of `steps`, and return its result."""
        return step(steps, *arguments)

    def map(self, steps: Steps, step: Step[Result], chunks: Iterable[range]) -> Iterator[Result]:
        """Run a method of `steps` on each chunk, and yield the results in order."""
        count = sum(len(segment.chunks) for segment in steps.provider.segments)
        self._start_pool(steps, count)
        if self._pool and count > 1:
            return self._pool.share(steps, step, chunks)
        return map(partial(step, steps), chunks)

    def _start_pool(self, steps: Steps, chunk_count: int) -> None:
        """Start a pool that fits the cores and the memory, if it would help and none is running."""
        pixels = math.prod(steps.reader.layout.shape)
        max_processes = usable_memory() / (WORKER_BASE_BYTES + WORKER_BYTES_PER_PIXEL * pixels)
        # The pool has one worker fewer, because the main process takes chunks too.
        size = int(min(thread_count(), max_processes - 1)) - 1
        if self._pool and self._pool.jobs_at_once != size:
            self.close()
        if self._pool is None and (needed := min(size, chunk_count - 1)) > 0:
            # Do without a pool in sandboxes that lack the semaphores it needs.
            with suppress(OSError, NotImplementedError):
                self._pool = self.enter_context(_ProcessPool(size, threads=1))
                self.callback(setattr, self, "_pool", None)
                for _ in range(needed):
                    self._pool.submit(warm_up)


class _RemoteWorkers(Workers):
    """Runs every step in another process. A subclass's `run` says where."""

    def __init__(self, tasks_at_once: int, threads: int) -> None:
        super().__init__()
        self.jobs_at_once, self._threads = tasks_at_once, threads
        # Chunks queue here and not in the processes' executor, which on Python 3.11 mishandles a
        # cancelled task when a worker dies.
        self._queue = ThreadPoolExecutor(tasks_at_once)
        self.callback(self._queue.shutdown, wait=False, cancel_futures=True)

    def run(self, task: Callable[[], Result]) -> Result:
        """Run a task in another process, and return its result."""
        raise NotImplementedError

    @contextmanager
    def running(self, steps: Steps) -> Iterator[None]:
        """Enclose a job's steps. Remote workers need no preparation."""
        yield

    def call(self, steps: Steps, step: Step[Result], *arguments: Any) -> Result:
        """Run a method of `steps` in another process, and return its result."""
        return self.run(self._picklable_task(steps, step, *arguments))

    def map(self, steps: Steps, step: Step[Result], chunks: Iterable[range]) -> Iterator[Result]:
        """Run a method of `steps` on each chunk in other processes, in order of chunk."""
        return self._queue.map(partial(self.call, steps, step), chunks)

    def _picklable_task(
        self, steps: Steps, step: Step[Result], *arguments: Any
    ) -> Callable[[], Result]:
        """Return a step in a form that any process can run."""
        # An iterator cannot be pickled, so convert any among the arguments to a list.
        values = [list(value) if isinstance(value, Iterator) else value for value in arguments]
        run = steps.job.with_absolute_paths(), steps.folder, steps.run_id
        return partial(_run_step, *run, self._threads, step, values)


class _ProcessPool(_RemoteWorkers):
    """A process pool that is replaced when one of its workers has been killed."""

    def __init__(self, size: int, threads: int) -> None:
        super().__init__(size, threads)
        size = min(size, MAX_WINDOWS_WORKERS) if sys.platform == "win32" else size
        # Workers are spawned, because forking a process that has threads is unsafe.
        context = multiprocessing.get_context("spawn")
        self._new_executor = partial(ProcessPoolExecutor, size, context, _initialise_worker)
        self._executor = self._new_executor()
        self._lock, self._is_killed = threading.Lock(), False
        self.callback(self._kill_workers)

    def run(self, task: Callable[[], Result]) -> Result:
        """Run a task in the pool, and try again if a worker is killed."""
        for _ in range(MAX_ATTEMPTS):
            with suppress(BrokenExecutor):
                return self.submit(task).result()
        raise FgbgError(_WORK_LOST)

    def share(self, steps: Steps, step: Step[Result], chunks: Iterable[range]) -> Iterator[Result]:
        """Run a step on each chunk in the pool or in this process, and yield the results in order.

        While the next result is not ready, this process runs a chunk that no worker has started.
        """
        tasks = (self._picklable_task(steps, step, chunk) for chunk in chunks)
        queued = {self._queue.submit(self.run, task): task for task in tasks}
        own_results: dict[Future[Result], Result] = {}
        unclaimed = iter(queued)
        try:
            for future in queued:
                while not future.done() and (spare := next(unclaimed, None)):
                    if spare.cancel():
                        own_results[spare] = queued[spare]()
                yield own_results[future] if future.cancelled() else future.result()
        finally:
            vars(_opened).clear()

    def submit(self, task: Callable[[], Result]) -> Future[Result]:
        """Submit a task to the pool, which is restarted if it has broken."""
        # A worker whose start is interrupted prints a traceback, and cannot be killed later.
        with postponing_interrupts(), self._lock:
            if self._is_killed:
                raise CancelledError
            try:
                return self._executor.submit(task)
            except BrokenExecutor:
                self._executor = self._new_executor()
                return self._executor.submit(task)

    def _kill_workers(self) -> None:
        """Kill the workers and refuse further tasks. Unfinished chunks are only drafts."""
        with self._lock:
            self._is_killed = True
            for child in multiprocessing.active_children():
                child.kill()
        self._executor.shutdown()


class _Cluster(_RemoteWorkers):
    """The workers of a Dask scheduler."""

    def __init__(self, address: str, threads: int) -> None:
        try:
            from distributed import Client, KilledWorker
            from distributed.comm import CommClosedError
        except ImportError:
            raise FgbgError(
                "--scheduler needs Dask. Install fgbg with its extra: pip install '.[cluster]'"
            ) from None
        self._losses = KilledWorker, CommClosedError, CancelledError
        # Silence Dask's log, since Dask also raises the errors that it logs.
        for logger in ("distributed", "distributed.client"):
            logging.getLogger(logger).setLevel(logging.CRITICAL)
        name = redact(address)
        with ExitStack() as stack:
            try:
                client = Client(address, timeout=SCHEDULER_TIMEOUT_SECONDS, set_as_default=False)
                self._client = stack.enter_context(client)
                client.wait_for_workers(1, timeout=SCHEDULER_TIMEOUT_SECONDS)
                slots = sum(client.nthreads().values())
            except Exception as error:
                # Dask raises many exception types, including plain `Exception`.
                # Omit Dask's error text if the address has a secret part, because the text quotes
                # the address.
                cause = f" ({error})" if name == address else ""
                raise FgbgError(
                    f"No Dask scheduler with workers answers at {name}{cause}. Start them with "
                    "`dask scheduler` and `dask worker`."
                ) from None
            # Dask gives each task one of a worker's threads. Two tasks per thread keep every thread
            # busy.
            super().__init__(2 * slots, threads)
            self.push(stack.pop_all())

    def run(self, task: Callable[[], Result]) -> Result:
        """Run a task on the Dask cluster, and return its result."""
        try:
            return self._client.submit(task, pure=False).result()
        except Exception as error:
            is_disconnected = self._client.status != "running" and not isinstance(error, FgbgError)
            if is_disconnected or isinstance(error, self._losses):
                raise FgbgError(_WORK_LOST) from None
            raise


def start_workers(jobs: int, scheduler: str | None, threads: int | None) -> Workers:
    """Return the workers for --jobs, --scheduler and --threads. Closing them shuts them down."""
    if scheduler:
        return _Cluster(scheduler, threads or 1)
    if jobs > 1:
        return _ProcessPool(jobs, threads or max(1, available_cores() // jobs))
    return Workers()


# A worker's thread keeps its latest job open, since opening a source can take longer than a chunk.
_opened = threading.local()


def _run_step(
    job: Job, folder: Path, run_id: str, threads: int, step: Step[Result], arguments: list[Any]
) -> Result:
    """Run a step in a worker, if the input is still the one that the job began with."""
    with using_threads(threads):
        if getattr(_opened, "run_id", None) != run_id:
            snapshot = Snapshot.load(folder / SNAPSHOT_FILE)
            snapshot.check()
            steps = Steps(job, job.open(), folder)
            steps.reader.snapshot = snapshot
            steps.load_scan()
            _opened.run_id, _opened.steps = run_id, steps
        return step(_opened.steps, *arguments)


def _initialise_worker() -> None:
    """Make a worker process leave Ctrl-C to its parent, and exit when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
