"""`plots/`: figures for a paper."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from fgbg.analytics.markings import by_track
from fgbg.background import archive
from fgbg.core.images import evenly_spaced, to_uint8
from fgbg.outputs import figures
from fgbg.outputs.analytics_tables import totals
from fgbg.outputs.figures import Figure
from fgbg.outputs.lettering import drawable_names, stand_in_warnings
from fgbg.outputs.overview import Overview
from fgbg.outputs.writer import Context, PartialResults, Writer

PLOTS_FOLDER, SWEEP_FILE, SWEEP_SUFFIX = "plots", "sweep.csv", "-sweep"
# Cells along the longer side of the map of occupancy.
CELLS = 48
# The most points that are drawn of one path.
PATH_POINTS = 20_000


class PlotsWriter(Writer):
    every_frame = True

    def writes(self, name: str) -> bool:
        return name == PLOTS_FOLDER

    def join(self, partials: PartialResults) -> None:
        context, found = self.context, partials.found
        reader, markings = context.reader, context.fitter.markings
        overview = Overview(found, context.frames, reader.shape, found.tracks)
        background = archive.load(partials.longest_fit).background
        shape = round(reader.shape[0] / reader.source.pixel_aspect), reader.shape[1]
        names = drawable_names(markings)
        partials.warnings += stand_in_warnings(names)
        view = (
            to_uint8(background.image(background.empty, 255, shape)),
            reader.source_shape,
            markings,
            names,
        )
        size = figures.SIZE[0], float(np.clip(figures.SIZE[0] * shape[0] / shape[1], 2, 6))
        shown = {way.track for way in overview.ways}
        own = (rows for rows in by_track(found.rows) if rows["track"][0] in shown)
        ways = [markings.ground.places(rows[evenly_spaced(len(rows), PATH_POINTS)]) for rows in own]
        drawn = {
            "paths": Figure(figures.paths, view, ways, size=size),
            "occupancy": Figure(figures.occupancy, view, self._occupancy(partials), size=size),
            "counts": Figure(figures.objects_in_view, partials.times, overview.counts),
            "loss": Figure(figures.loss, [archive.fit_of(one)[0].losses for one in partials.fits]),
            **answer_figures(context, partials, names),
        }
        if context.sweep and context.sweep.is_file():
            try:
                drawn |= sweep_figures(context.sweep)
            except (OSError, KeyError, TypeError, ValueError, csv.Error):
                partials.warnings.append(
                    f"{context.sweep} is not as fgbg wrote it, and is not drawn."
                )
        for name, figure in drawn.items():
            figure.save(partials.results / PLOTS_FOLDER / name)

    def _occupancy(self, partials: PartialResults) -> np.ndarray:
        """The seconds for which an object's place was in each cell."""
        shape, ground = self.context.reader.source_shape, self.context.fitter.markings.ground
        cells = [max(1, round(CELLS * side / max(shape))) for side in shape]
        total, span = np.zeros(cells), [(-0.5, side - 0.5) for side in shape]
        for rows in partials.found.rows():
            x, y = ground.places(rows).T
            total += np.histogram2d(y, x, cells, span)[0]
        return total * np.median(np.diff(partials.times))


def answer_figures(
    context: Context, partials: PartialResults, names: Mapping[str, str] | None = None
) -> dict[str, Figure]:
    """Return the figures of the lines and zones, labelled with `names` or else with their own.

    The report keeps their own names, because the reader's browser draws its text.
    """
    markings, drawn = context.fitter.markings, {}
    if names is None:
        names = {line.name: line.name for line in markings.lines}
        names |= {zone.name: zone.name for zone in markings.zones}
    if markings.lines:
        data = markings.lines, partials.found.crossings, partials.times, names
        drawn["crossings"] = Figure(figures.crossings, *data)
    if zones := totals(partials.found, markings)["zones"]:
        size = figures.SIZE[0], 0.9 + 0.42 * len(zones)
        drawn["zones"] = Figure(figures.time_in_zones, zones, names, size=size)
    return drawn


def sweep_figures(table: Path) -> dict[str, Figure]:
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
