"""The figures of answers and for papers, drawn by matplotlib. It is imported when the first is."""

import io
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fgbg.analytics.lines import Crossing, Line
from fgbg.analytics.markings import Markings
from fgbg.outputs.chart import COLOURS
from fgbg.outputs.lettering import BASE_FONT, font_families, using_matplotlib
from fgbg.outputs.pages import clock

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Inches: one column of a paper, and the margins that hold the labels.
SIZE, MARGINS = (4.6, 2.8), (0.75, 0.5, 0.15, 0.15)
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # Names are users' text.
    "pdf.fonttype": 42,  # Journals refuse the default kind of font.
    "svg.hashsalt": "fgbg",
    "svg.fonttype": "none",
}


class Figure:
    """A function draws it anew for each file, on axes of this size."""

    def __init__(self, draw: Any, *data: Any, size: tuple[float, float] = SIZE) -> None:
        self._draw, self._data, self._size = draw, data, size

    def svg(self) -> bytes:
        with self._drawn() as figure:
            figure.savefig(file := io.BytesIO(), format="svg", metadata={"Date": None})
        return file.getvalue()

    def save(self, stem: Path) -> None:
        """Save the figure as PDF for a paper, and as PNG for a slide."""
        stem.parent.mkdir(exist_ok=True)
        with self._drawn() as figure:
            _outline_fallback_fonts(figure)
            figure.set_layout_engine("constrained")
            figure.savefig(stem.with_suffix(".pdf"), dpi=300, metadata={"CreationDate": None})
            figure.savefig(stem.with_suffix(".png"), dpi=300)

    @contextmanager
    def _drawn(self) -> Iterator[Any]:
        """Draw the figure, with fonts that have the glyphs of each of its texts."""
        (width, height), (left, bottom, right, top) = self._size, MARGINS
        # matplotlib warns of missing glyphs even in an SVG, whose text the browser draws.
        with using_matplotlib(), warnings.catch_warnings(action="ignore"):
            from matplotlib import figure, rc_context, text

            with rc_context(_STYLE):
                drawn = figure.Figure(self._size)
                drawn.subplots_adjust(
                    left / width, bottom / height, 1 - right / width, 1 - top / height
                )
                self._draw(drawn.add_subplot(), *self._data)
                for label in drawn.findobj(text.Text):
                    words = label.get_text()
                    if not words.isascii() and (families := font_families(words)):
                        label.set_fontfamily(families)
                yield drawn


def _outline_fallback_fonts(figure: Any) -> None:
    """Draw the texts that need other fonts than the base font as outlines.

    matplotlib would embed an OpenType font such as Noto Sans CJK as if it were TrueType, and some
    PDF viewers then leave the text blank.
    """
    from matplotlib import patheffects, text

    for label in figure.findobj(text.Text):
        if BASE_FONT in label.get_fontfamily()[1:]:
            label.set_path_effects([patheffects.Normal()])


def _time_axis(axes: "Axes", first: float, last: float) -> None:
    digits = int(last - first < 10) + int(last - first < 1)
    axes.xaxis.set_major_formatter(lambda time, _: clock(max(time, 0), digits))
    axes.locator_params("x", nbins=6, steps=[1, 1.5, 2, 3, 6, 10])
    axes.set(xlabel="Time in the source", xlim=(first, last if last > first else first + 1))


def loss(axes: "Axes", histories: Sequence[Sequence[float]]) -> None:
    """One line for each segment."""
    for history in histories:
        axes.plot(1 + np.arange(len(history)), 1e6 * np.array(history), ".-", color=COLOURS[0])
    axes.locator_params("x", integer=True, min_n_ticks=1)
    axes.set(xlabel="Iteration", ylabel="Loss per pixel (×10⁻⁶)")


def error_against_size(
    axes: "Axes", ranks: Sequence[int], sizes: Sequence[float], errors: Sequence[float]
) -> None:
    axes.plot(kilobytes := np.array(sizes) / 1e3, errors, "o-", color=COLOURS[0])
    for rank, *place in zip(ranks, kilobytes, errors, strict=True):
        axes.annotate(f"R = {rank}", (place[0], place[1]), (4, 4), textcoords="offset points")
    axes.margins(0.14)
    axes.set(xlabel="Factors on disk (kB)", ylabel="Error (grey levels)")


def size_against_rank(axes: "Axes", ranks: Sequence[int], sizes: Sequence[float]) -> None:
    axes.plot(ranks, np.array(sizes) / 1e3, "o-", color=COLOURS[0])
    axes.set(xlabel="Rank R", ylabel="Factors on disk (kB)", xticks=ranks, ylim=(0, None))


def crossings(
    axes: "Axes",
    lines: list[Line],
    found: list[Crossing],
    times: np.ndarray,
    names: Mapping[str, str],
) -> None:
    """Plot running totals, with a colour for each line and dashes for its second direction."""
    drawn, labels = [], []
    for number, line in enumerate(lines):
        for way, dashes in zip(line.directions, ("-", "--"), strict=True):
            own = [one.time for one in found if (one.line, one.direction) == (line.name, way)]
            steps = [times[0], *own, times[-1]], [*range(len(own) + 1), len(own)]
            drawn += axes.step(*steps, dashes, where="post", color=COLOURS[number % len(COLOURS)])
            labels.append(f"{names[line.name]}, {way}")
    axes.legend(drawn, [f" {one}" for one in labels], loc="upper left", ncols=1 + len(lines) // 4)
    _time_axis(axes, times[0], times[-1])
    axes.locator_params("y", integer=True)
    axes.set(ylabel="Crossings so far", ylim=(0, max(1, axes.get_ylim()[1])))


def objects_in_view(axes: "Axes", times: np.ndarray, counts: np.ndarray) -> None:
    changes = np.r_[np.flatnonzero(np.diff(counts, prepend=-1)), len(counts) - 1]
    axes.fill_between(times[changes], counts[changes], step="post", color=COLOURS[0], linewidth=0)
    _time_axis(axes, times[0], times[-1])
    axes.locator_params("y", integer=True)
    axes.set(ylabel="Objects in view", ylim=(0, max(1, counts.max())))


def time_in_zones(axes: "Axes", zones: list[dict[str, Any]], names: Mapping[str, str]) -> None:
    bars = axes.barh(range(len(zones)), [one["seconds"] for one in zones], 0.45, color=COLOURS[0])
    for at, one in enumerate(zones):  # Above its bar, a name of any length has room.
        axes.annotate(names[one["name"]], (0, at - 0.225), (3, 3), textcoords="offset points")
    axes.bar_label(bars, fmt="{:,.1f} s", padding=3)
    axes.margins(x=0.2)
    axes.set(xlabel="Seconds in the zone, summed over the tracks", yticks=[], xlim=(0, None))
    axes.set_ylim(len(zones) - 0.5, -0.7)


def _scene(
    axes: "Axes",
    scene: np.ndarray,
    shape: tuple[int, ...],
    markings: Markings,
    names: Mapping[str, str],
) -> None:
    """Draw the scene pale and in the source's pixels, with the lines and zones on it."""
    extent, aspect = (0, shape[1], shape[0], 0), len(scene) * shape[1] / (scene.shape[1] * shape[0])
    axes.imshow(scene, "gray", vmin=-200, vmax=255, extent=extent, aspect=aspect)
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)", xlim=extent[:2], ylim=extent[2:])
    shapes = [(line.name, [np.reshape(line.ends, (2, 2))]) for line in markings.lines]
    shapes += [
        (one.name, [np.r_[ring, ring[:1]] for ring in one.outlines()]) for one in markings.zones
    ]
    for name, rings in shapes:
        for ring in rings:
            axes.plot(*ring.T, color="black", linewidth=0.8, zorder=3)
        axes.annotate(
            names[name], tuple(rings[0][0]), (2, -9), textcoords="offset points", fontsize=8
        )


def paths(axes: "Axes", view: tuple[Any, ...], ways: Iterable[np.ndarray]) -> None:
    """Plot tracks on a `view`: the grey scene, the source's shape, the markings and their names."""
    _scene(axes, *view)
    for number, way in enumerate(ways):
        colour = COLOURS[number % len(COLOURS)]
        axes.plot(*way.T, "-o", color=colour, linewidth=0.8, markersize=2.5, markevery=[-1])


def occupancy(axes: "Axes", view: tuple[Any, ...], seconds: np.ndarray) -> None:
    _scene(axes, *view)
    shown, extent = np.ma.masked_equal(seconds, 0), (0, view[1][1], view[1][0], 0)
    glow = axes.imshow(shown, "YlOrRd", vmin=0, alpha=0.85, extent=extent, aspect=axes.get_aspect())
    axes.figure.colorbar(glow, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="Seconds")
