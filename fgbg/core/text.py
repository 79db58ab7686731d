"""The formatting of counts, measurements and lists in messages."""

import math
from collections.abc import Sequence


def format_count(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 event" or "1,200 events"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def format_measure(value: float) -> str:
    """Round a distance or a speed to three significant digits, which is all that video supports."""
    if math.isnan(value):
        return "-"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def format_list(names: Sequence[str], max_named: int) -> str:
    """Return the first names and a count of the rest, as in "a, b and 7 more"."""
    text = ", ".join(names[:max_named])
    return text if len(names) <= max_named else f"{text} and {len(names) - max_named:,} more"
