"""Fits the factors with HQ-ADMM, and combines them with the empty scene into a `Background`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fgbg.background.alignment import Warper
from fgbg.background.basis import Basis, round_to_grid
from fgbg.background.illumination import BLACK_GAIN
from fgbg.background.levels import Levels
from fgbg.background.model import Background, FitRecord
from fgbg.core.images import to_chroma, working_shape
from fgbg.core.options import FitOptions
from fgbg.tensor import Step, hq_admm

# The largest error that rounding D may cause in a background on a scale from 0 to 1: half a step of
# 8 bits, or one step of 16 bits for frames of a higher bit depth.
PRECISION_8_BIT = 2.0**-9
PRECISION_DEEP = 2.0**-16
# U and V are rounded to multiples of this step, or of a finer step if UᵀU or VᵀV would otherwise
# differ from the identity by more than the tolerance. The detail image makes up for the rounding
# error.
FACTOR_STEP = 2.0**-9
ORTHONORMAL_TOLERANCE = 0.005
# With --no-detail, UᵀU and VᵀV may differ from the identity by only this much after rounding, which
# is near the precision of float32.
PLAIN_ORTHONORMAL_TOLERANCE = 9e-6
# The rounding steps of the detail image and of chroma for 8-bit frames at their working size: one
# grey level each.
FINE_STEPS = (2.0**-8, 2.0**-8)
# The rounding steps of the detail image and of chroma for larger 8-bit frames, whose masks average
# several pixels into one: 2¼ and 1½ grey levels. Backgrounds stay within one grey level (rms).
COARSE_STEPS = (9 * 2.0**-10, 3 * 2.0**-9)
# Frames with fewer pixels than this cost so little time and space that their detail image is kept
# to an eighth of a grey level.
MIN_ROUNDED_PIXELS = 20_000
SMALL_FRAME_STEP = 2.0**-11
# The randomised SVD's extra columns and power iterations, which leave HQ-ADMM little to correct.
SVD_OVERSAMPLING = 20
POWER_STEPS = 3

StepCallback = Callable[[Step], None]


def solve_factors(
    frames: np.ndarray,
    gains: np.ndarray,
    observed: np.ndarray | None,
    start: tuple[np.ndarray, np.ndarray, np.ndarray],
    options: FitOptions,
    callback: StepCallback | None = None,
) -> tuple[Basis, np.ndarray, FitRecord]:
    """Run HQ-ADMM on frames in grey levels. Return a basis without detail, D and the record.

    `start` holds the initial U, typical row of D and V. `observed` is False at the pixels that the
    fit must ignore.
    """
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
        callback=callback,
    )
    D = fit.factors[0] * (fit.weights / 255)
    U, V = fit.factors[1:]
    lit = gains >= BLACK_GAIN
    typical = np.median(D[lit] / gains[lit, None], axis=0) if lit.any() else D[0]
    if frames[0].size >= MIN_ROUNDED_PIXELS:
        tolerance = ORTHONORMAL_TOLERANCE if options.detail else PLAIN_ORTHONORMAL_TOLERANCE
        U, V = _round_factor(U, tolerance), _round_factor(V, tolerance)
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


def assemble_background(
    basis: Basis,
    luma: np.ndarray,
    picture: np.ndarray,
    warper: Warper,
    levels: Levels,
    dtype: np.dtype,
    record: FitRecord,
) -> Background:
    """Build a `Background` from fitted factors and images of the empty scene.

    `luma` is the scene's brightness at full size, and `picture` is the scene at the working size,
    in colour if it has any. Both are in grey levels.
    """
    precision = PRECISION_8_BIT if dtype == np.uint8 else PRECISION_DEEP
    step = min(precision, SMALL_FRAME_STEP)
    chroma_step = PRECISION_8_BIT
    if dtype == np.uint8 and luma.size >= MIN_ROUNDED_PIXELS:
        step, chroma_step = FINE_STEPS if working_shape(luma.shape) == luma.shape else COARSE_STEPS
    detail = round_to_grid(luma / 255 - (basis.U * basis.typical) @ basis.V.T, step)
    chroma = None
    if picture.ndim == 3:
        chroma = round_to_grid(to_chroma(picture) / 255, chroma_step)
    border = warper.border(warper.shape)
    return Background(
        replace(basis, detail=detail),
        levels,
        levels.pixel_type(dtype),
        precision,
        chroma,
        None if border is None else border / 255,
        None,
        np.zeros(picture.shape[:2], bool),
        record,
    )


def _round_factor(factor: np.ndarray, tolerance: float) -> np.ndarray:
    """Round U or V to the coarsest grid on which it stays nearly orthonormal.

    A bare scene needs a finer grid: its first column is nearly flat, so rounding errors add up.
    """
    for halvings in range(16):
        rounded = round_to_grid(factor, FACTOR_STEP / 2**halvings)
        if np.abs(rounded.T @ rounded - np.eye(factor.shape[1])).max() < tolerance:
            break
    return rounded


def truncated_svd(image: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the leading U, singular values and V of an image, by subspace iteration.

    A full SVD of a 4K frame takes longer than the fit.
    """
    width = min(rank + SVD_OVERSAMPLING, *image.shape)
    right = np.random.default_rng(0).standard_normal((image.shape[1], width), np.float32)
    for _ in range(POWER_STEPS):
        left = np.linalg.qr(image @ right)[0]
        right = image.T @ left
    V, singular_values, rotation = np.linalg.svd(right, full_matrices=False)
    return (left @ rotation.T)[:, :rank], singular_values[:rank], V[:, :rank]
