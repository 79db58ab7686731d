"""The cheap test that says where the network need look, and how closely."""

from typing import Literal, NamedTuple

import cv2
import numpy as np

from fgbg.foreground.evidence import QUIET_TO_SPREAD, Evidence, Reference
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
# A place whose cells span no more than this is looked at in full size, with this many more around.
# Only so many are, the strongest, since a storm of specks must not stall the frame.
SMALL, AROUND, MOST_SMALL = 6, 3, 16
# A place is looked at in half the working size if it holds a square of this many cells, all of
# which differ by this many times their limit.
THICK, STRONGLY = 11, 2.5
# Such squares must make up half of it, unless it has over this many cells and so is too costly.
COSTLY = 10_000
# Soft shadows join the objects of a large frame into one place. From this many tiles on, only what
# differs that strongly holds a place together.
SPRAWLING = 120

Size = Literal["full", "working", "half"]


class Proposal(NamedTuple):
    box: Box
    """At the working size."""
    size: Size
    tiles: np.ndarray | None
    """uint8 for each tile of the box: whether it belongs to this proposal. None if all do."""


class Proposer:
    def __init__(self, reference: Reference, watched: np.ndarray | None) -> None:
        """`watched` is 1 or 0 by cell, or None for everywhere."""
        scene = reference.scene
        _, sway, _, tint = cv2.split(reference.spread)
        still = halved(scene.image(scene.empty, 255, reference.shape))
        slope = cv2.morphologyEx(still, cv2.MORPH_GRADIENT, square(3)) / 2
        self._limit = np.minimum(NOISY * sway, SWAYING * sway + SWAYING_LEVELS)
        self._limit += np.minimum(JITTER * slope, sway)
        self._tint_limit = TINTED * tint + TINTED_LEVELS
        self.watched = watched
        self._shape, self._reduced = reference.shape, reference.shape != scene.shape

    def strength(self, evidence: Evidence) -> np.ndarray:
        """By cell: above 1 where it stands out."""
        sway = evidence.quiet * float(QUIET_TO_SPREAD[1])
        least = min(NOISY * sway, SWAYING * sway + SWAYING_LEVELS) / evidence.gain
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
        pooled = cv2.dilate(hot, square(step), anchor=(0, 0))[::step, ::step]
        _, labels, stats, _ = cv2.connectedComponentsWithStats(cv2.dilate(pooled, square(3)))
        if self._reduced and (sprawling := stats[:, cv2.CC_STAT_AREA] > SPRAWLING)[1:].any():
            strong = cv2.dilate((strength > STRONGLY).view(np.uint8), square(step), anchor=(0, 0))
            strong = cv2.morphologyEx(strong[::step, ::step], cv2.MORPH_CLOSE, square(3))
            # What is faint all over, and so has few strong tiles, is kept whole.
            sprawling &= np.bincount(labels.ravel(), strong.ravel()) > 0.1 * stats[:, -1]
            pooled = np.where(sprawling[labels], pooled & strong, pooled)
            _, labels, stats, _ = cv2.connectedComponentsWithStats(cv2.dilate(pooled, square(3)))
        proposals, small = [], []
        for label, (x, y, width, height, _) in enumerate(stats[1:].tolist(), 1):
            tiles = (labels[y : y + height, x : x + width] == label).view(np.uint8)
            cells = np.s_[y * step : (y + height) * step, x * step : (x + width) * step]
            proposal = Proposal(self._box(cells), "working", tiles)
            if self._reduced and max(width, height) <= 5:
                left, top, across, down = cv2.boundingRect(hot[cells])
                if max(across, down) <= SMALL:
                    left, top = left + x * step, top + y * step
                    near = np.s_[
                        max(top - AROUND, 0) : top + down + AROUND,
                        max(left - AROUND, 0) : left + across + AROUND,
                    ]
                    small.append((-float(strength[near].max()), label, near, proposal))
                    continue
            thick = self._reduced and min(width, height) * step > THICK and _thick(strength[cells])
            proposals.append(proposal._replace(size="half") if thick else proposal)
        small.sort()
        close = [Proposal(self._box(near), "full", None) for _, _, near, _ in small[:MOST_SMALL]]
        return self._merged(proposals + [last for *_, last in small[MOST_SMALL:]], labels) + close

    def _box(self, cells: Box) -> Box:
        rows, columns = (
            slice(2 * side.start, min(2 * side.stop, length))
            for side, length in zip(cells, self._shape, strict=True)
        )
        return rows, columns

    def _merged(self, proposals: list[Proposal], labels: np.ndarray) -> list[Proposal]:
        """Boxes overlap, so those of a busy frame can cost more than the whole of it."""
        own = [
            (box, part) for box, size, part in proposals if size == "working" and part is not None
        ]
        if sum(part.size for _, part in own) <= labels.size:
            return proposals
        tiles = np.zeros(labels.shape, np.uint8)
        for (rows, columns), part in own:
            top, left = rows.start // TILE, columns.start // TILE
            tiles[top : top + len(part), left : left + part.shape[1]] |= part
        whole = Proposal(np.s_[0 : self._shape[0], 0 : self._shape[1]], "working", tiles)
        return [whole, *(one for one in proposals if one.size != "working")]


def _thick(strength: np.ndarray) -> bool:
    solid = cv2.morphologyEx((strength > STRONGLY).view(np.uint8), cv2.MORPH_CLOSE, square(3))
    thick = cv2.countNonZero(cv2.morphologyEx(solid, cv2.MORPH_OPEN, square(THICK), borderValue=0))
    return thick > (0 if strength.size > COSTLY else cv2.countNonZero(solid) / 2)
