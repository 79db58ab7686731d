"""Joins the finished parts into one set of results, with their summary and report."""

import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.background import archive
from fgbg.background.segment import Segment, paper_ratio
from fgbg.foreground.events import find_events, write_events
from fgbg.images import evenly
from fgbg.media.encoding import join_videos, playback_times
from fgbg.media.stills import encode_image, in_type, suffix_for, write_image
from fgbg.pipeline.footage import Footage
from fgbg.pipeline.model import MODEL_FILE, model_file_names
from fgbg.pipeline.plan import Plan
from fgbg.pipeline.results.workspace import link, remove
from fgbg.pipeline.runs.job import EVENTS_FILE, PAGE_FILE, SUMMARY_FILE, VIDEO_FILE, Job
from fgbg.pipeline.runs.part import NOTES_FILE
from fgbg.report import figures
from fgbg.report.pages import activity_outline, write_page
from fgbg.report.panels import display_shape
from fgbg.version import __version__

# Points of D that are plotted, over all segments.
PLOTTED = 3000
# Warnings listed one by one. A bad disk can give thousands.
MOST_WARNINGS = 20

Summary = dict[str, Any]


@dataclass
class _Gathered:
    """What the report needs from each segment, so that only one model is in memory at a time."""

    segments: list[dict[str, Any]] = field(default_factory=list)
    losses: list[list[float]] = field(default_factory=list)
    tracks: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    sizes: Counter[str] = field(default_factory=Counter)

    def add(self, segment: Segment, path: Path, points: int) -> None:
        record, shown = segment.view.record, evenly(len(segment.D), points)
        self.segments.append(
            {
                "file": path.name,
                "first_frame": segment.first_frame,
                "frames": len(segment.D),
                "fit_frames": record.settings.get("fit_frames"),
                "iterations": len(record.losses),
                "stop_reason": record.settings.get("stop_reason"),
            }
        )
        self.losses.append(record.losses)
        self.tracks.append((segment.timestamps[shown], segment.D[shown, : len(figures.COLOURS)]))
        self.sizes.update(archive.stored_bytes(path))


def assemble(job: Job, footage: Footage, plan: Plan, parts: list[Path], ready: Path) -> Summary:
    for leftover in ready.iterdir():  # From a worker that died doing this.
        remove(leftover)
    times = np.concatenate([span.times for span in plan.spans])
    gathered, warnings, activities, heat = _Gathered(), list(plan.warnings), [], np.zeros(())
    for number, (part, name) in enumerate(zip(parts, model_file_names(len(parts)), strict=True)):
        link(part / MODEL_FILE, ready / name)
        segment = archive.load(ready / name)
        gathered.add(segment, ready / name, max(20, PLOTTED // len(parts)))
        if "scene" in job.products.exports:
            _write_scene(segment, job, ready / ("scene" + f"-{number + 1:04}" * (len(parts) > 1)))
        with np.load(part / NOTES_FILE) as notes:
            activities.append(notes["activities"])
            heat, warnings = heat + notes["heat"], warnings + notes["warnings"].tolist()
        for export in job.frame_exports:
            (ready / export).mkdir(exist_ok=True)
            for file in (part / export).iterdir():
                link(file, ready / export / file.name)
    clock, first = playback_times(times), plan.spans[0].first
    if job.products.video:
        starts = [clock[span.first - first] for span in plan.spans]
        pieces = zip([part / VIDEO_FILE for part in parts], starts, strict=True)
        join_videos(pieces, ready / VIDEO_FILE)
    moving = np.concatenate(activities)
    events = find_events(moving, times, first)
    if "events" in job.products.exports:
        write_events(events, ready / EVENTS_FILE)

    summary = _summary(job, footage, plan, segment, gathered)
    summary |= {"events": len(events), "warnings": _shortened(warnings)}
    summary["files"] = sorted([*(entry.name for entry in ready.iterdir()), PAGE_FILE, SUMMARY_FILE])
    (ready / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n")
    shape = display_shape(footage.shape, footage.source.pixel_aspect)
    write_page(
        "report",
        ready / PAGE_FILE,
        summary=summary,
        video=VIDEO_FILE if job.products.video else None,
        events=events,
        clock=clock,
        activity=activity_outline(clock, moving[:, 0]),
        peak_share=moving[:, 0].max() / np.prod(footage.shape),
        heat=encode_image(figures.heat_picture(segment.view.scene.image, heat, shape), ".jpg"),
        stills=_stills(parts),
        loss=figures.loss_figure(gathered.losses),
        factors=figures.factor_figure(gathered.tracks),
    )
    return summary


def _summary(job: Job, footage: Footage, plan: Plan, last: Segment, gathered: _Gathered) -> Summary:
    (rows, columns), rank, frames = footage.shape, last.D.shape[1], plan.frames
    recipe, fit = job.recipe, last.view.record.settings
    selection = recipe.selection
    return {
        "version": __version__,
        "source": job.input.absolute().name,
        "frames": frames,
        "height": rows,
        "width": columns,
        "rank": rank,
        "paper_ratio": paper_ratio([len(span) for span in plan.spans], footage.shape, rank),
        "first_frame": plan.spans[0].first,
        "first_time": float(plan.spans[0].times[0]),
        "last_time": float(plan.spans[-1].times[-1]),
        "bytes": {
            **gathered.sizes,
            "raw": frames * footage.frame_bytes,
            "source": footage.source_bytes,
        },
        "settings": {
            **{
                name: fit.get(name)
                for name in ("rank", "detail", "delta", "tau", "max_iter", "tol")
            },
            "fit_frames": recipe.fit.fit_frames,
            "model": job.model and job.model.absolute().name,
            "start": str(selection.start),
            "end": selection.end and str(selection.end),
            "scale": selection.scale,
            "segment": selection.segment and str(selection.segment),
            "fps": selection.fps,
            "sensitivity": recipe.masks.sensitivity,
            "min_area": recipe.masks.min_area,
            "roi": [one.name if isinstance(one, Path) else one for one in recipe.masks.regions],
            "color": recipe.color,
        },
        "segments": gathered.segments,
    }


def _write_scene(segment: Segment, job: Job, stem: Path) -> None:
    scene = segment.view.background(segment.view.basis.typical, job.recipe.color)
    write_image(
        stem.with_suffix(suffix_for(segment.pixel_type)), in_type(scene, segment.pixel_type)
    )


def _stills(parts: list[Path]) -> list[dict[str, Any]]:
    files = {int(file.stem.split("-")[1]): file for part in parts for file in part.glob("still-*")}
    return [{"frame": frame, "image": files[frame].read_bytes()} for frame in sorted(files)]


def _shortened(warnings: list[str]) -> list[str]:
    unique = list(dict.fromkeys(warnings))
    more = len(unique) - MOST_WARNINGS
    return unique if more <= 1 else [*unique[:MOST_WARNINGS], f"There were {more} more warnings."]
