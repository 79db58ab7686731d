"""Plots, as PNG bytes. No name or other text of the user's goes into them."""

import io
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import cv2
import numpy as np

from fgbg.images import resized, rounded, to_grey, to_rgb

COLOURS = ("#1f6feb", "#e8590c", "#2f9e44", "#9c36b5", "#868e96")


_settings_lock = threading.Lock()


@contextmanager
def _default_settings() -> Iterator[None]:
    """The user's may ask for LaTeX, or for a backend that only their notebook has."""
    with _settings_lock:
        backend = os.environ.pop("MPLBACKEND", None)
        try:
            # Imported late: it is slower than every check of the input, which should fail at once.
            import matplotlib
        finally:
            if backend is not None:
                os.environ["MPLBACKEND"] = backend
        with matplotlib.rc_context():
            matplotlib.rcdefaults()
            yield


class _Plot:
    """Made and saved under `_default_settings`."""

    def __init__(self, x_label: str, y_label: str, width: float) -> None:
        from matplotlib.figure import Figure

        self._figure = Figure(figsize=(width, 2.9), dpi=130)
        self.axes = self._figure.add_axes((0.8 / width, 0.18, 1 - 0.95 / width, 0.74))
        self.axes.set(xlabel=x_label, ylabel=y_label)
        self.axes.spines[["top", "right"]].set_visible(False)
        self.axes.grid(alpha=0.25)

    def png(self) -> bytes:
        buffer = io.BytesIO()
        self._figure.savefig(buffer, format="png", pil_kwargs={"compress_level": 3})
        return buffer.getvalue()


@_default_settings()
def loss_figure(histories: Sequence[Sequence[float]]) -> bytes:
    """One line per segment."""
    plot = _Plot("Iteration", "Loss per pixel (×10⁻⁶)", 4.6)
    for losses in histories:
        steps = range(1, len(losses) + 1)
        plot.axes.plot(steps, 1e6 * np.array(losses), marker=".", color=COLOURS[0])
    plot.axes.locator_params(axis="x", integer=True)
    return plot.png()


@_default_settings()
def factor_figure(tracks: Sequence[tuple[np.ndarray, np.ndarray]]) -> bytes:
    """Each segment's times and the leading columns of its D."""
    plot = _Plot("Seconds", "D", 6.4)
    for times, D in tracks:
        for column, colour in zip(D.T, COLOURS, strict=False):
            plot.axes.plot(times, column, color=colour, linewidth=1.2)
    return plot.png()


@_default_settings()
def trade_off_figure(
    ranks: Sequence[int], sizes: Sequence[int], errors: Sequence[float], chosen: int
) -> bytes:
    plot = _Plot("Factors on disk (kB)", "Error (grey levels)", 6.4)
    kilobytes = np.array(sizes) / 1e3
    plot.axes.plot(kilobytes, errors, marker="o", color=COLOURS[0])
    for rank, size, error in zip(ranks, kilobytes, errors, strict=True):
        plot.axes.annotate(f"R = {rank}", (size, error), (4, 6), textcoords="offset points")
        if rank == chosen:
            plot.axes.plot(size, error, marker="o", markersize=11, color=COLOURS[1])
    plot.axes.margins(0.1, 0.15)
    return plot.png()


def heat_picture(scene: np.ndarray, counts: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The uint8 scene, dimmed, and glowing where objects were most often."""
    heat = resized(np.sqrt(counts / max(counts.max(), 1)).astype(np.float32), shape)
    glow = cv2.applyColorMap(rounded(heat, 175, 80), cv2.COLORMAP_INFERNO)[..., ::-1]
    opacity = np.minimum(2.5 * heat, 0.85)[..., None]
    ground = 0.7 * to_rgb(resized(to_grey(scene), shape))
    return (ground * (1 - opacity) + glow * opacity).astype(np.uint8)
