"""The contents of `report.json`. See docs/format.md."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fgbg.analytics.clutter import count_passing_tracks
from fgbg.background import archive
from fgbg.background.basis import paper_ratio
from fgbg.core.analytics_options import AnalyticsOptions, format_numbers
from fgbg.core.corrections import COLUMNS
from fgbg.core.errors import for_command
from fgbg.core.options import Position
from fgbg.io.clock import round_seconds
from fgbg.outputs.archive import archive_sizes
from fgbg.outputs.sink import Context, FinishedJob, Recount
from fgbg.outputs.totals import line_and_zone_totals
from fgbg.pipeline.model import model_files
from fgbg.version import __version__

PAGE_FILE = "report.html"
SUMMARY_FILE = "report.json"
# The maximum number of warnings that `report.json` lists. A bad disk can cause thousands.
MAX_WARNINGS = 20

Summary = dict[str, Any]


def summarise(context: Context, job: FinishedJob | Recount, folder: Path) -> Summary:
    """Return the contents of `report.json`. Every other output must already have been written."""
    if isinstance(job, Recount):
        summary, names = dict(job.summary), set(job.retained)
    else:
        summary, names = _summarise_run(context, job, folder), set()
    names |= {PAGE_FILE, SUMMARY_FILE, *(entry.name for entry in folder.iterdir())}
    clock, (first_time, last_time) = job.results.clock, context.times[[0, -1]].tolist()
    warnings = list(map(for_command, context.diagnostics.warnings))
    if (more := len(warnings) - MAX_WARNINGS) > 1:
        warnings[MAX_WARNINGS:] = [f"There were {more} more warnings."]
    return summary | {
        "version": __version__,
        "clock": clock
        and {"first": clock.at(first_time), "last": clock.at(last_time), "origin": clock.origin},
        **line_and_zone_totals(job.results),
        "warnings": warnings,
        "files": sorted(name for name in names if not name.startswith(".")),
    }


def _summarise_run(context: Context, job: FinishedJob, folder: Path) -> Summary:
    """Return the entries that a recount does not change."""
    reader, results, shape = job.reader, job.results, context.layout.shape
    segments, sizes = [], Counter[str]()
    for segment, path in zip(job.segments, model_files(folder), strict=True):
        record, D = archive.read_fit_record(path)
        sizes.update(archive.stored_bytes(path))
        segments.append(
            {
                "file": path.name,
                "first_frame": segment.frames.start,
                "frames": len(segment.frames),
                "fit_frames": record.settings.get("fit_frames"),
                "iterations": len(record.losses),
                "stop_reason": record.settings.get("stop_reason"),
                "modes": archive.mode_count(path),
            }
        )
    rank, classes, set_aside = D.shape[1], results.classes, results.analysis.set_aside
    first_time, last_time = reader.times[[0, -1]].tolist()
    entries = set_aside.entries()
    passing = count_passing_tracks(
        [entry.box for entry in entries], results.analysis.table.values()
    )
    return {
        "source": job.source_name,
        "frames": len(reader.frames),
        "height": shape[0],
        "width": shape[1],
        "rank": rank,
        "paper_ratio": paper_ratio([len(segment.frames) for segment in job.segments], shape, rank),
        "first_frame": reader.frames.start,
        "first_time": first_time,
        "last_time": last_time,
        "bytes": {
            **sizes,
            "raw": len(reader.frames) * reader.raw_frame_bytes,
            "source": reader.source_bytes,
        },
        "selected_bytes": reader.selected_bytes,
        "settings": _report_settings(context, job, record.settings),
        "segments": segments,
        "events": len(results.events),
        "tracks": len(results.analysis.table),
        "classes": None if classes is None else dict(Counter(classes.values()).most_common()),
        "unwanted": dict(set_aside.unwanted.most_common()),
        "set_aside": [
            {
                "kind": clutter.kind,
                "count": clutter.count,
                "first_time": round_seconds(clutter.first_time),
                "last_time": round_seconds(clutter.last_time),
                **dict(zip(("x", "y", "width", "height"), clutter.box.xywh(), strict=True)),
                "tracks": tracks,
            }
            for clutter, tracks in zip(entries, passing, strict=True)
        ],
        "archive": archive_sizes(reader, folder),
        "unreadable": _to_json_value(list(reader.recording.unreadable)) if reader.recording else [],
    }


def _report_settings(context: Context, job: FinishedJob, fitted: dict[str, Any]) -> dict[str, Any]:
    """Return the entry `settings` of `report.json`."""
    options, analytics = context.options, context.options.analytics
    classes, recording = analytics.classes, job.reader.recording

    def copy_attributes(source: object, *names: str) -> dict[str, Any]:
        return {name: _to_json_value(getattr(source, name)) for name in names}

    # Treat the detector's name as a path, so that the report shows only its last part and no
    # folders.
    detector = classes and Path(classes.detector)
    return {
        **{
            name: fitted.get(name) for name in ("rank", "detail", "delta", "tau", "max_iter", "tol")
        },
        "fit_frames": options.fit.fit_frames,
        "model": job.model_name,
        **copy_attributes(
            options.selection, "start", "end", "scale", "segment", "fps", "channel", "series"
        ),
        **copy_attributes(options.masks, "sensitivity", "min_area", "max_area"),
        "roi": _to_json_value(options.masks.regions),
        "ignore": _to_json_value(options.masks.ignored),
        **copy_attributes(options, "min_event", "event_gap", "plate", "color", "rest"),
        "clip_margin": context.outputs.clip_margin,
        "join": recording and recording.labels(),
        **counting_settings(analytics),
        "zone": format_regions(analytics.zones),
        "arena": format_regions(analytics.arenas),
        "objects": analytics.objects,
        "classify": classes is not None,
        "only": classes and classes.only,
        "detector": detector and (detector.name if detector.is_absolute() else detector.as_posix()),
    }


def counting_settings(analytics: AnalyticsOptions) -> dict[str, Any]:
    """Return the settings that a recount may change, apart from the zones."""
    scale = analytics.scale
    return {
        "line": format_regions(analytics.lines),
        "ruler": str(scale) if scale and scale.flag == "--ruler" else None,
        "ground": str(scale) if scale and scale.flag == "--ground" else None,
        "speed_unit": analytics.speed_unit,
        "interval": analytics.interval and str(Position(analytics.interval, "seconds")),
        "corrections": [dict(zip(COLUMNS, row, strict=False)) for row in analytics.corrections],
    }


def format_regions(regions: Iterable[tuple[str, Any]]) -> list[str]:
    """Return named regions or lines as their flags take them."""
    return [
        f"{name}={region.name if isinstance(region, Path) else format_numbers(region)}"
        for name, region in regions
    ]


def _to_json_value(value: Any) -> Any:
    """Return a value for JSON. A path becomes its name, so that no report shows folders."""
    if isinstance(value, list):
        return list(map(_to_json_value, value))
    if isinstance(value, Path):
        return value.name
    return str(value) if isinstance(value, Position) else value
