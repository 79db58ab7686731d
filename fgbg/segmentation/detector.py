"""From a frame to the detections that are not its background. No frame depends on another."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.model import Background
from fgbg.core.boxes import Box
from fgbg.core.images import Slices, half_shape, resized, square_kernel, to_uint8
from fgbg.core.options import MaskOptions
from fgbg.segmentation.change import ChangeTest, strongest
from fgbg.segmentation.detections import Detection, detections_in, in_reading_order, painted
from fgbg.segmentation.network import logits
from fgbg.segmentation.proposals import Proposal, Proposer
from fgbg.segmentation.residual import Planes, Reference, Residual, cells_of, magnified
from fgbg.segmentation.settings import MASKS, PROPOSALS

# Log odds as a byte, for drawing an edge between pixels: steps to one, and the code for even odds.
_STEPS, _EVEN = 16, 128
# For each code, the one that it has inside a detection.
_FILLED = np.arange(256, dtype=np.uint8)
_FILLED[int(_EVEN + MASKS.hole_odds * _STEPS) + 1 : _EVEN + _STEPS] = _EVEN + _STEPS


class Foreground(NamedTuple):
    detections: list[Detection]
    strongest: tuple[float, float] | None
    """With no detection: where the frame differs most, as x and y in shares of its sides."""


class Detector:
    def __init__(
        self,
        background: Background,
        noise: np.ndarray,
        options: MaskOptions,
        region: np.ndarray | None,
    ) -> None:
        self.reference, self._options, self._region = Reference(background, noise), options, region
        self._shape, watched = background.shape, None
        if region is not None:
            cells = resized(region.astype(np.float32), half_shape(self.reference.shape)) > 0
            watched = cv2.dilate(cells.view(np.uint8), square_kernel(3))
        self._propose = Proposer(self.reference, watched)

    def detect(self, residual: Residual) -> Foreground:
        strength = self._strength(residual)
        proposals = self._propose(strength)
        detections = self._judged(residual, proposals, strength)
        if self._options.sensitivity >= MASKS.keen_sensitivity:
            faint = strength / MASKS.faint_share
            for proposal in proposals:
                faint[cells_of(proposal.box)] = 0
            more = self._judged(residual, self._propose(faint), strength)
            detections = self._joined(detections + more) if more else detections
        detections = self._confirmed(detections, residual, strength)
        if most := self._options.max_area:
            detections = [one for one in detections if one.area <= most]
        where = None if detections else strongest(strength, self._propose.watched)[1]
        return Foreground(in_reading_order(detections), where)

    def objects(self, residual: Residual) -> np.ndarray:
        """uint8 at the working size: wherever the network leans towards an object. It needs no
        full-size frame."""
        marked = self._marked(residual)
        if residual.state.light is not None and marked.any():
            marked &= self._marked(self._plain(residual))
        return marked

    def change_test(self, residual: Residual) -> ChangeTest:
        """For the frames that follow this one."""
        keen = self._options.sensitivity >= MASKS.keen_sensitivity
        limits, share = self._propose.limits(residual), MASKS.faint_share if keen else 1
        levels = self.reference.background.levels
        return ChangeTest(residual, levels, limits, share, self._propose.watched)

    def _strength(self, residual: Residual) -> np.ndarray:
        limits = self._propose.limits(residual)
        return limits.strength(residual.difference, residual.chroma_difference())

    def _marked(self, residual: Residual) -> np.ndarray:
        mask = np.zeros(self.reference.shape, np.uint8)
        boxes = [one.box for one in self._propose(self._strength(residual))]
        places = [magnified(residual.planes(box), self.reference.magnification) for box in boxes]
        for box, odds in zip(boxes, logits(places) if places else [], strict=True):
            mask[box] |= odds[: len(mask[box]), : mask[box].shape[1]] > 0
        return mask

    def _joined(self, detections: list[Detection]) -> list[Detection]:
        """Those that touch become one."""
        sure = painted([one for one in detections if not one.unsure], self._shape)
        joined = detections_in(painted(detections, self._shape))
        for one in joined:
            one.unsure = not sure[one.box.slices][one.mask].any()
        return joined

    def _plain(self, residual: Residual) -> Residual:
        state = residual.state._replace(light=None, weights=None)
        return Residual(self.reference, residual.picture, state)

    def _confirmed(
        self, detections: list[Detection], residual: Residual, strength: np.ndarray
    ) -> list[Detection]:
        """A map of light or a mode that misses a shadow's edge leaves a blob there. So one that
        their edges could account for must also be found without them. Modes miss by less, so beside
        them alone the network is believed where it is sure."""
        doubted = [one for one in detections if one.unsure or residual.state.light is not None]
        if not doubted or (residual.state.light is None and residual.state.weights is None):
            return detections
        plain = self._plain(residual)
        apart = self._strength(plain)
        sure = np.minimum(strength, apart) * _beyond_edges(residual, plain)
        if not (doubted := [one for one in doubted if not self._differs(sure, one)]):
            return detections
        again = painted(self._judged(plain, self._propose(apart), apart), self._shape)
        return [
            one for one in detections if one not in doubted or again[one.box.slices][one.mask].any()
        ]

    def _cells(self, strength: np.ndarray, box: Box) -> np.ndarray:
        rows, columns = (
            slice(side.start * cells // full, -(-side.stop * cells // full))
            for side, cells, full in zip(box.slices, strength.shape, self._shape, strict=True)
        )
        return strength[rows, columns]

    def _differs(self, strength: np.ndarray, detection: Detection) -> bool:
        """Whatever the network says, nothing stands where the frame is as its background."""
        cells = self._cells(strength, detection.box)
        mask = detection.mask.view(np.uint8)
        inside = cv2.resize(mask, cells.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
        return cv2.minMaxLoc(cells, inside if inside.any() else None)[1] > MASKS.faint_share

    def _judged(
        self, residual: Residual, proposals: list[Proposal], strength: np.ndarray
    ) -> list[Detection]:
        places = [self._planes(residual, one) for one in proposals]
        found = logits(places) if places else []
        for proposal, place, odds in zip(proposals, places, found, strict=True):
            if proposal.zoom > 1:
                _trim(odds, place)
        return [
            detection
            for proposal, odds in zip(proposals, found, strict=True)
            for detection in self._detections(proposal, self._leant(odds, strength, proposal.box))
            if self._differs(strength, detection)
        ]

    def _planes(self, residual: Residual, proposal: Proposal) -> Planes:
        if proposal.zoom > 1:
            planes = residual.close_planes(proposal.box, self._full(proposal.box), proposal.zoom)
        else:
            planes = residual.planes(proposal.box, shrunk=proposal.zoom < 1)
        return magnified(planes, self.reference.magnification)

    def _full(self, box: Slices) -> Slices:
        """A box of the working size, in the full-size frame."""
        rows, columns = (
            slice(side.start * full // working, side.stop * full // working)
            for side, full, working in zip(box, self._shape, self.reference.shape, strict=True)
        )
        return rows, columns

    def _leant(self, odds: np.ndarray, strength: np.ndarray, box: Slices) -> np.ndarray:
        """Nothing before this depends on the sensitivity, so a higher one never finds less."""
        odds = odds.clip(-MASKS.surest_odds, MASKS.surest_odds)
        if self._options.sensitivity == 1:
            return odds
        times = resized(np.minimum(strength[cells_of(box)], MASKS.most_limits), odds.shape)
        return odds + math.log(self._options.sensitivity) * MASKS.sensitivity_odds * (1 + times)

    def _detections(self, proposal: Proposal, odds: np.ndarray) -> list[Detection]:
        if odds.max() <= MASKS.convincing_odds:
            return []
        codes = to_uint8(odds, _STEPS, _EVEN)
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
        codes = resized(codes, shape)
        mask = codes > _EVEN
        if self._region is not None:
            mask &= self._region[full]
        least = self._options.effective_min_area
        kept = [one for one in detections_in(mask, columns.start, rows.start) if one.area >= least]
        for one in kept:
            own = codes[one.box.top - rows.start :, one.box.left - columns.start :]
            own = own[: len(one.mask), : one.mask.shape[1]]
            surest = cv2.minMaxLoc(own, one.mask.view(np.uint8))[1]
            one.unsure = surest <= _EVEN + MASKS.sure_odds * _STEPS
        return kept


def _beyond_edges(residual: Residual, plain: Residual) -> np.ndarray:
    """The cells that differ by more than the edges of the light and the modes can account for.
    `plain` is the same frame's residual without those."""

    def edges(added: np.ndarray) -> np.ndarray:
        ranges = cv2.morphologyEx(added, cv2.MORPH_GRADIENT, square_kernel(MASKS.edge_cells))
        return MASKS.edge_ratio * ranges

    beyond = np.abs(residual.difference) > edges(plain.difference - residual.difference)
    if residual.chromas is None or plain.chromas is None:
        return beyond
    added = np.subtract(residual.chromas[1], plain.chromas[1], dtype=np.float32)
    coloured = cv2.absdiff(*residual.chromas) > edges(added) + PROPOSALS.chroma_levels
    return beyond | coloured.any(axis=2)


def _settled(codes: np.ndarray) -> list[np.ndarray]:
    """Whatever is not convincing anywhere leaves the codes, and doubtful holes in the rest are
    filled. Gives the outlines of the rest."""
    found, kept = (codes > _EVEN).view(np.uint8), []
    for outline in cv2.findContours(found, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        x, y, width, height = cv2.boundingRect(outline)
        part = codes[y : y + height, x : x + width]
        inside = np.zeros(part.shape, np.uint8)
        cv2.drawContours(inside, [outline], 0, 1, cv2.FILLED, offset=(-x, -y))
        if cv2.minMaxLoc(part, inside)[1] <= _EVEN + MASKS.convincing_odds * _STEPS:
            cv2.copyTo(np.minimum(part, _EVEN), inside, part)
        else:
            cv2.copyTo(cv2.LUT(part, _FILLED), inside, part)
            kept.append(outline)
    return kept


def _part_of(box: Slices, part: Slices, times: int) -> Slices:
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
    if (most := float(apart.max())) > MASKS.distinct_ratio * place.cells[..., 5].mean():
        odds[apart < MASKS.rim_share * most] = -MASKS.surest_odds
