"""The contents of `report.json`. See docs/format.md."""

from collections import Counter
from pathlib import Path
from typing import Any

from fgbg.background import archive
from fgbg.background.segment import paper_ratio
from fgbg.core.analytics_options import format_numbers
from fgbg.core.errors import for_command
from fgbg.io.clock import round_seconds
from fgbg.outputs.sink import Context, FinishedJob
from fgbg.outputs.tables import line_and_zone_totals
from fgbg.pipeline.model import model_files
from fgbg.version import __version__

PAGE_FILE = "report.html"
SUMMARY_FILE = "report.json"
# The maximum number of warnings that are listed. A bad disk can cause thousands.
MAX_WARNINGS = 20

Summary = dict[str, Any]


def summarise(context: Context, job: FinishedJob, folder: Path) -> Summary:
    """Return the contents of `report.json`. Every other output must already have been joined."""
    reader = job.reader
    segments = job.segments
    segment_entries = []
    sizes: Counter[str] = Counter()
    for segment, path in zip(segments, model_files(folder), strict=True):
        record, D = archive.read_fit_record(path)
        rank = D.shape[1]
        sizes.update(archive.stored_bytes(path))
        segment_entries.append(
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
    unreadable = reader.recording.unreadable if reader.recording else ()
    classes = job.results.classes
    written = [entry.name for entry in folder.iterdir()]
    return {
        "version": __version__,
        "source": job.source_name,
        "frames": len(context.frames),
        "height": reader.shape[0],
        "width": reader.shape[1],
        "rank": rank,
        "paper_ratio": paper_ratio(list(map(len, segments)), reader.shape, rank),
        "first_frame": segments[0].first,
        "first_time": float(segments[0].times[0]),
        "last_time": float(segments[-1].times[-1]),
        "clock": _clock_span(job),
        "bytes": {
            **sizes,
            "raw": len(context.frames) * reader.frame_bytes,
            "source": reader.source_bytes,
        },
        "settings": _settings(context, job, record.settings),
        "segments": segment_entries,
        "events": len(job.results.events),
        "tracks": job.results.track_count,
        "classes": None if classes is None else dict(Counter(classes.values()).most_common()),
        "unwanted": job.results.unwanted,
        **line_and_zone_totals(job.results, context.layout.markings),
        "set_aside": [
            {
                "kind": clutter.kind,
                "count": clutter.count,
                "first_time": round_seconds(clutter.first_time),
                "last_time": round_seconds(clutter.last_time),
                **dict(zip(("x", "y", "width", "height"), clutter.box.xywh(), strict=True)),
            }
            for clutter in job.results.set_aside
        ],
        "unreadable": [path.name for path in unreadable],
        "warnings": _limit_warnings(context.diagnostics.warnings),
        "files": sorted([*written, PAGE_FILE, SUMMARY_FILE]),
    }


def _clock_span(job: FinishedJob) -> dict[str, str] | None:
    if (clock := job.results.clock) is None:
        return None
    first, last = map(clock.at, job.times[[0, -1]].tolist())
    return {"first": first, "last": last, "origin": clock.origin}


def _settings(context: Context, job: FinishedJob, fitted: dict[str, Any]) -> dict[str, Any]:
    options = context.options
    selection = options.selection
    analytics = options.analytics
    recording = job.reader.recording
    scale = analytics.scale
    classes = analytics.classes
    solver_settings = ("rank", "detail", "delta", "tau", "max_iter", "tol")
    return {
        **{name: fitted.get(name) for name in solver_settings},
        "fit_frames": options.fit.fit_frames,
        "model": job.model_name,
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
        "roi": [
            region.name if isinstance(region, Path) else region for region in options.masks.regions
        ],
        "ignore": [
            region.name if isinstance(region, Path) else region for region in options.masks.ignored
        ],
        "min_event": options.min_event and str(options.min_event),
        "event_gap": str(options.event_gap),
        "clip_margin": context.outputs.clip_margin,
        "join": recording and recording.labels(),
        "plate": options.plate and options.plate.name,
        "color": options.color,
        "rest": options.rest and str(options.rest),
        "line": [f"{name}={format_numbers(ends)}" for name, ends in analytics.lines],
        "zone": [
            f"{name}={region.name if isinstance(region, Path) else format_numbers(region)}"
            for name, region in analytics.zones
        ],
        "ruler": str(scale) if scale and scale.flag == "--ruler" else None,
        "ground": str(scale) if scale and scale.flag == "--ground" else None,
        "objects": analytics.objects,
        "classify": classes is not None,
        "only": classes and classes.only,
        "detector": classes and _detector_name(classes.detector),
    }


def _detector_name(detector: str) -> str:
    """Return a detector's name. An absolute path is cut to its last part, as other paths are."""
    return Path(detector).name if Path(detector).is_absolute() else detector


def _limit_warnings(warnings: list[str]) -> list[str]:
    """Return the warnings' texts, with those beyond MAX_WARNINGS replaced by their count."""
    texts = list(map(for_command, warnings))
    more = len(texts) - MAX_WARNINGS
    return texts if more <= 1 else [*texts[:MAX_WARNINGS], f"There were {more} more warnings."]
