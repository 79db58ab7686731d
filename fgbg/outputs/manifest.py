"""The record of what a results folder holds, and warnings about what new results lack."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.text import format_count
from fgbg.io.identity import Origin
from fgbg.outputs.summary import SUMMARY_FILE, Summary

MANIFEST = ".fgbg.json"

_NUMBERED = re.compile(r"(.*/)([0-9]+)(\.\w+)")


class Manifest(NamedTuple):
    origin: Origin | None
    checksums: dict[str, str | None]
    """The checksum of each file that fgbg wrote, by relative path. Older releases stored none."""

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        """Read a folder's manifest. A missing or damaged one lists no files."""
        try:
            stored = json.loads((folder / MANIFEST).read_bytes())
            if "checksums" in stored:
                return cls(Origin(**stored["input"]), dict(stored["checksums"]))
            origin = None
            if "content" in stored:
                origin = Origin(stored["origin"][0], *stored["content"])
            return cls(origin, dict.fromkeys(_files_of_older_release(folder, stored)))
        except (OSError, ValueError, LookupError, TypeError):
            return cls(None, {})

    def write(self, folder: Path) -> None:
        assert self.origin
        stored = {"input": self.origin._asdict(), "checksums": self.checksums}
        (folder / MANIFEST).write_text(json.dumps(stored, sort_keys=True))


def read_summary(folder: Path) -> Summary | None:
    """Return the contents of a folder's `report.json`, or None if it is missing or damaged."""
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY_FILE).read_text())
        if isinstance(summary, dict) and {"first_frame", "frames"} <= summary.keys():
            return summary
    return None


def frame_range(summary: Summary) -> range:
    return range(summary["first_frame"], summary["first_frame"] + summary["frames"])


def _files_of_older_release(folder: Path, stored: dict[str, Any]) -> Iterator[str]:
    """Expand runs of numbered files. The oldest manifests name only the top-level entries."""
    if "written" not in stored:
        for entry in stored["entries"]:
            yield entry
            yield from (f"{entry}/{file.name}" for file in (folder / entry).glob("*"))
        return
    for path, count in stored["written"]:
        if match := _NUMBERED.fullmatch(path):
            prefix, first, suffix = match.groups()
            numbers = range(int(first), int(first) + count)
            yield from (f"{prefix}{number:0{len(first)}}{suffix}" for number in numbers)
        else:
            yield path


def warn_of_losses(
    folder: Path,
    removed: Iterable[str],
    before: Summary | None,
    after: Summary | None,
    diagnostics: Diagnostics,
) -> None:
    """Warn of the frames and files that new results no longer cover.

    `removed` holds the paths of the earlier files that no new file replaces.
    """
    if before and after:
        old, new = frame_range(before), frame_range(after)
        if old[0] not in new or old[-1] not in new:
            diagnostics.warn(
                f"The earlier results in {folder} were of frames {old[0]} to {old[-1]}. Those of "
                f"frames {new[0]} to {new[-1]} have replaced them."
            )
        for name in ("series", "channel"):
            old_value, new_value = (
                summary.get("settings", {}).get(name) for summary in (before, after)
            )
            if old_value != new_value:
                setting = f"with no --{name}" if old_value is None else f"with --{name} {old_value}"
                diagnostics.warn(f"The earlier results in {folder}, made {setting}, were replaced.")
    names = []
    for group, count in sorted(Counter(map(_file_group, removed)).items()):
        if group.endswith("/") or "*" in group:
            names.append(f"{format_count(count, 'file')} of {group}")
        else:
            names.append(group)
    if names:
        diagnostics.warn(f"Removed with the earlier results in {folder}: {', '.join(names)}.")


def _file_group(path: str) -> str:
    """Return a path's top-level folder, or else its name with * in place of its numbering."""
    return re.sub(r"/.*", "/", path) if "/" in path else re.sub(r"\d{4}[^.]*", "*", path)
