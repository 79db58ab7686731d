"""Where each of several objects is, within the one blob that they make."""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.motion.sightings import Box, Sighting, Spot

# What a cell inside an object's box is worth: if it is empty, and if another's box holds it too.
# One that is filled, and in no other box, is worth 1.
EMPTY, TAKEN = -0.25, 0.25
# What a cell gains or loses by a colour that only one of them has. A share under RARE tells little.
OWN_COLOUR, RARE = 0.75, 0.01
# What it costs to stray by the object's own width or height, in units of its area.
STRAYING = 1.0
# Each object is placed this many times, since each placing changes what is left for the others.
ROUNDS = 2
# The boxes grow once this share of the blob's box is filled and in none of them.
SPARE = 0.05

Window = tuple[slice, slice]


class Share(NamedTuple):
    spot: Spot
    visible: float
    """How much of it lies in no other's box."""
    extent: Box
    """Its box, stretched over the parts of the blob that are nearest to it and in nobody's."""


def split(
    pieces: list[Sighting], expected: list[Box], palettes: list[np.ndarray]
) -> list[Share | None]:
    """A share for each expected box, or None if no pixel is left near it."""
    whole = pieces[0].spot.box
    for piece in pieces[1:]:
        whole = whole.union(piece.spot.box)
    cell = max(piece.cell for piece in pieces)
    colours = _silhouette(pieces, whole, cell)
    filled = colours > 0
    rows, columns = filled.shape
    sizes = [
        (min(rows, max(1, round(box.height / cell))), min(columns, max(1, round(box.width / cell))))
        for box in expected
    ]
    wishes = [
        ((y - whole.top) / cell - height / 2, (x - whole.left) / cell - width / 2)
        for (x, y), (height, width) in zip((box.middle for box in expected), sizes, strict=True)
    ]
    windows = [_window(*pair, filled.shape) for pair in zip(wishes, sizes, strict=True)]
    claims = np.zeros(filled.shape, np.uint8)
    for window in windows:
        claims[window] += 1
    free, taken = (np.where(filled, worth, EMPTY).astype(np.float32) for worth in (1, TAKEN))
    # For each object, how much more its own each cell's colour is than the others'.
    shares = np.array(palettes).sum(axis=1) + RARE
    own = (OWN_COLOUR * (shares / shares.mean(axis=0) - 1).clip(max=1))[:, colours]
    for _ in range(ROUNDS):
        for place, (wish, size) in enumerate(zip(wishes, sizes, strict=True)):
            claims[windows[place]] -= 1
            corner = _best_corner(np.where(claims, taken, free) + own[place], wish, size)
            windows[place] = _window(corner, size, filled.shape)
            claims[windows[place]] += 1
    extents = _extents(filled & (claims == 0), windows)
    pairs = zip(windows, extents, strict=True)
    return [_share(filled[one], claims[one], one, extent, whole, cell) for one, extent in pairs]


def _extents(spare: np.ndarray, windows: list[Window]) -> list[Window]:
    ys, xs = np.nonzero(spare)
    if len(ys) < SPARE * spare.size:
        return windows
    gaps = [
        np.maximum(np.maximum(down.start - ys, ys + 1 - down.stop), 0) / (down.stop - down.start)
        + np.maximum(np.maximum(across.start - xs, xs + 1 - across.stop), 0)
        / (across.stop - across.start)
        for down, across in windows
    ]
    owners, extents = np.argmin(gaps, axis=0), list(windows)
    for place in np.unique(owners).tolist():
        down, across = (
            slice(min(side.start, cells.min()), max(side.stop, cells.max() + 1))
            for side, cells in zip(
                windows[place], (ys[owners == place], xs[owners == place]), strict=True
            )
        )
        extents[place] = down, across
    return extents


def _silhouette(pieces: list[Sighting], whole: Box, cell: int) -> np.ndarray:
    if len(pieces) == 1:
        return pieces[0].silhouette
    filled = np.zeros((int(whole.height // cell) + 1, int(whole.width // cell) + 1), np.uint8)
    for piece in pieces:
        ys, xs = np.nonzero(piece.silhouette)
        top, left = int(piece.spot.box.top - whole.top), int(piece.spot.box.left - whole.left)
        filled[(top + ys * piece.cell) // cell, (left + xs * piece.cell) // cell] = (
            piece.silhouette[ys, xs]
        )
    return filled


def _window(corner: tuple[float, float], size: tuple[int, int], shape: tuple[int, ...]) -> Window:
    top, left = (min(max(round(corner[k]), 0), shape[k] - size[k]) for k in (0, 1))
    return slice(top, top + size[0]), slice(left, left + size[1])


def _best_corner(
    worth: np.ndarray, wish: tuple[float, float], size: tuple[int, int]
) -> tuple[int, int]:
    (height, width), sums = size, cv2.integral(worth)
    held = sums[height:] - sums[:-height]
    held = (held[:, width:] - held[:, :-width]) / (height * width)
    held -= STRAYING * ((np.arange(held.shape[0])[:, None] - wish[0]) / height) ** 2
    held -= STRAYING * ((np.arange(held.shape[1]) - wish[1]) / width) ** 2
    return divmod(int(held.argmax()), held.shape[1])


def _share(
    filled: np.ndarray, claims: np.ndarray, window: Window, extent: Window, whole: Box, cell: int
) -> Share | None:
    moments = cv2.moments((filled / claims).astype(np.float32))
    if not (area := moments["m00"]):
        return None
    box = _box(window, whole, cell)
    x, y = box.left + cell * moments["m10"] / area, box.top + cell * moments["m01"] / area
    visible = np.count_nonzero(filled & (claims == 1)) / np.count_nonzero(filled)
    return Share(Spot(box, x, y, max(1, area * cell * cell)), visible, _box(extent, whole, cell))


def _box(window: Window, whole: Box, cell: int) -> Box:
    down, across = window
    right, bottom = whole.left + int(across.stop) * cell, whole.top + int(down.stop) * cell
    left, top = whole.left + int(across.start) * cell, whole.top + int(down.start) * cell
    return Box(left, top, min(right, whole.right), min(bottom, whole.bottom))
