"""Facts about a model or a clip, for `fgbg info`."""

from collections import Counter
from pathlib import Path
from typing import Any

from fgbg.background import archive
from fgbg.background.basis import paper_ratio
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import for_command
from fgbg.core.options import DEFAULT_FPS, Options, Selection
from fgbg.pipeline.model import iter_segments, load, model_files
from fgbg.pipeline.reader import Reader


def is_model(path: Path) -> bool:
    """Return whether a path names a model file, or a folder that contains one."""
    return any(path.glob("background*.npz")) if path.is_dir() else path.suffix.lower() == ".npz"


def describe(path: Path, selection: Selection) -> dict[str, Any]:
    """Return the facts that `fgbg info` prints about a model or a clip."""
    return _describe_model(path) if is_model(path) else _describe_clip(path, selection)


def _describe_model(path: Path) -> dict[str, Any]:
    model = load(path)
    files = model_files(path)
    sizes: Counter[str] = Counter()
    for file in files:
        sizes.update(archive.stored_bytes(file))
    frames, rows, columns = model.shape
    lengths = [len(segment.states) for segment in iter_segments(model)]
    first = next(iter_segments(model))
    return {
        "kind": "model",
        "format_version": archive.format_version(files[0]),
        "frames": frames,
        "height": rows,
        "width": columns,
        "rank": model.rank,
        "segments": len(files),
        "first_frame": model.first_frame,
        "first_time": float(model.timestamps[0]),
        "last_time": float(model.timestamps[-1]),
        "pixel_type": first.background.pixel_type,
        "paper_ratio": paper_ratio(lengths, (rows, columns), model.rank),
        "bytes": dict(sizes),
        "settings": first.background.record.settings,
        "warnings": [],
    }


def _describe_clip(path: Path, selection: Selection) -> dict[str, Any]:
    diagnostics = Diagnostics()
    reader = Reader(path, Options(selection), diagnostics)
    source = reader.source
    frame_count = 0
    last_time = None
    for picture in source.pictures():
        frame_count += 1
        last_time = picture.time
    if last_time is None:
        last_time = (frame_count - 1) / (source.fps or DEFAULT_FPS)
    return {
        "kind": "clip",
        "frames": frame_count,
        "height": reader.layout.shape[0],
        "width": reader.layout.shape[1],
        "channels": 1 if reader.first_pixels.ndim == 2 else 3,
        "pixel_type": reader.layout.pixel_type,
        "pixel_aspect": source.pixel_aspect,
        "fps": source.fps,
        "last_time": last_time,
        "bytes": {"source": reader.source_bytes},
        "warnings": list(map(for_command, diagnostics.warnings)),
    }
