"""How long work tells its caller where it is."""

from collections.abc import Callable

# Called with the name of a stage, the steps done, and the steps in all if they are known.
Progress = Callable[[str, int, int | None], None]


def silent(stage: str, done: int, total: int | None) -> None:
    """For callers who do not watch."""
