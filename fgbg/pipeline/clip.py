"""One clip under one recipe: fits each segment, or borrows a model for it, and streams it."""

from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from fgbg.background.fit import fit_background
from fgbg.background.samples import Sample, Samples, sample_count
from fgbg.background.segment import Segment, View
from fgbg.foreground.tolerance import learn_tolerance
from fgbg.images import evenly
from fgbg.options import FitOptions, Recipe
from fgbg.pipeline.footage import Footage, LazyPixels, Span
from fgbg.pipeline.frames import Batch, Place, batch_size
from fgbg.pipeline.model import Model, check_fits, segments_of
from fgbg.pipeline.plan import Plan, make_plan
from fgbg.pipeline.progress import Progress, silent
from fgbg.pipeline.region import region_of_interest
from fgbg.pipeline.separator import OTHER_SCENE, Look, Separator, mismatch
from fgbg.threads import spread, thread_count

# A borrowed model is compared with this many frames, from the first 250 of the segment.
COMPARED, COMPARED_WITHIN = 5, 250

SHAKY = (
    "The camera shakes or drifts. The masks allow for that, but the background stays put, so "
    "still edges show in the foreground."
)


class Clip:
    """Making one checks the input and the options against each other, and reads one frame."""

    def __init__(
        self, footage: Any, recipe: Recipe, model: Model | None = None, progress: Progress = silent
    ) -> None:
        self.footage = Footage(footage, recipe.selection.scale)
        self.recipe, self._model, self.progress = recipe, model, progress
        shape = self.footage.shape
        if model is not None:
            check_fits(model, shape, self.footage.source.name)
        recipe.fit.rank_for(shape)
        region = region_of_interest(recipe.masks, self.footage.source_shape, shape)
        self._look = Look(recipe.masks, region, recipe.color)
        self._kept: dict[int, Sample] = {}

    @property
    def warnings(self) -> list[str]:
        return self.footage.source.warnings

    def plan(self) -> Plan:
        kept = self._kept if self._model is None else None
        return make_plan(self.footage, self.recipe, kept, self.progress)

    def separator(self, span: Span, options: FitOptions | None = None) -> Separator:
        """`options` take the place of the recipe's."""
        if self._model is not None:
            return self._borrowed(span, self._model)
        options = options or self.recipe.fit
        fitted = fit_background(
            self._samples(span, options),
            options,
            lambda step: self.progress("Fitting", step.iteration, None),
        )
        if fitted.survey.scene.shaky:
            self.footage.source.warn(SHAKY)
        view = View(fitted.basis, fitted.survey.scene, fitted.record)
        return Separator(view, partial(learn_tolerance, fitted.survey), self._look, fitted.D)

    def _samples(self, span: Span, options: FitOptions) -> Samples:
        places = evenly(len(span), sample_count(len(span), self.footage.shape, options))
        kept, self._kept = self._kept, {}
        if all(span.first + place in kept for place in places):
            return Samples.of([kept[span.first + place] for place in places])
        kept.clear()
        samples: list[Sample] = []
        with closing(self._at(span, places)) as frames:
            while some := list(islice(frames, 2 * thread_count())):
                samples += spread(lambda pixels: Sample.of(pixels()), some)
                self.progress("Sampling", len(samples), len(places))
        return Samples.of(samples)

    def _at(self, span: Span, places: list[int]) -> Generator[LazyPixels, None, None]:
        wanted = set(places)
        with closing(self.footage.frames(span)) as frames:
            for place, pixels in enumerate(islice(frames, places[-1] + 1)):
                if place in wanted:
                    yield pixels

    def _borrowed(self, span: Span, model: Model) -> Separator:
        """From the model's segment that looks most like this span."""
        places = evenly(min(len(span), COMPARED_WITHIN), COMPARED)
        frames = [pixels() for pixels in self._at(span, places)]

        def unlikeness(segment: Segment) -> float:
            return sorted(mismatch(segment.view, frame) for frame in frames)[len(frames) // 2]

        segment = min(segments_of(model), key=unlikeness)
        if np.isinf(unlikeness(segment)):
            self.footage.source.warn(OTHER_SCENE)
        elif segment.pixel_type != self.footage.pixel_type:
            self.footage.source.warn(
                f"The model was fitted to {segment.pixel_type} pixels, and these are "
                f"{self.footage.pixel_type}. It suits them only if their range is the same."
            )
        return Separator(segment.view, lambda: segment.tolerance, self._look)

    def batches(self, span: Span, separator: Separator, threads: int) -> Iterator[Batch]:
        size = batch_size(self.footage.shape, threads)
        with closing(self.footage.frames(span)) as frames:
            for at in range(0, len(span), size):
                lazy, times = list(islice(frames, size)), span.times[at : at + size]
                yield Batch(separator, lazy, Place(span.first + at, at, times), threads)

    def rows(self, span: Span, separator: Separator, threads: int) -> np.ndarray:
        """The segment's whole D."""
        if separator.solved_rows is not None:
            return separator.solved_rows
        return np.concatenate([batch.rows for batch in self.batches(span, separator, threads)])

    def segment(self, span: Span, separator: Separator, D: np.ndarray) -> Segment:
        footage = self.footage
        return Segment(
            separator.view,
            separator.tolerance,
            D,
            span.times,
            span.first,
            footage.pixel_type,
            footage.source.pixel_aspect,
        )
