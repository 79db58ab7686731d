"""Separates frames as they arrive, from past frames alone, through any change of view."""

import numpy as np

from fgbg.background.model import State
from fgbg.background.scene_change import KEPT_MODELS, SceneChanges
from fgbg.background.segment import SegmentModel, tabulate_states
from fgbg.background.signature import Signature
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import FgbgError, InputError
from fgbg.core.options import Options, Position
from fgbg.core.picture import Picture
from fgbg.core.threads import using_threads
from fgbg.pipeline.engine import Batch, BatchPosition
from fgbg.pipeline.fitting import read_plate
from fgbg.pipeline.matching import mismatch, other_units
from fgbg.pipeline.model import Model, check_model_size, iter_segments, model_from_segments
from fgbg.pipeline.region import Layout
from fgbg.pipeline.scaling import Scaler, type_of
from fgbg.pipeline.separator import Separator
from fgbg.pipeline.view import STEADY_SECONDS, LiveModel
from fgbg.segmentation.diagnostics import MaskCheck
from fgbg.segmentation.residual import Residual

# The masks are diagnosed once in this many frames, since a short empty period proves nothing.
DIAGNOSIS_FRAMES = 1000
# While the camera has only one view, changes are looked for once in this many analysed frames.
CHANGE_STEP_FRAMES = 4
# The model of an earlier view is kept for this long.
KEPT_SECONDS = 600.0


class Stream:
    """A live background model. The first frame sets the size and the bit depth."""

    def __init__(
        self,
        options: Options,
        rest: Position,
        model: Model | None,
        diagnostics: Diagnostics,
    ) -> None:
        self._options, self._rest, self._start = options, rest, model
        self._diagnostics = diagnostics
        self._model: LiveModel | None = None
        self._changes = SceneChanges()
        self._former: dict[LiveModel, float] = {}
        """The models of the views that the camera has left, with the time at which it left each."""
        self._turning = False
        """Whether the latest frame shows none of several known views."""
        self._latest: tuple[Separator, State, int, float] | None = None
        self._frames, self._warned = 0, False
        self._given = 0
        """The number of frames since the last call of `learn`."""
        self.relearnt = False
        """Whether the latest frame is the first of another view."""
        self.returned = False
        """Whether the latest change of view was a return to a known view."""

    @property
    def young(self) -> bool:
        """Whether the model is so new that it must learn from every frame."""
        return self._model is None or self._model.young

    @property
    def has_learnt(self) -> bool:
        return self._latest is not None

    def start(self, picture: Picture, layout: Layout) -> None:
        """Set up the model from the first frame and its layout, ahead of its `batch`."""
        self._model = self._first_model(picture, layout)

    def batch(self, picture: Picture, number: int, time: float) -> Batch:
        """Return a lazily computed batch of this one frame. Times must rise."""
        model = self._model or self._first_model(picture)
        pixels = self._scaler(picture, lambda: "The frame")
        _ = pixels.shape  # A frame that cannot be used raises before anything has changed.
        self.relearnt, self._given = False, self._given + 1
        self._model = model = self._next_model(model, pixels, time)
        position = BatchPosition(number, 0, np.array([time]), arrived=(number + 1) * self._turning)
        return Batch(model.separator, [pixels], position, threads=1)

    def learn(self, batch: Batch, residual: Residual) -> None:
        """Learn from the latest batch, whose detections must have been computed."""
        assert self._model is not None
        time = float(batch.times[0])
        seconds = time - self._latest[3] if self._latest else 0
        self._model.learn(
            residual, None if self._turning else batch.analysed[0], seconds, self._given
        )
        self._latest = batch.separator, batch.states[0], batch.first, time
        self._frames, self._given = self._frames + 1, 0

    def diagnose(self, batch: Batch) -> None:
        """Add a batch's final detections to the diagnostics. Batches must come in order."""
        for detections, strongest in batch.analysed.values():
            area = sum(detection.area for detection in detections)
            self._mask_check.add(batch.first, area, strongest)
        if (batch.first + 1) % DIAGNOSIS_FRAMES == 0:
            self.warn_of_diagnostics()

    def add(self, picture: Picture, number: int, time: float) -> Batch:
        """Detect, learn and diagnose in one call, for a caller that wants every frame's mask."""
        with using_threads(1):
            batch = self.batch(picture, number, time)
            foreground, residual = batch.detect(0)
            batch.analysed = {0: foreground}
            self.learn(batch, residual)
        self.diagnose(batch)
        return batch

    def warn_of_diagnostics(self) -> None:
        """Warn, at most once, if the masks so far are probably wrong."""
        if self._latest and not self._warned:
            for warning in self._mask_check.warnings(in_segments=False):
                self._warned = True
                self._diagnostics.warn(warning)

    def model(self) -> Model:
        """Return a model that holds only the latest frame."""
        if self._latest is None:
            if self._start is None:
                raise FgbgError("There is no model before the first frame.")
            return self._start
        separator, state, number, time = self._latest
        background, noise, times = separator.background, separator.noise, np.array([time])
        aspect = self._layout.pixel_aspect
        return model_from_segments(
            [SegmentModel(background, noise, *tabulate_states([state]), times, number, aspect)]
        )

    def _first_model(self, picture: Picture, layout: Layout | None = None) -> LiveModel:
        options = self._options
        self._scaler = scaler = Scaler("The stream", picture.pixels(), options.selection.scale)
        shape, pixels = scaler.shape, scaler(picture, lambda: "The frame")
        self._layout = layout or Layout(scaler, 1.0, options)
        self.region = self._layout.region
        self._mask_check = MaskCheck(options.masks, self._layout.analyzer_options.area)
        if options.plate is not None:
            plate = read_plate(options.plate, scaler.source_shape, shape)
            if type_of(plate.pixels) != scaler.pixel_type:
                raise InputError(
                    f"{plate.name} is {plate.pixels.dtype}, but the frames are "
                    f"{scaler.pixel_type}. Take it with the same camera and settings."
                )
            empty = self._new_model(Picture(lambda: plate.pixels)).separator
            background, noise, name = empty.background, empty.noise, plate.name
        elif self._start is not None:
            check_model_size(self._start, shape, "The frame")
            *_, last = iter_segments(self._start)
            background, noise, name = last.background, last.noise, "The model"
        else:
            return self._new_model(pixels)
        both_or_neither = (background.pixel_type == "uint8") == (scaler.pixel_type == "uint8")
        if other_units(background, pixels.small) or not both_or_neither:
            self._diagnostics.warn(
                f"{name} is in other units than the frames, so the scene is learnt anew."
            )
            return self._new_model(pixels)
        if np.isinf(mismatch(background, pixels)):
            self._diagnostics.warn(
                f"{name} seems to be of another scene, or the camera has moved. If the view stays "
                "like this, it is learnt anew."
            )
        return LiveModel((background, noise), options, self.region, self._rest)

    def _new_model(self, pixels: Picture) -> LiveModel:
        return LiveModel(pixels, self._options, self.region, self._rest)

    def _next_model(self, model: LiveModel, pixels: Picture, time: float) -> LiveModel:
        """Return the model for a frame: the current model, an earlier view's, or a new one."""
        self._former = {old: at for old, at in self._former.items() if time - at <= KEPT_SECONDS}
        self._turning = False
        follows_analysed = self._given == 1
        if follows_analysed and model.outdated:
            if model.off_aim:
                return model.at_new_aim()
            return self._switch(model, self._new_model(pixels), time)
        if not (self._former or (follows_analysed and self._frames % CHANGE_STEP_FRAMES == 0)):
            return model
        models = {known.view: known for known in (model, *reversed(self._former))}
        # A view without edges matches any frame, so it is tried last.
        views = sorted(models, key=lambda view: not view.signature.distinctive)
        visit = self._changes.update(Signature.of(pixels.small), time, views)
        if visit is None or visit.view is model.view:
            return model
        if visit.view in models:
            return self._switch(model, models[visit.view], time)
        if visit.steady and time - visit.time >= STEADY_SECONDS:
            return self._switch(model, self._new_model(pixels), time)
        self._turning = bool(self._former)
        return model

    def _switch(self, old: LiveModel, new: LiveModel, time: float) -> LiveModel:
        """Return the new model, and keep the old model in case its view comes back."""
        self.relearnt = True
        self.returned = self._former.pop(new, None) is not None
        if old.view.signature.distinctive:
            self._former = dict([*self._former.items(), (old, time)][-KEPT_MODELS:])
        return new
