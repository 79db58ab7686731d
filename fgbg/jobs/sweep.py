"""A comparison of the low-rank factors at several ranks, like the paper's table for video."""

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
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import for_command
from fgbg.core.images import evenly_spaced, resize_to
from fgbg.core.options import Destination, FitOptions, Options
from fgbg.core.progress import Progress, ignore_progress
from fgbg.core.threads import parallel_map, thread_count, using_threads
from fgbg.io.identity import identify_input
from fgbg.io.inputs import clip_name
from fgbg.io.stills import encode_image
from fgbg.outputs import figures
from fgbg.outputs.folder import Claim, writing_results
from fgbg.outputs.pages import write_page
from fgbg.outputs.panels import display_shape, foreground_image
from fgbg.outputs.plots import PLOTS_FOLDER, SWEEP_FILE, SWEEP_SUFFIX, sweep_figures
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.fitting import Fitter
from fgbg.pipeline.reader import Segment
from fgbg.tensor.losses import LOSSES

DEFAULT_RANKS = (10, 20, 30, 40, 50)
PAGE_FILE = "sweep.html"
# The error falls ever more slowly with rank. This fraction of its fall marks the curve's elbow.
ELBOW_FRACTION = 0.8
SUGGESTION_RULE = (
    f"It is the lowest rank that gets {ELBOW_FRACTION:.0%} of the way from the highest error in "
    "the sweep to the lowest."
)
# The number of frames that the page shows at each rank.
SAMPLE_FRAMES = 4


@dataclass(frozen=True)
class Row:
    """The measurements at one rank, which are a row of `sweep.csv`."""

    rank: int
    iterations: int
    seconds: float
    """The time to fit the factors and to solve every frame's row of D, including decoding."""
    loss: float
    """The mean Cauchy loss per pixel over all frames."""
    error: float
    """The median absolute residual in 255ths of the range, averaged over the frames."""
    paper_ratio: float
    factor_bytes: int
    byte_ratio: float


@dataclass(frozen=True)
class Sweep:
    """The result of a sweep: its rows, the suggested rank and the rule that chose it."""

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
    progress: Progress = ignore_progress,
    plots: bool = False,
) -> Sweep:
    """Fit a clip's first segment at each rank, and write the table, the page and any plots."""
    fit_options = replace(options.fit, rank=max(ranks or [1]), detail=False)
    diagnostics = Diagnostics()
    fitter = Fitter(path, replace(options, fit=fit_options), None, progress, diagnostics)
    ranks = sorted(set(ranks or [min(rank, *fitter.reader.shape) for rank in DEFAULT_RANKS]))
    files = fitter.reader.source.files
    folder = destination.path / f"{clip_name(path)}{SWEEP_SUFFIX}"
    entries = {SWEEP_FILE, PAGE_FILE}
    if plots:
        entries.add(PLOTS_FOLDER)
    claim = Claim(
        folder, identify_input(path, files), files, entries.__contains__, destination.overwrite
    )
    with writing_results(claim) as staging, using_threads():
        segment, *others = fitter.segments()
        if others:
            diagnostics.warn(f"Only the first segment, of {len(segment):,} frames, was swept.")
        trials = _Trials(fitter, segment, staging.ready / "trial.npz")
        rows = [trials.measure(replace(fit_options, rank=rank)) for rank in ranks]
        result = Sweep(rows, _suggest_rank(rows), SUGGESTION_RULE, _texts(diagnostics), folder)
        with (staging.ready / SWEEP_FILE).open("w", newline="") as file:
            csv.writer(file).writerows([[field.name for field in fields(Row)], *map(astuple, rows)])
        sizes = [row.factor_bytes for row in rows]
        errors = [row.error for row in rows]
        write_page(
            "sweep",
            staging.ready / PAGE_FILE,
            source=path.absolute().name,
            sweep=result,
            pictures=trials.pictures,
            trade_off=figures.Figure(figures.error_against_size, ranks, sizes, errors),
        )
        if plots:
            for name, figure in sweep_figures(staging.ready / SWEEP_FILE).items():
                figure.save(staging.ready / PLOTS_FOLDER / name)
        fitter.reader.snapshot.check()
        staging.publish(diagnostics)
    return replace(result, warnings=_texts(diagnostics))


def _texts(diagnostics: Diagnostics) -> list[str]:
    return list(map(for_command, diagnostics.warnings))


def _suggest_rank(rows: list[Row]) -> int:
    errors = [row.error for row in rows]
    goal = max(errors) - ELBOW_FRACTION * (max(errors) - min(errors))
    return min(row.rank for row in rows if row.error <= goal)


class _Trials:
    """Fits of one segment at different ranks."""

    def __init__(self, fitter: Fitter, segment: Segment, scratch: Path) -> None:
        self._fitter = fitter
        self._segment = segment
        self._scratch = scratch
        self.pictures: dict[int, list[bytes]] = {
            segment.first + index: [] for index in evenly_spaced(len(segment), SAMPLE_FRAMES)
        }
        """For each sample frame, the original as a JPEG and then a JPEG for each fit."""

    def measure(self, options: FitOptions) -> Row:
        """Fit the segment with these options, and return the fit's row of the table."""
        fitter = self._fitter
        segment = self._segment
        start_time = time.perf_counter()
        separator = fitter.separator(segment, options)
        states = fitter.states(segment, separator, thread_count())
        seconds = time.perf_counter() - start_time

        frame_errors = []
        batches = fitter.batches(segment, separator, thread_count())
        for batch in (portion for full_batch in batches for portion in full_batch.portions()):
            frame_errors += parallel_map(
                partial(_loss_and_error, separator.background.levels, options.delta),
                batch.foregrounds,
            )
            self._add_pictures(batch)
            fitter.reader.progress(f"Rank {options.rank}", batch.offset + len(batch), len(segment))
        loss, error = np.mean(frame_errors, axis=0).tolist()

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
        reader = self._fitter.reader
        levels = batch.background.levels
        size = display_shape(reader.shape, reader.source.pixel_aspect)
        for frame, row in self.pictures.items():
            if 0 <= (index := frame - batch.first) < len(batch):
                original = resize_to(levels.as_bytes(batch.pictures[index].grey), size)
                background = resize_to(levels.as_bytes(batch.backgrounds[index]), size)
                if not row:
                    row.append(encode_image(original, ".jpg"))
                pair = np.vstack([background, foreground_image(original, background)])
                row.append(encode_image(pair, ".jpg"))


def _loss_and_error(levels: Levels, delta: float, residual: np.ndarray) -> tuple[float, float]:
    """Return a residual's mean Cauchy loss, and its median magnitude in 255ths of the range."""
    residual = residual / np.float32(levels.scale)
    loss = LOSSES["cauchy"].total(residual, delta) / residual.size
    return loss, 255 * float(np.median(np.abs(residual[::2, ::2])))
