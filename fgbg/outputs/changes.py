"""What earlier results held that the new ones do not, in words."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from fgbg.outputs.manifest import frames_of
from fgbg.outputs.summary import Summary


def what_went(
    folder: Path, removed: Iterable[str], before: Summary | None, after: Summary | None
) -> list[str]:
    """`removed` are the paths of the files that nothing took the place of."""
    said = []
    if before and after:
        old, new = frames_of(before), frames_of(after)
        if old[0] not in new or old[-1] not in new:
            said.append(
                f"The earlier results in {folder} were of frames {old[0]} to {old[-1]}. Those of "
                f"frames {new[0]} to {new[-1]} have replaced them."
            )
        for name in ("series", "channel"):
            was, now = (one.get("settings", {}).get(name) for one in (before, after))
            if was != now:
                which = f"with no --{name}" if was is None else f"with --{name} {was}"
                said.append(f"The earlier results in {folder}, made {which}, were replaced.")
    groups = Counter(map(_group, removed))
    names = [
        f"{count:,} file{'s' * (count != 1)} of {name}" if name[-1] == "/" or "*" in name else name
        for name, count in sorted(groups.items())
    ]
    if names:
        said.append(f"Removed with the earlier results in {folder}: {', '.join(names)}.")
    return said


def _group(path: str) -> str:
    """Its folder, or its name with * for its numbers."""
    return re.sub(r"/.*", "/", path) if "/" in path else re.sub(r"\d{4}[^.]*", "*", path)
