"""Fits U, V and the detail image to sampled frames, with the pixels under objects missing."""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.alignment import Alignment, Warper
from fgbg.background.batch.initialisation import Initialisation, estimate_alignments, initialise
from fgbg.background.batch.plate import Plate, apply_plate
from fgbg.background.batch.samples import SAMPLED, Samples, solver_count
from fgbg.background.border import find_border
from fgbg.background.levels import Levels
from fgbg.background.model import Background
from fgbg.background.solver import MIN_ROUNDED_PIXELS, StepCallback, assemble, solve, truncated_svd
from fgbg.core.images import evenly_spaced, resize_to, stack_map, temporal_quantile, to_grey
from fgbg.core.options import FitOptions
from fgbg.core.threads import parallel_map


class BackgroundFit(NamedTuple):
    """A fitted background, with the intermediate results that later stages reuse."""

    background: Background
    initial: Initialisation
    sampled: list[np.ndarray]
    """The samples that are not black, at the working size in the source's units."""
    D: np.ndarray | None
    """Every frame's row of D if this was the paper's fit, and otherwise None."""


def fit_background(
    samples: Samples,
    options: FitOptions,
    plate: Plate | None = None,
    callback: StepCallback | None = None,
) -> BackgroundFit:
    """Fit a background to a segment's samples. `callback` is called after each iteration."""
    greys = samples.greys
    levels = Levels.of(greys)
    warper = Warper(greys.shape[1:], find_border(greys, levels))
    sampled = evenly_spaced(len(greys), SAMPLED)
    initial = initialise(
        [levels.as_bytes(samples.small[index]) for index in sampled],
        [
            (levels.as_bytes(a), levels.as_bytes(b))
            for a, b in (samples.motion_pairs[index] for index in sampled)
        ],
        warper,
    )
    still = _median_scene([greys[index] for index in sampled], initial, warper, levels)
    if plate:
        initial, still = apply_plate(initial, still, plate, warper, levels)

    solver_indices = evenly_spaced(len(greys), solver_count(len(greys), warper.shape, options))
    frames, gains, observed = _prepare_solver_input(
        samples, solver_indices, initial, warper, levels, options.detail
    )
    start = truncated_svd(still / 255, options.rank_for(warper.shape))
    basis, D, record = solve(frames, gains, observed, start, options, callback)
    background = assemble(basis, still, initial.scene, warper, levels, greys.dtype, record)
    background = replace(background, guessed=initial.guessed)
    if not options.detail:
        without_detail = replace(basis, detail=np.zeros_like(still))
        background = replace(background, basis=without_detail, spare_detail=background.basis.detail)
    is_paper_fit = options.fit_frames == "all" and not options.detail
    lit = [samples.small[sampled[index]] for index in initial.lit]
    return BackgroundFit(
        background, initial, lit, background.round_rows(D) if is_paper_fit else None
    )


def _to_grey_levels(grey: np.ndarray, levels: Levels) -> np.ndarray:
    """Convert frames to grey levels. 8-bit frames stay uint8, which saves memory and time."""
    return grey if grey.dtype == np.uint8 else levels.unit(grey, 255)


def _prepare_solver_input(
    samples: Samples,
    indices: list[int],
    initial: Initialisation,
    warper: Warper,
    levels: Levels,
    preprocess: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Return the frames at these indices, their gains, and a mask of the pixels to fit.

    With `preprocess`, local light and shift are undone and objects are masked out. Without it, the
    frames are fitted as they are, as in the paper.
    """
    small = [levels.as_bytes(samples.small[index]) for index in indices]
    alignments = estimate_alignments(parallel_map(to_grey, small), to_grey(initial.scene), warper)
    gains = np.array([alignment.gain for alignment in alignments], np.float32)
    if not preprocess:
        greys = samples.greys if len(indices) == len(samples.greys) else samples.greys[indices]
        return _to_grey_levels(greys, levels), gains, None

    def align_frame(i: int) -> np.ndarray:
        grey = _to_grey_levels(samples.greys[indices[i]], levels)
        _, light, shift = alignments[i]
        return warper.undo(grey, Alignment(1, light, shift))

    def visible_pixels(i: int) -> np.ndarray:
        return resize_to(initial.covered(warper.undo(small[i], alignments[i])), warper.shape) == 0

    observed = stack_map(visible_pixels, range(len(indices)))
    if (border := warper.border(warper.shape)) is not None:
        observed &= (border == 0) | (np.abs(gains - 1) < 0.05)[:, None, None]
    return stack_map(align_frame, range(len(indices))), gains, observed if observed.any() else None


def _median_scene(
    greys: list[np.ndarray], initial: Initialisation, warper: Warper, levels: Levels
) -> np.ndarray:
    """Return the empty scene at full size in grey levels: the median of the aligned samples."""
    indices = initial.lit
    rejected = initial.rejected.view(np.uint8)
    skip = stack_map(lambda mask: resize_to(mask, warper.shape), rejected).view(bool)

    keep_uint8 = greys[0].dtype == np.uint8 and greys[0].size >= MIN_ROUNDED_PIXELS

    def align_sample(index: int) -> np.ndarray:
        grey = greys[index] if keep_uint8 else levels.unit(greys[index], 255)
        return warper.undo(grey, initial.alignments[index], sharp=True)

    if keep_uint8:
        return temporal_quantile(stack_map(align_sample, indices), skip=skip).astype(np.float32)
    # The quantile needs integers. Sixteen bits over the frames' own range lose nothing that shows.
    extremes = np.array(parallel_map(lambda index: cv2.minMaxLoc(align_sample(index))[:2], indices))
    low = float(extremes.min())
    step = float(np.ptp(extremes)) / 65535 or 1.0
    stack = stack_map(lambda i: ((align_sample(i) - low) / step + 0.5).astype(np.uint16), indices)
    return temporal_quantile(stack, skip=skip).astype(np.float32) * step + low
