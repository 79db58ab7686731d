"""Provides the background of each segment of a file, by a fit or from a saved model."""

import os
from collections.abc import Generator, Sequence
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.background.batch.fit import fit_background
from fgbg.background.batch.panning import camera_moves
from fgbg.background.batch.plate import Plate, PlateMismatchError
from fgbg.background.batch.samples import Sampler, Samples
from fgbg.background.model import Background, State
from fgbg.background.rested import MAX_RESTED_OBJECTS, RestedObjects
from fgbg.background.scene_change import KEPT_MODELS
from fgbg.background.segment import SegmentModel, tabulate_states
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError, option
from fgbg.core.files import format_size
from fgbg.core.images import evenly_spaced, resize_to
from fgbg.core.options import FitOptions, Options, Position
from fgbg.core.picture import Picture
from fgbg.core.progress import Progress, ignore_progress
from fgbg.core.threads import thread_count
from fgbg.io.source import standard_pixels
from fgbg.io.stills import read_image
from fgbg.pipeline.arrivals import with_previous_scene
from fgbg.pipeline.engine import Batch, read_batches
from fgbg.pipeline.matching import OTHER_SCENE, mismatch, other_units
from fgbg.pipeline.mode_fitting import with_modes
from fgbg.pipeline.model import Model, check_model_size, iter_segments
from fgbg.pipeline.reader import Reader, Segment
from fgbg.pipeline.region import Layout
from fgbg.pipeline.segments import CAMERA_MOVES, Indexing, divide
from fgbg.pipeline.separator import Separator
from fgbg.segmentation.calibration import calibrate

# A saved model is compared with this many frames of a segment.
COMPARED_FRAMES = 5
# The compared frames are taken from this many at the segment's start.
COMPARED_SPAN_FRAMES = 250


class Fitter:
    """Fits the segments of a source. Creating a fitter checks the options against the source."""

    def __init__(
        self,
        source: Any,
        options: Options,
        model: Model | None = None,
        progress: Progress = ignore_progress,
        diagnostics: Diagnostics | None = None,
    ) -> None:
        self.diagnostics = diagnostics or Diagnostics()
        self.reader = reader = Reader(source, options.selection, self.diagnostics, progress)
        self.options, self._model = options, model
        if model is not None:
            scale = options.selection.scale
            name = reader.source.name
            if scale != 1:
                name += f" at {option('--scale', f'{scale:g}')}"
            check_model_size(model, reader.shape, name)
        self.layout = Layout(reader.scaler, reader.source.pixel_aspect, options)
        self.region = self.layout.region
        self.presets: dict[int, tuple[Background, np.ndarray]] = {}
        """The latest fits of presets, with their noise models, by the first frame of each."""
        plate = options.plate
        self._plate = (
            None if plate is None else read_plate(plate, reader.source_shape, reader.shape)
        )

    def segments(self, indexing: Indexing = "checked") -> list[Segment]:
        return divide(self.reader, self.options.fit, self._model is None, indexing)

    def continues_scene(self, segment: Segment) -> bool:
        """Return whether a segment's fit needs the background of the segment before it.

        That background shows what lies behind anyone who has since come to rest.
        """
        options = self.options
        excluded = self._model or self._plate or options.rest or segment.visits
        return segment.first > segment.cut and options.fit.detail and not excluded

    def separator(
        self, segment: Segment, fit: FitOptions | None = None, previous: Separator | None = None
    ) -> Separator:
        """Return a segment's separator, from a fit, a preset's earlier fit or the saved model.

        `fit` replaces the options of the fit. `previous` is the previous segment's separator, for a
        segment that `continues_scene`.
        """
        if self._model is not None:
            separator = self._from_model(segment, self._model)
        elif segment.visits and not fit and self.options.fit.fit_frames != "all":
            background, noise = self._preset(segment)
            separator = Separator(background, lambda: noise, self.options, self.region)
        else:
            separator = self._fit([segment], fit or self.options.fit, previous)
        return (
            self._with_rested_objects(segment, separator, self.options.rest)
            if self.options.rest
            else separator
        )

    def _preset(self, segment: Segment) -> tuple[Background, np.ndarray]:
        """Return the background and noise model that the visits to a segment's view share."""
        if (first := segment.visits[0].first) not in self.presets:
            fitted = self._fit(segment.visits, self.options.fit)
            kept = list(self.presets.items())[-KEPT_MODELS:]
            self.presets = {**dict(kept), first: (fitted.background, fitted.noise)}
        return self.presets[first]

    def _with_rested_objects(
        self, segment: Segment, separator: Separator, rest: Position
    ) -> Separator:
        rested = RestedObjects(separator.background.detailed, separator.noise, rest)
        for batch in self.batches(segment, separator, thread_count()):
            frames = zip(batch.pictures, batch.detailed_states, batch.times.tolist(), strict=True)
            for picture, state, time in frames:
                rested.add(picture, state, time)
            self.reader.progress("Finding what rests", batch.offset + len(batch), len(segment))
        if rested.object_limit_reached:
            self.diagnostics.warn(
                f"Over {MAX_RESTED_OBJECTS} objects came to rest in frames {segment.first} to "
                f"{segment.numbers[-1]}, and the later ones stay in the masks. Use a longer "
                f"{option('--rest')} or a shorter {option('--segment')}."
            )
        background, states = rested.finish()
        return Separator(background, lambda: separator.noise, self.options, self.region, states)

    def _fit(
        self, visits: Sequence[Segment], fit: FitOptions, previous: Separator | None = None
    ) -> Separator:
        segment = visits[0]
        samples = self._samples(visits, fit)
        if previous:
            samples = with_previous_scene(samples, previous.background)
        fit_with_plate = partial(
            fit_background,
            samples,
            fit,
            callback=lambda step: self.reader.progress("Fitting", step.iteration, None),
        )
        try:
            fitted = fit_with_plate(self._plate)
        except PlateMismatchError:
            if self._is_first(segment):
                raise
            self.diagnostics.warn(
                f"{option('--plate')} shows another view than frames {segment.first} to "
                f"{segment.numbers[-1]}, which were fitted without it."
            )
            fitted = fit_with_plate(None)
        background, initial, sampled, D = fitted
        noise = cache(partial(calibrate, frames=sampled, hidden=initial.hidden))
        if camera_moves(initial):
            self.diagnostics.warn(f"{self.reader.source.name}: {CAMERA_MOVES}")
        elif fit.detail:
            background = with_modes(fitted, partial(noise, background))
        states = None if D is None else list(map(State, D))
        return Separator(background, partial(noise, background), self.options, self.region, states)

    def _is_first(self, segment: Segment) -> bool:
        """Return whether a segment begins with the first frame that `--start` selects."""
        before = segment.first - 1, 2 * segment.times[0] - segment.times[1]
        return segment.first == 0 or not self.options.selection.start.reached(*before)

    def _samples(self, visits: Sequence[Segment], fit: FitOptions) -> Samples:
        reader, index = self.reader, visits[0].packet_index
        if fit.fit_frames == "all":
            runs = [visits[0].numbers]
        else:
            # The frames in which the camera turns are left out, unless fewer than two would remain.
            runs = [
                visit.numbers[min(max(visit.arrived - visit.first, 0), len(visit) - 2) :]
                for visit in visits
            ]
        quick = (
            [number for run in runs for number in index.frames_near_key_frames(run)]
            if index
            else ()
        )
        sampler = Sampler.for_runs(runs, reader.shape, fit, quick)
        kept, reader.kept = reader.kept, None
        if kept and kept.numbers == sampler.numbers and not kept.missing:
            return kept.samples()
        del kept
        wanted, done = sampler.missing, count(1)

        def add(number: int, frame: Picture) -> None:
            sampler.add(number, frame)
            reader.progress("Sampling", next(done), len(wanted))

        for segment in visits:
            if numbers := [number for number in wanted if number in segment.numbers]:
                reader.visit(segment, numbers, add)
        return sampler.samples()

    def _from_model(self, segment: Segment, model: Model) -> Separator:
        """Return a separator for the saved model's segment that best matches this segment."""
        reader = self.reader
        offsets = evenly_spaced(min(len(segment), COMPARED_SPAN_FRAMES), COMPARED_FRAMES)
        frames = list(reader.frames_at(segment, [segment.first + offset for offset in offsets]))

        def median_mismatch(stored: SegmentModel) -> float:
            return sorted(mismatch(stored.background, frame) for frame in frames)[len(frames) // 2]

        mismatches = ((median_mismatch(stored), stored) for stored in iter_segments(model))
        difference, stored = min(mismatches, key=lambda pair: pair[0])
        if np.isinf(difference):
            self.diagnostics.warn(OTHER_SCENE)
        elif warning := other_units(stored.background, frames[len(frames) // 2].small):
            self.diagnostics.warn(warning)
        return Separator(
            stored.background.without_rested_objects,
            lambda: stored.noise,
            self.options,
            self.region,
        )

    def batches(
        self, segment: Segment, separator: Separator, threads: int
    ) -> Generator[Batch, None, None]:
        return read_batches(self.reader, segment, separator, threads)

    def states(self, segment: Segment, separator: Separator, threads: int) -> list[State]:
        """Return the state of each of a segment's frames. The separator caches the list."""
        if separator.states is None:
            batches = self.batches(segment, separator, threads)
            separator.states = [state for batch in batches for state in batch.states]
        return separator.states

    def segment_model(
        self, segment: Segment, separator: Separator, states: list[State]
    ) -> SegmentModel:
        aspect = self.reader.source.pixel_aspect
        return SegmentModel(
            separator.background,
            separator.noise,
            *tabulate_states(states),
            segment.times[: len(states)],
            segment.first,
            aspect,
        )


def read_plate(given: Any, source_shape: tuple[int, ...], shape: tuple[int, ...]) -> Plate:
    flag = option("--plate")
    if isinstance(given, str | os.PathLike):
        name, pixels = f"{flag} {given}", read_image(Path(given))
    else:
        name, pixels = flag, standard_pixels(np.asarray(given), flag)
    if pixels.shape[:2] not in (source_shape, shape):
        raise InputError(
            f"{name} is {format_size(pixels.shape)}, but the frames are "
            f"{format_size(source_shape)}. Take it with the same camera and settings."
        )
    return Plate(name, resize_to(pixels, shape))
