"""The record in a results folder of which input it came from, and which files fgbg wrote."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from fgbg.outputs.identity import Origin
from fgbg.outputs.images import frame_stem
from fgbg.outputs.summary import SUMMARY_FILE, Summary

MANIFEST = ".fgbg.json"

_NUMBERED = re.compile(r"(.*/)([0-9]+)(\.\w+)")


class Manifest(NamedTuple):
    origin: Origin | None
    written: frozenset[str]
    """Files, by their paths from the folder."""

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        try:
            stored = json.loads((folder / MANIFEST).read_text())
            origin = Origin(*stored["origin"], *stored.get("content", ()))
            if "written" in stored:
                written = _unpacked(stored["written"])
            else:
                written = _inferred(folder, stored["entries"])
            return cls(origin, frozenset({MANIFEST, *written}))
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return cls(None, frozenset({MANIFEST}))

    def write(self, folder: Path) -> None:
        assert self.origin
        stored = {
            "origin": self.origin[:2],
            "content": self.origin[2:],
            "entries": sorted({path.split("/")[0] for path in self.written}),
            "written": _packed(self.written),
        }
        (folder / MANIFEST).write_text(json.dumps(stored))


def summary_in(folder: Path) -> Summary | None:
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY_FILE).read_text())
        if isinstance(summary, dict) and {"first_frame", "frames"} <= summary.keys():
            return summary
    return None


def frames_of(summary: Summary) -> range:
    return range(summary["first_frame"], summary["first_frame"] + summary["frames"])


def _packed(paths: Iterable[str]) -> list[list[Any]]:
    """Each path with a count, which stands for those numbered on from it too."""
    runs: list[list[Any]] = []
    for path in sorted(paths):
        if runs and path == _numbered_on(*runs[-1]):
            runs[-1][1] += 1
        else:
            runs.append([path, 1])
    return runs


def _unpacked(runs: list[list[Any]]) -> Iterator[str]:
    return (_numbered_on(path, step) for path, count in runs for step in range(count))


def _numbered_on(path: str, step: int) -> str:
    if not (parts := _NUMBERED.fullmatch(path)):
        return path
    return f"{parts[1]}{int(parts[2]) + step:0{len(parts[2])}}{parts[3]}"


def _inferred(folder: Path, entries: list[str]) -> Iterator[str]:
    """An older manifest names no file inside an export, but the report says which frames it has."""
    summary = summary_in(folder)
    frames = frames_of(summary) if summary else range(0)
    stems = {frame_stem(index, frames[-1]) for index in frames}
    for entry in entries:
        if not (folder / entry).is_dir():
            yield entry
            continue
        images = [file for file in (folder / entry).iterdir() if file.stem in stems]
        suffixes = Counter(file.suffix for file in images if file.suffix in (".png", ".tif"))
        for suffix, _ in suffixes.most_common(1):
            yield from (f"{entry}/{file.name}" for file in images if file.suffix == suffix)
