"""`plots/`: figures for a paper, each as PDF and PNG."""

import csv
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import patheffects, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from fgbg.background import archive
from fgbg.core.images import resize_to, to_uint8
from fgbg.outputs import chart
from fgbg.outputs.chart import COLOURS, Chart
from fgbg.outputs.lettering import MATPLOTLIB_LOCK, font_families, stand_in_names
from fgbg.outputs.plan import occupancy_seconds, plan_bounds, to_plan, warp_to_plan, y_limits
from fgbg.outputs.sink import Sink, TrackedJob
from fgbg.outputs.totals import line_and_zone_totals

# A figure's width and height in inches, which fit one column of a paper.
WIDTH, HEIGHT = 4.6, 2.8
# The approximate maximum number of points in all the plotted paths together.
MAX_PATH_POINTS = 200_000
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    # Keep matplotlib from reading a $ in a user's name for a line or zone as mathematics.
    "text.parse_math": False,
    "pdf.fonttype": 42,  # Embed TrueType fonts, because journals refuse the default Type 3 fonts.
}
_LINE_FORMATS = {"line": "-", "dashed": "--", "points": ".-"}


class PlotSink(Sink):
    name = "plots"
    every_frame = True

    def join(self, job: TrackedJob) -> None:
        """Save the run's charts and figures."""
        context, results, markings = self.context, job.results, self.context.layout.markings
        names = stand_in_names(markings, (), context.diagnostics)
        losses = [archive.read_fit_record(fit)[0].losses for fit in job.fits]
        charts = {
            "counts": chart.activity_chart(context.times, {COLOURS[0]: job.overview.counts}),
            "loss": chart.loss_chart(losses),
        }
        if lines := markings.lines:
            charts["crossings"] = chart.crossings_chart(
                lines, results.crossings, context.times, names
            )
        if (sweep := Path(f"{job.destination}{chart.SWEEP_SUFFIX}", chart.SWEEP_FILE)).is_file():
            try:
                charts |= chart.sweep_charts(sweep)
            except (OSError, KeyError, TypeError, ValueError, csv.Error):
                context.diagnostics.warn(f"{sweep} is not as fgbg wrote it, and is not drawn.")
        save_charts(charts, self.path)

        bounds = plan_bounds(results)
        with self._figure_of_scene("paths", job, bounds, names) as axes:
            for (_, _, places), colour in zip(job.overview.paths(MAX_PATH_POINTS), cycle(COLOURS)):
                points = to_plan(markings.ground, places)
                axes.plot(*points.T, "-o", color=colour, lw=0.8, markersize=2.5, markevery=[-1])
        with self._figure_of_scene("occupancy", job, bounds, names) as axes:
            seconds = np.ma.masked_equal(occupancy_seconds(results, bounds), 0)
            extent, aspect = axes.images[0].get_extent(), axes.get_aspect()
            image = axes.imshow(seconds, "YlOrRd", vmin=0, alpha=0.85, extent=extent, aspect=aspect)
            axes.set_ylim(y_limits(markings.ground, bounds))
            axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="Seconds")
        if zones := line_and_zone_totals(results)["zones"]:
            with saved_figure(self.path / "zones", 0.9 + 0.42 * len(zones)) as axes:
                _draw_zone_bars(
                    axes, [(names.get(z["name"], z["name"]), z["seconds"]) for z in zones]
                )

    recount = join

    @contextmanager
    def _figure_of_scene(
        self, stem: str, job: TrackedJob, bounds: np.ndarray, names: Mapping[str, str]
    ) -> Iterator[Axes]:
        """Yield axes in the scale's unit, with the scene drawn pale and its lines and zones."""
        layout, background = self.context.layout, job.main_background
        lines, zones, ground, arenas = layout.markings
        aspect = 1 if ground.scale else 1 / layout.pixel_aspect
        (left, top), (right, bottom) = bounds
        height = float(np.clip(WIDTH * aspect * (bottom - top) / (right - left), 2, 6))
        outlines = [(line.name, [np.reshape(line.ends, (2, 2))]) for line in lines]
        outlines += [(zone.name, zone.outlines()) for zone in zones]
        outlines += [(name, arenas.outlines(name)) for name in arenas.names] if arenas else []
        scene = to_uint8(background.image(background.empty, 255))
        plan = warp_to_plan(resize_to(scene, layout.source_shape), ground, bounds)
        unit = ground.unit if ground.scale else "pixels"
        with saved_figure(self.path / stem, height) as axes:
            extent = left, right, bottom, top
            axes.imshow(plan, "gray", vmin=-200, vmax=255, extent=extent, aspect=aspect)
            axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})")
            axes.set(xlim=(left, right), ylim=y_limits(ground, bounds))
            for name, rings in outlines:
                rings = [to_plan(ground, np.r_[ring, ring[:1]]) for ring in rings]
                for ring in rings:
                    axes.plot(*ring.T, color="black", linewidth=0.8, zorder=3)
                _label_point(axes, names.get(name, name), rings[0][0].clip(*bounds), (2, -9))
            yield axes


def save_charts(charts: Mapping[str, Chart], folder: Path) -> None:
    """Save each chart in a folder, under its key."""
    for stem, (x, y, all_series) in charts.items():
        with saved_figure(folder / stem) as axes:
            for series in all_series:
                if series.style == "area":
                    axes.fill(series.x, series.y, color=series.colour, linewidth=0)
                else:
                    style = _LINE_FORMATS[series.style]
                    axes.plot(series.x, series.y, style, color=series.colour, clip_on=False)
                for note, *point in zip(series.notes, series.x, series.y, strict=False):
                    _label_point(axes, note, point, (4, 4))
            # A leading space keeps matplotlib from hiding a label that starts with an underscore.
            if labels := [f" {series.label}" for series in all_series if series.label]:
                axes.legend(axes.lines, labels, loc="upper left", ncols=1 + len(labels) // 8)
            axes.set_xticks(list(x.ticks), x.ticks.values())
            axes.set_yticks(list(y.ticks), y.ticks.values())
            axes.set(xlabel=x.label, xlim=(x.low, x.high), ylabel=y.label, ylim=(y.low, y.high))


def _draw_zone_bars(axes: Axes, zones: list[tuple[str, float]]) -> None:
    bars = axes.barh(range(len(zones)), [seconds for _, seconds in zones], 0.45, color=COLOURS[0])
    # Put each zone's name above its bar, where a name of any length has room.
    for row, (name, _) in enumerate(zones):
        _label_point(axes, name, (0, row - 0.225), (3, 3))
    axes.bar_label(bars, fmt="{:,.1f} s", padding=3)
    axes.margins(x=0.2)
    axes.set(xlabel="Seconds in the zone, summed over the tracks", yticks=[], xlim=(0, None))
    axes.set_ylim(len(zones) - 0.5, -0.7)


def _label_point(axes: Axes, text: str, point: Any, offset: tuple[int, int]) -> None:
    axes.annotate(text, tuple(point), offset, textcoords="offset points")


@contextmanager
def saved_figure(stem: Path, height: float = HEIGHT, width: float = WIDTH) -> Iterator[Axes]:
    """Yield the axes of a new figure, and then save it with fonts that have all of its glyphs."""
    # Silence the warning that matplotlib gives when a long name leaves its layout no room. It still
    # draws the figure.
    with MATPLOTLIB_LOCK, rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        canvas = Figure((width, height), layout="constrained")
        yield canvas.add_subplot()
        for label in canvas.findobj(Text):
            if len(families := font_families(label.get_text())) > 1:
                label.set_fontfamily(families)
                # matplotlib would embed an OpenType font such as Noto Sans CJK as if it were
                # TrueType, which some PDF viewers leave blank. This effect draws outlines instead.
                label.set_path_effects([patheffects.Normal()])
        stem.parent.mkdir(exist_ok=True)
        canvas.savefig(stem.with_suffix(".pdf"), dpi=300, metadata={"CreationDate": None})
        canvas.savefig(stem.with_suffix(".png"), dpi=300)
