"""The background provider of a recording, which fits each segment or takes a saved model."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from itertools import count

import numpy as np

from fgbg.background.batch.fit import fit_background
from fgbg.background.batch.plate import PlateMismatchError
from fgbg.background.batch.samples import Sampler, Samples, motion_thumbnail
from fgbg.background.model import Background, SegmentModel, State
from fgbg.background.rested import MAX_RESTED_OBJECTS, RestedObjects
from fgbg.background.scene_change import KEPT_MODELS
from fgbg.core.errors import option
from fgbg.core.images import evenly_spaced
from fgbg.core.options import Options, Position
from fgbg.core.picture import Picture
from fgbg.core.threads import thread_count, using_threads
from fgbg.io.stills import cast_pixels
from fgbg.pipeline.engine import Batch, Frames, read_frames
from fgbg.pipeline.matching import OTHER_SCENE, scene_mismatch, units_warning
from fgbg.pipeline.mode_fitting import with_modes
from fgbg.pipeline.model import Model, check_model_size, iter_segments
from fgbg.pipeline.reader import Reader
from fgbg.pipeline.segments import CAMERA_MOVES, Segment, divide_into_segments
from fgbg.pipeline.separator import Separator
from fgbg.segmentation.calibration import calibrate

# The number of a segment's frames that are compared with a saved model, to choose the model's
# best-matching segment.
COMPARED_FRAMES = 5
# A saved model is compared with frames from among this many frames at the start of a segment.
COMPARED_SPAN_FRAMES = 250


class FittedBackground:
    """Provides a recording's backgrounds. A segment is fitted when its frames are first given.

    `load_fit` returns a segment's fit by its number, if an earlier step of a job has stored it.
    """

    needs_every_frame = False

    def __init__(
        self,
        reader: Reader,
        options: Options,
        model: Model | None = None,
        load_fit: Callable[[int], SegmentModel | None] = lambda number: None,
    ) -> None:
        self.reader, self.threads = reader, thread_count()
        self._options, self._model, self._load_fit = options, model, load_fit
        self._warn = reader.diagnostics.warn
        if model:
            check_model_size(model, reader.layout.shape, reader.layout.name)
        self._plate = None if options.plate is None else reader.layout.read_plate(options.plate)
        self._latest: tuple[int, Separator] | None = None
        self._shared_fits: dict[int, tuple[Background, np.ndarray]] = {}
        """The latest fits of a tour's views with their noise models, by their first segments."""

    @cached_property
    def segments(self) -> list[Segment]:
        """The parts of the recording that each get a background of their own."""
        return divide_into_segments(self.reader)

    def segment_at(self, frame: int) -> int:
        """Return the number of the segment that holds a frame."""
        return bisect_right(self.segments, frame, key=lambda segment: segment.frames.start) - 1

    def batch(self, frames: Frames) -> Batch:
        """Return a batch of frames, which must be of one segment, with their background."""
        number = self.segment_at(frames.first)
        return self._build_batch(frames, self.segments[number], self.separator(number))

    def learn(self, batch: Batch) -> None:
        """Do nothing, since a fit has already seen the whole segment."""

    def batches(self, number: int) -> Iterator[Batch]:
        """Yield a segment's batches, of which nothing is computed until it is read."""
        return self._read_batches(self.segments[number], self.separator(number))

    def separator(self, number: int) -> Separator:
        """Return a segment's separator. Only the latest is kept, so that memory does not grow."""
        if self._latest is None or self._latest[0] != number:
            with using_threads(self.threads):
                self._latest = number, self._load_separator(number) or self._new_separator(number)
        return self._latest[1]

    def segment_model(self, number: int, states: list[State] | None = None) -> SegmentModel:
        """Return a segment's model. Without `states`, its frames are read to estimate them."""
        separator, frames = self.separator(number), self.segments[number].frames
        states = states or separator.states
        if states is None:
            batches = self.batches(number)
            states = separator.states = [state for batch in batches for state in batch.states]
        return SegmentModel(
            separator.background,
            separator.noise,
            states,
            self.reader.times_of(frames[: len(states)]),
            frames.start,
            self.reader.layout.pixel_aspect,
        )

    def _build_batch(self, frames: Frames, segment: Segment, separator: Separator) -> Batch:
        batch = Batch(separator, frames, self.threads, segment.arrived)
        if separator.states:
            offset = frames.first - segment.frames.start
            batch.states = separator.states[offset : offset + len(batch)]
        return batch

    def _read_batches(self, segment: Segment, separator: Separator) -> Iterator[Batch]:
        for frames in read_frames(self.reader, segment.frames, self.threads):
            yield self._build_batch(frames, segment, separator)

    def _build_separator(
        self, background: Background, noise: np.ndarray, states: list[State] | None = None
    ) -> Separator:
        region = self.reader.layout.region
        return Separator(background, lambda: noise, self._options, region, states)

    def _load_separator(self, number: int) -> Separator | None:
        """Return the separator of a segment's stored fit, or None if there is no such fit."""
        if (fit := self._load_fit(number)) is None:
            return None
        states = fit.states if len(fit.states) > 1 else None
        return self._build_separator(fit.background, fit.noise, states)

    def _new_separator(self, number: int) -> Separator:
        """Return a segment's separator, from a saved model or else from a new fit."""
        options, segment = self._options, self.segments[number]
        if self._model:
            separator = self._build_separator(*self._best_saved_segment(segment, self._model))
        elif len(segment.visits) > 1 and options.fit.fit_frames != "all":
            separator = self._build_separator(*self._shared_fit(segment.visits))
        else:
            separator = self._fit_segments([number])
        return (
            self._add_rested_objects(segment, separator, options.rest)
            if options.rest
            else separator
        )

    def _shared_fit(self, visits: list[int]) -> tuple[Background, np.ndarray]:
        """Return the background and noise model that the visits to one view share."""
        if visits[0] not in self._shared_fits:
            separator = self._load_separator(visits[0]) or self._fit_segments(visits)
            self._shared_fits = dict(list(self._shared_fits.items())[-KEPT_MODELS:])
            background = separator.background.without_rested_objects
            self._shared_fits[visits[0]] = background, separator.noise
        return self._shared_fits[visits[0]]

    def _fit_segments(self, numbers: list[int]) -> Separator:
        """Fit one background to samples of the segments with these numbers."""
        reader, options, segment = self.reader, self._options, self.segments[numbers[0]]
        # Within one view, reuse the previous segment's scene as a sample, since it shows the ground
        # behind anyone who has since come to rest.
        continues_view = segment.frames.start > segment.cut and len(segment.visits) == 1
        previous = None
        if continues_view and options.fit.detail and not (self._plate or options.rest):
            previous = self.separator(numbers[0] - 1).background
        samples = self._collect_samples([self.segments[number] for number in numbers])
        fit_with_plate = partial(
            fit_background,
            _prepend_scene(samples, previous) if previous else samples,
            options.fit,
            callback=lambda step: reader.progress("Fitting", step.iteration, None),
        )
        try:
            fitted = fit_with_plate(self._plate)
        except PlateMismatchError:
            if numbers[0] == 0:
                raise
            self._warn(
                f"{option('--plate')} shows another view than frames {segment.frames[0]} to "
                f"{segment.frames[-1]}, which were fitted without it."
            )
            fitted = fit_with_plate(None)
        background, D = fitted.background, fitted.D
        noise = cache(partial(calibrate, frames=fitted.frames, hidden=fitted.empty.hidden))
        if fitted.camera_moves:
            self._warn(f"{reader.source.name}: {CAMERA_MOVES}")
        elif options.fit.detail:
            background = with_modes(fitted, partial(noise, background))
        states, region = None if D is None else list(map(State, D)), reader.layout.region
        return Separator(background, partial(noise, background), options, region, states)

    def _collect_samples(self, segments: list[Segment]) -> Samples:
        reader, options = self.reader, self._options.fit
        runs = [segment.frames for segment in segments]
        if options.fit_frames != "all":
            # Do not sample the frames in which the camera turns to a new view, unless fewer than
            # two frames would remain.
            runs = [
                range(min(max(segment.arrived, run.start), run.stop - 2), run.stop)
                for segment, run in zip(segments, runs, strict=True)
            ]
        quick = []
        if reader.packets:
            quick = [
                number for run in runs for number in reader.packets.frames_near_key_frames(run)
            ]
        sampler = Sampler.for_runs(runs, reader.layout.shape, options, quick)
        if reader.samples and reader.samples.numbers == sampler.numbers:
            sampler = reader.samples
        reader.samples = None
        missing, done = sampler.missing, count(1)

        def add_sample(number: int, picture: Picture) -> None:
            sampler.add(number, picture)
            reader.progress("Sampling", next(done), len(missing))

        for segment in segments:
            reader.for_each_frame(
                [number for number in missing if number in segment.frames], add_sample
            )
        return sampler.samples()

    def _best_saved_segment(self, segment: Segment, model: Model) -> tuple[Background, np.ndarray]:
        """Return the background and noise of the saved segment that is most like this one."""
        offsets = evenly_spaced(min(len(segment.frames), COMPARED_SPAN_FRAMES), COMPARED_FRAMES)
        numbers, pictures = [segment.frames[offset] for offset in offsets], dict[int, Picture]()
        self.reader.for_each_frame(numbers, pictures.__setitem__)

        def median_mismatch(stored: SegmentModel) -> float:
            """Return the median difference between a saved background and the compared frames."""
            differences = [
                scene_mismatch(stored.background, picture) for picture in pictures.values()
            ]
            return sorted(differences)[len(differences) // 2]

        mismatches = ((median_mismatch(stored), stored) for stored in iter_segments(model))
        difference, stored = min(mismatches, key=lambda pair: pair[0])
        if np.isinf(difference):
            self._warn(OTHER_SCENE)
        elif warning := units_warning(
            stored.background, pictures[numbers[len(numbers) // 2]].small
        ):
            self._warn(warning)
        return stored.background.without_rested_objects, stored.noise

    def _add_rested_objects(
        self, segment: Segment, separator: Separator, rest: Position
    ) -> Separator:
        """Read a segment, and add to its background whatever lies still for `rest`."""
        rested = RestedObjects(separator.background.detailed, separator.noise, rest)
        frames = segment.frames
        for batch in self._read_batches(segment, separator):
            states, times = batch.detailed_states, batch.times.tolist()
            for picture, state, time in zip(batch.pictures, states, times, strict=True):
                rested.add(picture, state, time)
            self.reader.progress("Finding what rests", batch.frames.stop - frames[0], len(frames))
        if rested.object_limit_reached:
            self._warn(
                f"Over {MAX_RESTED_OBJECTS} objects came to rest in frames {frames[0]} to "
                f"{frames[-1]}, and the later ones stay in the masks. Use a longer "
                f"{option('--rest')} or a shorter {option('--segment')}."
            )
        background, states = rested.finish()
        return self._build_separator(background, separator.noise, states)


def _prepend_scene(samples: Samples, background: Background) -> Samples:
    """Return the samples with a background's empty scene as the first of them."""
    rendered = background.render(background.empty, color=samples.small[0].ndim == 3)
    scene = Picture(lambda: cast_pixels(rendered, samples.greys.dtype.name))
    thumbnail = motion_thumbnail(scene)
    return Samples(
        np.concatenate([scene.grey[None], samples.greys]),
        [scene.small, *samples.small],
        [(thumbnail, thumbnail), *samples.motion_pairs],
    )
