"""`report.html`, and `report.json` beside it."""

import json
from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.background import archive
from fgbg.images import evenly
from fgbg.media.encoding import playback_times
from fgbg.media.stills import encode_image
from fgbg.outputs import figures
from fgbg.outputs.pages import activity_outline, write_page
from fgbg.outputs.panels import Panels, display_shape
from fgbg.outputs.summary import PAGE_FILE, SUMMARY_FILE, summarise
from fgbg.outputs.video import VIDEO_FILE
from fgbg.outputs.writer import Pieces, Taker, Writer
from fgbg.separation.frame import Batch
from fgbg.separation.model import MODEL_FILE
from fgbg.separation.reader import Segment

# Points of D that are plotted, over all segments.
PLOTTED = 3000
# Where, as shares of the source, the sample frames are taken.
STILLS = (0.15, 0.5, 0.85)
# The map of where things moved looks at about this many pixels of each mask.
HEAT_PIXELS = 40_000

_HEAT = "heat.npy"


class ReportWriter(Writer):
    def writes(self, name: str) -> bool:
        return name in (PAGE_FILE, SUMMARY_FILE)

    @contextmanager
    def piece(self, segment: Segment, folder: Path) -> Generator[Taker, None, None]:
        reader, frames = self.context.reader, self.context.frames
        panels = Panels(reader.shape, reader.source.pixel_aspect, self.context.outputs.outline)
        stills = {frames[int(share * len(frames))] for share in STILLS}
        step = max(1, int((reader.shape[0] * reader.shape[1] / HEAT_PIXELS) ** 0.5))
        heat = np.zeros(reader.shape, np.uint32)[::step, ::step].copy()

        def take(batch: Batch) -> None:
            for mask in batch.masks:
                np.add(heat, mask[::step, ::step], out=heat)
            for index in stills.intersection(range(batch.first, batch.first + len(batch))):
                image = encode_image(panels.pictures(batch)(index - batch.first), ".jpg")
                (folder / f"still-{index}.jpg").write_bytes(image)

        yield take
        np.save(folder / _HEAT, heat)

    def join(self, pieces: Pieces) -> None:
        reader, summary = self.context.reader, summarise(self.context, pieces)
        (pieces.results / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n")
        losses, columns, heat = [], [], np.zeros(())
        for folder in pieces.folders:  # One model in memory at a time.
            model = archive.load(folder / MODEL_FILE)
            shown = evenly(len(model.D), max(20, PLOTTED // len(pieces.folders)))
            losses.append(model.view.record.losses)
            columns.append((model.timestamps[shown], model.D[shown, : len(figures.COLOURS)]))
            heat = heat + np.load(folder / _HEAT)
        clock = playback_times(np.concatenate([segment.times for segment in pieces.segments]))
        shape = display_shape(reader.shape, reader.source.pixel_aspect)
        areas = np.zeros(len(clock))
        for rows in pieces.found.rows():
            np.add.at(areas, rows["frame"] - self.context.frames[0], rows["area"])
        write_page(
            "report",
            pieces.results / PAGE_FILE,
            summary=summary,
            video=VIDEO_FILE if self.context.outputs.video else None,
            events=pieces.found.events,
            clock=clock,
            activity=activity_outline(clock, areas),
            peak_share=areas.max() / np.prod(reader.shape),
            heat=encode_image(figures.heat_picture(model.view.scene.image, heat, shape), ".jpg"),
            stills=_stills(pieces.folders),
            loss=figures.loss_figure(losses),
            factors=figures.factor_figure(columns),
        )


def _stills(folders: list[Path]) -> list[dict[str, Any]]:
    files = {int(file.stem[6:]): file for folder in folders for file in folder.glob("still-*")}
    return [{"frame": frame, "image": files[frame].read_bytes()} for frame in sorted(files)]
