"""`report.html`, and `report.json` beside it."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.background import archive
from fgbg.core.images import evenly_spaced, resize_to, to_uint8
from fgbg.io.stills import encode_image
from fgbg.outputs.chart import COLOURS, Chart, activity_chart, find_peaks, loss_chart, weights_chart
from fgbg.outputs.overview import Overview
from fgbg.outputs.pages import write_page
from fgbg.outputs.panels import OUTLINE_RGB, Panels, draw_outlines
from fgbg.outputs.playlist import build_playlist, clip_entries
from fgbg.outputs.plots import analytics_figures
from fgbg.outputs.sink import Context, FinishedJob, Folder, Sink, append_records, read_records
from fgbg.outputs.summary import PAGE_FILE, SUMMARY_FILE, summarise
from fgbg.outputs.thumbnails import SnapshotTaker, make_thumbnails
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.model import model_files

# The number of rows of D that are plotted, over all the segments.
PLOTTED_ROWS = 1500
# The maximum number of tracks in the table of distances.
MAX_LISTED_TRACKS = 50
# The positions of the sample frames, as fractions of the source's length.
STILL_POSITIONS = (0.15, 0.5, 0.85)

_SNAPSHOTS_FILE = "snapshots.bin"
_STILLS_FILE = "stills.bin"


class ReportSink(Sink):
    name = PAGE_FILE

    def __init__(self, context: Context, folder: Folder) -> None:
        super().__init__(context, folder)
        self._panels = Panels(context.layout)
        self._snapshots = SnapshotTaker(self._panels.shape)
        frames = context.frames
        self._stills = {frames[int(position * len(frames))] for position in STILL_POSITIONS}

    @classmethod
    def writes(cls, name: str) -> bool:
        return name in (PAGE_FILE, SUMMARY_FILE)

    def write_frames(self, batch: Batch) -> None:
        """Store snapshots for the events' thumbnails, and any of the report's sample frames."""
        append_records(self.folder.path / _SNAPSHOTS_FILE, self._snapshots.take(batch))
        frames = sorted(self._stills.intersection(range(batch.first, batch.first + len(batch))))
        stills = ((frame, self._still(batch, frame - batch.first)) for frame in frames)
        append_records(self.folder.path / _STILLS_FILE, stills)

    def _still(self, batch: Batch, index: int) -> bytes:
        image = self._panels.picture(batch, index)
        if self.context.outputs.outline:
            image = draw_outlines(image, self._panels.outlines(batch.detect(index)[0].detections))
        return encode_image(image, ".jpg")

    def join(self, job: FinishedJob) -> None:
        job.reader.progress("Writing the report", 0, None)
        folder, stills = self.folder.path, read_records(job.partials(_STILLS_FILE))
        summary = summarise(self.context, job, folder)
        (folder / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n")
        write_page(
            "report",
            self.path,
            summary=summary,
            labels=job.results.labels,
            source_shape=self.context.layout.source_shape,
            aspect=self._panels.shape[1] / self._panels.shape[0],
            playlist=build_playlist(self.context, job, folder),
            clips=clip_entries(self.context, job, folder),
            stills=[{"frame": frame, "image": image} for frame, image in stills],
            **self._motion_values(job),
            **self._analytics_values(job),
            **_fit_charts(job, folder),
        )

    def _analytics_values(self, job: FinishedJob) -> dict[str, Any]:
        """Return the template's values for the sections on lines, zones and distances."""
        is_measured = "summary" in self.context.outputs.exports or job.results.ground.scale
        summaries = list(job.results.summary()) if is_measured else []
        return {
            "figures": analytics_figures(self.context, job),
            "farthest": sorted(summaries, key=lambda track: -track.distance)[:MAX_LISTED_TRACKS],
        }

    def _motion_values(self, job: FinishedJob) -> dict[str, Any]:
        """Return the template's values for the sections on activity, events and paths."""
        shape = self.context.layout.shape
        frames = self.context.frames
        events = job.results.events
        overview = Overview(job.results, frames, shape)
        in_event = np.zeros(len(frames), bool)
        for event in events:
            in_event[event.first_frame - frames[0] : event.last_frame + 1 - frames[0]] = True
        scene, guessed = self._empty_scene(job)
        busiest = find_peaks(overview.counts * in_event)
        pictures = make_thumbnails(events, job.partials(_SNAPSHOTS_FILE), scene, shape)
        return {
            "events": list(zip(events, pictures, strict=True)),
            "activity": activity_chart(job.times, overview.counts, in_event),
            "peaks": [(job.times[index], overview.counts[index]) for index in busiest],
            "scene": encode_image(scene, ".jpg"),
            "guessed_fraction": guessed.mean(),
            "hatched": encode_image(_hatch(scene, guessed), ".jpg") if guessed.any() else None,
            "paths": overview.paths,
            "heat": encode_image(overview.heat_picture(scene), ".jpg"),
        }

    def _empty_scene(self, job: FinishedJob) -> tuple[np.ndarray, np.ndarray]:
        """Return the longest segment's empty scene as uint8, and the mask of its guessed pixels."""
        background = archive.load(job.longest_fit).background
        empty = background.image(background.empty, 255, self._panels.shape, color=True)
        return to_uint8(empty), background.guessed


def _hatch(scene: np.ndarray, guessed: np.ndarray) -> np.ndarray:
    """Return the scene with diagonal stripes over its guessed pixels."""
    stripes = np.indices(scene.shape[:2]).sum(axis=0) % 6 < 2
    marked = stripes & (resize_to(guessed * np.uint8(255), scene.shape) > 0)
    return np.where(marked[..., None], np.array(OUTLINE_RGB, np.uint8), scene)


def _fit_charts(job: FinishedJob, folder: Path) -> dict[str, Chart]:
    losses, columns = [], []
    for segment, path in zip(job.segments, model_files(folder), strict=True):
        record, D = archive.read_fit_record(path)
        rows = evenly_spaced(len(D), max(20, PLOTTED_ROWS // len(job.segments)))
        losses.append(record.losses)
        columns.append((segment.times[rows], D[rows, : len(COLOURS)]))
    return {"loss": loss_chart(losses), "factors": weights_chart(columns)}
