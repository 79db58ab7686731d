"""`report.html`, and `report.json` beside it."""

import json
from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.answers.markings import travels
from fgbg.background import archive
from fgbg.images import evenly, resized, rounded
from fgbg.media.stills import encode_image
from fgbg.outputs.activity import activity_chart, peaks
from fgbg.outputs.chart import COLOURS, Chart, loss_chart, weights_chart
from fgbg.outputs.overview import Overview
from fgbg.outputs.pages import write_page
from fgbg.outputs.panels import OUTLINE_RGB, Panels, display_shape, with_outlines
from fgbg.outputs.playlist import clips, playlist
from fgbg.outputs.plots import answer_figures
from fgbg.outputs.summary import PAGE_FILE, SUMMARY_FILE, summarise
from fgbg.outputs.thumbnails import Snapshots, thumbnails
from fgbg.outputs.writer import Pieces, Taker, Writer
from fgbg.separation.engine import Batch
from fgbg.separation.model import model_files
from fgbg.separation.reader import Segment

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
    def piece(self, stretch: Segment, folder: Path) -> Generator[Taker, None, None]:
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

    def join(self, pieces: Pieces) -> None:
        self.context.reader.progress("Writing the report", 0, None)
        summary = summarise(self.context, pieces)
        (pieces.results / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n")
        write_page(
            "report",
            pieces.results / PAGE_FILE,
            summary=summary,
            labels=pieces.found.labels,
            source_shape=self.context.reader.source_shape,
            aspect=self._shown[1] / self._shown[0],
            playlist=playlist(self.context, pieces),
            clips=clips(self.context, pieces),
            stills=_stills(pieces.folders),
            **self._motion(pieces, summary["tracks"]),
            **self._answers(pieces),
            **_fit(pieces),
        )

    def _answers(self, pieces: Pieces) -> dict[str, Any]:
        context, markings = self.context, self.context.fitter.markings
        measured = "summary" in context.outputs.exports or markings.ground.scale
        has_rate = context.fitter.has_rate
        found = travels(pieces.found.rows, markings.ground, has_rate) if measured else []
        return {
            "answers": answer_figures(context, pieces),
            "travels": sorted(found, key=lambda one: -one.distance)[:LISTED],
        }

    def _motion(self, pieces: Pieces, tracks: int) -> dict[str, Any]:
        shape, frames, events = self.context.reader.shape, self.context.frames, pieces.found.events
        overview = Overview(pieces.found, frames, shape, tracks)
        moving = np.zeros(len(frames), bool)
        for event in events:
            moving[event.first_frame - frames[0] : event.last_frame + 1 - frames[0]] = True
        (scene, guessed), busiest = self._scene(pieces), peaks(overview.counts * moving)
        pictures = thumbnails(events, [one / _SNAPSHOTS for one in pieces.folders], scene, shape)
        return {
            "events": list(zip(events, pictures, strict=True)),
            "activity": activity_chart(pieces.times, overview.counts, moving),
            "peaks": [(pieces.times[place], overview.counts[place]) for place in busiest],
            "scene": encode_image(scene, ".jpg"),
            "guessed": guessed.mean(),
            "guesses": encode_image(_hatched(scene, guessed), ".jpg") if guessed.any() else None,
            "ways": overview.ways,
            "heat": encode_image(overview.heat_picture(scene), ".jpg"),
        }

    def _scene(self, pieces: Pieces) -> tuple[np.ndarray, np.ndarray]:
        """That of the longest segment, as uint8, and where it is a guess."""
        background = archive.load(pieces.longest_fit).background
        empty = background.image(background.empty, 255, self._shown, color=True)
        return rounded(empty), background.guessed


def _hatched(scene: np.ndarray, guessed: np.ndarray) -> np.ndarray:
    stripes = np.indices(scene.shape[:2]).sum(axis=0) % 6 < 2
    marked = stripes & (resized(guessed * np.uint8(255), scene.shape) > 0)
    return np.where(marked[..., None], np.array(OUTLINE_RGB, np.uint8), scene)


def _fit(pieces: Pieces) -> dict[str, Chart]:
    losses, columns = [], []
    for segment, path in zip(pieces.segments, model_files(pieces.results), strict=True):
        record, D = archive.fit_of(path)
        shown = evenly(len(D), max(20, PLOTTED // len(pieces.segments)))
        losses.append(record.losses)
        columns.append((segment.times[shown], D[shown, : len(COLOURS)]))
    return {"loss": loss_chart(losses), "factors": weights_chart(columns)}


def _stills(folders: list[Path]) -> list[dict[str, Any]]:
    files = {int(file.stem[6:]): file for folder in folders for file in folder.glob("still-*")}
    return [{"frame": frame, "image": files[frame].read_bytes()} for frame in sorted(files)]
