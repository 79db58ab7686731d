"""Fits U, V and the detail image to sampled frames, with the pixels under objects missing."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.basis import Basis
from fgbg.background.border import find_border
from fgbg.background.conditions import Conditions, Stage
from fgbg.background.levels import Levels
from fgbg.background.light import BLACK
from fgbg.background.plate import Plate, with_plate
from fgbg.background.samples import SURVEYED, Samples, solver_count
from fgbg.background.scene import FitRecord, Scene
from fgbg.background.survey import Survey, conditions_of, survey_scene
from fgbg.images import (
    evenly,
    resized,
    stacked,
    temporal_quantile,
    to_chroma,
    to_grey,
    working_shape,
)
from fgbg.options import FitOptions
from fgbg.tensor import Step, hq_admm
from fgbg.threads import spread

# What rounding D may do to a background, from 0 to 1: half a level of 8 bits, or one of 16.
PRECISION_8_BIT, PRECISION_DEEP = 2.0**-9, 2.0**-16
# The grid of U and V, which keeps them orthonormal to 0.005. The detail image makes up for it.
FACTOR_STEP = 2.0**-9
# Those of an 8-bit detail image and of chroma: one grey level, or 2¼ and 1½ where masks average
# several pixels into one. Backgrounds stay within one grey level (rms).
FINE_STEPS, COARSE_STEPS = (2.0**-8, 2.0**-8), (9 * 2.0**-10, 3 * 2.0**-9)
# Frames with fewer pixels cost so little time and space that nothing is rounded to save either.
TINY = 20_000
# Spare columns and power steps of the start's SVD, enough to leave the solver little to mend.
SKETCH_MARGIN, POWER_STEPS = 20, 3

Watcher = Callable[[Step], None]


class Fitted(NamedTuple):
    scene: Scene
    survey: Survey
    surveyed: list[np.ndarray]
    """The survey's lit frames, at the working size in the source's units."""
    D: np.ndarray | None
    """Every frame's row, if this was the paper's fit."""


def fit_scene(
    samples: Samples, options: FitOptions, plate: Plate | None = None, watch: Watcher | None = None
) -> Fitted:
    greys = samples.greys
    levels = Levels.of(greys)
    stage = Stage(greys.shape[1:], find_border(greys, levels))
    surveyed = evenly(len(greys), SURVEYED)
    survey = survey_scene(
        [levels.as_bytes(samples.small[index]) for index in surveyed],
        [
            (levels.as_bytes(a), levels.as_bytes(b))
            for a, b in map(samples.glimpses.__getitem__, surveyed)
        ],
        stage,
    )
    still = _still_image([greys[index] for index in surveyed], survey, stage, levels)
    if plate:
        survey, still = with_plate(survey, still, plate, stage, levels)

    chosen = evenly(len(greys), solver_count(len(greys), stage.shape, options))
    frames, gains, observed = _for_solver(samples, chosen, survey, stage, levels, options.detail)
    start = leading_singular(still / 255, options.rank_for(stage.shape))
    basis, D, record = solve(frames, gains, observed, start, options, watch)
    scene = assemble_scene(basis, still, survey.cover.scene, stage, levels, greys.dtype, record)
    scene = replace(scene, guessed=survey.guessed)
    if not options.detail:
        plain = replace(basis, detail=np.zeros_like(still))
        scene = replace(scene, basis=plain, spare_detail=scene.basis.detail)
    paper = options.fit_frames == "all" and not options.detail
    lit = [samples.small[surveyed[index]] for index in survey.lit]
    return Fitted(scene, survey, lit, scene.stored(D) if paper else None)


def solve(
    frames: np.ndarray,
    gains: np.ndarray,
    observed: np.ndarray | None,
    start: tuple[np.ndarray, np.ndarray, np.ndarray],
    options: FitOptions,
    watch: Watcher | None = None,
) -> tuple[Basis, np.ndarray, FitRecord]:
    """HQ-ADMM on frames in grey levels, from U, a typical row of D, and V. Gives a basis with
    no detail yet, and the frames' D."""
    U, typical, V = start
    fit = hq_admm(
        frames,
        len(typical),
        orthonormal=2,
        mask=observed,
        delta=options.delta * 255,
        tau=options.tau,
        start=(typical * 255, [np.tile(gains[:, None] + 1e-6, len(typical)), U, V]),
        tol=options.tolerance,
        max_iter=options.max_iter,
        callback=watch,
    )
    D, U, V = fit.factors[0] * (fit.weights / 255), *fit.factors[1:]
    lit = gains >= BLACK
    typical = np.median(D[lit] / gains[lit, None], axis=0) if lit.any() else D[0]
    if options.detail and frames[0].size >= TINY:
        U, V = _on_grid(U, FACTOR_STEP), _on_grid(V, FACTOR_STEP)
    settings: dict[str, int | float | bool | str] = {
        "rank": len(typical),
        "fit_frames": len(frames),
        "detail": bool(options.detail),
        "delta": float(options.delta),
        "tau": float(options.tau),
        "max_iter": int(options.max_iter),
        "tol": float(options.tolerance),
        "stop_reason": fit.stop_reason,
    }
    record = FitRecord(settings, [loss / 255**2 / frames.size for loss in fit.history])
    return Basis(U, V, np.empty(0, np.float32), typical), D, record


def assemble_scene(
    basis: Basis,
    still: np.ndarray,
    picture: np.ndarray,
    stage: Stage,
    levels: Levels,
    depth: np.dtype,
    record: FitRecord,
) -> Scene:
    """`still` is the empty scene's brightness and `picture` its colours, both in grey levels."""
    precision = step = PRECISION_8_BIT if depth == np.uint8 else PRECISION_DEEP
    chroma_step = PRECISION_8_BIT
    if depth == np.uint8 and still.size >= TINY:
        step, chroma_step = (
            FINE_STEPS if working_shape(still.shape) == still.shape else COARSE_STEPS
        )
    detail = _on_grid(still / 255 - (basis.U * basis.typical) @ basis.V.T, step)
    chroma = None
    if picture.ndim == 3:
        chroma = _on_grid(to_chroma(picture) / 255, chroma_step)
    border = stage.border(stage.shape)
    return Scene(
        replace(basis, detail=detail),
        levels,
        levels.pixel_type(depth),
        precision,
        chroma,
        None if border is None else border / 255,
        None,
        np.zeros(picture.shape[:2], bool),
        record,
    )


def _on_grid(values: np.ndarray, step: float) -> np.ndarray:
    return (np.round(values / step) * step + 0).astype(np.float32)  # + 0 turns −0 into 0.


def _in_levels(grey: np.ndarray, levels: Levels) -> np.ndarray:
    """8-bit frames stay as they are, which saves memory and time."""
    return grey if grey.dtype == np.uint8 else levels.unit(grey, 255)


def _for_solver(
    samples: Samples, chosen: list[int], survey: Survey, stage: Stage, levels: Levels, tidy: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The chosen frames, their gains and the pixels that count. The paper's model is fitted to
    frames as they are; `tidy` undoes local light and shift, and leaves objects out."""
    small = [levels.as_bytes(samples.small[index]) for index in chosen]
    found = conditions_of(spread(to_grey, small), to_grey(survey.cover.scene), stage)
    gains = np.array([one.gain for one in found], np.float32)
    if not tidy:
        whole = samples.greys if len(chosen) == len(samples.greys) else samples.greys[chosen]
        return _in_levels(whole, levels), gains, None

    def steadied(place: int) -> np.ndarray:
        grey, (_, light, shift) = _in_levels(samples.greys[chosen[place]], levels), found[place]
        return stage.undo(grey, Conditions(1, light, shift))

    def shown(place: int) -> np.ndarray:
        return resized(survey.cover(stage.undo(small[place], found[place])), stage.shape) == 0

    observed = stacked(shown, range(len(chosen)))
    if (border := stage.border(stage.shape)) is not None:
        observed &= (border == 0) | (np.abs(gains - 1) < 0.05)[:, None, None]
    return stacked(steadied, range(len(chosen))), gains, observed if observed.any() else None


def _still_image(
    greys: list[np.ndarray], survey: Survey, stage: Stage, levels: Levels
) -> np.ndarray:
    """In grey levels: the median of the frames that show the scene, under its conditions."""
    chosen, covers = [survey.lit[place] for place in survey.plain], survey.hidden.view(np.uint8)
    hidden = stacked(lambda place: resized(covers[place], stage.shape), survey.plain).view(bool)

    whole_levels = greys[0].dtype == np.uint8 and greys[0].size >= TINY

    def levelled(index: int) -> np.ndarray:
        grey = greys[index] if whole_levels else levels.unit(greys[index], 255)
        return stage.undo(grey, survey.conditions[index], sharp=True)

    if whole_levels:
        return temporal_quantile(stacked(levelled, chosen), skip=hidden).astype(np.float32)
    # The quantile needs integers. Sixteen bits over the frames' own range lose nothing that shows.
    ends = np.array(spread(lambda index: cv2.minMaxLoc(levelled(index))[:2], chosen))
    low, step = float(ends.min()), float(np.ptp(ends)) / 65535 or 1.0
    stack = stacked(lambda i: ((levelled(i) - low) / step + 0.5).astype(np.uint16), chosen)
    return temporal_quantile(stack, skip=hidden).astype(np.float32) * step + low


def leading_singular(image: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A truncated SVD by subspace iteration. A full one of a 4K frame takes longer than the fit."""
    width = min(rank + SKETCH_MARGIN, *image.shape)
    right = np.random.default_rng(0).standard_normal((image.shape[1], width), np.float32)
    for _ in range(POWER_STEPS):
        left = np.linalg.qr(image @ right)[0]
        right = image.T @ left
    V, strengths, rotation = np.linalg.svd(right, full_matrices=False)
    return (left @ rotation.T)[:, :rank], strengths[:rank], V[:, :rank]
