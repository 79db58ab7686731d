"""Figures of the analytics and for papers. matplotlib is imported when the first is drawn."""

import io
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fgbg.analytics.lines import Crossing, Line
from fgbg.analytics.markings import Markings
from fgbg.outputs.chart import COLOURS
from fgbg.outputs.lettering import BASE_FONT, font_families, using_matplotlib
from fgbg.outputs.pages import format_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A figure's width and height in inches, which fit one column of a paper.
SIZE = (4.6, 2.8)
# The left, bottom, right and top margins in inches, which hold the labels.
MARGINS = (0.75, 0.5, 0.15, 0.15)
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # A $ in a user's name for a line or zone is not mathematics.
    "pdf.fonttype": 42,  # Journals refuse the default Type 3 fonts.
    "svg.hashsalt": "fgbg",
    "svg.fonttype": "none",
}


class Backdrop(NamedTuple):
    """The scene and the markings over which paths or occupancy are plotted."""

    scene: np.ndarray
    """The empty scene in grey, with square pixels."""
    source_shape: tuple[int, ...]
    markings: Markings
    names: Mapping[str, str]
    """The text to draw for each line's or zone's name."""


class Figure:
    """A figure that is drawn afresh for each file, by calling `draw(axes, *data)`."""

    def __init__(self, draw: Any, *data: Any, size: tuple[float, float] = SIZE) -> None:
        self._draw, self._data, self._size = draw, data, size

    def svg(self) -> bytes:
        with self._render() as figure:
            figure.savefig(file := io.BytesIO(), format="svg", metadata={"Date": None})
        return file.getvalue()

    def save(self, stem: Path) -> None:
        """Save the figure as PDF for a paper, and as PNG for a slide."""
        stem.parent.mkdir(exist_ok=True)
        with self._render() as figure:
            _outline_fallback_fonts(figure)
            figure.set_layout_engine("constrained")
            figure.savefig(stem.with_suffix(".pdf"), dpi=300, metadata={"CreationDate": None})
            figure.savefig(stem.with_suffix(".png"), dpi=300)

    @contextmanager
    def _render(self) -> Iterator[Any]:
        """Draw the figure, with fonts that have the glyphs of each of its texts."""
        (width, height), (left, bottom, right, top) = self._size, MARGINS
        # matplotlib warns of missing glyphs even in an SVG, whose text the browser draws.
        with using_matplotlib(), warnings.catch_warnings(action="ignore"):
            from matplotlib import figure, rc_context, text

            with rc_context(_STYLE):
                canvas = figure.Figure(self._size)
                canvas.subplots_adjust(
                    left / width, bottom / height, 1 - right / width, 1 - top / height
                )
                self._draw(canvas.add_subplot(), *self._data)
                for label in canvas.findobj(text.Text):
                    words = label.get_text()
                    if not words.isascii() and (families := font_families(words)):
                        label.set_fontfamily(families)
                yield canvas


def _outline_fallback_fonts(figure: Any) -> None:
    """Draw the texts that need other fonts than the base font as outlines.

    matplotlib would embed an OpenType font such as Noto Sans CJK as if it were TrueType, and some
    PDF viewers then leave the text blank.
    """
    from matplotlib import patheffects, text

    for label in figure.findobj(text.Text):
        if BASE_FONT in label.get_fontfamily()[1:]:
            label.set_path_effects([patheffects.Normal()])


def _set_time_axis(axes: "Axes", first: float, last: float) -> None:
    digits = 2 if last - first < 1 else 1 if last - first < 10 else 0
    axes.xaxis.set_major_formatter(lambda time, _: format_time(max(time, 0), digits))
    axes.locator_params("x", nbins=6, steps=[1, 1.5, 2, 3, 6, 10])
    axes.set(xlabel="Time in the source", xlim=(first, last if last > first else first + 1))


def loss(axes: "Axes", histories: Sequence[Sequence[float]]) -> None:
    """Plot the loss by iteration, with a line for each segment."""
    for history in histories:
        axes.plot(1 + np.arange(len(history)), 1e6 * np.array(history), ".-", color=COLOURS[0])
    axes.locator_params("x", integer=True, min_n_ticks=1)
    axes.set(xlabel="Iteration", ylabel="Loss per pixel (×10⁻⁶)")


def error_against_size(
    axes: "Axes", ranks: Sequence[int], sizes: Sequence[float], errors: Sequence[float]
) -> None:
    axes.plot(kilobytes := np.array(sizes) / 1e3, errors, "o-", color=COLOURS[0])
    for rank, size, error in zip(ranks, kilobytes, errors, strict=True):
        axes.annotate(f"R = {rank}", (size, error), (4, 4), textcoords="offset points")
    axes.margins(0.14)
    axes.set(xlabel="Factors on disk (kB)", ylabel="Error (grey levels)")


def size_against_rank(axes: "Axes", ranks: Sequence[int], sizes: Sequence[float]) -> None:
    axes.plot(ranks, np.array(sizes) / 1e3, "o-", color=COLOURS[0])
    axes.set(xlabel="Rank R", ylabel="Factors on disk (kB)", xticks=ranks, ylim=(0, None))


def crossing_totals(
    axes: "Axes",
    lines: list[Line],
    crossings: list[Crossing],
    times: np.ndarray,
    names: Mapping[str, str],
) -> None:
    """Plot running totals, with a colour for each line and dashes for its second direction."""
    handles, labels = [], []
    for number, line in enumerate(lines):
        colour = COLOURS[number % len(COLOURS)]
        for direction, dashes in zip(line.directions, ("-", "--"), strict=True):
            crossing_times = [
                crossing.time
                for crossing in crossings
                if crossing.line == line.name and crossing.direction == direction
            ]
            total = len(crossing_times)
            steps = [times[0], *crossing_times, times[-1]], [*range(total + 1), total]
            handles += axes.step(*steps, dashes, where="post", color=colour)
            # The space keeps matplotlib from hiding a label that starts with an underscore.
            labels.append(f" {names[line.name]}, {direction}")
    axes.legend(handles, labels, loc="upper left", ncols=1 + len(lines) // 4)
    _set_time_axis(axes, times[0], times[-1])
    axes.locator_params("y", integer=True)
    axes.set(ylabel="Crossings so far", ylim=(0, max(1, axes.get_ylim()[1])))


def objects_in_view(axes: "Axes", times: np.ndarray, counts: np.ndarray) -> None:
    changes = np.r_[np.flatnonzero(np.diff(counts, prepend=-1)), len(counts) - 1]
    axes.fill_between(times[changes], counts[changes], step="post", color=COLOURS[0], linewidth=0)
    _set_time_axis(axes, times[0], times[-1])
    axes.locator_params("y", integer=True)
    axes.set(ylabel="Objects in view", ylim=(0, max(1, counts.max())))


def time_in_zones(axes: "Axes", zones: list[dict[str, Any]], names: Mapping[str, str]) -> None:
    bars = axes.barh(range(len(zones)), [zone["seconds"] for zone in zones], 0.45, color=COLOURS[0])
    for row, zone in enumerate(zones):  # Above its bar, a name of any length has room.
        axes.annotate(names[zone["name"]], (0, row - 0.225), (3, 3), textcoords="offset points")
    axes.bar_label(bars, fmt="{:,.1f} s", padding=3)
    axes.margins(x=0.2)
    axes.set(xlabel="Seconds in the zone, summed over the tracks", yticks=[], xlim=(0, None))
    axes.set_ylim(len(zones) - 0.5, -0.7)


def _draw_backdrop(axes: "Axes", backdrop: Backdrop) -> None:
    """Draw the scene pale and in the source's pixels, with the lines and zones on it."""
    scene, shape, markings, names = backdrop
    extent = (0, shape[1], shape[0], 0)
    aspect = len(scene) * shape[1] / (scene.shape[1] * shape[0])
    axes.imshow(scene, "gray", vmin=-200, vmax=255, extent=extent, aspect=aspect)
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)", xlim=extent[:2], ylim=extent[2:])
    shapes = [(line.name, [np.reshape(line.ends, (2, 2))]) for line in markings.lines]
    for zone in markings.zones:
        shapes.append((zone.name, [np.r_[ring, ring[:1]] for ring in zone.outlines()]))
    for name, rings in shapes:
        for ring in rings:
            axes.plot(*ring.T, color="black", linewidth=0.8, zorder=3)
        axes.annotate(
            names[name], tuple(rings[0][0]), (2, -9), textcoords="offset points", fontsize=8
        )


def paths(axes: "Axes", backdrop: Backdrop, tracks: Iterable[np.ndarray]) -> None:
    """Plot each track's (x, y) points over the scene, with a dot where the track ends."""
    _draw_backdrop(axes, backdrop)
    for number, points in enumerate(tracks):
        colour = COLOURS[number % len(COLOURS)]
        axes.plot(*points.T, "-o", color=colour, linewidth=0.8, markersize=2.5, markevery=[-1])


def occupancy(axes: "Axes", backdrop: Backdrop, seconds: np.ndarray) -> None:
    """Plot a grid of the seconds that objects spent in each cell, over the scene."""
    _draw_backdrop(axes, backdrop)
    heat = np.ma.masked_equal(seconds, 0)
    extent = (0, backdrop.source_shape[1], backdrop.source_shape[0], 0)
    image = axes.imshow(heat, "YlOrRd", vmin=0, alpha=0.85, extent=extent, aspect=axes.get_aspect())
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="Seconds")
