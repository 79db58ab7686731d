"""Fits U, V and the detail image to sampled frames, with the pixels under objects missing."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from fgbg.background.basis import Basis
from fgbg.background.ghosts import Cover
from fgbg.background.light import divided
from fgbg.background.samples import SURVEYED, Samples, solver_count
from fgbg.background.scene import Survey, survey_scene
from fgbg.background.shake import steadied, to_frame
from fgbg.background.stage import BLACK, Staged
from fgbg.images import Levels, evenly, resized, stacked, temporal_quantile
from fgbg.options import FitOptions
from fgbg.tensor import Step, hq_admm
from fgbg.threads import spread

# The stored background's step on the scale of 0 to 1: half a level of 8 bits, or one of 16.
PRECISION_8_BIT, PRECISION_DEEP = 2.0**-9, 2.0**-16
# Spare columns and power steps of the start's SVD, enough to leave the solver little to mend.
SKETCH_MARGIN, POWER_STEPS = 20, 3


@dataclass(frozen=True)
class FitRecord:
    """How a model was fitted: plain values, kept in its file."""

    settings: dict[str, int | float | bool | str]
    losses: list[float]
    """The mean Cauchy loss per fitted pixel, by iteration."""


@dataclass(frozen=True, eq=False)
class Fitted:
    basis: Basis
    survey: Survey
    record: FitRecord
    D: np.ndarray | None
    """Every frame's row, if the solver saw every frame."""


def fit_background(
    samples: Samples, options: FitOptions, watch: Callable[[Step], None] | None = None
) -> Fitted:
    greys = samples.greys
    count, shape = len(greys), greys.shape[1:]
    rank, levels = options.rank_for(shape), Levels.of(greys)
    surveyed = evenly(count, SURVEYED)
    survey, staged = survey_scene([levels.as_bytes(samples.small[i]) for i in surveyed])
    still = _still_image([greys[i] for i in surveyed], staged, survey, levels)
    known = dict(zip(surveyed, staged, strict=True))

    def stage(index: int) -> Staged:
        return known.get(index) or survey.scene.stage(levels.as_bytes(samples.small[index]))

    chosen = evenly(count, solver_count(count, shape, options))
    # The paper's model is fitted to every pixel, objects and all.
    gains, observed = _examine(stage, chosen, survey.cover if options.detail else None, shape)
    pick = slice(None) if len(chosen) == count else chosen
    # 8-bit frames stay as they are, and δ is put in their units instead.
    tensor, unit = (greys[pick], 255) if greys.dtype == np.uint8 else (levels.unit(greys[pick]), 1)
    U, strengths, V = _leading_singular(still, rank)
    fit = hq_admm(
        tensor,
        rank,
        orthonormal=2,
        mask=observed,
        delta=options.delta * unit,
        tau=options.tau,
        start=(strengths * unit, [np.tile(gains[:, None] + 1e-6, rank), U, V]),
        tol=options.tolerance,
        max_iter=options.max_iter,
        callback=watch,
    )
    D, U, V = fit.factors[0] * (fit.weights / unit), *fit.factors[1:]

    lit = gains >= BLACK
    typical = np.median(D[lit] / gains[lit, None], axis=0) if lit.any() else D[0]
    precision = PRECISION_8_BIT if greys.dtype == np.uint8 else PRECISION_DEEP
    detail = np.zeros(shape, np.float32)
    if options.detail:
        detail = np.round((still - (U * typical) @ V.T) / precision) * precision + 0
    basis = Basis(U, V, detail, typical, levels, options.delta, precision)

    settings: dict[str, int | float | bool | str] = {
        "rank": rank,
        "fit_frames": len(chosen),
        "detail": bool(options.detail),
        "delta": float(options.delta),
        "tau": float(options.tau),
        "max_iter": int(options.max_iter),
        "tol": float(options.tolerance),
        "stop_reason": fit.stop_reason,
    }
    record = FitRecord(settings, [loss / unit**2 / tensor.size for loss in fit.history])
    solved = options.fit_frames == "all"
    return Fitted(basis, survey, record, basis.stored(D) if solved else None)


def _examine(
    stage: Callable[[int], Staged], chosen: list[int], cover: Cover | None, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each chosen frame's gain and, given a cover, the pixels that no object hides."""
    observed = np.zeros((len(chosen) if cover else 0, *shape), bool)

    def examine(place: int) -> float:
        frame = stage(chosen[place])
        if cover:
            observed[place] = resized(to_frame(cover(frame.image), frame.motion), shape) == 0
        return frame.gain

    gains = np.array(spread(examine, range(len(chosen))), np.float32)
    return gains, observed if observed.any() else None


def _still_image(
    greys: list[np.ndarray], staged: list[Staged], survey: Survey, levels: Levels
) -> np.ndarray:
    """The median of the frames where no object hides them, with light and shake taken out."""
    shape = greys[0].shape
    lit = [i for i, frame in enumerate(staged) if frame.gain >= BLACK] or list(range(len(greys)))
    hidden = stacked(lambda i: resized(survey.cover(staged[i].image), shape), lit).view(bool)

    def levelled(index: int) -> np.ndarray:
        frame, gain = staged[index], max(staged[index].gain, BLACK)
        grey = steadied(greys[index], frame.motion, frame.image.shape)
        return divided(grey, gain) if grey.dtype == np.uint8 else levels.unit(grey) / gain

    if greys[0].dtype == np.uint8:
        return levels.unit(temporal_quantile(stacked(levelled, lit), skip=hidden))
    # The quantile needs integers. Sixteen bits over the frames' own range lose nothing that shows.
    ends = np.array(spread(lambda i: cv2.minMaxLoc(levelled(i))[:2], lit))
    low, step = float(ends.min()), float(np.ptp(ends)) / 65535 or 1.0
    stack = stacked(lambda i: ((levelled(i) - low) / step + 0.5).astype(np.uint16), lit)
    return temporal_quantile(stack, skip=hidden).astype(np.float32) * step + low


def _leading_singular(image: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A truncated SVD by subspace iteration. A full one of a 4K frame takes longer than the fit."""
    width = min(rank + SKETCH_MARGIN, *image.shape)
    right = np.random.default_rng(0).standard_normal((image.shape[1], width), np.float32)
    for _ in range(POWER_STEPS):
        left = np.linalg.qr(image @ right)[0]
        right = image.T @ left
    V, strengths, rotation = np.linalg.svd(right, full_matrices=False)
    return (left @ rotation.T)[:, :rank], strengths[:rank], V[:, :rank]
