"""`plots/`: figures for a paper."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from fgbg.analytics.markings import by_track
from fgbg.background import archive
from fgbg.core.images import evenly_spaced, to_uint8
from fgbg.outputs import figures
from fgbg.outputs.figures import Figure
from fgbg.outputs.lettering import drawable_names, warn_of_stand_ins
from fgbg.outputs.overview import Overview
from fgbg.outputs.sink import Context, FinishedJob, Sink
from fgbg.outputs.tables import line_and_zone_totals

PLOTS_FOLDER = "plots"
SWEEP_FILE = "sweep.csv"
# The ending of the name of a sweep's results folder.
SWEEP_SUFFIX = "-sweep"
# Cells along the longer side of the map of occupancy.
OCCUPANCY_CELLS = 48
# The maximum number of points that are drawn for one path.
MAX_PATH_POINTS = 20_000


class PlotSink(Sink):
    name = PLOTS_FOLDER
    every_frame = True

    def join(self, job: FinishedJob) -> None:
        context = self.context
        results = job.results
        reader = job.reader
        markings = context.layout.markings
        overview = Overview(results, context.frames, reader.shape)
        background = archive.load(job.longest_fit).background
        shape = round(reader.shape[0] / reader.source.pixel_aspect), reader.shape[1]
        names = drawable_names(markings)
        warn_of_stand_ins(names, context.diagnostics)
        scene = to_uint8(background.image(background.empty, 255, shape))
        backdrop = figures.Backdrop(scene, reader.source_shape, markings, names)
        size = figures.SIZE[0], float(np.clip(figures.SIZE[0] * shape[0] / shape[1], 2, 6))
        drawn_tracks = {path.track for path in overview.paths}
        tracks = (rows for rows in by_track(results.rows) if rows["track"][0] in drawn_tracks)
        paths = [
            markings.ground.places(rows[evenly_spaced(len(rows), MAX_PATH_POINTS)])
            for rows in tracks
        ]
        plots = {
            "paths": Figure(figures.paths, backdrop, paths, size=size),
            "occupancy": Figure(figures.occupancy, backdrop, self._occupancy(job), size=size),
            "counts": Figure(figures.objects_in_view, job.times, overview.counts),
            "loss": Figure(
                figures.loss, [archive.read_fit_record(fit)[0].losses for fit in job.fits]
            ),
            **analytics_figures(context, job, names),
        }
        if job.sweep and job.sweep.is_file():
            try:
                plots |= sweep_figures(job.sweep)
            except (OSError, KeyError, TypeError, ValueError, csv.Error):
                context.diagnostics.warn(f"{job.sweep} is not as fgbg wrote it, and is not drawn.")
        for name, figure in plots.items():
            figure.save(self.path / name)

    def _occupancy(self, job: FinishedJob) -> np.ndarray:
        """Return the seconds for which an object's position was in each cell of a grid."""
        shape = self.context.layout.source_shape
        ground = self.context.layout.markings.ground
        cells = [max(1, round(OCCUPANCY_CELLS * side / max(shape))) for side in shape]
        total = np.zeros(cells)
        span = [(-0.5, side - 0.5) for side in shape]
        for rows in job.results.rows():
            x, y = ground.places(rows).T
            total += np.histogram2d(y, x, cells, span)[0]
        return total * np.median(np.diff(job.times))


def analytics_figures(
    context: Context, job: FinishedJob, names: Mapping[str, str] | None = None
) -> dict[str, Figure]:
    """Return the figures of the lines and zones, by file stem.

    `names` maps each name to the text that is drawn for it. The report omits it and keeps the
    original names, because the reader's browser draws the text.
    """
    markings = context.layout.markings
    plots = {}
    if names is None:
        names = {line.name: line.name for line in markings.lines}
        names |= {zone.name: zone.name for zone in markings.zones}
    if markings.lines:
        data = markings.lines, job.results.crossings, job.times, names
        plots["crossings"] = Figure(figures.crossing_totals, *data)
    if zones := line_and_zone_totals(job.results, markings)["zones"]:
        size = figures.SIZE[0], 0.9 + 0.42 * len(zones)
        plots["zones"] = Figure(figures.time_in_zones, zones, names, size=size)
    return plots


def sweep_figures(table: Path) -> dict[str, Figure]:
    """Return the figures of a `sweep.csv`, by file stem."""
    with table.open(newline="") as file:
        rows = list(csv.DictReader(file))

    def column(name: str) -> Iterable[float]:
        return (float(row[name]) for row in rows)

    ranks, sizes = list(map(int, column("rank"))), list(column("factor_bytes"))
    return {
        "size-against-rank": Figure(figures.size_against_rank, ranks, sizes),
        "error-against-size": Figure(
            figures.error_against_size, ranks, sizes, list(column("error"))
        ),
    }
