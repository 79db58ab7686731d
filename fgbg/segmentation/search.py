"""Search a frame from coarse to fine, so that each object is seen at a scale that suits its size.

The levels of the pyramid are zooms of the working size, in powers of two from one half up to the
frame's full size. An object that is large and clear at one level is accepted there. Anything else
that the network notices is examined again at a finer level. Large objects therefore stay cheap,
and the finest level costs only the neighbourhoods of the small ones.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from fgbg.core.boxes import Box
from fgbg.core.images import Slices, block_maximum, resize_mask, resize_to, square_kernel
from fgbg.core.threads import cached
from fgbg.segmentation.instances import Instance, find_instances
from fgbg.segmentation.network import BOX_STRIDE, Prediction, predict
from fgbg.segmentation.proposals import TILE_PIXELS, Proposal, propose_regions
from fgbg.segmentation.residual import Residual
from fgbg.segmentation.settings import DetectorSettings

# The zoom of the coarsest level of the search pyramid, relative to the working size.
MIN_ZOOM = 0.5
# The largest factor by which the zoom grows from one level of the search pyramid to the next that
# examines an object.
MAX_ZOOM_STEP = 4
# The network's logits are clipped from below at this value, so that a high --sensitivity can always
# outweigh them.
MIN_LOGIT = -8.0


@dataclass(eq=False)
class Candidate:
    """A possible object. Its boxes are in the searched frame's pixels."""

    instance: Instance
    level_logits: np.ndarray
    """The logits of the instance's blocks, at the level that found it."""
    bounds: Box
    """The whole pixels that the instance's blocks cover, which may reach beyond the frame."""
    extent: Box | None
    """The network's box of the whole object."""

    @cached
    def logits(self) -> np.ndarray:
        """The logits within `bounds`, including those of other objects."""
        shape = int(self.bounds.height), int(self.bounds.width)
        return resize_to(np.maximum(self.level_logits, MIN_LOGIT), shape)

    @cached
    def support(self) -> np.ndarray:
        """A boolean mask of the pixels within `bounds` that may belong to this object."""
        return resize_mask(self._level_support, self.logits.shape)

    @property
    def level_size(self) -> float:
        """The object's size at the level that found it.

        Pixels without a box may be a group of small objects, so their thickness is what counts.
        """
        if self.instance.box:
            return math.sqrt(self.instance.box.area)
        mask = ((self.level_logits > 0) & self._level_support).view(np.uint8)
        padded = cv2.copyMakeBorder(mask, 1, 1, 1, 1, cv2.BORDER_CONSTANT)
        return 2 * float(cv2.distanceTransform(padded, cv2.DIST_L2, 3).max())

    @cached
    def _level_support(self) -> np.ndarray:
        """The instance's support, enlarged from blocks to the pixels of its level."""
        rows, columns = self.level_logits.shape
        return self.instance.support.repeat(BOX_STRIDE, 1).repeat(BOX_STRIDE, 0)[:rows, :columns]


class PyramidSearch:
    """The search of one frame. Its result does not depend on the sensitivity."""

    def __init__(
        self,
        residual: Residual,
        strength: np.ndarray,
        shape: tuple[int, ...],
        settings: DetectorSettings,
    ) -> None:
        """`shape` is that of the finest level: the frame's full size, or its working size."""
        self._residual, self._strength, self._settings = residual, strength, settings
        self._max_zoom = round(shape[1] / residual.luma.shape[1])
        self._cell_sides: list[float] = (2 * np.divide(shape, residual.luma.shape)).tolist()
        self._claimed = np.zeros(np.multiply(strength.shape, 2), bool)
        """The working-size pixels of the accepted objects."""

    def run(self, active: np.ndarray, forced: bool = False) -> list[Candidate]:
        """Return the candidates near the active cells, leaving out the objects of earlier runs.

        If they are `forced`, the active cells belong to candidates whatever the network says.
        """
        queued: dict[float, np.ndarray] = defaultdict(lambda: np.zeros_like(active))
        for proposal in propose_regions(self._strength, active):
            zoom = MIN_ZOOM if self._is_thick(proposal) else 1
            queued[zoom][proposal.cells] |= active[proposal.cells] & proposal.cell_mask
        accepted: list[Candidate] = []
        deferred: dict[float, list[Candidate]] = defaultdict(list)
        while queued:
            cells = queued.pop(zoom := min(queued))
            proposals, skipped = self._proposals_within_budget(cells, zoom)
            # A candidate that does not fit this level's pixel budget keeps the result from its
            # coarser level.
            level = [each for each in deferred[zoom] if skipped[self.cells_of(each.bounds)].any()]
            for candidate in self._examine_proposals(proposals, zoom, active if forced else None):
                if (finer := self._zoom_for(candidate, zoom)) > zoom:
                    queued[finer][self.cells_of(candidate.bounds, self._settings.margin_share)] = 1
                    deferred[finer].append(candidate)
                else:
                    level.append(candidate)
            accepted += level
            if zoom < self._max_zoom:
                self._claim_pixels(level)
            # Search unexplained cells again at the working size, since a coarser level can miss
            # small or faint objects altogether.
            if zoom < 1:
                queued[1] |= self._unexplained_cells(cells, accepted)
            elif zoom == 1 < self._max_zoom:
                finer = min(MAX_ZOOM_STEP, self._max_zoom)
                is_queued = np.any([*queued.values()], axis=0)
                is_overlooked = (self._unexplained_cells(cells, accepted) > 0) & ~is_queued
                queued[finer] |= self._cells_worth_retrying(is_overlooked, finer)
        return accepted

    def cells_of(self, box: Box, margin: float = 0) -> Slices:
        """Return the cells that cover a box, with a `margin` in shares of its sides."""
        (left, top, right, bottom), (height, width) = box, self._cell_sides
        x, y = margin * (right - left), margin * (bottom - top)
        return (
            slice(max(int((top - y) / height), 0), math.ceil((bottom + y) / height)),
            slice(max(int((left - x) / width), 0), math.ceil((right + x) / width)),
        )

    def _is_thick(self, proposal: Proposal) -> bool:
        """Return whether a region is solid enough to be examined at the coarsest level."""
        strength, side = self._strength[proposal.core], self._settings.thick_cells
        if min(strength.shape) < side:
            return False
        solid = (strength > self._settings.solid_strength).view(np.uint8)
        solid = cv2.morphologyEx(solid, cv2.MORPH_CLOSE, square_kernel(3))
        return bool(cv2.erode(solid, square_kernel(side), borderValue=0).any())

    def _proposals_within_budget(
        self, cells: np.ndarray, zoom: float
    ) -> tuple[list[Proposal], np.ndarray]:
        """Return the strongest proposals that fit a level's budget, and the cells left over."""
        proposals = sorted(
            propose_regions(self._strength, cells, zoom), key=lambda each: -each.strength
        )
        costs = np.cumsum([0, *(proposal.cell_mask.size for proposal in proposals)])
        if zoom == 1 and costs[-1] > cells.size:
            # The proposals' boxes overlap so much that the whole frame is cheaper.
            whole = np.s_[0 : len(cells), 0 : cells.shape[1]]
            proposals = [Proposal(whole, np.ones_like(cells), whole, proposals[0].strength)]
        elif zoom > 1:
            max_cells = self._settings.max_level_pixels / (2 * zoom) ** 2
            proposals = proposals[: np.count_nonzero(costs[1:] <= max_cells)]
        skipped = cells.copy()
        for proposal in proposals:
            skipped[proposal.cells] &= 1 - proposal.cell_mask
        return proposals, skipped

    def _examine_proposals(
        self, proposals: list[Proposal], zoom: float, forced: np.ndarray | None
    ) -> Iterator[Candidate]:
        """Run the network on proposals, and yield the candidates that are not yet claimed."""
        crops = [self._residual.crop(proposal.cells, zoom) for proposal in proposals]
        for proposal, prediction in zip(proposals, predict(crops), strict=True):
            cells, shape = proposal.cells, prediction.boxes.shape[:2]
            peaks = block_maximum(prediction.logits, BOX_STRIDE)
            possible = peaks > self._settings.possible_logit
            if forced is not None:
                possible |= _mask_to_blocks(forced[cells], shape)
            if not possible.any():
                continue
            possible &= _mask_to_blocks(proposal.cell_mask, shape)
            claimed = _mask_to_blocks(self._claimed[self._residual.pixels_of(cells)], shape)
            for instance in find_instances(
                peaks, prediction.boxes, possible, claimed, self._settings
            ):
                yield self._to_candidate(instance, prediction, cells, zoom)

    def _to_candidate(
        self, instance: Instance, prediction: Prediction, cells: Slices, zoom: float
    ) -> Candidate:
        """Place an instance of the crop at `cells` in the frame."""
        height, width = self._cell_sides
        top, left = cells[0].start * height, cells[1].start * width
        height, width = height / (2 * zoom), width / (2 * zoom)

        def to_frame_box(x0: float, y0: float, x1: float, y1: float) -> Box:
            return Box(left + x0 * width, top + y0 * height, left + x1 * width, top + y1 * height)

        rows, columns = instance.blocks
        x, y = BOX_STRIDE * columns.start, BOX_STRIDE * rows.start
        logits = prediction.logits[y : BOX_STRIDE * rows.stop, x : BOX_STRIDE * columns.stop]
        bounds = Box(*map(round, to_frame_box(x, y, x + logits.shape[1], y + len(logits))))
        return Candidate(instance, logits, bounds, instance.box and to_frame_box(*instance.box))

    def _zoom_for(self, candidate: Candidate, zoom: float) -> float:
        """Return the zoom at which to judge a candidate that was found at `zoom`."""
        if zoom == self._max_zoom:
            return zoom
        settings, size = self._settings, candidate.level_size
        min_size = settings.min_half_size_pixels if zoom < 1 else settings.min_size_pixels
        if size >= min_size and candidate.instance.peak_logit > settings.min_peak_logit:
            return zoom
        step = MAX_ZOOM_STEP if zoom >= 1 and 2 * size < min_size else 2
        return min(step * zoom, self._max_zoom)

    def _claim_pixels(self, candidates: list[Candidate]) -> None:
        """Mark the candidates' pixels as taken, so that no other level reports them again."""
        height, width = self._cell_sides
        for candidate in candidates:
            edges = np.divide(candidate.bounds, (width / 2, height / 2) * 2).round()
            if (claimed := self._claimed[Box(*edges).slices]).size:
                claimed |= resize_mask((candidate.logits > 0) & candidate.support, claimed.shape)

    def _unexplained_cells(self, cells: np.ndarray, objects: list[Candidate]) -> np.ndarray:
        """Return the cells without those of the objects, and of the shadows that touch them."""
        count, components = cv2.connectedComponents(cells)
        is_touched = np.bincount(components[self._claimed[::2, ::2]], minlength=count) > 0
        is_near = np.zeros(cells.shape, bool)
        for candidate in objects:
            is_near[self.cells_of(candidate.bounds, self._settings.margin_share)] = True
        return cells & ~(is_near & is_touched[components])

    def _cells_worth_retrying(self, cells: np.ndarray, zoom: float) -> np.ndarray:
        """Return the faint regions around some of the cells, which deserve a closer look.

        Small, strong regions go first. Shadows and trees are too large for the budget.
        """
        if not cells.any():
            return cells.view(np.uint8)
        is_faint = (self._strength > self._settings.faint_strength).view(np.uint8)
        count, labels, stats, _ = cv2.connectedComponentsWithStats(is_faint)
        strengths = np.zeros(count, np.float32)
        np.maximum.at(strengths, labels[cells], self._strength[cells])
        strengths[0] = strengths[labels[self._claimed[::2, ::2]]] = 0
        regions = np.flatnonzero(strengths)
        sides = stats[regions][:, [cv2.CC_STAT_WIDTH, cv2.CC_STAT_HEIGHT]]
        costs = (sides + TILE_PIXELS / zoom).prod(axis=1)
        order = np.argsort(costs / strengths[regions])
        shares = np.clip(strengths[regions[order]] - 1, self._settings.min_retry_share, 1)
        budgets = shares * self._settings.max_retry_cells
        is_chosen = np.zeros(count, np.uint8)
        is_chosen[regions[order]] = costs[order].cumsum() <= budgets
        return is_chosen[labels]


def _mask_to_blocks(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Resize a crop's mask to its blocks. A block is set if it overlaps the mask."""
    return resize_to(mask * np.uint8(255), shape) > 0 if mask.any() else np.zeros(shape, bool)
