"""Fits U, V and the detail image to sampled frames, with the pixels under objects missing."""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.alignment import Alignment, Warper
from fgbg.background.batch.aligned_samples import AlignedSamples, align_samples, estimate_alignments
from fgbg.background.batch.empty_scene import EmptyScene, empty_scene
from fgbg.background.batch.panning import camera_moves
from fgbg.background.batch.plate import Plate, apply_plate
from fgbg.background.batch.samples import MAX_SAMPLES, Samples, solver_count
from fgbg.background.border import find_border
from fgbg.background.levels import Levels
from fgbg.background.model import Background
from fgbg.background.solver import (
    MIN_ROUNDED_PIXELS,
    StepCallback,
    assemble_background,
    solve_factors,
    truncated_svd,
)
from fgbg.core.images import (
    evenly_spaced,
    kernel_size,
    resize_to,
    square_kernel,
    stack_map,
    temporal_quantile,
    to_grey,
)
from fgbg.core.options import FitOptions
from fgbg.core.threads import parallel_map

# A pixel of the empty scene is marked as guessed if less than this share of the samples shows it.
MIN_SEEN_SHARE = 0.1


class BackgroundFit(NamedTuple):
    """A fitted background, with the samples from which its noise and modes are then found."""

    background: Background
    frames: list[np.ndarray]
    """The samples that are not black, at the working size in the source's units."""
    aligned: AlignedSamples
    empty: EmptyScene
    camera_moves: bool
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
    sampled = evenly_spaced(len(greys), MAX_SAMPLES)
    aligned = align_samples([levels.as_bytes(samples.small[index]) for index in sampled], warper)
    lit = [sampled[index] for index in aligned.indices]
    pairs = [
        (levels.as_bytes(a), levels.as_bytes(b)) for a, b in (samples.motion_pairs[i] for i in lit)
    ]
    empty = empty_scene(aligned.images, pairs)
    _hide_out_of_view(empty, aligned.alignments, warper)
    luma = _median_scene([greys[index] for index in lit], aligned, empty, warper, levels)
    if plate:
        empty, luma = apply_plate(empty, aligned.images, luma, plate, warper, levels)

    frames, gains, observed = _prepare_solver_input(samples, empty, warper, levels, options)
    start = truncated_svd(luma / 255, options.rank_for(warper.shape))
    basis, D, record = solve_factors(frames, gains, observed, start, options, callback)
    background = assemble_background(basis, luma, empty.scene, warper, levels, greys.dtype, record)
    if not plate:
        background = replace(background, guessed=_rarely_seen_pixels(empty.hidden))
    if not options.detail:
        without_detail = replace(basis, detail=np.zeros_like(luma))
        background = replace(background, basis=without_detail, spare_detail=background.basis.detail)
    is_paper_fit = options.fit_frames == "all" and not options.detail
    rows = background.round_rows(D) if is_paper_fit else None
    moves = camera_moves(aligned, pairs, empty.scene, warper.shape)
    return BackgroundFit(background, [samples.small[i] for i in lit], aligned, empty, moves, rows)


def _hide_out_of_view(empty: EmptyScene, alignments: list[Alignment], warper: Warper) -> None:
    """Hide and reject, in place, the pixels that the camera's shift put outside each sample."""
    shape = empty.scene.shape[:2]
    inside = True if (border := warper.border(shape)) is None else border == 0
    for index, (_, _, shift) in enumerate(alignments):
        if shift is not None:
            out_of_view = inside & ~warper.overlap_mask(shape, shift, undone=True)
            empty.hidden[index] |= out_of_view
            empty.rejected[index] |= out_of_view


def _rarely_seen_pixels(hidden: np.ndarray) -> np.ndarray:
    """Return a mask of the pixels that are hidden in nearly all the samples, without specks."""
    rare = hidden.sum(axis=0, dtype=np.uint16) > (1 - MIN_SEEN_SHARE) * len(hidden)
    speck = square_kernel(kernel_size(rare.shape, 0.02))
    return cv2.morphologyEx(rare.view(np.uint8), cv2.MORPH_OPEN, speck) > 0


def _prepare_solver_input(
    samples: Samples, empty: EmptyScene, warper: Warper, levels: Levels, options: FitOptions
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Return the frames that HQ-ADMM is run on, their gains, and a mask of the pixels to fit.

    Local light and shift are undone and objects are masked out, except with --no-detail, which fits
    the frames as they are, as the paper does.
    """
    count = len(samples.greys)
    indices = evenly_spaced(count, solver_count(count, warper.shape, options))
    small = [levels.as_bytes(samples.small[index]) for index in indices]
    alignments = estimate_alignments(parallel_map(to_grey, small), to_grey(empty.scene), warper)
    gains = np.array([alignment.gain for alignment in alignments], np.float32)
    if not options.detail:
        greys = samples.greys if len(indices) == count else samples.greys[indices]
        return levels.grey_levels(greys), gains, None

    def align_frame(i: int) -> np.ndarray:
        grey = levels.grey_levels(samples.greys[indices[i]])
        return warper.align_to_scene(grey, alignments[i]._replace(gain=1))

    def visible_pixels(i: int) -> np.ndarray:
        """Return a mask of the pixels that no object covers in the solver's frame `i`."""
        return (
            resize_to(
                empty.mask_objects(warper.align_to_scene(small[i], alignments[i])), warper.shape
            )
            == 0
        )

    observed = stack_map(visible_pixels, range(len(indices)))
    if (border := warper.border(warper.shape)) is not None:
        observed &= (border == 0) | (np.abs(gains - 1) < 0.05)[:, None, None]
    return stack_map(align_frame, range(len(indices))), gains, observed if observed.any() else None


def _median_scene(
    greys: list[np.ndarray],
    aligned: AlignedSamples,
    empty: EmptyScene,
    warper: Warper,
    levels: Levels,
) -> np.ndarray:
    """Return the empty scene at full size in grey levels: the median of the aligned samples."""
    indices = range(len(greys))
    rejected = empty.rejected.view(np.uint8)
    skip = stack_map(lambda mask: resize_to(mask, warper.shape), rejected).view(bool)
    keep_uint8 = greys[0].dtype == np.uint8 and greys[0].size >= MIN_ROUNDED_PIXELS

    def align_sample(index: int) -> np.ndarray:
        grey = greys[index] if keep_uint8 else levels.unit(greys[index], 255)
        return warper.align_to_scene(grey, aligned.alignments[index], sharp=True)

    if keep_uint8:
        return temporal_quantile(stack_map(align_sample, indices), skip=skip).astype(np.float32)
    # `temporal_quantile` needs integers, so the frames are scaled to 16 bits over their own range,
    # which loses nothing visible.
    extremes = np.array(parallel_map(lambda index: cv2.minMaxLoc(align_sample(index))[:2], indices))
    low = float(extremes.min())
    step = float(np.ptp(extremes)) / 65535 or 1.0
    stack = stack_map(lambda i: ((align_sample(i) - low) / step + 0.5).astype(np.uint16), indices)
    return temporal_quantile(stack, skip=skip).astype(np.float32) * step + low
