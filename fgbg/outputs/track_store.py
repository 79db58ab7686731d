"""The two files from which `fgbg recount` works.

`tracks.npz` holds what a run found, and never changes. A hidden file holds the lines, zones and
other settings of the latest count.
"""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import cv2
import numpy as np

from fgbg.analytics.event import Event, event_from_columns
from fgbg.classify.labels import Label
from fgbg.core.corrections import Correction
from fgbg.core.errors import InputError
from fgbg.io.clock import Clock
from fgbg.outputs.sink import FinishedJob, Sink
from fgbg.pipeline.reader import FrameIndex
from fgbg.pipeline.results import RecordingResults, Results
from fgbg.tracking.table import TrackTable

TRACKS_FILE = "tracks.npz"
MARKINGS_FILE = ".fgbg-markings"
# The format version of the stored tracks and markings. Raise it when either file changes in a way
# that its reader must know of.
FORMAT_VERSION = 1


class TrackStoreSink(Sink):
    name = TRACKS_FILE
    every_frame = True

    def join(self, job: FinishedJob) -> None:
        """Store the tracks and the run's settings, from which `fgbg recount` works."""
        (options, outputs, layout, diagnostics, *_), results = self.context, job.results
        footage, analysis, selection = results.footage, results.analysis, options.selection
        sources = job.reader.recording.files if job.reader.recording else [job.reader.source.name]
        arenas = layout.markings.arenas
        record = {
            "sources": [_relative_to_results(Path(source), job.destination) for source in sources],
            "is_joined": results.is_joined,
            "source_shape": layout.source_shape,
            "pixel_aspect": float(layout.pixel_aspect),
            "timing": [footage.has_rate, footage.cuts, footage.gaps],
            "arguments": {
                **{
                    name: getattr(selection, name) for name in ("scale", "fps", "channel", "series")
                },
                "objects": options.analytics.objects,
                "color": options.color,
            },
            "video": [outputs.video, outputs.outline],
            "arenas": arenas.names if arenas else [],
            "tracks": list(analysis.table),
            "labels": None if analysis.labels is None else list(analysis.labels.items()),
            "events": list(map(asdict, results.events)),
            "warnings": [w for w in diagnostics.warnings if w not in analysis.counting_warnings],
        }
        arrays = job.reader.index._asdict()
        if layout.region is not None:
            size = layout.source_shape[::-1]
            mask = layout.region.view(np.uint8)
            arrays["roi"] = cv2.resize(mask, size, interpolation=cv2.INTER_NEAREST_EXACT) > 0
        if arenas:
            arrays["arenas"] = arenas.labels
        with _open_store(self.path, record, arrays) as store:
            for track, rows in analysis.table.items():
                _add_array(store, f"track_{track}", rows)


class MarkingsSink(Sink):
    name = MARKINGS_FILE

    def write_results(self, results: Results) -> None:
        """Store the lines, zones and calibration of this count, for the next recount."""
        assert isinstance(results, RecordingResults)
        analytics, zones = self.context.options.analytics, self.context.layout.markings.zones
        arguments = {
            "line": dict(analytics.lines),
            "speed_unit": analytics.speed_unit,
            "interval": analytics.interval and f"{analytics.interval:f}s",
        }
        if scale := analytics.scale:
            arguments[scale.flag.removeprefix("--")] = str(scale)
        clock = results.clock
        record = {
            "arguments": arguments,
            "zones": [zone.name for zone in zones],
            "corrections": analytics.corrections,
            "exports": sorted(self.context.outputs.exports),
            "clock": clock and [clock.origin, [(t, m and m.isoformat()) for t, m in clock.starts]],
        }
        masks = {f"zone_{index}": zone.mask for index, zone in enumerate(zones)}
        _open_store(self.path, record, masks).close()


class StoredTracks(NamedTuple):
    """The contents of `tracks.npz`."""

    sources: list[Path]
    is_joined: bool
    source_shape: tuple[int, int]
    pixel_aspect: float
    timing: tuple[bool, list[int], list[int]]
    """Whether the source has a frame rate, its cuts and its gaps."""
    arguments: dict[str, Any]
    """The arguments of the run that a recount cannot change."""
    video: bool
    outline: bool
    frame_index: FrameIndex
    table: TrackTable
    labels: dict[int, Label] | None
    events: list[Event]
    warnings: list[str]

    @classmethod
    def read(cls, folder: Path, scratch: BinaryIO) -> "StoredTracks":
        """Read a results folder's tracks. `scratch` receives their rows."""
        with np.load(folder / TRACKS_FILE) as arrays:
            record = _read_json_record(arrays, folder)
            arguments, labels = record["arguments"], record["labels"]
            numbers = arrays.get("arenas")
            arguments["roi"] = arrays.get("roi")
            arguments["arena"] = {name: numbers == n for n, name in enumerate(record["arenas"], 1)}
            table = TrackTable(scratch)
            for track in record["tracks"]:
                table.append(track, arrays[f"track_{track}"])
            return cls(
                sources=[Path(os.path.normpath(folder / source)) for source in record["sources"]],
                is_joined=record["is_joined"],
                source_shape=tuple(record["source_shape"]),
                pixel_aspect=record["pixel_aspect"],
                timing=tuple(record["timing"]),
                arguments=arguments,
                video=record["video"][0],
                outline=record["video"][1],
                frame_index=FrameIndex(*(arrays[name] for name in FrameIndex._fields)),
                table=table,
                labels=None if labels is None else {n: Label(*label) for n, label in labels},
                events=list(map(_event_from_json, record["events"])),
                warnings=record["warnings"],
            )


class StoredMarkings(NamedTuple):
    """The settings of a folder's latest count."""

    arguments: dict[str, Any]
    corrections: list[Correction]
    exports: frozenset[str]
    clock: Clock | None

    @classmethod
    def read(cls, folder: Path) -> "StoredMarkings":
        """Read the lines, zones and calibration of a results folder's latest count."""
        with np.load(folder / MARKINGS_FILE) as arrays:
            record = _read_json_record(arrays, folder)
            zones = {name: arrays[f"zone_{index}"] for index, name in enumerate(record["zones"])}
        clock = None
        if record["clock"]:
            origin, starts = record["clock"]
            clock = Clock(origin, [(t, m and datetime.fromisoformat(m)) for t, m in starts])
        corrections = [Correction(*row) for row in record["corrections"]]
        arguments = record["arguments"] | {"zone": zones}
        return cls(arguments, corrections, frozenset(record["exports"]), clock)


def _relative_to_results(path: Path, folder: Path) -> str:
    """Return a path from the results folder, which stays true if both are moved together."""
    with suppress(ValueError):  # On Windows, a source on another drive has no relative path.
        return Path(os.path.relpath(path.resolve(), folder)).as_posix()
    return str(path.resolve())


def _open_store(path: Path, record: dict[str, Any], arrays: Mapping[str, Any]) -> zipfile.ZipFile:
    """Create an .npz file to which more arrays can be added one by one, unlike `np.savez`."""
    store = zipfile.ZipFile(path, "w")
    text = json.dumps(record | {"version": FORMAT_VERSION}, default=np.generic.item)
    for name, array in {"record": np.frombuffer(text.encode(), np.uint8), **arrays}.items():
        _add_array(store, name, array)
    return store


def _add_array(store: zipfile.ZipFile, name: str, array: Any) -> None:
    np.save(content := io.BytesIO(), array, allow_pickle=False)
    # A ZipInfo has a fixed date, so that the same results give the same file.
    store.writestr(zipfile.ZipInfo(f"{name}.npy"), content.getvalue(), zipfile.ZIP_DEFLATED, 1)


def _read_json_record(arrays: Mapping[str, np.ndarray], folder: Path) -> dict[str, Any]:
    record: dict[str, Any] = json.loads(arrays["record"].tobytes())
    if record["version"] > FORMAT_VERSION:
        raise InputError(f"{folder} was written by a newer release. Upgrade fgbg to recount it.")
    return record


def _event_from_json(columns: dict[str, Any]) -> Event:
    if "classes" in columns:
        columns["classes"] = tuple(columns["classes"])
    return event_from_columns(columns)
