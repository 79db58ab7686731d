"""The cheap test that says where the network need look, and how closely."""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.foreground.evidence import QUIET_TO_SPREAD, Evidence, Reference, cells_of
from fgbg.images import Box, halved, square

# A cell stands out if it differs by this many times its sway, which Gaussian noise does in one of
# 300,000. Leaves and water have lighter tails: there, that many times plus those grey levels do.
NOISY, SWAYING, SWAYING_LEVELS = 3.2, 1.3, 8
# The same for chroma, whose noise is far from Gaussian: a multiple, plus grey levels.
TINTED, TINTED_LEVELS = 2.0, 2.5
# A patch of 3×3 cells stands out at this share of that, which finds what is wide and faint.
WIDE = 0.7
# An edge may also differ as if it had moved by this share of a cell, up to its sway.
JITTER = 0.08
# Pixels along a tile. The network sees the tiles with such cells, and those next to them.
TILE = 8
# Where something differs by this many times its limit, it needs only so many cells around it.
PLAINLY, MARGIN = 6, 3
# A small place is looked at in the largest size at which its cells span no more than this many
# pixels, with that many more around. Only so many are, the strongest, since a storm of specks must
# not stall the frame.
SMALL, AROUND, MOST_SMALL = 24, 12, 16
# A place is looked at in half the working size if it holds a square of this many cells, all of
# which differ by this many times their limit.
THICK, STRONGLY = 11, 2.5
# Such squares must make up half of it, unless it has over this many cells and so is too costly.
COSTLY = 10_000
# Soft shadows join the objects of a large frame into one place. From this many tiles on, only what
# differs that strongly holds a place together.
SPRAWLING = 120


class Proposal(NamedTuple):
    box: Box
    """At the working size."""
    zoom: float
    """The size at which it is looked at, over the working size: a power of two."""
    own: np.ndarray | None
    """uint8 for each cell of the box: whether it belongs to this proposal. None if all do."""


def limit_of(sway: np.ndarray) -> np.ndarray:
    """The difference in brightness at which a cell stands out."""
    return np.minimum(NOISY * sway, SWAYING * sway + SWAYING_LEVELS)


def tiles_with(cells: np.ndarray) -> np.ndarray:
    """uint8 for each tile: whether any of its cells is marked."""
    step = TILE // 2
    return cv2.dilate(cells, square(step), anchor=(0, 0))[::step, ::step]


class Proposer:
    def __init__(self, reference: Reference, watched: np.ndarray | None) -> None:
        """`watched` is 1 or 0 by cell, or None for everywhere."""
        scene = reference.scene
        _, sway, _, tint = cv2.split(reference.spread)
        still = halved(scene.image(scene.empty, 255, reference.shape))
        slope = cv2.morphologyEx(still, cv2.MORPH_GRADIENT, square(3)) / 2
        self._limit = limit_of(sway) + np.minimum(JITTER * slope, sway)
        self._tint_limit = TINTED * tint + TINTED_LEVELS
        self.watched = watched
        self._shape, self._full_zoom = reference.shape, round(scene.shape[1] / reference.shape[1])
        self._reduced = self._full_zoom > 1

    def strength(self, evidence: Evidence) -> np.ndarray:
        """By cell: above 1 where it stands out."""
        least = limit_of(evidence.quiet * QUIET_TO_SPREAD[1]) / evidence.gain
        limit = np.maximum(evidence.moved(self._limit), np.float32(least))
        wide = cv2.boxFilter(evidence.difference, -1, (3, 3))
        wide *= 1 / WIDE
        strength = cv2.max(np.abs(evidence.difference), np.abs(wide, out=wide))
        strength /= limit
        if (tint := evidence.tint()) is not None:
            tint /= evidence.moved(self._tint_limit)
            cv2.max(strength, tint, dst=strength)
        strength *= 1 / evidence.gain
        return strength

    def __call__(self, strength: np.ndarray) -> list[Proposal]:
        hot = (strength > 1).view(np.uint8)
        if self.watched is not None:
            hot &= self.watched
        if not cv2.countNonZero(hot):
            return []
        step = TILE // 2
        pooled = tiles_with(hot)
        _, labels, stats, _ = cv2.connectedComponentsWithStats(cv2.dilate(pooled, square(3)))
        if self._reduced and (sprawling := stats[:, cv2.CC_STAT_AREA] > SPRAWLING)[1:].any():
            strong = tiles_with((strength > STRONGLY).view(np.uint8))
            strong = cv2.morphologyEx(strong, cv2.MORPH_CLOSE, square(3))
            # What is faint all over, and so has few strong tiles, is kept whole.
            sprawling &= np.bincount(labels.ravel(), strong.ravel()) > 0.1 * stats[:, -1]
            pooled = np.where(sprawling[labels], pooled & strong, pooled)
            _, labels, stats, _ = cv2.connectedComponentsWithStats(cv2.dilate(pooled, square(3)))
        owners = labels.repeat(step, axis=0).repeat(step, axis=1)
        proposals, small = [], []
        for label, (x, y, width, height, _) in enumerate(stats[1:].tolist(), 1):
            tiles = np.s_[
                y * step : min((y + height) * step, len(hot)),
                x * step : min((x + width) * step, hot.shape[1]),
            ]
            left, top, across, down = cv2.boundingRect(hot[tiles] & (owners[tiles] == label))
            core = left + x * step, top + y * step, across, down
            cells = _around(core, MARGIN, tiles) if strength[tiles].max() > PLAINLY else tiles
            own = (owners[cells] == label).view(np.uint8)
            proposal = Proposal(self._box(cells), 1, own)
            if (zoom := self._zoom(max(across, down))) > 1:
                near = _around(core, -(-AROUND // (2 * zoom)), tiles)
                close = Proposal(self._box(near), zoom, None)
                small.append((-float(strength[near].max()), label, close, proposal))
            elif self._reduced and min(across, down) >= THICK and _thick(strength[cells]):
                proposals.append(proposal._replace(zoom=0.5))
            else:
                proposals.append(proposal)
        small.sort()
        proposals += [proposal for *_, proposal in small[MOST_SMALL:]]
        return self._merged(proposals) + [close for _, _, close, _ in small[:MOST_SMALL]]

    def _zoom(self, cells: int) -> int:
        """For a place of this span. The smallest thing may touch two cells, and gets full size."""
        zoom = self._full_zoom
        while zoom > 1 and cells > 2 and 2 * cells * zoom > SMALL:
            zoom //= 2
        return zoom

    def _box(self, cells: Box) -> Box:
        rows, columns = (
            slice(2 * side.start, min(2 * side.stop, length))
            for side, length in zip(cells, self._shape, strict=True)
        )
        return rows, columns

    def _merged(self, proposals: list[Proposal]) -> list[Proposal]:
        """Boxes overlap, so those of a busy frame can cost more than the whole of it."""
        parts = [(box, own) for box, zoom, own in proposals if zoom == 1 and own is not None]
        if sum(own.size for _, own in parts) <= self._limit.size:
            return proposals
        cells = np.zeros(self._limit.shape, np.uint8)
        for box, own in parts:
            cells[cells_of(box)] |= own
        whole = Proposal(np.s_[0 : self._shape[0], 0 : self._shape[1]], 1, cells)
        return [whole, *(one for one in proposals if one.zoom != 1)]


def _around(core: tuple[int, int, int, int], margin: int, within: Box) -> Box:
    """`core` is x, y, width and height."""
    (x, y, width, height), (rows, columns) = core, within
    return (
        slice(max(y - margin, rows.start), min(y + height + margin, rows.stop)),
        slice(max(x - margin, columns.start), min(x + width + margin, columns.stop)),
    )


def _thick(strength: np.ndarray) -> bool:
    solid = cv2.morphologyEx((strength > STRONGLY).view(np.uint8), cv2.MORPH_CLOSE, square(3))
    thick = cv2.countNonZero(cv2.morphologyEx(solid, cv2.MORPH_OPEN, square(THICK), borderValue=0))
    return thick > (0 if strength.size > COSTLY else cv2.countNonZero(solid) / 2)
