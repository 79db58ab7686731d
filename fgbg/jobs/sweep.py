"""A comparison of the low-rank factors at several ranks, like the paper's table for video."""

import time
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path

import numpy as np

from fgbg.background import archive
from fgbg.background.basis import paper_ratio
from fgbg.background.model import Background, State
from fgbg.core.diagnostics import Diagnostics, Progress
from fgbg.core.errors import OptionError, for_command
from fgbg.core.images import evenly_spaced, resize_to, to_uint8
from fgbg.core.options import Destination, Options
from fgbg.core.picture import Picture
from fgbg.core.threads import parallel_map, using_threads
from fgbg.io.identity import identify_input
from fgbg.io.inputs import clip_name
from fgbg.io.stills import encode_image
from fgbg.outputs.chart import SWEEP_FILE, SWEEP_SUFFIX, sweep_charts
from fgbg.outputs.comparison import (
    choose_frames,
    median_error,
    render_factors_alone,
    sample_on_lattice,
)
from fgbg.outputs.folder import writing_results
from fgbg.outputs.pages import write_page
from fgbg.outputs.panels import display_shape, foreground_image
from fgbg.outputs.sink import Folder
from fgbg.pipeline.fitting import FittedBackground
from fgbg.pipeline.reader import Reader
from fgbg.pipeline.segments import divide_into_segments, scan_recording
from fgbg.tensor.losses import LOSSES

DEFAULT_RANKS = (10, 20, 30, 40, 50)
PAGE_FILE = "sweep.html"
# The elbow of the curve of error against rank is where the error has made this fraction of its
# total fall.
ELBOW_FRACTION = 0.8
SUGGESTION_RULE = (
    f"It is the lowest rank that gets {ELBOW_FRACTION:.0%} of the way from the highest error in "
    "the sweep to the lowest."
)
# The default and the maximum number of frames that the page shows at each rank.
SAMPLE_FRAMES = 4
MAX_SAMPLE_FRAMES = 12


@dataclass(frozen=True)
class Row:
    """The measurements at one rank, which are a row of `sweep.csv`."""

    rank: int
    iterations: int
    seconds: float
    """The time to fit the factors and to solve every frame's row of D, including decoding."""
    loss: float
    """The factors' mean Cauchy loss per pixel over all frames."""
    error: float
    """The median absolute residual of the factors alone in grey levels, as in a report."""
    paper_ratio: float
    factor_bytes: int
    byte_ratio: float
    model_bytes: int
    """The size of the whole model file."""
    model_error: float
    """The median absolute residual of the whole model."""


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
    shown_frames: Sequence[int],
    options: Options,
    destination: Destination,
    progress: Progress,
    plots: bool,
) -> Sweep:
    """Fit a clip's first segment at each rank, and write the table, the page and any plots.

    Each fit is the one that `separate` makes with the same options, so their figures agree.
    The page and the paper's figure show `shown_frames`, or evenly spaced frames if that is empty.
    """

    def options_at_rank(rank: int) -> Options:
        return replace(options, fit=replace(options.fit, rank=rank))

    if len(shown_frames) > MAX_SAMPLE_FRAMES:
        raise OptionError(f"--frames names too many frames; the limit is {MAX_SAMPLE_FRAMES}.")
    diagnostics = Diagnostics()
    reader = Reader(path, options_at_rank(max(ranks or [1])), diagnostics, progress)
    ranks = sorted(set(ranks or [min(rank, *reader.layout.shape) for rank in DEFAULT_RANKS]))
    destination = replace(destination, path=destination.path / f"{clip_name(path)}{SWEEP_SUFFIX}")
    files, names = reader.source.files, [SWEEP_FILE, PAGE_FILE]
    with (
        writing_results(destination, identify_input(path, files), files, names, diagnostics) as new,
        using_threads(),
    ):
        scan_recording(reader)
        frames = divide_into_segments(reader)[0].frames
        if frames != reader.frames:
            diagnostics.warn(f"Only the first segment, of {len(frames):,} frames, was swept.")
        if outside := [frame for frame in shown_frames if frame not in frames]:
            raise OptionError(
                f"--frames {outside[0]} is outside the swept frames, {frames[0]} to {frames[-1]}."
            )
        spaced = [frames[index] for index in evenly_spaced(len(frames), SAMPLE_FRAMES)]
        pictures: dict[int, list[np.ndarray]] = {frame: [] for frame in shown_frames or spaced}
        rows = [
            _fit_and_measure(reader, options_at_rank(rank), pictures, new.work) for rank in ranks
        ]
        errors = [row.error for row in rows]
        goal = max(errors) - ELBOW_FRACTION * (max(errors) - min(errors))
        suggested = min(row.rank for row in rows if row.error <= goal)
        warnings = list(map(for_command, diagnostics.warnings))
        result = Sweep(rows, suggested, SUGGESTION_RULE, warnings, destination.path)

        columns = [field.name for field in fields(Row)]
        Folder(new.ready).add_rows(SWEEP_FILE, columns, map(astuple, rows))
        charts = sweep_charts(new.ready / SWEEP_FILE)
        jpegs = {
            frame: [encode_image(image, ".jpg") for image in images]
            for frame, images in pictures.items()
        }
        values = {"sweep": result, "pictures": jpegs, "charts": charts}
        write_page("sweep", new.ready / PAGE_FILE, source=path.absolute().name, **values)
        if plots:
            # The plotting modules are imported late, because they load matplotlib, which is slow.
            from fgbg.outputs.plots import PlotSink, save_charts
            from fgbg.outputs.rank_figure import save_rank_figure

            save_charts(charts, new.ready / PlotSink.name)
            save_rank_figure(pictures, ranks, new.ready / PlotSink.name / "frames-by-rank")
        reader.snapshot.check()
        new.publish()
    return replace(result, warnings=list(map(for_command, diagnostics.warnings)))


def _fit_and_measure(
    reader: Reader, options: Options, pictures: dict[int, list[np.ndarray]], scratch: Path
) -> Row:
    """Fit the first segment with these options, and return the fit's row of the table.

    Each frame in `pictures` gains an image of its background above its foreground, after one of
    itself.
    """
    provider, start_time = FittedBackground(reader, options), time.perf_counter()
    model = provider.segment_model(0)
    seconds = time.perf_counter() - start_time

    (count, rank), background, layout = model.D.shape, model.background, reader.layout
    compared = choose_frames(provider.segments[0].frames, layout.shape)[0]
    size = display_shape(layout.shape, layout.pixel_aspect)
    losses: list[float] = []
    factor_residuals, model_residuals = [], []
    for batch in provider.batches(0):
        frames = dict(
            zip(batch.frames, zip(batch.pictures, batch.states, strict=True), strict=True)
        )
        losses += parallel_map(
            lambda frame: _factor_loss(background, *frame, options.fit.delta), list(frames.values())
        )
        for number in sorted(frames.keys() & {*compared, *pictures}):
            picture, state = frames[number]
            grey = background.levels.unit(picture.grey, 255)
            factors = render_factors_alone(background, state)
            if number in compared:
                factor_residuals.append(sample_on_lattice(grey) - sample_on_lattice(factors))
                model_residuals.append(
                    sample_on_lattice(grey) - sample_on_lattice(background.image(state, 255))
                )
            if number in pictures:
                original, scene = (resize_to(to_uint8(image), size) for image in (grey, factors))
                pictures[number] = pictures[number] or [original]
                pictures[number].append(np.vstack([scene, foreground_image(original, scene)]))
        reader.progress(f"Rank {rank}", len(losses), count)

    archive.save(archive.without_spare_detail(model), path := scratch / "trial.npz")
    sizes = archive.stored_bytes(path)
    path.unlink()
    return Row(
        rank=rank,
        iterations=len(background.record.losses),
        seconds=round(seconds, 3),
        loss=float(np.mean(losses)),
        error=median_error(factor_residuals),
        paper_ratio=paper_ratio([count], layout.shape, rank),
        factor_bytes=sizes["factors"],
        byte_ratio=sizes["factors"] / (count * reader.raw_frame_bytes),
        model_bytes=sizes["file"],
        model_error=median_error(model_residuals),
    )


def _factor_loss(background: Background, picture: Picture, state: State, delta: float) -> float:
    """Return the mean Cauchy loss per pixel of the factors alone in one frame."""
    residual = background.levels.unit(picture.grey) - render_factors_alone(background, state) / 255
    return LOSSES["cauchy"].total(residual, delta) / residual.size
