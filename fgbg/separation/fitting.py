"""A model for each segment of a source: fitted to it, or borrowed from an earlier fit."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from fgbg.background.fit import fit_background
from fgbg.background.model import SegmentModel, View
from fgbg.background.samples import Sample, Samples, sample_count
from fgbg.foreground.tolerance import learn_tolerance
from fgbg.images import evenly
from fgbg.options import FitOptions, Options
from fgbg.progress import Progress, silent
from fgbg.separation.frame import Batch, Place, batch_size
from fgbg.separation.model import Model, check_fits, segment_models
from fgbg.separation.reader import Reader, Segment
from fgbg.separation.region import region_of_interest
from fgbg.separation.segments import divide
from fgbg.separation.separator import OTHER_SCENE, Look, Separator, mismatch
from fgbg.threads import spread, thread_count

# A borrowed model is compared with this many frames, from the first 250 of the segment.
COMPARED, COMPARED_WITHIN = 5, 250

SHAKY = (
    "The camera shakes or drifts. The masks allow for that, but the background stays put, so "
    "still edges show in the foreground."
)


class Fitter:
    """Making one checks the source and the options against each other."""

    def __init__(
        self, source: Any, options: Options, model: Model | None = None, progress: Progress = silent
    ) -> None:
        self.reader = reader = Reader(source, options.selection, progress)
        self.options, self._model = options, model
        if model is not None:
            check_fits(model, reader.shape, reader.source.name)
        options.fit.rank_for(reader.shape)
        self.region = region_of_interest(options.masks, reader.source_shape, reader.shape)
        self._look = Look(options.masks, self.region, options.color)

    def segments(self) -> list[Segment]:
        return divide(self.reader, self.options.fit, keep_samples=self._model is None)

    def separator(self, segment: Segment, fit: FitOptions | None = None) -> Separator:
        """`fit` takes the place of the options' own."""
        if self._model is not None:
            return self._borrowed(segment, self._model)
        fit = fit or self.options.fit
        fitted = fit_background(
            self._samples(segment, fit),
            fit,
            lambda step: self.reader.progress("Fitting", step.iteration, None),
        )
        if fitted.survey.scene.shaky:
            self.reader.source.warn(SHAKY)
        view = View(fitted.basis, fitted.survey.scene, fitted.record)
        return Separator(view, partial(learn_tolerance, fitted.survey), self._look, fitted.D)

    def _samples(self, segment: Segment, fit: FitOptions) -> Samples:
        reader = self.reader
        places = evenly(len(segment), sample_count(len(segment), reader.shape, fit))
        kept, reader.kept = reader.kept, {}
        if all(segment.first + place in kept for place in places):
            return Samples.of([kept[segment.first + place] for place in places])
        kept.clear()
        samples: list[Sample] = []
        with closing(reader.frames_at(segment, places)) as frames:
            while some := list(islice(frames, 2 * thread_count())):
                samples += spread(lambda pixels: Sample.of(pixels()), some)
                reader.progress("Sampling", len(samples), len(places))
        return Samples.of(samples)

    def _borrowed(self, segment: Segment, model: Model) -> Separator:
        """From the model's segment that looks most like this one."""
        reader = self.reader
        places = evenly(min(len(segment), COMPARED_WITHIN), COMPARED)
        frames = [pixels() for pixels in reader.frames_at(segment, places)]

        def unlikeness(stored: SegmentModel) -> float:
            return sorted(mismatch(stored.view, frame) for frame in frames)[len(frames) // 2]

        stored = min(segment_models(model), key=unlikeness)
        if np.isinf(unlikeness(stored)):
            reader.source.warn(OTHER_SCENE)
        elif stored.pixel_type != reader.pixel_type:
            reader.source.warn(
                f"The model was fitted to {stored.pixel_type} pixels, and these are "
                f"{reader.pixel_type}. It suits them only if their range is the same."
            )
        return Separator(stored.view, lambda: stored.tolerance, self._look)

    def batches(self, segment: Segment, separator: Separator, threads: int) -> Iterator[Batch]:
        size = batch_size(self.reader.shape, threads)
        with closing(self.reader.frames(segment)) as frames:
            for at in range(0, len(segment), size):
                lazy, times = list(islice(frames, size)), segment.times[at : at + size]
                yield Batch(separator, lazy, Place(segment.first + at, at, times), threads)

    def rows(self, segment: Segment, separator: Separator, threads: int) -> np.ndarray:
        """The segment's whole D."""
        if separator.solved_rows is not None:
            return separator.solved_rows
        return np.concatenate([batch.rows for batch in self.batches(segment, separator, threads)])

    def segment_model(self, segment: Segment, separator: Separator, D: np.ndarray) -> SegmentModel:
        return SegmentModel(
            separator.view,
            separator.tolerance,
            D,
            segment.times,
            segment.first,
            self.reader.pixel_type,
            self.reader.source.pixel_aspect,
        )
