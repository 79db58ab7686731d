"""`report.html`, and `report.json` beside it."""

import json
from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.analytics.markings import measure_tracks
from fgbg.background import archive
from fgbg.core.images import evenly_spaced, resized, to_uint8
from fgbg.io.stills import encode_image
from fgbg.outputs.activity import activity_chart, peaks
from fgbg.outputs.chart import COLOURS, Chart, loss_chart, weights_chart
from fgbg.outputs.overview import Overview
from fgbg.outputs.pages import write_page
from fgbg.outputs.panels import OUTLINE_RGB, Panels, display_shape, with_outlines
from fgbg.outputs.playlist import clips, playlist
from fgbg.outputs.plots import answer_figures
from fgbg.outputs.summary import PAGE_FILE, SUMMARY_FILE, summarise
from fgbg.outputs.thumbnails import Snapshots, thumbnails
from fgbg.outputs.writer import BatchConsumer, PartialResults, Writer
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.model import model_files
from fgbg.pipeline.reader import Segment

# Points of D that are plotted, over all segments.
PLOTTED = 1500
# Tracks whose distances are listed.
LISTED = 50
# Where, as shares of the source, the sample frames are taken.
STILLS = (0.15, 0.5, 0.85)

_SNAPSHOTS = "snapshots.bin"


class ReportWriter(Writer):
    def writes(self, name: str) -> bool:
        return name in (PAGE_FILE, SUMMARY_FILE)

    @property
    def _shown(self) -> tuple[int, int]:
        return display_shape(self.context.reader.shape, self.context.reader.source.pixel_aspect)

    @contextmanager
    def partial_result(self, chunk: Segment, folder: Path) -> Generator[BatchConsumer, None, None]:
        reader, frames = self.context.reader, self.context.frames
        panels, outlined = (
            Panels(reader.shape, reader.source.pixel_aspect),
            self.context.outputs.outline,
        )
        stills = {frames[int(share * len(frames))] for share in STILLS}
        with (folder / _SNAPSHOTS).open("wb") as file:
            snapshots = Snapshots(file, self._shown)

            def take(batch: Batch) -> None:
                snapshots.take(batch)
                for index in stills.intersection(range(batch.first, batch.first + len(batch))):
                    image = panels.picture(batch, place := index - batch.first)
                    if outlined:
                        found = batch.look(place)[0].detections
                        image = with_outlines(image, panels.outlines(found))
                    (folder / f"still-{index}.jpg").write_bytes(encode_image(image, ".jpg"))

            yield take

    def join(self, partials: PartialResults) -> None:
        self.context.reader.progress("Writing the report", 0, None)
        summary = summarise(self.context, partials)
        (partials.results / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n")
        write_page(
            "report",
            partials.results / PAGE_FILE,
            summary=summary,
            labels=partials.found.labels,
            source_shape=self.context.reader.source_shape,
            aspect=self._shown[1] / self._shown[0],
            playlist=playlist(self.context, partials),
            clips=clips(self.context, partials),
            stills=_stills(partials.folders),
            **self._motion(partials, summary["tracks"]),
            **self._answers(partials),
            **_fit(partials),
        )

    def _answers(self, partials: PartialResults) -> dict[str, Any]:
        context, markings = self.context, self.context.fitter.markings
        measured = "summary" in context.outputs.exports or markings.ground.scale
        has_rate = context.fitter.has_rate
        found = measure_tracks(partials.found.rows, markings.ground, has_rate) if measured else []
        return {
            "answers": answer_figures(context, partials),
            "travels": sorted(found, key=lambda one: -one.distance)[:LISTED],
        }

    def _motion(self, partials: PartialResults, tracks: int) -> dict[str, Any]:
        shape, frames, events = (
            self.context.reader.shape,
            self.context.frames,
            partials.found.events,
        )
        overview = Overview(partials.found, frames, shape, tracks)
        moving = np.zeros(len(frames), bool)
        for event in events:
            moving[event.first_frame - frames[0] : event.last_frame + 1 - frames[0]] = True
        (scene, guessed), busiest = self._scene(partials), peaks(overview.counts * moving)
        pictures = thumbnails(events, [one / _SNAPSHOTS for one in partials.folders], scene, shape)
        return {
            "events": list(zip(events, pictures, strict=True)),
            "activity": activity_chart(partials.times, overview.counts, moving),
            "peaks": [(partials.times[place], overview.counts[place]) for place in busiest],
            "scene": encode_image(scene, ".jpg"),
            "guessed": guessed.mean(),
            "guesses": encode_image(_hatched(scene, guessed), ".jpg") if guessed.any() else None,
            "ways": overview.ways,
            "heat": encode_image(overview.heat_picture(scene), ".jpg"),
        }

    def _scene(self, partials: PartialResults) -> tuple[np.ndarray, np.ndarray]:
        """That of the longest segment, as uint8, and where it is a guess."""
        background = archive.load(partials.longest_fit).background
        empty = background.image(background.empty, 255, self._shown, color=True)
        return to_uint8(empty), background.guessed


def _hatched(scene: np.ndarray, guessed: np.ndarray) -> np.ndarray:
    stripes = np.indices(scene.shape[:2]).sum(axis=0) % 6 < 2
    marked = stripes & (resized(guessed * np.uint8(255), scene.shape) > 0)
    return np.where(marked[..., None], np.array(OUTLINE_RGB, np.uint8), scene)


def _fit(partials: PartialResults) -> dict[str, Chart]:
    losses, columns = [], []
    for segment, path in zip(partials.segments, model_files(partials.results), strict=True):
        record, D = archive.fit_of(path)
        shown = evenly_spaced(len(D), max(20, PLOTTED // len(partials.segments)))
        losses.append(record.losses)
        columns.append((segment.times[shown], D[shown, : len(COLOURS)]))
    return {"loss": loss_chart(losses), "factors": weights_chart(columns)}


def _stills(folders: list[Path]) -> list[dict[str, Any]]:
    files = {int(file.stem[6:]): file for folder in folders for file in folder.glob("still-*")}
    return [{"frame": frame, "image": files[frame].read_bytes()} for frame in sorted(files)]
