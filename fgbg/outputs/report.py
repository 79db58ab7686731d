"""`report.html`, and `report.json` beside it."""

import json
from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.analytics.markings import measure_tracks
from fgbg.background import archive
from fgbg.core.images import evenly_spaced, resize_to, to_uint8
from fgbg.io.stills import encode_image
from fgbg.outputs.chart import COLOURS, Chart, activity_chart, find_peaks, loss_chart, weights_chart
from fgbg.outputs.overview import Overview
from fgbg.outputs.pages import write_page
from fgbg.outputs.panels import OUTLINE_RGB, Panels, display_shape, draw_outlines
from fgbg.outputs.playlist import build_playlist, clip_entries
from fgbg.outputs.plots import analytics_figures
from fgbg.outputs.summary import PAGE_FILE, SUMMARY_FILE, summarise
from fgbg.outputs.thumbnails import SnapshotRecorder, make_thumbnails
from fgbg.outputs.writer import BatchConsumer, PartialResults, Writer
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.model import model_files
from fgbg.pipeline.reader import Segment

# The number of rows of D that are plotted, over all the segments.
PLOTTED_ROWS = 1500
# The maximum number of tracks in the table of distances.
MAX_LISTED_TRACKS = 50
# The positions of the sample frames, as fractions of the source's length.
STILL_POSITIONS = (0.15, 0.5, 0.85)

_SNAPSHOTS_FILE = "snapshots.bin"


class ReportWriter(Writer):
    def writes(self, name: str) -> bool:
        return name in (PAGE_FILE, SUMMARY_FILE)

    @property
    def _display_shape(self) -> tuple[int, int]:
        return display_shape(self.context.reader.shape, self.context.reader.source.pixel_aspect)

    @contextmanager
    def partial_result(self, chunk: Segment, folder: Path) -> Generator[BatchConsumer, None, None]:
        """Store the chunk's snapshots for thumbnails, and any sample frames that fall in it."""
        reader = self.context.reader
        frames = self.context.frames
        panels = Panels(reader.shape, reader.source.pixel_aspect)
        stills = {frames[int(position * len(frames))] for position in STILL_POSITIONS}
        with (folder / _SNAPSHOTS_FILE).open("wb") as file:
            snapshots = SnapshotRecorder(file, self._display_shape)

            def write_batch(batch: Batch) -> None:
                snapshots.add(batch)
                for frame in stills.intersection(range(batch.first, batch.first + len(batch))):
                    index = frame - batch.first
                    image = panels.picture(batch, index)
                    if self.context.outputs.outline:
                        detections = batch.detect(index)[0].detections
                        image = draw_outlines(image, panels.outlines(detections))
                    (folder / f"still-{frame}.jpg").write_bytes(encode_image(image, ".jpg"))

            yield write_batch

    def join(self, partials: PartialResults) -> None:
        self.context.reader.progress("Writing the report", 0, None)
        summary = summarise(self.context, partials)
        (partials.results / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n")
        write_page(
            "report",
            partials.results / PAGE_FILE,
            summary=summary,
            labels=partials.analysis.labels,
            source_shape=self.context.reader.source_shape,
            aspect=self._display_shape[1] / self._display_shape[0],
            playlist=build_playlist(self.context, partials),
            clips=clip_entries(self.context, partials),
            stills=_read_stills(partials.folders),
            **self._motion_values(partials, summary["tracks"]),
            **self._analytics_values(partials),
            **_fit_charts(partials),
        )

    def _analytics_values(self, partials: PartialResults) -> dict[str, Any]:
        """Return the template's values for the sections on lines, zones and distances."""
        fitter = self.context.fitter
        ground = fitter.markings.ground
        summaries = []
        if "summary" in self.context.outputs.exports or ground.scale:
            summaries = measure_tracks(partials.analysis.rows, ground, fitter.has_rate)
        return {
            "figures": analytics_figures(self.context, partials),
            "farthest": sorted(summaries, key=lambda track: -track.distance)[:MAX_LISTED_TRACKS],
        }

    def _motion_values(self, partials: PartialResults, track_count: int) -> dict[str, Any]:
        """Return the template's values for the sections on activity, events and paths."""
        shape = self.context.reader.shape
        frames = self.context.frames
        events = partials.analysis.events
        overview = Overview(partials.analysis, frames, shape, track_count)
        in_event = np.zeros(len(frames), bool)
        for event in events:
            in_event[event.first_frame - frames[0] : event.last_frame + 1 - frames[0]] = True
        scene, guessed = self._empty_scene(partials)
        busiest = find_peaks(overview.counts * in_event)
        snapshot_files = [folder / _SNAPSHOTS_FILE for folder in partials.folders]
        pictures = make_thumbnails(events, snapshot_files, scene, shape)
        return {
            "events": list(zip(events, pictures, strict=True)),
            "activity": activity_chart(partials.times, overview.counts, in_event),
            "peaks": [(partials.times[index], overview.counts[index]) for index in busiest],
            "scene": encode_image(scene, ".jpg"),
            "guessed_fraction": guessed.mean(),
            "hatched": encode_image(_hatch(scene, guessed), ".jpg") if guessed.any() else None,
            "paths": overview.paths,
            "heat": encode_image(overview.heat_picture(scene), ".jpg"),
        }

    def _empty_scene(self, partials: PartialResults) -> tuple[np.ndarray, np.ndarray]:
        """Return the longest segment's empty scene as uint8, and the mask of its guessed pixels."""
        background = archive.load(partials.longest_fit).background
        empty = background.image(background.empty, 255, self._display_shape, color=True)
        return to_uint8(empty), background.guessed


def _hatch(scene: np.ndarray, guessed: np.ndarray) -> np.ndarray:
    """Return the scene with diagonal stripes over its guessed pixels."""
    stripes = np.indices(scene.shape[:2]).sum(axis=0) % 6 < 2
    marked = stripes & (resize_to(guessed * np.uint8(255), scene.shape) > 0)
    return np.where(marked[..., None], np.array(OUTLINE_RGB, np.uint8), scene)


def _fit_charts(partials: PartialResults) -> dict[str, Chart]:
    losses, columns = [], []
    for segment, path in zip(partials.segments, model_files(partials.results), strict=True):
        record, D = archive.read_fit_record(path)
        rows = evenly_spaced(len(D), max(20, PLOTTED_ROWS // len(partials.segments)))
        losses.append(record.losses)
        columns.append((segment.times[rows], D[rows, : len(COLOURS)]))
    return {"loss": loss_chart(losses), "factors": weights_chart(columns)}


def _read_stills(folders: list[Path]) -> list[dict[str, Any]]:
    files = {
        int(file.stem.removeprefix("still-")): file
        for folder in folders
        for file in folder.glob("still-*")
    }
    return [{"frame": frame, "image": files[frame].read_bytes()} for frame in sorted(files)]
