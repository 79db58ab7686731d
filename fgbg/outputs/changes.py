"""Warnings about what earlier results held and the new results do not."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from fgbg.core.text import format_count
from fgbg.outputs.manifest import frame_range
from fgbg.outputs.summary import Summary


def describe_losses(
    folder: Path, removed: Iterable[str], before: Summary | None, after: Summary | None
) -> list[str]:
    """Return warnings about the frames and files that new results no longer cover.

    `removed` holds the paths of the earlier files that no new file replaces.
    """
    warnings = []
    if before and after:
        old, new = frame_range(before), frame_range(after)
        if old[0] not in new or old[-1] not in new:
            warnings.append(
                f"The earlier results in {folder} were of frames {old[0]} to {old[-1]}. Those of "
                f"frames {new[0]} to {new[-1]} have replaced them."
            )
        for name in ("series", "channel"):
            old_value, new_value = (
                summary.get("settings", {}).get(name) for summary in (before, after)
            )
            if old_value != new_value:
                setting = f"with no --{name}" if old_value is None else f"with --{name} {old_value}"
                warnings.append(f"The earlier results in {folder}, made {setting}, were replaced.")
    names = []
    for group, count in sorted(Counter(map(_file_group, removed)).items()):
        if group.endswith("/") or "*" in group:
            names.append(f"{format_count(count, 'file')} of {group}")
        else:
            names.append(group)
    if names:
        warnings.append(f"Removed with the earlier results in {folder}: {', '.join(names)}.")
    return warnings


def _file_group(path: str) -> str:
    """Return a path's top-level folder, or else its name with * in place of its numbering."""
    return re.sub(r"/.*", "/", path) if "/" in path else re.sub(r"\d{4}[^.]*", "*", path)
