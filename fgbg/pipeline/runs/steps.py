"""The three steps of a job, and where they run: in this process, or on an executor."""

from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, as_completed
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

from fgbg.errors import FgbgError
from fgbg.pipeline.clip import Clip
from fgbg.pipeline.footage import Span
from fgbg.pipeline.model import load
from fgbg.pipeline.plan import Plan
from fgbg.pipeline.progress import Progress, silent
from fgbg.pipeline.runs.assembly import Summary, assemble
from fgbg.pipeline.runs.job import Job
from fgbg.pipeline.runs.part import write_part
from fgbg.threads import using_threads

Outcome = TypeVar("Outcome")

# One killed worker takes a whole local pool with it, so each input gets this many tries.
ATTEMPTS = 3


class Steps:
    """Their arguments and results are small. Frames and models pass through files only."""

    def __init__(self, job: Job, progress: Progress = silent) -> None:
        self.job = job
        self.clip = Clip(job.input, job.recipe, load(job.model) if job.model else None, progress)

    def plan(self) -> Plan:
        return self.clip.plan()

    def part(self, span: Span, whole: range, folder: Path) -> None:
        if not folder.exists():
            write_part(self.clip, self.job, span, whole, folder)

    def assemble(self, plan: Plan, parts: list[Path], ready: Path) -> Summary:
        self.clip.progress("Writing the report", 0, None)
        return assemble(self.job, self.clip.footage, plan, parts, ready)


class Runner(Protocol):
    def __call__(
        self, steps: Steps, step: Callable[..., Outcome], calls: Sequence[tuple[Any, ...]]
    ) -> list[Outcome]:
        """Runs a method of `Steps` once for each tuple of arguments."""


def here(
    steps: Steps, step: Callable[..., Outcome], calls: Sequence[tuple[Any, ...]]
) -> list[Outcome]:
    with using_threads(steps.job.threads):
        return [step(steps, *arguments) for arguments in calls]


class Elsewhere:
    """Runs steps on a pool of processes or a cluster."""

    def __init__(
        self, executor: Executor, threads: int, lost: tuple[type[Exception], ...] = ()
    ) -> None:
        """`lost` are the executor's own errors for work that it has given up."""
        self._executor, self._threads = executor, threads
        self._lost: tuple[type[Exception], ...] = (CancelledError, *lost)

    def __call__(
        self, steps: Steps, step: Callable[..., Outcome], calls: Sequence[tuple[Any, ...]]
    ) -> list[Outcome]:
        job = steps.job.anywhere()
        work = partial(_perform, job, job.threads or self._threads, step)
        with suppress(*self._lost):
            for _ in range(ATTEMPTS):
                with suppress(BrokenExecutor):
                    return self._all(work, calls)
        raise FgbgError(
            f"The work on {job.input.name} was lost: workers keep dying, as when memory runs out, "
            "or the scheduler is gone. The same command goes on from the finished segments."
        )

    def _all(self, work: Callable[..., Outcome], calls: Sequence[tuple[Any, ...]]) -> list[Outcome]:
        futures = [self._executor.submit(work, call) for call in calls]
        try:
            for future in as_completed(futures):
                future.result()
        finally:
            for future in futures:
                future.cancel()
        return [future.result() for future in futures]


def _perform(
    job: Job, threads: int, step: Callable[..., Outcome], arguments: tuple[Any, ...]
) -> Outcome:
    with using_threads(threads):
        return step(Steps(job), *arguments)
