"""Search a frame from coarse to fine, so that each object is seen at a scale that suits its size.

The levels of the pyramid are zooms of the working size, in powers of two from one half up to the
frame's full size. An object that is large and clear at one level is accepted there. Anything else
that the network notices is examined again at a finer level. Large objects therefore stay cheap,
and the finest level costs only the neighbourhoods of the small ones.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import cv2
import numpy as np

from fgbg.core.boxes import Box
from fgbg.core.images import Slices, resize_to, square_kernel, to_uint8
from fgbg.segmentation.instances import Instance, find_instances
from fgbg.segmentation.network import predict
from fgbg.segmentation.proposals import Proposal, propose
from fgbg.segmentation.residual import Residual
from fgbg.segmentation.settings import INSTANCES, MASKS, PROPOSALS, SEARCH

# Logits are stored as uint8 codes, in which a logit of 1 spans this many codes.
CODES_PER_LOGIT = 16
# The code of a logit of 0.
ZERO_CODE = 128


@dataclass(eq=False)
class Candidate:
    """A possible object, in the frame's full-size pixels."""

    bounds: Slices
    codes: np.ndarray
    """The coded logits within `bounds`. The code is 0 outside the object's support."""
    peak_logit: float
    extent: Box | None
    """The network's box of the whole object."""
    quality: float
    """The predicted IoU of `extent` with the true box."""
    touches_better: bool
    """Whether the candidate touches an object with a higher quality or from a coarser level."""

    @property
    def mask(self) -> np.ndarray:
        return self.codes > ZERO_CODE


class PyramidSearch:
    """The search of one frame. Its result does not depend on the sensitivity."""

    def __init__(self, residual: Residual, strength: np.ndarray) -> None:
        self._residual, self._strength = residual, strength
        self._shape = residual.full_shape
        self._max_zoom = round(self._shape[1] / residual.luma.shape[1])
        self._claimed = np.zeros(self._shape, bool)
        """The pixels of the accepted objects."""

    def run(self, active: np.ndarray, forced: np.ndarray | None = None) -> list[Candidate]:
        """Return the candidates near the active cells, leaving out the objects of earlier runs.

        The `forced` cells belong to a candidate whatever the network says of them.
        """
        queued: dict[float, np.ndarray] = defaultdict(lambda: np.zeros_like(active))
        self._queue_proposals(active, queued)
        accepted: list[Candidate] = []
        deferred: dict[float, list[Candidate]] = defaultdict(list)
        while queued:
            zoom = min(queued)
            cells = queued.pop(zoom)
            proposals = self._affordable(propose(self._strength, cells, zoom), zoom)
            candidates = self._examine(proposals, zoom, forced)
            # A candidate that this level cannot afford keeps the result of its coarser level.
            skipped = cells.copy()
            for proposal in proposals:
                skipped[proposal.cells] &= 1 - proposal.cell_mask
            level = [each for each in deferred[zoom] if skipped[self.cells_of(each.bounds)].any()]
            for candidate in candidates:
                if (finer := self._zoom_for(candidate, zoom)) > zoom:
                    queued[finer][self.cells_of(candidate.bounds, SEARCH.margin_share)] = 1
                    deferred[finer].append(candidate)
                else:
                    level.append(candidate)
            for candidate in level:
                self._claimed[candidate.bounds] |= candidate.mask
            # A coarse level can overlook small objects altogether, so unexplained cells go on.
            if zoom < 1:
                queued[1] |= self._unexplained(cells, level)
            elif zoom == 1 < self._max_zoom:
                spots = cells & _obvious_spots(self._strength)
                for candidate in candidates:
                    spots[self.cells_of(candidate.bounds)] = 0
                queued[min(4, self._max_zoom)] |= spots
            accepted += level
        return accepted

    def cells_of(self, bounds: Slices, margin: float = 0) -> Slices:
        """Return the cells that cover a full-size box, with a `margin` in shares of its sides."""
        slices = []
        for side, working, full in zip(bounds, self._residual.luma.shape, self._shape, strict=True):
            padding, scale = margin * (side.stop - side.start), working / (2 * full)
            start, stop = (side.start - padding) * scale, (side.stop + padding) * scale
            slices.append(slice(max(math.floor(start), 0), math.ceil(stop)))
        return slices[0], slices[1]

    def _queue_proposals(self, active: np.ndarray, queued: dict[float, np.ndarray]) -> None:
        """Queue each group of active cells at the coarsest level that can judge it."""
        specks = 0
        for proposal in sorted(propose(self._strength, active), key=lambda each: -each.strength):
            sides = self._strength[proposal.core].shape
            if max(sides) <= SEARCH.speck_cells and specks < SEARCH.max_specks:
                zoom: float = self._max_zoom
                specks += 1
            else:
                is_thick = min(sides) >= SEARCH.thick_cells and _is_thick(
                    self._strength[proposal.core]
                )
                zoom = 0.5 if is_thick else 1
            queued[zoom][proposal.cells] |= active[proposal.cells] & proposal.cell_mask

    def _unexplained(self, cells: np.ndarray, objects: list[Candidate]) -> np.ndarray:
        """Return the cells without those of some objects, and of the shadows that touch them."""
        _, components = cv2.connectedComponents(cells)
        cells = cells.copy()
        for candidate in objects:
            inside = components[self.cells_of(candidate.bounds)]
            covered = inside[_resize_mask(candidate.mask.view(np.uint8), inside.shape) > 0]
            nearby = self.cells_of(candidate.bounds, SEARCH.margin_share)
            cells[nearby][np.isin(components[nearby], np.unique(covered))] = 0
        return cells

    def _zoom_for(self, candidate: Candidate, zoom: float) -> float:
        """Return the zoom at which to judge a candidate that was found at `zoom`."""
        scale = zoom / self._max_zoom
        min_size = SEARCH.min_half_size_pixels if zoom < 1 else SEARCH.min_size_pixels
        # Pixels without a box may be a group of small objects, so their thickness is what counts.
        extent = candidate.extent
        size = scale * (math.sqrt(extent.area) if extent else _thickness(candidate.mask))
        if size >= min_size and candidate.peak_logit > MASKS.min_peak_logit:
            return zoom
        factor = 4 if zoom >= 1 and 2 * size < min_size else 2
        return min(factor * zoom, self._max_zoom)

    def _examine(
        self, proposals: list[Proposal], zoom: float, forced: np.ndarray | None
    ) -> list[Candidate]:
        """Run the network on proposals, and return the candidates that are not yet claimed."""
        crops = [self._residual.crop(proposal.cells, zoom) for proposal in proposals]
        candidates = []
        for proposal, prediction in zip(proposals, predict(crops), strict=True):
            logits = prediction.logits
            possible = (logits > INSTANCES.possible_logit).view(np.uint8)
            if forced is not None:
                possible |= _resize_mask(forced[proposal.cells], logits.shape)
            possible &= _resize_mask(proposal.cell_mask, logits.shape)
            for instance in find_instances(prediction, possible):
                candidate = self._to_candidate(instance, logits, proposal.cells, zoom)
                if candidate and self._trim_claimed(candidate, zoom):
                    candidates.append(candidate)
        return candidates

    def _affordable(self, proposals: list[Proposal], zoom: float) -> list[Proposal]:
        """Return the strongest proposals that fit the budget, or the whole frame if it is cheaper.

        The proposals' boxes overlap, so in a busy frame they can cost more than the whole frame.
        """
        proposals.sort(key=lambda proposal: -proposal.strength)
        costs = np.cumsum([proposal.cell_mask.size for proposal in proposals])
        if zoom == 1 and len(costs) and costs[-1] > self._strength.size:
            rows, columns = self._strength.shape
            cells = np.s_[0:rows, 0:columns]
            return [
                Proposal(cells, np.ones((rows, columns), np.uint8), cells, proposals[0].strength)
            ]
        max_cells = SEARCH.max_level_pixels / (2 * zoom) ** 2 if zoom > 1 else math.inf
        return proposals[: np.count_nonzero(costs <= max_cells)]

    def _to_candidate(
        self, instance: Instance, logits: np.ndarray, cells: Slices, zoom: float
    ) -> Candidate | None:
        """Convert an instance to full size, or return None if it lies in a crop's padding."""
        codes = to_uint8(logits[instance.bounds].clip(-MASKS.max_logit), CODES_PER_LOGIT, ZERO_CODE)
        support = instance.support.view(np.uint8)
        peak_logit = (cv2.minMaxLoc(codes, support)[1] - ZERO_CODE) / CODES_PER_LOGIT
        y_scale, x_scale = np.divide(self._shape, self._residual.luma.shape).tolist()
        top, left = 2 * cells[0].start * y_scale, 2 * cells[1].start * x_scale
        y_scale, x_scale = y_scale / zoom, x_scale / zoom

        def to_frame(x0: float, y0: float, x1: float, y1: float) -> Box:
            return Box(
                left + x0 * x_scale, top + y0 * y_scale, left + x1 * x_scale, top + y1 * y_scale
            )

        rows, columns = instance.bounds
        bounds = Box(*map(round, to_frame(columns.start, rows.start, columns.stop, rows.stop)))
        shape = int(bounds.height), int(bounds.width)
        codes = resize_to(codes, shape) * _resize_mask(support, shape)
        bounds = _clip(bounds, self._shape)
        if min(bounds.width, bounds.height) <= 0:
            return None
        codes = codes[: int(bounds.height), : int(bounds.width)]
        extent = (
            None if instance.box is None else _clip(to_frame(*instance.box.tolist()), self._shape)
        )
        return Candidate(
            bounds.slices, codes, peak_logit, extent, instance.quality, instance.touches_better
        )

    def _trim_claimed(self, candidate: Candidate, zoom: float) -> bool:
        """Remove the claimed pixels from a candidate, and return whether most of it remains."""
        claimed = self._claimed[candidate.bounds]
        if not claimed.any():
            return True
        pixels = candidate.mask if candidate.peak_logit > 0 else candidate.codes > 0
        candidate.codes[claimed] = 0
        candidate.touches_better = True
        # A coarser level's outline is inexact by about two of this level's pixels.
        rim = square_kernel(2 * round(2 * self._max_zoom / zoom) + 1)
        near = cv2.dilate(claimed.view(np.uint8), rim).view(bool)
        return bool(near[pixels].sum() < pixels.sum() / 2)


def _clip(box: Box, shape: tuple[int, int]) -> Box:
    """Clip a box to an image's shape."""
    limits = shape[::-1] * 2
    return Box(*(min(max(edge, 0), limit) for edge, limit in zip(box, limits, strict=True)))


def _resize_mask(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return cv2.resize(mask, shape[::-1], interpolation=cv2.INTER_NEAREST)


def _thickness(mask: np.ndarray) -> float:
    """Return the diameter of the largest circle within a boolean mask."""
    padded = cv2.copyMakeBorder(mask.view(np.uint8), 1, 1, 1, 1, cv2.BORDER_CONSTANT)
    return 2 * float(cv2.distanceTransform(padded, cv2.DIST_L2, 3).max())


def _obvious_spots(strength: np.ndarray) -> np.ndarray:
    """Return a uint8 mask of the cells that differ obviously, except in wide areas."""
    obvious = (strength > PROPOSALS.obvious_limits).view(np.uint8)
    side = 2 * SEARCH.speck_cells + 1
    wide = cv2.dilate(cv2.erode(obvious, square_kernel(side)), square_kernel(2 * side + 1))
    return obvious & ~wide


def _is_thick(strength: np.ndarray) -> bool:
    """Return whether a region is solid enough to be examined at half the working size."""
    solid = (strength > SEARCH.solid_limits).view(np.uint8)
    solid = cv2.morphologyEx(solid, cv2.MORPH_CLOSE, square_kernel(3))
    return bool(cv2.erode(solid, square_kernel(SEARCH.thick_cells), borderValue=0).any())
