"""`report.html`, and `report.json` beside it."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import cv2
import numpy as np

from fgbg.background import archive
from fgbg.core.analytics_options import AnalyticsOptions
from fgbg.core.images import evenly_spaced, resize_to, to_grey, to_rgb, to_uint8
from fgbg.io.encoding import playback_times
from fgbg.io.stills import encode_image
from fgbg.outputs import chart
from fgbg.outputs.comparison import Comparison
from fgbg.outputs.corrections import keep_dropped_corrections
from fgbg.outputs.pages import data_url, write_page
from fgbg.outputs.panels import OUTLINE_RGB, Panels, draw_outlines, track_colour
from fgbg.outputs.review import review_data
from fgbg.outputs.sink import (
    Context,
    FinishedJob,
    Folder,
    Playable,
    Recount,
    Sink,
    TrackedJob,
    append_records,
    read_records,
)
from fgbg.outputs.summary import PAGE_FILE, SUMMARY_FILE, Summary, summarise
from fgbg.outputs.thumbnails import SnapshotTaker, make_thumbnails
from fgbg.outputs.timeline import Timeline
from fgbg.outputs.track_store import TRACKS_FILE
from fgbg.outputs.video import VIDEO_FILE
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.model import model_files

# The number of rows of D that are plotted, over all the segments.
PLOTTED_ROWS = 1500
# The maximum number of tracks in the table of distances.
MAX_LISTED_TRACKS = 50
# The approximate maximum number of points in all the report's paths together. More points would be
# slow to draw.
MAX_PATH_POINTS = 30_000
# The positions of the sample frames, as fractions of the source's length.
STILL_POSITIONS = (0.15, 0.5, 0.85)
# With any of these exports, the report begins with the moving objects, and not with the background
# model's compression.
ANALYTICS_EXPORTS = {"clips", "events", "flows", "mot", "summary", "tracks"}
PLAYABLE_SUFFIXES = {".m4v", ".mkv", ".mov", ".mp4", ".webm"}

_SNAPSHOTS_FILE = "snapshots.bin"
_STILLS_FILE = "stills.bin"
_MEDIA_FILE = ".fgbg-media.json"


class Media(NamedTuple):
    """The parts of the page that come from the frames. They are saved, for a recount to use."""

    playlist: list[Playable]
    clips: list[Playable]
    stills: list[tuple[int, str]]
    """The number and the data URL of each sample frame."""
    thumbnails: list[str]
    """A data URL for each event."""
    compared: dict[str, Any] | None
    """The pictures of `Comparison.finish`."""


class ReportSink(Sink):
    name = PAGE_FILE

    def __init__(self, context: Context, folder: Folder) -> None:
        super().__init__(context, folder)
        self._panels = Panels(context.layout, context.options.color)
        self._snapshots = SnapshotTaker(self._panels.shape)
        frames = context.frames
        self._stills = {frames[int(position * len(frames))] for position in STILL_POSITIONS}
        self._comparison = Comparison(frames, context.layout.shape, self._panels.shape)

    def write_frames(self, batch: Batch) -> None:
        """Store snapshots for the events' thumbnails, and any of the report's sample frames."""
        append_records(self.folder.path / _SNAPSHOTS_FILE, self._snapshots.take(batch))
        frames = sorted(self._stills.intersection(batch.frames))
        stills = (
            (frame, self._encode_sample_frame(batch, frame - batch.first)) for frame in frames
        )
        append_records(self.folder.path / _STILLS_FILE, stills)
        self._comparison.store(batch, self.folder.path)

    def _encode_sample_frame(self, batch: Batch, index: int) -> bytes:
        image = self._panels.draw(batch.pictures[index], batch.background, batch.states[index])
        if self.context.outputs.outline:
            image = draw_outlines(image, self._panels.mask(batch.detect(index)[0].object_masks))
        return encode_image(image, ".jpg")

    def join(self, job: FinishedJob) -> None:
        """Write the HTML report and `report.json`."""
        job.reader.progress("Writing the report", 0, None)
        if self.context.outputs.video:
            playlist = _side_by_side_playlist(self.context.times)
        else:
            playlist = job.clips or list(_source_playlist(job))
        figures, pictures = self._comparison.finish(job.chunks)
        stills = read_records(job.partials(_STILLS_FILE))
        media = Media(
            playlist,
            job.clips,
            [(frame, data_url(jpeg)) for frame, jpeg in stills],
            self._thumbnail_urls(job, job.partials(_SNAPSHOTS_FILE)),
            pictures,
        )
        summary = self._updated_summary(job) | {"comparison": figures}
        if TRACKS_FILE in summary["files"]:
            (self.folder.path / _MEDIA_FILE).write_text(json.dumps(media))
        self._write_report(job, summary, media, model_files(self.folder.path))

    def recount(self, job: Recount) -> None:
        """Write the report again, with the pictures that the first run stored."""
        try:
            media = Media(*json.loads((job.destination / _MEDIA_FILE).read_text()))
        except (OSError, TypeError, ValueError):
            self.context.diagnostics.warn(
                f"{job.destination / _MEDIA_FILE} is missing or damaged, so the report lacks its "
                "video and its pictures of the frames."
            )
            media = Media([], [], [], self._thumbnail_urls(job, []), None)
        self._write_report(job, self._updated_summary(job), media, job.fits)

    def _updated_summary(self, job: FinishedJob | Recount) -> Summary:
        """Return the summary that replaces the earlier one, whose corrections must outlast it."""
        corrections = self.context.options.analytics.corrections
        keep_dropped_corrections(job.destination, corrections, self.context.diagnostics)
        return summarise(self.context, job, self.folder.path)

    def _write_report(
        self, job: TrackedJob, summary: Summary, media: Media, models: list[Path]
    ) -> None:
        context, results, folder = self.context, job.results, self.folder.path
        (folder / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n")
        tracks = list(results.summary_table()) if "summary.csv" in summary["files"] else []
        tables = {
            "counts.csv": results.count_table,
            "zones.csv": results.zone_table,
            "flows.csv": results.flow_table,
        }
        timeline = Timeline(results.clock)
        write_page(
            "report",
            self.path,
            summary=summary,
            has_question=_asks_for_analytics(context),
            can_recount=TRACKS_FILE in summary["files"],
            labels=results.analysis.labels,
            source_shape=context.layout.source_shape,
            aspect=self._panels.shape[1] / self._panels.shape[0],
            events=list(zip(results.events, media.thumbnails, strict=True)),
            playlist=[Playable(*entry) for entry in media.playlist],
            clips=[Playable(*entry) for entry in media.clips],
            stills=media.stills,
            compared=media.compared,
            when=timeline.label,
            clock=timeline.offsets(),
            frame_seconds=float(np.median(np.diff(context.times))),
            review=review_data(context, results, folder) if summary["lines"] else None,
            farthest=sorted(tracks, key=lambda track: -track.distance)[:MAX_LISTED_TRACKS],
            tables={name: table() for name, table in tables.items() if name in summary["files"]},
            charts=self._build_charts(job, timeline, summary["segments"], models),
            **self._scene_pictures(job),
        )

    def _build_charts(
        self, job: TrackedJob, timeline: Timeline, segments: list[Summary], models: list[Path]
    ) -> dict[str, chart.Chart]:
        first, times, counts = self.context.frames.start, self.context.times, job.overview.counts
        in_event = np.zeros(len(times), bool)
        for event in job.results.events:
            in_event[event.first_frame - first : event.last_frame + 1 - first] = True
        losses, weights = [], []
        for segment, path in zip(segments, models, strict=True):
            record, D = archive.read_fit_record(path)
            rows = evenly_spaced(len(D), max(20, PLOTTED_ROWS // len(segments)))
            losses.append(record.losses)
            segment_times = times[segment["first_frame"] - first :]
            weights.append((segment_times[rows], D[rows, : len(chart.COLOURS)]))
        over_time = {
            "activity": chart.activity_chart(
                times, {"#c3cad3": counts, "#1f6feb": counts * in_event}
            ),
            "weights": chart.weights_chart(weights),
        }
        if lines := self.context.layout.markings.lines:
            over_time["crossings"] = chart.crossings_chart(lines, job.results.crossings, times, {})
        charts = {name: timeline.relabel(each) for name, each in over_time.items()}
        return charts | {"loss": chart.loss_chart(losses)}

    def _render_scene(self, job: TrackedJob) -> np.ndarray:
        background = job.main_background
        return to_uint8(background.image(background.empty, 255, self._panels.shape, color=True))

    def _thumbnail_urls(self, job: TrackedJob, snapshots: list[Path]) -> list[str]:
        shape = self.context.layout.shape
        jpegs = make_thumbnails(job.results.events, snapshots, self._render_scene(job), shape)
        return list(map(data_url, jpegs))

    def _scene_pictures(self, job: TrackedJob) -> dict[str, Any]:
        """Return the template's values that show the scene: its paths and its heat map."""
        scene, guessed = self._render_scene(job), job.main_background.guessed
        return {
            "scene": encode_image(scene, ".jpg"),
            "guessed_fraction": guessed.mean(),
            "hatched": encode_image(_hatch_guessed_pixels(scene, guessed), ".jpg")
            if guessed.any()
            else None,
            "paths": [
                (track, time, bytes(track_colour(track)).hex(), points.round().astype(int).tolist())
                for track, time, points in job.overview.paths(MAX_PATH_POINTS)
            ],
            "heat": encode_image(_heat_map(scene, job.overview.occupancy), ".jpg"),
        }


def _asks_for_analytics(context: Context) -> bool:
    """Return whether a run asked about what moves, and not only for the background."""
    asks_for_export = not context.outputs.exports.isdisjoint(ANALYTICS_EXPORTS)
    return asks_for_export or context.options.analytics != AnalyticsOptions()


def _hatch_guessed_pixels(scene: np.ndarray, guessed: np.ndarray) -> np.ndarray:
    """Return the scene with diagonal stripes over its guessed pixels."""
    stripes = np.indices(scene.shape[:2]).sum(axis=0) % 6 < 2
    marked = stripes & (resize_to(guessed * np.uint8(255), scene.shape) > 0)
    return np.where(marked[..., None], np.array(OUTLINE_RGB, np.uint8), scene)


def _heat_map(scene: np.ndarray, occupancy: np.ndarray) -> np.ndarray:
    """Return the scene, dimmed, with a smoothed map of occupancy laid over it."""
    heat = np.sqrt(cv2.GaussianBlur(occupancy.astype(np.float32), (3, 3), 0))
    heat = resize_to(heat / (heat.max() or 1), scene.shape)
    colours = cv2.applyColorMap(to_uint8(heat, 175, 80), cv2.COLORMAP_INFERNO)[..., ::-1]
    opacity = np.minimum(2.5 * heat, 0.85)[..., None]
    return (0.7 * to_rgb(to_grey(scene)) * (1 - opacity) + colours * opacity).astype(np.uint8)


def _side_by_side_playlist(times: np.ndarray) -> list[Playable]:
    """Return the spans of the side-by-side video. Each gap that it shortens starts a new span."""
    played = playback_times(times)
    firsts = [0, *np.flatnonzero(np.diff(times - played) > 1) + 1]
    return [
        Playable(VIDEO_FILE, float(times[first]), float(times[stop - 1]), float(played[first]))
        for first, stop in zip(firsts, [*firsts[1:], len(times)], strict=True)
    ]


def _source_playlist(job: FinishedJob) -> Iterator[Playable]:
    """Yield each file of the source that a browser might play, with the times that fgbg gave it."""
    reader = job.reader
    for _, file_start, frames, source in reader.files(reader.frames):
        path = source.files[0].resolve()
        start, end = reader.times_of(frames)[[0, -1]].tolist()
        if path.suffix.lower() in PLAYABLE_SUFFIXES and not reader.options.selection.fps:
            # On Windows, a source on another drive has no relative path, and is left out.
            with suppress(ValueError):
                address = Path(os.path.relpath(path, job.destination)).as_posix()
                yield Playable(
                    quote(address, errors="surrogateescape"), start, end, start - file_start
                )
