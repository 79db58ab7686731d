"""Fits U, V and the detail image to sampled frames, with the pixels under objects missing."""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.alignment import Alignment, Warper
from fgbg.background.batch.initialisation import Initialisation, alignments_of, initialise
from fgbg.background.batch.plate import Plate, with_plate
from fgbg.background.batch.samples import SAMPLED, Samples, solver_count
from fgbg.background.border import find_border
from fgbg.background.levels import Levels
from fgbg.background.model import Background
from fgbg.background.solver import TINY, Watcher, assemble, leading_singular, solve
from fgbg.core.images import evenly_spaced, resized, stack_map, temporal_quantile, to_grey
from fgbg.core.options import FitOptions
from fgbg.core.threads import parallel_map


class Fitted(NamedTuple):
    background: Background
    initial: Initialisation
    sampled: list[np.ndarray]
    """The lit samples, at the working size in the source's units."""
    D: np.ndarray | None
    """Every frame's row, if this was the paper's fit."""


def fit_background(
    samples: Samples, options: FitOptions, plate: Plate | None = None, watch: Watcher | None = None
) -> Fitted:
    greys = samples.greys
    levels = Levels.of(greys)
    warper = Warper(greys.shape[1:], find_border(greys, levels))
    sampled = evenly_spaced(len(greys), SAMPLED)
    initial = initialise(
        [levels.as_bytes(samples.small[index]) for index in sampled],
        [
            (levels.as_bytes(a), levels.as_bytes(b))
            for a, b in map(samples.glimpses.__getitem__, sampled)
        ],
        warper,
    )
    still = _still_image([greys[index] for index in sampled], initial, warper, levels)
    if plate:
        initial, still = with_plate(initial, still, plate, warper, levels)

    chosen = evenly_spaced(len(greys), solver_count(len(greys), warper.shape, options))
    frames, gains, observed = _for_solver(samples, chosen, initial, warper, levels, options.detail)
    start = leading_singular(still / 255, options.rank_for(warper.shape))
    basis, D, record = solve(frames, gains, observed, start, options, watch)
    background = assemble(basis, still, initial.scene, warper, levels, greys.dtype, record)
    background = replace(background, guessed=initial.guessed)
    if not options.detail:
        plain = replace(basis, detail=np.zeros_like(still))
        background = replace(background, basis=plain, spare_detail=background.basis.detail)
    paper = options.fit_frames == "all" and not options.detail
    lit = [samples.small[sampled[index]] for index in initial.lit]
    return Fitted(background, initial, lit, background.stored(D) if paper else None)


def _in_levels(grey: np.ndarray, levels: Levels) -> np.ndarray:
    """8-bit frames stay as they are, which saves memory and time."""
    return grey if grey.dtype == np.uint8 else levels.unit(grey, 255)


def _for_solver(
    samples: Samples,
    chosen: list[int],
    initial: Initialisation,
    warper: Warper,
    levels: Levels,
    tidy: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The chosen frames, their gains and the pixels that count. The paper's model is fitted to
    frames as they are; `tidy` undoes local light and shift, and leaves objects out."""
    small = [levels.as_bytes(samples.small[index]) for index in chosen]
    found = alignments_of(parallel_map(to_grey, small), to_grey(initial.scene), warper)
    gains = np.array([one.gain for one in found], np.float32)
    if not tidy:
        whole = samples.greys if len(chosen) == len(samples.greys) else samples.greys[chosen]
        return _in_levels(whole, levels), gains, None

    def steadied(place: int) -> np.ndarray:
        grey, (_, light, shift) = _in_levels(samples.greys[chosen[place]], levels), found[place]
        return warper.undo(grey, Alignment(1, light, shift))

    def shown(place: int) -> np.ndarray:
        return resized(initial.covered(warper.undo(small[place], found[place])), warper.shape) == 0

    observed = stack_map(shown, range(len(chosen)))
    if (border := warper.border(warper.shape)) is not None:
        observed &= (border == 0) | (np.abs(gains - 1) < 0.05)[:, None, None]
    return stack_map(steadied, range(len(chosen))), gains, observed if observed.any() else None


def _still_image(
    greys: list[np.ndarray], initial: Initialisation, warper: Warper, levels: Levels
) -> np.ndarray:
    """In grey levels: the median of the frames that show the scene, each aligned with it."""
    chosen, covers = [initial.lit[place] for place in initial.plain], initial.hidden.view(np.uint8)
    hidden = stack_map(lambda place: resized(covers[place], warper.shape), initial.plain).view(bool)

    whole_levels = greys[0].dtype == np.uint8 and greys[0].size >= TINY

    def levelled(index: int) -> np.ndarray:
        grey = greys[index] if whole_levels else levels.unit(greys[index], 255)
        return warper.undo(grey, initial.alignments[index], sharp=True)

    if whole_levels:
        return temporal_quantile(stack_map(levelled, chosen), skip=hidden).astype(np.float32)
    # The quantile needs integers. Sixteen bits over the frames' own range lose nothing that shows.
    ends = np.array(parallel_map(lambda index: cv2.minMaxLoc(levelled(index))[:2], chosen))
    low, step = float(ends.min()), float(np.ptp(ends)) / 65535 or 1.0
    stack = stack_map(lambda i: ((levelled(i) - low) / step + 0.5).astype(np.uint16), chosen)
    return temporal_quantile(stack, skip=hidden).astype(np.float32) * step + low
