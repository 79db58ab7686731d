"""The background provider of a camera, which learns from past frames through any change of view."""

from collections.abc import Callable

import numpy as np

from fgbg.background.model import SegmentModel, State
from fgbg.background.scene_change import KEPT_MODELS, SceneChanges
from fgbg.background.signature import Signature
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.core.options import Options
from fgbg.core.picture import Picture
from fgbg.pipeline.engine import Batch, Frames
from fgbg.pipeline.layout import Layout, pixel_type_of
from fgbg.pipeline.matching import scene_mismatch, units_warning
from fgbg.pipeline.model import Model, check_model_size, last_segment, model_from_segments
from fgbg.pipeline.separator import Separator
from fgbg.pipeline.view import STEADY_SECONDS, LiveModel
from fgbg.segmentation.diagnostics import MaskCheck

# A camera's masks are checked for being empty or flooded once in this many analysed frames. A
# shorter period without objects proves nothing.
MASK_CHECK_FRAMES = 1000
# While the camera has only one view, it is checked for a change of scene once in this many analysed
# frames.
CHANGE_STEP_FRAMES = 4
# The background model of a camera's earlier view is kept for this many seconds.
KEPT_SECONDS = 600.0


class OnlineBackground:
    """Provides the backgrounds of frames that arrive one at a time, in the order of their times.

    It starts from `options.plate` or `model` if either is given, and otherwise from the `first`
    frame. `note` takes status messages.
    """

    def __init__(
        self,
        layout: Layout,
        first: Picture,
        options: Options,
        model: Model | None,
        diagnostics: Diagnostics,
        note: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.layout, self._options = layout, options
        self._warn, self._note = diagnostics.warn, note
        self._model = self._create_first_model(layout.scaled(first), model)
        self._changes = SceneChanges()
        self._former: dict[LiveModel, float] = {}
        """The models of the views that the camera has left, with the time at which it left each."""
        self._latest: tuple[Separator, State, int, float] | None = None
        """The separator, state, number and time of the latest analysed frame."""
        self._analysed_count = 0
        self._frames_since_analysed = 0
        self._mask_check = MaskCheck(options.masks, layout.analyzer_options.area)
        self._has_warned_of_masks = False

    @property
    def needs_every_frame(self) -> bool:
        return self._model.young

    def batch(self, frames: Frames) -> Batch:
        """Return the batch of one frame, with the background of the view that the frame shows."""
        self._frames_since_analysed += 1
        model, time = self._choose_model(frames.pictures[0], frames.times[0]), frames.times[0]
        starts_view = model is not None and model is not self._model
        if model and starts_view:
            how = "is one that is known" if model in self._former else "is learnt again"
            self._note(f"The view changed before frame {frames.first}, and {how}.")
            self._former.pop(model, None)
            if self._model.view.signature.distinctive:
                self._former = dict([*self._former.items(), (self._model, time)][-KEPT_MODELS:])
            self._model = model
        batch = Batch(self._model.separator, frames, 1, arrived=0 if model else frames.first + 1)
        batch.starts_view = starts_view
        return batch

    def learn(self, batch: Batch) -> None:
        """Learn from the latest batch, unless frame sampling has skipped it."""
        for detections, strongest in batch.analysed.values():
            self._mask_check.add(batch.first, sum(each.area for each in detections), strongest)
        if batch.residual is None:
            return
        time = float(batch.times[0])
        seconds = time - self._latest[3] if self._latest else 0
        foreground = batch.analysed[0] if batch.first >= batch.arrived else None
        self._model.learn(batch.residual, foreground, seconds, self._frames_since_analysed)
        self._latest = batch.separator, batch.states[0], batch.first, time
        self._frames_since_analysed = 0
        self._analysed_count += 1
        if self._analysed_count % MASK_CHECK_FRAMES == 0:
            self.check_masks()

    def check_masks(self) -> None:
        """Warn, at most once, if the masks so far are probably wrong."""
        if not self._has_warned_of_masks:
            for warning in self._mask_check.warnings(in_segments=False):
                self._has_warned_of_masks = True
                self._warn(warning)

    def model(self) -> Model | None:
        """Return a model that holds only the latest analysed frame, if there has been one."""
        if self._latest is None:
            return None
        separator, state, number, time = self._latest
        background, noise, times = separator.background, separator.noise, np.array([time])
        aspect = self.layout.pixel_aspect
        return model_from_segments(
            [SegmentModel(background, noise, [state], times, number, aspect)]
        )

    def _create_first_model(self, first: Picture, model: Model | None) -> LiveModel:
        """Return the model for the first frame, started from any plate or saved model."""
        layout = self.layout
        start: Separator | SegmentModel
        if self._options.plate is not None:
            plate = layout.read_plate(self._options.plate)
            if pixel_type_of(plate.pixels) != layout.pixel_type:
                raise InputError(
                    f"{plate.name} is {plate.pixels.dtype}, but the frames are "
                    f"{layout.pixel_type}. Take it with the same camera and settings."
                )
            name, start = plate.name, self._create_model(Picture(lambda: plate.pixels)).separator
        elif model:
            check_model_size(model, layout.shape, "The frame")
            name, start = "The model", last_segment(model)
        else:
            return self._create_model(first)
        depths_differ = (start.background.pixel_type == "uint8") != (layout.pixel_type == "uint8")
        if depths_differ or units_warning(start.background, first.small):
            self._warn(f"{name} is in other units than the frames, so the scene is learnt anew.")
            return self._create_model(first)
        if np.isinf(scene_mismatch(start.background, first)):
            self._warn(
                f"{name} seems to be of another scene, or the camera has moved. If the view stays "
                "like this, it is learnt anew."
            )
        return LiveModel((start.background, start.noise), self._options, layout.region)

    def _create_model(self, picture: Picture) -> LiveModel:
        return LiveModel(picture, self._options, self.layout.region)

    def _choose_model(self, picture: Picture, time: float) -> LiveModel | None:
        """Return the current model, an earlier view's or a new one, or None between two views."""
        self._former = {old: at for old, at in self._former.items() if time - at <= KEPT_SECONDS}
        model, follows_analysed = self._model, self._frames_since_analysed == 1
        if follows_analysed and model.outdated:
            if not model.off_aim:
                return self._create_model(picture)
            # The camera has only shifted within the same view, so its tracks continue.
            self._model = model.at_new_aim()
            return self._model
        is_due = follows_analysed and self._analysed_count % CHANGE_STEP_FRAMES == 0
        if not (is_due or self._former):
            return model
        models = {known.view: known for known in (model, *reversed(self._former))}
        # Try views without edges last, because such a view matches any frame.
        views = sorted(models, key=lambda view: not view.signature.distinctive)
        if (visit := self._changes.update(Signature.of(picture.small), time, views)) is None:
            return model
        if visit.view in models:
            return models[visit.view]
        if visit.steady and time - visit.time >= STEADY_SECONDS:
            return self._create_model(picture)
        return None if self._former else model
