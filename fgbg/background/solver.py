"""From frames to factors by HQ-ADMM, and from those and a still image to a `Background`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fgbg.background.alignment import Warper
from fgbg.background.basis import Basis
from fgbg.background.levels import Levels
from fgbg.background.model import Background, FitRecord
from fgbg.background.settings import LIGHT
from fgbg.core.images import to_chroma, working_shape
from fgbg.core.options import FitOptions
from fgbg.tensor import Step, hq_admm

# What rounding D may do to a background, from 0 to 1: half a level of 8 bits, or one of 16.
PRECISION_8_BIT, PRECISION_DEEP = 2.0**-9, 2.0**-16
# The coarsest grid of U and V, and how orthonormal they stay. The detail image makes up for it.
FACTOR_STEP, ORTHONORMAL = 2.0**-9, 0.005
# Those of an 8-bit detail image and of chroma: one grey level, or 2¼ and 1½ where masks average
# several pixels into one. Backgrounds stay within one grey level (rms).
FINE_STEPS, COARSE_STEPS = (2.0**-8, 2.0**-8), (9 * 2.0**-10, 3 * 2.0**-9)
# Frames with fewer pixels cost so little time and space that nothing is rounded to save either.
TINY = 20_000
# Spare columns and power steps of the start's SVD, enough to leave the solver little to mend.
SKETCH_MARGIN, POWER_STEPS = 20, 3

Watcher = Callable[[Step], None]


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
    lit = gains >= LIGHT.black_gain
    typical = np.median(D[lit] / gains[lit, None], axis=0) if lit.any() else D[0]
    if options.detail and frames[0].size >= TINY:
        U, V = _rounded_factor(U), _rounded_factor(V)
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


def assemble(
    basis: Basis,
    still: np.ndarray,
    picture: np.ndarray,
    warper: Warper,
    levels: Levels,
    depth: np.dtype,
    record: FitRecord,
) -> Background:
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
    border = warper.border(warper.shape)
    return Background(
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


def _rounded_factor(factor: np.ndarray) -> np.ndarray:
    """In a bare scene the first column is nearly flat, so that its errors add up."""
    for halvings in range(8):
        coarse = _on_grid(factor, FACTOR_STEP / 2**halvings)
        if np.abs(coarse.T @ coarse - np.eye(factor.shape[1])).max() < ORTHONORMAL:
            break
    return coarse


def _on_grid(values: np.ndarray, step: float) -> np.ndarray:
    return (np.round(values / step) * step + 0).astype(np.float32)  # + 0 turns −0 into 0.


def leading_singular(image: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A truncated SVD by subspace iteration. A full one of a 4K frame takes longer than the fit."""
    width = min(rank + SKETCH_MARGIN, *image.shape)
    right = np.random.default_rng(0).standard_normal((image.shape[1], width), np.float32)
    for _ in range(POWER_STEPS):
        left = np.linalg.qr(image @ right)[0]
        right = image.T @ left
    V, strengths, rotation = np.linalg.svd(right, full_matrices=False)
    return (left @ rotation.T)[:, :rank], strengths[:rank], V[:, :rank]
