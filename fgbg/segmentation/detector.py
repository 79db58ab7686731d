"""Detect the objects of a frame: search its pyramid, and threshold the candidates' logits.

Each frame is processed independently of every other frame.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.model import Background
from fgbg.core.boxes import Box
from fgbg.core.detections import SURE_CONFIDENCE
from fgbg.core.images import Slices, half_shape, resize_to, square_kernel
from fgbg.core.options import MaskOptions
from fgbg.segmentation.change import ChangeTest, find_peak
from fgbg.segmentation.light import WIDE_PATCH_SHARE, is_faint_change, texture_correlation
from fgbg.segmentation.masks import ObjectMask, in_reading_order, paint_mask
from fgbg.segmentation.proposals import SceneLimits
from fgbg.segmentation.residual import Reference, Residual, cells_of
from fgbg.segmentation.search import Candidate, PyramidSearch
from fgbg.segmentation.settings import DetectorSettings


class Foreground(NamedTuple):
    """The result of segmenting one frame."""

    object_masks: list[ObjectMask]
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
        settings: DetectorSettings | None = None,
    ) -> None:
        """`region` is a full-size boolean mask of where to search, or None for everywhere."""
        self.reference = Reference(background, noise)
        self._options = options
        self._settings = settings = settings or DetectorSettings()
        self._is_sensitive = options.sensitivity >= settings.high_sensitivity
        self._region = region
        self._limits = SceneLimits(self.reference)
        self._region_cells = None
        if region is not None:
            cells = resize_to(region.astype(np.float32), half_shape(self.reference.shape)) > 0
            self._region_cells = cv2.dilate(cells.view(np.uint8), square_kernel(3))

    def detect(self, residual: Residual) -> Foreground:
        """Return a frame's objects, in full-size coordinates."""
        strength = self._cell_strength(residual)
        objects = self._find_objects(residual, strength, residual.full_shape)
        objects = [each for each in objects if not self._is_unsure_shadow(each, residual)]
        peak = None if objects else find_peak(strength, self._region_cells)[1]
        return Foreground(in_reading_order(objects), peak)

    def rough_object_mask(self, residual: Residual) -> np.ndarray:
        """Return a rough uint8 mask for the fit of modes, using only the working-size frame.

        Small, unsure objects are left out. Most are false, and would leave holes in the modes.
        """
        objects = self._find_objects(residual, self._cell_strength(residual), self.reference.shape)
        min_area = self._settings.large_share * residual.luma.size
        kept = [
            each for each in objects if each.confidence >= SURE_CONFIDENCE or each.area >= min_area
        ]
        return paint_mask(kept, self.reference.shape).view(np.uint8)

    def change_test(self, residual: Residual) -> ChangeTest:
        """Return a test of whether later frames differ from this residual's frame."""
        threshold = self._settings.faint_strength if self._is_sensitive else 1
        levels, limits = self.reference.background.levels, self._limits.for_frame(residual)
        return ChangeTest(residual, levels, limits, threshold, self._region_cells)

    def _find_objects(
        self, residual: Residual, strength: np.ndarray, shape: tuple[int, int]
    ) -> list[ObjectMask]:
        """Search the active cells with the network, and return the objects that it finds."""
        search = PyramidSearch(residual, strength, shape, self._settings)
        candidates = search.run(self._active_cells(strength, 1))
        if self._is_sensitive:
            faint = self._active_cells(strength, self._settings.faint_strength)
            for candidate in candidates:
                faint[search.cells_of(candidate.bounds)] = 0
            candidates += search.run(faint, forced=True)
        objects = (
            self._threshold_candidate(candidate, strength[search.cells_of(candidate.bounds)], shape)
            for candidate in candidates
        )
        return [each for each in objects if each]

    def _cell_strength(self, residual: Residual) -> np.ndarray:
        """Return each cell's difference from the background, as a multiple of its limit.

        An error of the light map looks like an object, so a cell must also differ without that map.
        """
        limits = self._limits.for_frame(residual)
        strength = limits.strength(residual.difference, residual.chroma_difference())
        if residual.state.light is None:
            return strength
        unlit = Residual(self.reference, residual.picture, residual.state._replace(light=None))
        return np.minimum(strength, self._cell_strength(unlit))

    def _active_cells(self, strength: np.ndarray, threshold: float) -> np.ndarray:
        """Return a uint8 mask of the watched cells whose strength is above the threshold."""
        active = (strength > threshold).view(np.uint8)
        return active if self._region_cells is None else active & self._region_cells

    def _threshold_candidate(
        self, candidate: Candidate, strength: np.ndarray, shape: tuple[int, int]
    ) -> ObjectMask | None:
        """Return a candidate's object, if it has one. `strength` is that of its cells."""
        settings, instance, bounds = self._settings, candidate.instance, candidate.bounds
        peak_logit, logits = instance.peak_logit, candidate.logits
        if self._options.sensitivity != 1:
            logits = logits + resize_to(self._sensitivity_bias(strength), logits.shape)
            biased, plain = (each[candidate.support].max() for each in (logits, candidate.logits))
            peak_logit += float(biased - plain)
        if peak_logit <= settings.min_peak_logit or strength.max() <= settings.faint_strength:
            return None
        in_frame = bounds.clipped(shape)
        mask = ((logits > 0) & candidate.support)[: int(in_frame.height), : int(in_frame.width)]
        if self._region is not None:
            mask &= self._region[bounds.slices]
        mask = _without_small_components(mask, self._options.effective_min_area)
        if not 0 < np.count_nonzero(mask) <= (self._options.max_area or math.inf):
            return None
        result = ObjectMask.trimmed(mask, bounds.left, bounds.top)
        result.confidence = 1 / (1 + math.exp(settings.confident_logit - peak_logit))
        if instance.touches_better:
            max_confidence = max(instance.quality - settings.confident_quality + SURE_CONFIDENCE, 0)
            result.confidence = min(result.confidence, max_confidence)
        if candidate.extent and candidate.extent.intersection(result.box):
            result.extent = _snap_box_to_mask(
                candidate.extent.clipped(shape), result.box, settings.snap_share
            )
        return result

    def _sensitivity_bias(self, strength: np.ndarray) -> np.ndarray:
        """Return what the sensitivity adds to each cell's logits.

        A raised sensitivity favours the cells that differ most, so that noise gains least.
        """
        sensitivity, settings = self._options.sensitivity, self._settings
        capped = np.minimum(strength, settings.max_sensitivity_strength)
        weights = 1 + (capped if sensitivity > 1 else np.ones_like(capped))
        return math.log(sensitivity) * settings.sensitivity_logit * weights

    def _is_unsure_shadow(self, found: ObjectMask, residual: Residual) -> bool:
        """Return whether the network doubts an object, and the scene's texture shows through it."""
        settings = self._settings
        if found.confidence >= settings.max_shadow_confidence:
            return False
        scale = len(residual.luma) / residual.full_shape[0]
        box = Box(*(round(edge * scale) for edge in found.box)).slices
        frame, background = residual.luma[box], residual.expected[box]
        if frame.size < settings.min_shadow_pixels:
            return False
        inside = resize_to(found.mask.view(np.uint8), frame.shape)
        level, expected = (cv2.mean(image, inside)[0] for image in (frame, background))
        if is_faint_change(level, expected):
            # The scene's texture also shows through a small, faint body and a tinted object.
            is_small = found.area <= WIDE_PATCH_SHARE * math.prod(residual.full_shape)
            if is_small and (found.confidence >= SURE_CONFIDENCE or level >= expected):
                return False
            if _mean_chroma_difference(residual, box, inside) > settings.max_shade_chroma_levels:
                return False
        return texture_correlation(frame, background, inside > 0) > settings.min_shadow_correlation


def _mean_chroma_difference(residual: Residual, box: Slices, inside: np.ndarray) -> float:
    """Return the mean difference in Cr or Cb, whichever is larger, over a uint8 mask in a box."""
    if residual.chromas is None:
        return 0
    difference = cv2.absdiff(*(chroma[cells_of(box)] for chroma in residual.chromas))
    return max(cv2.mean(resize_to(difference, inside.shape), inside))


def _snap_box_to_mask(predicted: Box, mask_box: Box, share: float) -> Box:
    """Move each edge of a predicted box onto the mask's more exact edge, if that is near."""
    sides = (predicted.width, predicted.height) * 2
    return Box(
        *(
            exact if abs(exact - edge) < share * side + 2 else edge
            for edge, exact, side in zip(predicted, mask_box, sides, strict=True)
        )
    )


def _without_small_components(mask: np.ndarray, min_area: int) -> np.ndarray:
    if len(cv2.findContours(mask.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]) == 1:
        return mask & (np.count_nonzero(mask) >= min_area)
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    is_small = stats[:, cv2.CC_STAT_AREA] < min_area
    return mask & ~is_small[labels] if is_small[1:].any() else mask
