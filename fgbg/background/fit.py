"""Fits U, V and the detail image to sampled frames, with the pixels under objects missing."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from fgbg.background.basis import Basis
from fgbg.background.light import divided
from fgbg.background.samples import SURVEYED, Samples, solver_count
from fgbg.background.scene import Survey, survey_scene
from fgbg.background.shake import to_frame
from fgbg.background.stage import BLACK
from fgbg.images import Levels, evenly, resized, temporal_quantile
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
    survey, staged = survey_scene(np.stack([levels.as_bytes(samples.small[i]) for i in surveyed]))
    known = dict(zip(surveyed, staged, strict=True))
    # The paper's model is fitted to every pixel, objects and all.
    hidden = np.zeros(greys.shape, bool) if options.detail else None

    def examine(index: int) -> float:
        frame = known.get(index) or survey.scene.stage(levels.as_bytes(samples.small[index]))
        if hidden is not None:
            cover = to_frame(survey.cover(frame.image), frame.motion)
            hidden[index] = resized(cover, shape).view(bool) | (frame.gain < BLACK)
        return frame.gain

    gains = np.array(spread(examine, range(count)), np.float32)
    still = _still_image(greys, gains, hidden, surveyed, levels)

    chosen = evenly(count, solver_count(count, shape, options))
    pick = slice(None) if len(chosen) == count else chosen
    observed = None if hidden is None or hidden[pick].all() else ~hidden[pick]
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
        start=(strengths * unit, [np.tile(gains[pick, None] + 1e-6, rank), U, V]),
        tol=options.tol,
        max_iter=options.max_iter,
        callback=watch,
    )
    D, U, V = fit.factors[0] * (fit.weights / unit), *fit.factors[1:]

    lit = gains[pick] >= BLACK
    typical = np.median(D[lit] / gains[pick][lit, None], axis=0) if lit.any() else D[0]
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
        "tol": float(options.tol),
        "stop_reason": fit.stop_reason,
    }
    record = FitRecord(settings, [loss / unit**2 / tensor.size for loss in fit.history])
    # A frame left out for being black has no row from the solver that means anything.
    solved = options.fit_frames == "all" and (hidden is None or lit.all())
    return Fitted(basis, survey, record, basis.stored(D) if solved else None)


def _still_image(
    greys: np.ndarray,
    gains: np.ndarray,
    hidden: np.ndarray | None,
    indices: list[int],
    levels: Levels,
) -> np.ndarray:
    """The temporal median of the frames with their light taken out, from 0 to 1."""
    indices = [i for i in indices if gains[i] >= BLACK] or indices
    skip = hidden if hidden is None or len(indices) == len(hidden) else hidden[indices]
    light = np.maximum(gains, BLACK).tolist()
    if greys.dtype == np.uint8:
        stack = np.stack(spread(lambda i: divided(greys[i], light[i]), indices))
        return levels.unit(temporal_quantile(stack, skip=skip))

    def levelled(index: int) -> np.ndarray:
        return levels.unit(greys[index]) / light[index]

    ends = np.array(spread(lambda i: cv2.minMaxLoc(levelled(i))[:2], indices))
    low, step = float(ends.min()), float(np.ptp(ends)) / 65535 or 1.0
    stack = np.stack(
        spread(lambda i: ((levelled(i) - low) / step + 0.5).astype(np.uint16), indices)
    )
    return temporal_quantile(stack, skip=skip).astype(np.float32) * step + low


def _leading_singular(image: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A truncated SVD by subspace iteration. A full one of a 4K frame takes longer than the fit."""
    width = min(rank + SKETCH_MARGIN, *image.shape)
    right = np.random.default_rng(0).standard_normal((image.shape[1], width), np.float32)
    for _ in range(POWER_STEPS):
        left = np.linalg.qr(image @ right)[0]
        right = image.T @ left
    V, strengths, rotation = np.linalg.svd(right, full_matrices=False)
    return (left @ rotation.T)[:, :rank], strengths[:rank], V[:, :rank]
