"""The record in a results folder of which input it came from, and which files fgbg wrote."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from fgbg.outputs.identity import Origin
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
