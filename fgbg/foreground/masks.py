"""From a frame to the blobs that are not its background. No frame depends on another."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.scene import Scene, State
from fgbg.foreground.blobs import Blob, blobs_of, in_reading_order, painted
from fgbg.foreground.evidence import Evidence, Planes, Reference, cells_of, magnified
from fgbg.foreground.network import logits
from fgbg.foreground.proposals import Proposal, Proposer
from fgbg.images import Box, half_shape, resized, rounded, square
from fgbg.options import MaskOptions
from fgbg.pixels import Pixels

# A blob is kept if the log odds of an object pass this somewhere in it.
CONVINCING = 2.0
# A hole in it is filled unless they are this far below even there.
HOLE = 3.0
# Log odds are held within this, so that a sensitivity can always outweigh them.
SUREST = 8
# Multiplying the sensitivity by e adds this to the log odds, and as much again for each time that
# the cheap test's limit is exceeded, up to that many times.
LEAN, MOST_TIMES = 1.5, 4
# From this sensitivity on, the network also sees the places that reach this share of that limit.
KEEN, FAINT = 1.5, 0.7
# A small thing that differs by this many times its sway ends where that has fallen to this share.
DISTINCT, RIM = 12, 0.2
# Log odds as a byte, for drawing an edge between pixels: steps to one, and the code for even odds.
_STEPS, _EVEN = 16, 128
_FILLED = np.arange(256, dtype=np.uint8)
_FILLED[int(_EVEN - HOLE * _STEPS) + 1 : _EVEN + _STEPS] = _EVEN + _STEPS


class Found(NamedTuple):
    blobs: list[Blob]
    strongest: tuple[float, float] | None
    """With no blob: where the frame differs most, as x and y in shares of its sides."""


class Detector:
    def __init__(
        self, scene: Scene, spread: np.ndarray, options: MaskOptions, region: np.ndarray | None
    ) -> None:
        self.reference, self._options, self._region = Reference(scene, spread), options, region
        self._shape, watched = scene.shape, None
        if region is not None:
            cells = resized(region.astype(np.float32), half_shape(self.reference.shape)) > 0
            watched = cv2.dilate(cells.view(np.uint8), square(3))
        self._propose = Proposer(self.reference, watched)

    def __call__(self, frame: Pixels, state: State) -> Found:
        return self.judge(Evidence(self.reference, frame, state))

    def judge(self, evidence: Evidence) -> Found:
        strength = self._propose.strength(evidence)
        proposals = self._propose(strength)
        blobs = self._judged(evidence, proposals, strength)
        if self._options.sensitivity >= KEEN:
            faint = strength / FAINT
            for proposal in proposals:
                faint[cells_of(proposal.box)] = 0
            more = self._judged(evidence, self._propose(faint), strength)
            blobs = blobs_of(painted(blobs + more, self._shape)) if more else blobs
        return Found(in_reading_order(blobs), None if blobs else self._strongest(strength))

    def _judged(
        self, evidence: Evidence, proposals: list[Proposal], strength: np.ndarray
    ) -> list[Blob]:
        places = [self._planes(evidence, one) for one in proposals]
        found = logits(places) if places else []
        for proposal, place, odds in zip(proposals, places, found, strict=True):
            if proposal.zoom > 1:
                _trim(odds, place)
        return [
            blob
            for proposal, odds in zip(proposals, found, strict=True)
            for blob in self._blobs(proposal, self._leant(odds, strength, proposal.box))
        ]

    def _planes(self, evidence: Evidence, proposal: Proposal) -> Planes:
        if proposal.zoom > 1:
            planes = evidence.close_planes(proposal.box, self._full(proposal.box), proposal.zoom)
        else:
            planes = evidence.planes(proposal.box, shrunk=proposal.zoom < 1)
        return magnified(planes, self.reference.magnification)

    def _full(self, box: Box) -> Box:
        """A box of the working size, in the full-size frame."""
        rows, columns = (
            slice(side.start * full // working, side.stop * full // working)
            for side, full, working in zip(box, self._shape, self.reference.shape, strict=True)
        )
        return rows, columns

    def _leant(self, odds: np.ndarray, strength: np.ndarray, box: Box) -> np.ndarray:
        """Nothing before this depends on the sensitivity, so a higher one never finds less."""
        odds = odds.clip(-SUREST, SUREST)
        if self._options.sensitivity == 1:
            return odds
        times = resized(np.minimum(strength[cells_of(box)], MOST_TIMES), odds.shape)
        return odds + math.log(self._options.sensitivity) * LEAN * (1 + times)

    def _blobs(self, proposal: Proposal, odds: np.ndarray) -> list[Blob]:
        if odds.max() <= CONVINCING:
            return []
        codes = rounded(odds, _STEPS, _EVEN)
        if proposal.own is not None:
            codes *= cv2.resize(proposal.own, codes.shape[::-1], interpolation=cv2.INTER_NEAREST)
        if not (outlines := _settled(codes)):
            return []
        box = proposal.box
        if proposal.zoom <= 1:  # Only the part that holds something is enlarged.
            x, y, width, height = cv2.boundingRect(np.concatenate(outlines))
            part = np.s_[max(y - 1, 0) : y + height + 1, max(x - 1, 0) : x + width + 1]
            codes, box = codes[part], _part_of(box, part, round(1 / proposal.zoom))
        rows, columns = full = self._full(box)
        shape = rows.stop - rows.start, columns.stop - columns.start
        # A side that was odd has been made even.
        codes = codes[
            tuple(slice(math.ceil((side.stop - side.start) * proposal.zoom)) for side in box)
        ]
        mask = resized(codes, shape) > _EVEN
        if self._region is not None:
            mask &= self._region[full]
        least = self._options.least_area
        return [blob for blob in blobs_of(mask, columns.start, rows.start) if blob.area >= least]

    def _strongest(self, strength: np.ndarray) -> tuple[float, float]:
        x, y = cv2.minMaxLoc(strength, self._propose.watched)[3]
        return x / strength.shape[1], y / len(strength)


def _settled(codes: np.ndarray) -> list[np.ndarray]:
    """Whatever is not convincing anywhere goes, and so do the doubtful holes in what stays. Changes
    the codes, and gives the outlines of what stays."""
    found, kept = (codes > _EVEN).view(np.uint8), []
    for outline in cv2.findContours(found, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        x, y, width, height = cv2.boundingRect(outline)
        part = codes[y : y + height, x : x + width]
        inside = np.zeros(part.shape, np.uint8)
        cv2.drawContours(inside, [outline], 0, 1, cv2.FILLED, offset=(-x, -y))
        if cv2.minMaxLoc(part, inside)[1] <= _EVEN + CONVINCING * _STEPS:
            cv2.copyTo(np.minimum(part, _EVEN), inside, part)
        else:
            cv2.copyTo(cv2.LUT(part, _FILLED), inside, part)
            kept.append(outline)
    return kept


def _part_of(box: Box, part: Box, times: int) -> Box:
    """`part` indexes an image of the box, each of whose pixels is so many of the box's across."""
    rows, columns = (
        slice(side.start + own.start * times, min(side.start + own.stop * times, side.stop))
        for side, own in zip(box, part, strict=True)
    )
    return rows, columns


def _trim(odds: np.ndarray, place: Planes) -> None:
    """The network adds a rim to small things, as people who label them do. In a close look that
    rim would be much of the area."""
    apart = cv2.absdiff(*place.luma)
    if (most := float(apart.max())) > DISTINCT * place.cells[..., 5].mean():
        odds[apart < RIM * most] = -SUREST
