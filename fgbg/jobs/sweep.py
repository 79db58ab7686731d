"""The paper's video table for any clip: the factors alone, at several ranks."""

import csv
import time
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from functools import partial
from pathlib import Path

import numpy as np

from fgbg.background import archive
from fgbg.background.levels import Levels
from fgbg.background.segment import paper_ratio
from fgbg.core.images import evenly_spaced, resized
from fgbg.core.options import Destination, FitOptions, Options
from fgbg.core.progress import Progress, silent
from fgbg.core.threads import parallel_map, thread_count, using_threads
from fgbg.io.inputs import clip_name
from fgbg.io.stills import encode_image
from fgbg.outputs import figures
from fgbg.outputs.folder import Claim, writing_results
from fgbg.outputs.identity import identify_input
from fgbg.outputs.pages import write_page
from fgbg.outputs.panels import display_shape, foreground_image
from fgbg.outputs.plots import PLOTS_FOLDER, SWEEP_FILE, SWEEP_SUFFIX, sweep_figures
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.fitting import Fitter
from fgbg.pipeline.reader import Segment
from fgbg.tensor.losses import LOSSES

DEFAULT_RANKS = (10, 20, 30, 40, 50)
PAGE_FILE = "sweep.html"
# Error falls ever more slowly with rank. This share of the fall marks the bend of the curve.
ENOUGH = 0.8
RULE = (
    f"It is the lowest rank that gets {ENOUGH:.0%} of the way from the highest error in the sweep "
    "to the lowest."
)
PICTURES = 4


@dataclass(frozen=True)
class Row:
    rank: int
    iterations: int
    seconds: float
    """For the fit and every frame's row of D, reading the frames included."""
    loss: float
    """The mean Cauchy loss per pixel over all frames."""
    error: float
    """The median absolute residual in 255ths of the range, averaged over the frames."""
    paper_ratio: float
    factor_bytes: int
    byte_ratio: float


@dataclass(frozen=True)
class Sweep:
    rows: list[Row]
    suggested: int
    rule: str
    warnings: list[str]
    folder: Path


def sweep(
    path: Path,
    ranks: Sequence[int] | None,
    options: Options,
    destination: Destination,
    progress: Progress = silent,
    plots: bool = False,
) -> Sweep:
    plain = replace(options.fit, rank=max(ranks or [1]), detail=False)
    fitter = Fitter(path, replace(options, fit=plain), progress=progress)
    ranks = sorted(set(ranks or [min(rank, *fitter.reader.shape) for rank in DEFAULT_RANKS]))
    files, folder = (
        fitter.reader.source.files,
        destination.path / f"{clip_name(path)}{SWEEP_SUFFIX}",
    )
    writes = (SWEEP_FILE, PAGE_FILE, *[PLOTS_FOLDER] * plots).__contains__
    claim = Claim(folder, identify_input(path, files), files, writes, destination.overwrite)
    with writing_results(claim) as results, using_threads():
        (segment, *others), warnings = fitter.segments(), fitter.reader.source.warnings
        if others:
            warnings.append(f"Only the first segment, of {len(segment):,} frames, was swept.")
        trials = _Trials(fitter, segment, results.ready / "trial.npz")
        rows = [trials.measure(replace(plain, rank=rank)) for rank in ranks]
        found = Sweep(rows, _suggestion(rows), RULE, warnings, folder)
        with (results.ready / SWEEP_FILE).open("w", newline="") as file:
            csv.writer(file).writerows([[field.name for field in fields(Row)], *map(astuple, rows)])
        sizes, errors = [row.factor_bytes for row in rows], [row.error for row in rows]
        write_page(
            "sweep",
            results.ready / PAGE_FILE,
            source=path.absolute().name,
            sweep=found,
            pictures=trials.pictures,
            trade_off=figures.Figure(figures.error_against_size, ranks, sizes, errors),
        )
        for name, figure in sweep_figures(results.ready / SWEEP_FILE).items() if plots else ():
            figure.save(results.ready / PLOTS_FOLDER / name)
        fitter.reader.snapshot.check()
        warnings.extend(results.publish())
    return found


def _suggestion(rows: list[Row]) -> int:
    errors = [row.error for row in rows]
    goal = max(errors) - ENOUGH * (max(errors) - min(errors))
    return min(row.rank for row in rows if row.error <= goal)


class _Trials:
    """Fits of one segment. `pictures` gathers, by frame, the original and a column for each fit."""

    def __init__(self, fitter: Fitter, segment: Segment, scratch: Path) -> None:
        self._fitter, self._segment, self._scratch = fitter, segment, scratch
        self.pictures: dict[int, list[bytes]] = {
            segment.first + place: [] for place in evenly_spaced(len(segment), PICTURES)
        }

    def measure(self, options: FitOptions) -> Row:
        fitter, segment = self._fitter, self._segment
        began = time.perf_counter()
        separator = fitter.separator(segment, options)
        states = fitter.states(segment, separator, thread_count())
        seconds = time.perf_counter() - began

        misfits = []
        batches = fitter.batches(segment, separator, thread_count())
        for batch in (portion for whole in batches for portion in whole.portions()):
            misfits += parallel_map(
                partial(_misfit, separator.background.levels, options.delta), batch.foregrounds
            )
            self._add_pictures(batch)
            fitter.reader.progress(f"Rank {options.rank}", batch.at + len(batch), len(segment))
        loss, error = np.mean(misfits, axis=0).tolist()

        archive.save(fitter.segment_model(segment, separator, states), self._scratch)
        factor_bytes = archive.stored_bytes(self._scratch)["factors"]
        self._scratch.unlink()
        return Row(
            rank=len(states[0].row),
            iterations=len(separator.background.record.losses),
            seconds=round(seconds, 3),
            loss=loss,
            error=error,
            paper_ratio=paper_ratio([len(segment)], fitter.reader.shape, len(states[0].row)),
            factor_bytes=factor_bytes,
            byte_ratio=factor_bytes / (len(segment) * fitter.reader.frame_bytes),
        )

    def _add_pictures(self, batch: Batch) -> None:
        reader, levels = self._fitter.reader, batch.background.levels
        size = display_shape(reader.shape, reader.source.pixel_aspect)
        for frame, row in self.pictures.items():
            if 0 <= (place := frame - batch.first) < len(batch):
                original = resized(levels.as_bytes(batch.pictures[place].grey), size)
                background = resized(levels.as_bytes(batch.backgrounds[place]), size)
                if not row:
                    row.append(encode_image(original, ".jpg"))
                pair = np.vstack([background, foreground_image(original, background)])
                row.append(encode_image(pair, ".jpg"))


def _misfit(levels: Levels, delta: float, residual: np.ndarray) -> tuple[float, float]:
    residual = residual / np.float32(levels.scale)
    loss = LOSSES["cauchy"].total(residual, delta) / residual.size
    return loss, 255 * float(np.median(np.abs(residual[::2, ::2])))
