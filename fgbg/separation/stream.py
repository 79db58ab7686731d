"""Frames taken apart as they come, from past frames alone, through any change of view."""

from collections.abc import Callable

import numpy as np

from fgbg.background.model import SegmentModel, tabulated
from fgbg.background.outline import Outline
from fgbg.background.scene import State
from fgbg.background.upsets import EVERY
from fgbg.errors import FgbgError, InputError
from fgbg.files import size_text
from fgbg.foreground.doubts import Doubts
from fgbg.images import resized
from fgbg.media.source import Picture
from fgbg.options import Options, Position
from fgbg.pixels import Pixels
from fgbg.separation.fitting import read_plate
from fgbg.separation.frame import Batch, Place
from fgbg.separation.model import Model, check_fits, model_of, segment_models
from fgbg.separation.reader import scaled_shape, type_of
from fgbg.separation.region import region_of_interest
from fgbg.separation.separator import Separator, mismatch, other_units
from fgbg.separation.view import View
from fgbg.threads import using_threads

# Seconds for which a view that was lost is kept, in case it was only blocked.
KEPT = 60.0
# Frames after which masks are doubted: one early stretch of empty ones proves nothing.
DOUBTED = 1000


class Stream:
    """The first frame sets the size and the depth."""

    def __init__(
        self, options: Options, rest: Position, model: Model | None, warn: Callable[[str], None]
    ) -> None:
        self._options, self._rest, self._start, self._warn = options, rest, model, warn
        self._view: View | None = None
        self._former: tuple[View, float] | None = None
        self._latest: tuple[Separator, State, int, float] | None = None
        self._frames, self._doubted = 0, False
        self.relearnt = False
        """Whether the latest frame is the first of another view."""

    def add(self, picture: Picture, number: int, time: float) -> Batch:
        """A batch of this one frame. Times must rise."""
        with using_threads(1):
            view = self._view or self._first_view(picture)
            pixels, seconds = self._pixels(picture), time - self._latest[3] if self._latest else 0
            self._view = view = self._next_view(view, pixels, time)
            separator, state, found = view.add(pixels, seconds)
        self._latest, self._frames = (separator, state, number, time), self._frames + 1
        self._doubts.add(number, found)
        if self._frames % DOUBTED == 0:
            self.tell_doubts()
        batch = Batch(separator, [pixels], Place(number, 0, np.array([time])), threads=1)
        batch.states, batch.blobs = [state], [found.blobs]
        return batch

    def tell_doubts(self) -> None:
        """Warns, once, if the masks so far are probably wrong."""
        if self._latest and not self._doubted:
            for warning in self._doubts.warnings(in_segments=False):
                self._doubted = True
                self._warn(warning)

    def model(self, pixel_aspect: float = 1.0) -> Model:
        """Of the latest frame alone."""
        if self._latest is None:
            if self._start is None:
                raise FgbgError("There is no model before the first frame.")
            return self._start
        separator, state, number, time = self._latest
        scene, spread, times = separator.scene, separator.spread, np.array([time])
        return model_of(
            [SegmentModel(scene, spread, *tabulated([state]), times, number, pixel_aspect)]
        )

    def _first_view(self, picture: Picture) -> View:
        image = picture.pixels()
        options, self._source_shape, self._type = self._options, image.shape[:2], type_of(image)
        self.shape = shape = scaled_shape("The stream", image.shape, options.selection.scale)
        options.fit.rank_for(shape)
        self.region = region_of_interest(options.masks, self._source_shape, shape)
        watched = shape[0] * shape[1] if self.region is None else int(self.region.sum())
        """Pixels in which objects are looked for."""
        self._doubts, pixels = Doubts(options.masks, watched), self._pixels(picture)
        if options.plate is not None:
            plate = read_plate(options.plate, self._source_shape, shape)
            if type_of(plate.pixels) != self._type:
                raise InputError(
                    f"{plate.name} is {plate.pixels.dtype}, but the frames are {self._type}. Take "
                    "it with the same camera and settings."
                )
            empty = self._new_view(Pixels(lambda: plate.pixels)).separator
            scene, spread, name = empty.scene, empty.spread, plate.name
        elif self._start is not None:
            check_fits(self._start, shape, "The frame")
            *_, last = segment_models(self._start)
            scene, spread, name = last.scene, last.spread, "The model"
        else:
            return self._new_view(pixels)
        if other_units(scene, pixels.small) or (scene.pixel_type == "uint8") != (
            self._type == "uint8"
        ):
            self._warn(f"{name} is in other units than the frames, so the scene is learnt anew.")
            return self._new_view(pixels)
        if np.isinf(mismatch(scene, pixels)):
            self._warn(
                f"{name} seems to be of another scene, or the camera has moved. If the view stays "
                "like this, it is learnt anew."
            )
        return View((scene, spread), options, self.region, self._rest)

    def _new_view(self, pixels: Pixels) -> View:
        return View(pixels, self._options, self.region, self._rest)

    def _pixels(self, picture: Picture) -> Pixels:
        planar = picture.planar
        if planar and (planar.frame.height, planar.frame.width) == self._source_shape == self.shape:
            return Pixels(picture.pixels, planar, self.shape)
        image = picture.pixels()
        if image.shape[:2] != self._source_shape or type_of(image) != self._type:
            raise InputError(
                f"The frame is {size_text(image.shape)} {image.dtype}, but the first was "
                f"{size_text(self._source_shape)} {self._type}. All frames must have one size and "
                "depth: use a Subtractor for each camera."
            )
        scaled = resized(image, self.shape)
        return Pixels(lambda: scaled)

    def _next_view(self, view: View, pixels: Pixels, time: float) -> View:
        self.relearnt = False
        if self._former and time - self._former[1] > KEPT:
            self._former = None
        if self._former and self._frames % EVERY == 0:
            former, outline = self._former[0], Outline.of(pixels.small)
            known, present = former.separator.scene.outline, view.separator.scene.outline
            gone = outline.needs_another_model(present) or not present.telling
            if gone and outline.telling and not outline.needs_another_model(known):
                self._former, self.relearnt = None, True
                return former
        if view.upset == "aim":
            return view.reaimed()
        if view.upset == "view":
            if view.separator.scene.outline.telling:
                self._former = self._former or (view, time)
            self.relearnt = True
            return self._new_view(pixels)
        return view
