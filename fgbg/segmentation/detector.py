"""Detect the objects of a frame: search its pyramid, and threshold the candidates' logits.

Each frame is processed independently of every other frame.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.illumination import is_only_light
from fgbg.background.model import Background
from fgbg.core.boxes import Box
from fgbg.core.detections import SURE_CONFIDENCE
from fgbg.core.images import half_shape, resize_to, square_kernel, to_uint8
from fgbg.core.options import MaskOptions
from fgbg.segmentation.change import ChangeTest, find_peak
from fgbg.segmentation.detections import Detection, in_reading_order
from fgbg.segmentation.network import predict
from fgbg.segmentation.proposals import SceneLimits, propose
from fgbg.segmentation.residual import Reference, Residual
from fgbg.segmentation.search import CODES_PER_LOGIT, ZERO_CODE, Candidate, PyramidSearch
from fgbg.segmentation.settings import MASKS


class Foreground(NamedTuple):
    """The result of segmenting one frame."""

    detections: list[Detection]
    strongest: tuple[float, float] | None
    """The (x, y) of the peak difference as fractions of the sides, if there are no detections."""


class Detector:
    """Segments the frames of one scene against its background and noise model."""

    def __init__(
        self,
        background: Background,
        noise: np.ndarray,
        options: MaskOptions,
        region: np.ndarray | None,
    ) -> None:
        """`region` is a full-size boolean mask of where to search, or None for everywhere."""
        self.reference = Reference(background, noise)
        self._options = options
        self._region = region
        self._limits = SceneLimits(self.reference)
        self._region_cells = None
        if region is not None:
            cells = resize_to(region.astype(np.float32), half_shape(self.reference.shape)) > 0
            self._region_cells = cv2.dilate(cells.view(np.uint8), square_kernel(3))

    def detect(self, residual: Residual) -> Foreground:
        """Return a frame's detections, in full-size coordinates."""
        strength = self._strength(residual)
        search = PyramidSearch(residual, strength)
        candidates = search.run(self._active(strength, 1))
        if self._options.sensitivity >= MASKS.high_sensitivity:
            faint = self._active(strength, MASKS.faint_share)
            for candidate in candidates:
                faint[search.cells_of(candidate.bounds)] = 0
            candidates += search.run(faint, forced=faint.copy())
        detections = [
            detection
            for candidate in candidates
            if (
                detection := self._threshold(candidate, strength[search.cells_of(candidate.bounds)])
            )
        ]
        detections = [each for each in detections if not _is_unsure_shadow(each, residual)]
        peak = None if detections else find_peak(strength, self._region_cells)[1]
        return Foreground(in_reading_order(detections), peak)

    def objects(self, residual: Residual) -> np.ndarray:
        """Return a rough uint8 mask of the objects, using only the working-size frame."""
        mask = np.zeros(self.reference.shape, np.uint8)
        strength = self._strength(residual)
        proposals = propose(strength, self._active(strength, 1))
        crops = [residual.crop(proposal.cells, 1) for proposal in proposals]
        for proposal, (logits, _) in zip(proposals, predict(crops), strict=True):
            part = mask[residual.pixels_of(proposal.cells)]
            part |= logits[: part.shape[0], : part.shape[1]] > 0
        return mask

    def change_test(self, residual: Residual) -> ChangeTest:
        """Return a test of whether later frames differ from this residual's frame."""
        threshold = MASKS.faint_share if self._options.sensitivity >= MASKS.high_sensitivity else 1
        levels, limits = self.reference.background.levels, self._limits.for_frame(residual)
        return ChangeTest(residual, levels, limits, threshold, self._region_cells)

    def _strength(self, residual: Residual) -> np.ndarray:
        """Return each cell's difference from the background, as a multiple of its limit.

        An error of the light map looks like an object, so a cell must also differ without that map.
        """
        limits = self._limits.for_frame(residual)
        strength = limits.strength(residual.difference, residual.chroma_difference())
        if residual.state.light is None:
            return strength
        unlit = Residual(self.reference, residual.picture, residual.state._replace(light=None))
        return np.minimum(strength, self._strength(unlit))

    def _active(self, strength: np.ndarray, threshold: float) -> np.ndarray:
        active = (strength > threshold).view(np.uint8)
        return active if self._region_cells is None else active & self._region_cells

    def _threshold(self, candidate: Candidate, strength: np.ndarray) -> Detection | None:
        """Return a candidate's detection, if it has one. `strength` is that of its cells."""
        codes, peak_logit = candidate.codes, candidate.peak_logit
        if self._options.sensitivity != 1:
            # A raised sensitivity favours the cells that differ most, so that noise gains least.
            capped = np.minimum(strength, MASKS.max_sensitivity_limits)
            weights = 1 + (capped if self._options.sensitivity > 1 else np.ones_like(capped))
            bias = math.log(self._options.sensitivity) * MASKS.sensitivity_logit * weights
            codes = (codes + CODES_PER_LOGIT * resize_to(bias, codes.shape)) * (codes > 0)
            peak_logit = (float(codes.max()) - ZERO_CODE) / CODES_PER_LOGIT
        if peak_logit <= MASKS.min_peak_logit or strength.max() <= MASKS.faint_share:
            return None
        mask = codes > ZERO_CODE
        if self._region is not None:
            mask &= self._region[candidate.bounds]
        mask = _without_small_components(mask, self._options.effective_min_area)
        if not 0 < np.count_nonzero(mask) <= (self._options.max_area or math.inf):
            return None
        rows, columns = candidate.bounds
        detection = Detection.from_mask(mask, columns.start, rows.start)
        detection.confidence = 1 / (1 + math.exp(MASKS.confident_logit - peak_logit))
        if candidate.touches_better:
            max_confidence = max(candidate.quality - MASKS.confident_quality + SURE_CONFIDENCE, 0)
            detection.confidence = min(detection.confidence, max_confidence)
        if candidate.extent and candidate.extent.intersection(detection.box):
            detection.extent = _snap(candidate.extent, detection.box)
        return detection


def _is_unsure_shadow(detection: Detection, residual: Residual) -> bool:
    """Return whether the network doubts a detection, and the scene's texture shows through it."""
    if detection.confidence >= MASKS.max_shadow_confidence:
        return False
    scale = len(residual.luma) / residual.full_shape[0]
    box = Box(*(round(edge * scale) for edge in detection.box)).slices
    frame, background = residual.luma[box], residual.expected[box]
    if frame.size < MASKS.min_shadow_pixels:
        return False
    inside = resize_to(detection.mask.view(np.uint8), frame.shape) > 0
    # A share of 0 demands a change of brightness, so an object that differs only in colour stays.
    return is_only_light(to_uint8(frame), to_uint8(background), inside, frame_share=0)


def _snap(predicted: Box, mask_box: Box) -> Box:
    """Move each edge of a predicted box onto the mask's more exact edge, if that is near."""
    sides = (predicted.width, predicted.height) * 2
    return Box(
        *(
            exact if abs(exact - edge) < MASKS.snap_share * side + 2 else edge
            for edge, exact, side in zip(predicted, mask_box, sides, strict=True)
        )
    )


def _without_small_components(mask: np.ndarray, min_area: int) -> np.ndarray:
    if len(cv2.findContours(mask.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]) == 1:
        return mask & (np.count_nonzero(mask) >= min_area)
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    is_small = stats[:, cv2.CC_STAT_AREA] < min_area
    return mask & ~is_small[labels] if is_small[1:].any() else mask
