"""Detect the foreground of a frame: propose regions, run the network and threshold its logits.

Each frame is processed independently of every other frame.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.model import Background
from fgbg.core.boxes import Box
from fgbg.core.images import Slices, half_shape, resize_to, square_kernel, to_uint8
from fgbg.core.options import MaskOptions
from fgbg.segmentation.change import ChangeTest, find_peak
from fgbg.segmentation.detections import (
    Detection,
    connected_components,
    in_reading_order,
    paint_mask,
)
from fgbg.segmentation.network import predict_logits
from fgbg.segmentation.proposals import Proposal, Proposer
from fgbg.segmentation.residual import Planes, Reference, Residual, amplify, cells_of
from fgbg.segmentation.settings import MASKS, PROPOSALS

# Logits are quantised to uint8 codes, which are interpolated to place edges between the pixels of
# a crop. A logit of 1 spans this many codes.
_CODES_PER_LOGIT = 16
# The uint8 code of a logit of 0. Higher codes are foreground.
_ZERO_CODE = 128
# A lookup table that fills holes: it raises logits between `MASKS.hole_logit` and 1 to 1.
_FILL_HOLES = np.arange(256, dtype=np.uint8)
_FILL_HOLES[
    int(_ZERO_CODE + MASKS.hole_logit * _CODES_PER_LOGIT) + 1 : _ZERO_CODE + _CODES_PER_LOGIT
] = _ZERO_CODE + _CODES_PER_LOGIT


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
        self._shape = background.shape
        watched = None
        if region is not None:
            cells = resize_to(region.astype(np.float32), half_shape(self.reference.shape)) > 0
            watched = cv2.dilate(cells.view(np.uint8), square_kernel(3))
        self._proposer = Proposer(self.reference, watched)

    def detect(self, residual: Residual) -> Foreground:
        """Return a frame's detections, in full-size coordinates."""
        strength = self._strength(residual)
        proposals = self._proposer(strength)
        detections = self._segment(residual, proposals, strength)
        if self._options.sensitivity >= MASKS.high_sensitivity:
            faint_strength = strength / MASKS.faint_share
            for proposal in proposals:
                faint_strength[cells_of(proposal.box)] = 0
            if faint := self._segment(residual, self._proposer(faint_strength), strength):
                detections = self._merge_touching(detections + faint)
        detections = self._drop_lighting_artefacts(detections, residual, strength)
        if max_area := self._options.max_area:
            detections = [detection for detection in detections if detection.area <= max_area]
        peak = None if detections else find_peak(strength, self._proposer.watched)[1]
        return Foreground(in_reading_order(detections), peak)

    def objects(self, residual: Residual) -> np.ndarray:
        """Return a rough uint8 mask of the objects, using only the working-size frame."""
        mask = self._positive_logit_mask(residual)
        if residual.state.light is not None and mask.any():
            mask &= self._positive_logit_mask(self._without_local_light(residual))
        return mask

    def change_test(self, residual: Residual) -> ChangeTest:
        """Return a test of whether later frames differ from this residual's frame."""
        threshold = MASKS.faint_share if self._options.sensitivity >= MASKS.high_sensitivity else 1
        limits = self._proposer.limits(residual)
        levels = self.reference.background.levels
        return ChangeTest(residual, levels, limits, threshold, self._proposer.watched)

    def _strength(self, residual: Residual) -> np.ndarray:
        """Return each cell's difference from the background, as a multiple of its limit."""
        limits = self._proposer.limits(residual)
        return limits.strength(residual.difference, residual.chroma_difference())

    def _positive_logit_mask(self, residual: Residual) -> np.ndarray:
        """Return a uint8 mask of the positive logits, with every proposal at the working size."""
        mask = np.zeros(self.reference.shape, np.uint8)
        boxes = [proposal.box for proposal in self._proposer(self._strength(residual))]
        crops = [amplify(residual.planes(box), self.reference.amplification) for box in boxes]
        for box, logits in zip(boxes, predict_logits(crops), strict=True):
            rows, columns = mask[box].shape
            mask[box] |= logits[:rows, :columns] > 0
        return mask

    def _merge_touching(self, detections: list[Detection]) -> list[Detection]:
        """Merge detections that touch. A merged detection is unsure if all of its parts are."""
        confident = paint_mask([each for each in detections if not each.unsure], self._shape)
        merged = connected_components(paint_mask(detections, self._shape))
        for detection in merged:
            detection.unsure = not _overlaps(detection, confident)
        return merged

    def _without_local_light(self, residual: Residual) -> Residual:
        """Return the frame's residual against a background without the light map or the modes."""
        state = residual.state._replace(light=None, weights=None)
        return Residual(self.reference, residual.picture, state)

    def _drop_lighting_artefacts(
        self, detections: list[Detection], residual: Residual, strength: np.ndarray
    ) -> list[Detection]:
        """Drop the detections that are caused by errors of the light map or the modes.

        A light map or a mode that misplaces a shadow's edge leaves a blob there. A detection that
        their edges could explain is therefore kept only if it is also found without them. Modes
        make smaller errors, so without a light map only unsure detections are checked.
        """
        has_light_map = residual.state.light is not None
        suspects = [detection for detection in detections if detection.unsure or has_light_map]
        if not suspects or (not has_light_map and residual.state.weights is None):
            return detections
        plain = self._without_local_light(residual)
        plain_strength = self._strength(plain)
        unexplained = np.minimum(strength, plain_strength) * _unexplained_cells(residual, plain)
        suspects = [suspect for suspect in suspects if not self._differs(suspect, unexplained)]
        if not suspects:
            return detections
        plain_detections = self._segment(plain, self._proposer(plain_strength), plain_strength)
        plain_mask = paint_mask(plain_detections, self._shape)
        return [each for each in detections if each not in suspects or _overlaps(each, plain_mask)]

    def _strength_in(self, strength: np.ndarray, box: Box) -> np.ndarray:
        """Return the strengths of the cells that cover a full-size box."""
        rows, columns = (
            slice(side.start * cells // full, -(-side.stop * cells // full))
            for side, cells, full in zip(box.slices, strength.shape, self._shape, strict=True)
        )
        return strength[rows, columns]

    def _differs(self, detection: Detection, strength: np.ndarray) -> bool:
        """Return whether any cell of a detection differs at least faintly from the background."""
        cells = self._strength_in(strength, detection.box)
        mask = detection.mask.view(np.uint8)
        inside = cv2.resize(mask, cells.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
        return cv2.minMaxLoc(cells, inside if inside.any() else None)[1] > MASKS.faint_share

    def _segment(
        self, residual: Residual, proposals: list[Proposal], strength: np.ndarray
    ) -> list[Detection]:
        """Run the network on the proposals, and return the detections that differ visibly."""
        crops = [self._crop(residual, proposal) for proposal in proposals]
        detections = []
        for proposal, crop, logits in zip(proposals, crops, predict_logits(crops), strict=True):
            if proposal.zoom > 1:
                _trim_rim(logits, crop)
            biased = self._apply_sensitivity(logits, strength, proposal.box)
            detections += self._extract_detections(proposal, biased)
        return [detection for detection in detections if self._differs(detection, strength)]

    def _crop(self, residual: Residual, proposal: Proposal) -> Planes:
        """Return the network's input for a proposal, at the proposal's zoom."""
        box, zoom, _ = proposal
        if zoom > 1:
            planes = residual.zoomed_planes(box, self._to_full_size(box), zoom)
        else:
            planes = residual.planes(box, half_size=zoom < 1)
        return amplify(planes, self.reference.amplification)

    def _to_full_size(self, box: Slices) -> Slices:
        """Convert a box from the working size to the frame's full size."""
        rows, columns = (
            slice(side.start * full // working, side.stop * full // working)
            for side, full, working in zip(box, self._shape, self.reference.shape, strict=True)
        )
        return rows, columns

    def _apply_sensitivity(
        self, logits: np.ndarray, strength: np.ndarray, box: Slices
    ) -> np.ndarray:
        """Return a crop's logits, clipped and then biased by the sensitivity.

        No earlier step on a crop depends on the sensitivity, so raising it never finds less.
        """
        logits = logits.clip(-MASKS.max_logit, MASKS.max_logit)
        if self._options.sensitivity == 1:
            return logits
        capped = np.minimum(strength[cells_of(box)], MASKS.max_sensitivity_limits)
        bias = math.log(self._options.sensitivity) * MASKS.sensitivity_logit
        return logits + bias * (1 + resize_to(capped, logits.shape))

    def _extract_detections(self, proposal: Proposal, logits: np.ndarray) -> list[Detection]:
        """Threshold a proposal's logits at full size, and return the connected components."""
        if logits.max() <= MASKS.min_peak_logit:
            return []
        box, zoom, cell_mask = proposal
        codes = to_uint8(logits, _CODES_PER_LOGIT, _ZERO_CODE)
        if cell_mask is not None:
            codes *= cv2.resize(cell_mask, codes.shape[::-1], interpolation=cv2.INTER_NEAREST)
        if not (outlines := _clean_components(codes)):
            return []
        if zoom <= 1:  # To save time, upsample only the part of the crop that has foreground.
            x, y, width, height = cv2.boundingRect(np.concatenate(outlines))
            part = np.s_[max(y - 1, 0) : y + height + 1, max(x - 1, 0) : x + width + 1]
            codes = codes[part]
            box = _sub_box(box, part, round(1 / zoom))
        rows, columns = self._to_full_size(box)
        # Remove the padding that made the crop's sides even.
        codes = codes[tuple(slice(math.ceil((side.stop - side.start) * zoom)) for side in box)]
        codes = resize_to(codes, (rows.stop - rows.start, columns.stop - columns.start))
        mask = codes > _ZERO_CODE
        if self._region is not None:
            mask &= self._region[rows, columns]
        min_area = self._options.effective_min_area
        components = connected_components(mask, columns.start, rows.start)
        detections = [component for component in components if component.area >= min_area]
        for detection in detections:
            top, left = detection.box.top - rows.start, detection.box.left - columns.start
            box_codes = codes[top:, left:][: len(detection.mask), : detection.mask.shape[1]]
            peak = cv2.minMaxLoc(box_codes, detection.mask.view(np.uint8))[1]
            detection.unsure = peak <= _ZERO_CODE + MASKS.confident_logit * _CODES_PER_LOGIT
            logit = (peak - _ZERO_CODE - 0.5) / _CODES_PER_LOGIT
            detection.confidence = 1 / (1 + math.exp(MASKS.confident_logit - logit))
        return detections


def _overlaps(detection: Detection, mask: np.ndarray) -> bool:
    return bool(mask[detection.box.slices][detection.mask].any())


def _unexplained_cells(residual: Residual, plain: Residual) -> np.ndarray:
    """Return a mask of the cells that differ by more than misplaced lighting edges can explain.

    `plain` is the same frame's residual without the light map and the modes.
    """

    def tolerance(lighting: np.ndarray) -> np.ndarray:
        ranges = cv2.morphologyEx(lighting, cv2.MORPH_GRADIENT, square_kernel(MASKS.edge_cells))
        return MASKS.edge_ratio * ranges

    in_luma = np.abs(residual.difference) > tolerance(plain.difference - residual.difference)
    if residual.chromas is None or plain.chromas is None:
        return in_luma
    tint = np.subtract(residual.chromas[1], plain.chromas[1], dtype=np.float32)
    in_chroma = cv2.absdiff(*residual.chromas) > tolerance(tint) + PROPOSALS.chroma_levels
    return in_luma | in_chroma.any(axis=2)


def _clean_components(codes: np.ndarray) -> list[np.ndarray]:
    """Erase weak components and fill shallow holes in place, and return the remaining outlines."""
    foreground = (codes > _ZERO_CODE).view(np.uint8)
    kept = []
    for outline in cv2.findContours(foreground, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        x, y, width, height = cv2.boundingRect(outline)
        part = codes[y : y + height, x : x + width]
        inside = np.zeros(part.shape, np.uint8)
        cv2.drawContours(inside, [outline], 0, 1, cv2.FILLED, offset=(-x, -y))
        if cv2.minMaxLoc(part, inside)[1] <= _ZERO_CODE + MASKS.min_peak_logit * _CODES_PER_LOGIT:
            cv2.copyTo(np.minimum(part, _ZERO_CODE), inside, part)
        else:
            cv2.copyTo(cv2.LUT(part, _FILL_HOLES), inside, part)
            kept.append(outline)
    return kept


def _sub_box(box: Slices, part: Slices, scale: int) -> Slices:
    """Return the part of `box` that `part` selects in a crop of it downsampled by `scale`."""
    rows, columns = (
        slice(outer.start + inner.start * scale, min(outer.start + inner.stop * scale, outer.stop))
        for outer, inner in zip(box, part, strict=True)
    )
    return rows, columns


def _trim_rim(logits: np.ndarray, crop: Planes) -> None:
    """Mark the faint rim around a small, high-contrast object as background, in place.

    The network adds a rim to small objects, as the ground truth of public datasets does. In a
    zoomed-in crop, that rim would be much of the object's area.
    """
    difference = cv2.absdiff(*crop.luma)
    peak = float(difference.max())
    high_noise = crop.cells[..., 5].mean()
    if peak > MASKS.trim_contrast_ratio * high_noise:
        logits[difference < MASKS.trim_share * peak] = -MASKS.max_logit
