"""The figures of `report.json`. See docs/format.md."""

from collections import Counter
from pathlib import Path
from typing import Any

from fgbg.background import archive
from fgbg.background.segment import paper_ratio
from fgbg.core.analytics_options import format_numbers
from fgbg.io.clock import round_seconds
from fgbg.io.joined import JoinedSource
from fgbg.outputs.analytics_tables import totals
from fgbg.outputs.writer import Context, PartialResults
from fgbg.pipeline.model import model_files
from fgbg.version import __version__

PAGE_FILE, SUMMARY_FILE = "report.html", "report.json"
# Warnings listed one by one. A bad disk can give thousands.
MOST_WARNINGS = 20

Summary = dict[str, Any]


def summarise(context: Context, partials: PartialResults) -> Summary:
    """Once every other result has been joined."""
    reader, segments, described = context.reader, partials.segments, []
    sizes: Counter[str] = Counter()
    for segment, path in zip(segments, model_files(partials.results), strict=True):
        record, D = archive.fit_of(path)
        rank = D.shape[1]
        sizes.update(archive.stored_bytes(path))
        described.append(
            {
                "file": path.name,
                "first_frame": segment.first,
                "frames": len(segment),
                "fit_frames": record.settings.get("fit_frames"),
                "iterations": len(record.losses),
                "stop_reason": record.settings.get("stop_reason"),
                "modes": archive.mode_count(path),
            }
        )
    joined = reader.source if isinstance(reader.source, JoinedSource) else None
    written = [entry.name for entry in partials.results.iterdir()]
    return {
        "version": __version__,
        "source": context.source_name,
        "frames": len(context.frames),
        "height": reader.shape[0],
        "width": reader.shape[1],
        "rank": rank,
        "paper_ratio": paper_ratio(list(map(len, segments)), reader.shape, rank),
        "first_frame": segments[0].first,
        "first_time": float(segments[0].times[0]),
        "last_time": float(segments[-1].times[-1]),
        "clock": _clock(partials),
        "bytes": {
            **sizes,
            "raw": len(context.frames) * reader.frame_bytes,
            "source": reader.source_bytes,
        },
        "settings": _settings(context, record.settings),
        "segments": described,
        "events": len(partials.found.events),
        "tracks": partials.found.tracks,
        "classes": _classes(partials),
        "unwanted": partials.found.unwanted,
        **totals(partials.found, context.fitter.markings),
        "set_aside": [
            {
                "kind": one.kind,
                "count": one.count,
                "first_time": round_seconds(one.first_time),
                "last_time": round_seconds(one.last_time),
                **dict(zip(("x", "y", "width", "height"), one.box.xywh(), strict=True)),
            }
            for one in partials.found.set_aside
        ],
        "unreadable": [path.name for path in joined.recording.unreadable] if joined else [],
        "warnings": _shortened(partials.warnings),
        "files": sorted([*written, PAGE_FILE, SUMMARY_FILE]),
    }


def _classes(partials: PartialResults) -> dict[str, int] | None:
    if (labels := partials.found.labels) is None:
        return None
    return dict(Counter(label.class_name for label in labels.values()).most_common())


def _clock(partials: PartialResults) -> dict[str, str] | None:
    if (clock := partials.found.clock) is None:
        return None
    first, last = map(clock.at, partials.times[[0, -1]].tolist())
    return {"first": first, "last": last, "origin": clock.origin}


def _settings(context: Context, fitted: dict[str, Any]) -> dict[str, Any]:
    options, selection = context.options, context.options.selection
    source, analytics, scale = context.reader.source, options.analytics, options.analytics.scale
    classes = analytics.classes
    solver = ("rank", "detail", "delta", "tau", "max_iter", "tol")
    return {
        **{name: fitted.get(name) for name in solver},
        "fit_frames": options.fit.fit_frames,
        "model": context.model_name,
        "start": str(selection.start),
        "end": selection.end and str(selection.end),
        "scale": selection.scale,
        "segment": selection.segment and str(selection.segment),
        "fps": selection.fps,
        "channel": selection.channel,
        "series": selection.series,
        "sensitivity": options.masks.sensitivity,
        "min_area": options.masks.min_area,
        "max_area": options.masks.max_area,
        "roi": [one.name if isinstance(one, Path) else one for one in options.masks.regions],
        "ignore": [one.name if isinstance(one, Path) else one for one in options.masks.ignored],
        "min_event": options.min_event and str(options.min_event),
        "event_gap": str(options.event_gap),
        "clip_margin": context.outputs.clip_margin,
        "join": source.recording.labels() if isinstance(source, JoinedSource) else None,
        "plate": options.plate and options.plate.name,
        "color": options.color,
        "rest": options.rest and str(options.rest),
        "line": [f"{name}={format_numbers(ends)}" for name, ends in analytics.lines],
        "zone": [
            f"{name}={one.name if isinstance(one, Path) else format_numbers(one)}"
            for name, one in analytics.zones
        ],
        "ruler": str(scale) if scale and scale.flag == "--ruler" else None,
        "ground": str(scale) if scale and scale.flag == "--ground" else None,
        "objects": analytics.objects,
        "classify": classes is not None,
        "only": classes and classes.only,
        "detector": classes and _shown(classes.detector),
    }


def _shown(detector: str) -> str:
    """A folder goes by its own name, as other files do here."""
    return Path(detector).name if Path(detector).is_absolute() else detector


def _shortened(warnings: list[str]) -> list[str]:
    unique = list(dict.fromkeys(warnings))
    more = len(unique) - MOST_WARNINGS
    return unique if more <= 1 else [*unique[:MOST_WARNINGS], f"There were {more} more warnings."]
