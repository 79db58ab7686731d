"""Rounds lengths of time, so that a table says 2.1 and not 2.099999999."""

from collections.abc import Iterable


def round_duration(seconds: float) -> float:
    """Round a difference of times, whose last digit holds only the errors of their own rounding."""
    return round(float(seconds), 8)


def total_seconds(durations: Iterable[float]) -> float:
    """Return a sum of rounded durations, to the microsecond, which their errors do not reach."""
    return round(float(sum(durations)), 6)
