"""The record of what a results folder holds, and warnings about what new results lack."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from fgbg.core.files import atomic_write
from fgbg.core.text import format_count
from fgbg.io.identity import Origin
from fgbg.outputs.files import checksum
from fgbg.outputs.summary import SUMMARY_FILE, Summary

MANIFEST = ".fgbg.json"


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
            origin = (
                Origin(stored["origin"][0], *stored["content"]) if "content" in stored else None
            )
            return cls(origin, dict.fromkeys(_files_of_older_release(folder, stored)))
        except (OSError, ValueError, LookupError, TypeError):
            return cls(None, {})

    def is_intact(self, folder: Path, name: str) -> bool:
        """Return whether a file that the manifest lists is still as fgbg wrote it."""
        return (folder / name).is_file() and self.checksums[name] in (None, checksum(folder / name))

    def write(self, folder: Path) -> None:
        """Write the input's identity and the files' checksums into a results folder."""
        assert self.origin
        stored = {"input": self.origin._asdict(), "checksums": self.checksums}
        with atomic_write(folder / MANIFEST) as draft:
            draft.write_text(json.dumps(stored))


def _files_of_older_release(folder: Path, stored: dict[str, Any]) -> Iterator[str]:
    """Expand runs of numbered files. The oldest manifests name only the top-level entries."""
    if "written" not in stored:
        for entry in stored["entries"]:
            yield from [f"{entry}/{file.name}" for file in (folder / entry).glob("*")] or [entry]
    for path, count in stored.get("written", ()):
        if match := re.fullmatch(r"(.*/)([0-9]+)(\.\w+)", path):
            prefix, first, suffix = match.groups()
            yield from (f"{prefix}{int(first) + n:0{len(first)}}{suffix}" for n in range(count))
        else:
            yield path


def read_summary(folder: Path) -> Summary | None:
    """Return the contents of a folder's `report.json`, or None if it is missing or damaged."""
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY_FILE).read_text())
        if isinstance(summary, dict) and {"first_frame", "frames", "settings"} <= summary.keys():
            return summary
    return None


def results_in(parent: Path) -> list[Path]:
    """Return the subfolders that hold results of `separate`, in order."""
    folders = sorted(manifest.parent for manifest in parent.glob(f"*/{MANIFEST}"))
    return [folder for folder in folders if (folder / SUMMARY_FILE).exists()]


def read_summaries(parent: Path) -> dict[Path, Summary]:
    """Return the summary of each results folder in `parent` that has a readable one."""
    return {folder: summary for folder in results_in(parent) if (summary := read_summary(folder))}


def describe_lost_frames(folder: Path, replacement: Path) -> Iterator[str]:
    """Yield warnings about the frames in `folder` that its replacement lacks."""
    if (before := read_summary(folder)) and (after := read_summary(replacement)):
        old, new = (
            range(s["first_frame"], s["first_frame"] + s["frames"]) for s in (before, after)
        )
        if old[0] not in new or old[-1] not in new:
            yield (
                f"The earlier results in {folder} were of frames {old[0]} to {old[-1]}. Those of "
                f"frames {new[0]} to {new[-1]} have replaced them."
            )
        for name in ("series", "channel"):
            if (value := before["settings"].get(name)) != after["settings"][name]:
                setting = f"no --{name}" if value is None else f"--{name} {value}"
                yield f"The earlier results in {folder}, made with {setting}, were replaced."


def describe_files(names: Iterable[str]) -> str:
    """List relative paths, with a count for those in one subfolder or with numbered names."""
    groups = Counter(re.sub(r"(?<=/).+|\d{4}[^.]*", "*", name) for name in names)
    return ", ".join(
        f"{format_count(count, 'file')} of {group}" if "*" in group else group
        for group, count in groups.items()
    )
