"""The callback through which long operations report their progress."""

from collections.abc import Callable

# A progress callback takes the stage's name, the steps done, and the total steps if known.
Progress = Callable[[str, int, int | None], None]


def ignore_progress(stage: str, done: int, total: int | None) -> None:
    """Ignore a progress report."""
