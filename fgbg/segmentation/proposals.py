"""The cheap test that says where the network need look, and how closely."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.core.images import Slices, halved, square_kernel
from fgbg.segmentation.residual import QUIET_TO_NOISE, Reference, Residual, cells_of
from fgbg.segmentation.settings import PROPOSALS

# Pixels along a tile. The network sees the tiles with such cells, and those next to them.
TILE = 8


class Proposal(NamedTuple):
    box: Slices
    """At the working size."""
    zoom: float
    """The size at which it is looked at, over the working size: a power of two."""
    own: np.ndarray | None
    """uint8 for each cell of the box: whether it belongs to this proposal. None if all do."""


def limit_of(high: np.ndarray) -> np.ndarray:
    """The difference in brightness at which a cell stands out."""
    return np.minimum(
        PROPOSALS.gaussian_ratio * high, PROPOSALS.restless_ratio * high + PROPOSALS.restless_levels
    )


class Limits(NamedTuple):
    """By cell, in one frame: the differences at which it stands out."""

    luma: np.ndarray
    chroma: np.ndarray

    def strength(self, luma: np.ndarray, chroma: np.ndarray | None) -> np.ndarray:
        """Of a frame's differences, by cell: above 1 where it stands out."""
        wide = cv2.boxFilter(luma, -1, (3, 3))
        wide *= 1 / PROPOSALS.wide_share
        strength = cv2.max(np.abs(luma), np.abs(wide, out=wide))
        strength /= self.luma
        return strength if chroma is None else cv2.max(strength, chroma / self.chroma)


class Patch(NamedTuple):
    """Cells that stand out, and lie near one another."""

    cells: Slices
    """They and as much around them as the network needs."""
    own: np.ndarray
    """uint8 for each of `cells`: whether it belongs to this patch."""
    tiles: Slices
    """The most that may be taken around them."""
    core: tuple[int, int, int, int]
    """Their own x, y, width and height."""


def patches_of(strength: np.ndarray, hot: np.ndarray) -> Iterator[Patch]:
    """`hot` is 1 for each cell that stands out, and otherwise 0."""
    if not cv2.countNonZero(hot):
        return
    step = TILE // 2
    tiles = cv2.dilate(hot, square_kernel(step), anchor=(0, 0))[::step, ::step]
    _, labels, stats, _ = cv2.connectedComponentsWithStats(cv2.dilate(tiles, square_kernel(3)))
    owners = labels.repeat(step, axis=0).repeat(step, axis=1)
    for label, (x, y, width, height, _) in enumerate(stats[1:].tolist(), 1):
        tiles = np.s_[
            y * step : min((y + height) * step, len(hot)),
            x * step : min((x + width) * step, hot.shape[1]),
        ]
        left, top, across, down = cv2.boundingRect(hot[tiles] & (owners[tiles] == label))
        core = left + x * step, top + y * step, across, down
        plain = strength[tiles].max() > PROPOSALS.plain_limits
        cells = _around(core, PROPOSALS.margin_cells, tiles) if plain else tiles
        yield Patch(cells, (owners[cells] == label).view(np.uint8), tiles, core)


class Proposer:
    def __init__(self, reference: Reference, watched: np.ndarray | None) -> None:
        """`watched` is 1 or 0 by cell, or None for everywhere."""
        background = reference.background
        _, high, _, chroma = cv2.split(reference.noise)
        still = halved(background.image(background.empty, 255, reference.shape))
        slope = cv2.morphologyEx(still, cv2.MORPH_GRADIENT, square_kernel(3)) / 2
        self._limit = limit_of(high) + np.minimum(PROPOSALS.jitter_cells * slope, high)
        self._chroma_limit = PROPOSALS.chroma_ratio * chroma + PROPOSALS.chroma_levels
        self.watched = watched
        self._shape = reference.shape
        self._full_zoom = round(background.shape[1] / reference.shape[1])
        self._reduced = self._full_zoom > 1

    def limits(self, residual: Residual) -> Limits:
        least = limit_of(residual.quiet * QUIET_TO_NOISE[1]) / residual.gain
        luma = np.maximum(residual.moved(self._limit), np.float32(least))
        gain = np.float32(residual.gain)
        # A codec's errors in colour do not dim with the light.
        undimmed = PROPOSALS.chroma_levels * np.maximum(1 - gain, np.float32(0))
        return Limits(gain * luma, gain * residual.moved(self._chroma_limit) + undimmed)

    def __call__(self, strength: np.ndarray) -> list[Proposal]:
        hot = (strength > 1).view(np.uint8)
        if self.watched is not None:
            hot &= self.watched
        proposals, small = [], []
        for label, (cells, own, tiles, core) in enumerate(patches_of(strength, hot)):
            across, down = core[2:]
            proposal = Proposal(self._box(cells), 1, own)
            if (zoom := self._zoom(max(across, down))) > 1:
                near = _around(core, -(-PROPOSALS.around_pixels // (2 * zoom)), tiles)
                close = Proposal(self._box(near), zoom, None)
                small.append((-float(strength[near].max()), label, close, proposal))
            elif (
                self._reduced
                and min(across, down) >= PROPOSALS.thick_cells
                and _thick(strength[cells])
            ):
                proposals.append(proposal._replace(zoom=0.5))
            else:
                proposals.append(proposal)
        small.sort()
        proposals += [proposal for *_, proposal in small[PROPOSALS.most_small_places :]]
        proposals += [close for _, _, close, _ in small[: PROPOSALS.most_small_places]]
        return self._merged(proposals)

    def _zoom(self, cells: int) -> int:
        """For a place of this span. The smallest thing may touch two cells, and gets full size."""
        zoom = self._full_zoom
        while zoom > 1 and cells > 2 and 2 * cells * zoom > PROPOSALS.small_pixels:
            zoom //= 2
        return zoom

    def _box(self, cells: Slices) -> Slices:
        rows, columns = (
            slice(2 * side.start, min(2 * side.stop, length))
            for side, length in zip(cells, self._shape, strict=True)
        )
        return rows, columns

    def _merged(self, proposals: list[Proposal]) -> list[Proposal]:
        """Boxes overlap, so those of a busy frame can cost more than the whole of it. Once the
        network sees the whole, it may find things anywhere. Dense particles need that, since they
        raise the noise model where they linger."""
        cost = sum(self._limit[cells_of(one.box)].size for one in proposals if one.zoom == 1)
        if cost <= self._limit.size:
            return proposals
        others = [one for one in proposals if one.zoom != 1]
        rest = np.ones(self._limit.shape, np.uint8)
        for box, _, own in others:
            rest[cells_of(box)] &= 0 if own is None else 1 - own
        return [Proposal(np.s_[0 : self._shape[0], 0 : self._shape[1]], 1, rest), *others]


def _around(core: tuple[int, int, int, int], margin: int, within: Slices) -> Slices:
    """`core` is x, y, width and height."""
    (x, y, width, height), (rows, columns) = core, within
    return (
        slice(max(y - margin, rows.start), min(y + height + margin, rows.stop)),
        slice(max(x - margin, columns.start), min(x + width + margin, columns.stop)),
    )


def _thick(strength: np.ndarray) -> bool:
    solid = cv2.morphologyEx(
        (strength > PROPOSALS.strong_limits).view(np.uint8), cv2.MORPH_CLOSE, square_kernel(3)
    )
    thick = cv2.countNonZero(
        cv2.morphologyEx(solid, cv2.MORPH_OPEN, square_kernel(PROPOSALS.thick_cells), borderValue=0)
    )
    return thick > (0 if strength.size > PROPOSALS.costly_cells else cv2.countNonZero(solid) / 2)
