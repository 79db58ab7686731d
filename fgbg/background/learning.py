"""The scene of one view of a stream, learnt from the frames so far."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.border import find_border
from fgbg.background.conditions import Conditions, Stage
from fgbg.background.fit import assemble_scene
from fgbg.background.levels import Levels
from fgbg.background.refit import Factors
from fgbg.background.resting import Resting
from fgbg.background.scene import Scene
from fgbg.background.shake import in_view, rescaled, shifted
from fgbg.background.unrest import Unrest
from fgbg.images import halved, resized, rounded, to_grey, to_rgb, working_shape
from fgbg.options import FitOptions
from fgbg.pixels import Pixels

# The scene is the mean of about this many of the latest samples that showed it.
MEMORY = 16
# Grey levels up to which a sample's difference counts. More is what the mask missed of an object.
PULL = 12
# Each new scene takes this share of the light that the latest sample had. So it follows dusk, even
# behind objects, and hardly stirs with a cloud.
RELIGHT = 0.1


class Seen(NamedTuple):
    """One frame, with what masks made of it."""

    pixels: Pixels
    conditions: Conditions
    cells: np.ndarray
    """uint8 at half the working size, under the scene's conditions."""
    marked: np.ndarray
    """Its mask in the same form, as 1 and 0."""
    beyond: np.ndarray | None
    """Boolean in the same form: what the camera's shift has put out of view."""


class Draft(NamedTuple):
    """The empty scene, as float32 in grey levels."""

    still: np.ndarray
    """Its brightness, at full size."""
    picture: np.ndarray
    """Its colours, at the working size."""
    levels: Levels


class Learner:
    def __init__(self, start: Pixels | Scene, options: FitOptions, rest: float) -> None:
        """`rest` is how long a thing lies before it joins the scene."""
        if isinstance(start, Scene):
            self.levels, self._stage = start.levels, start.stage
            self._depth, self._still = np.dtype(start.pixel_type), start.image(start.empty, 255)
            colour = start.chroma is not None
            self._picture = start.image(start.empty, 255, working_shape(start.shape), colour)
            self._factors = Factors(self._still, options, (start.basis, start.record))
        else:
            greys = start.grey[None]
            self.levels, self._depth = Levels.of(greys), greys.dtype
            self._stage = Stage(greys.shape[1:], find_border(greys, self.levels))
            self._still = self.levels.unit(start.grey, 255)
            self._picture = self.levels.unit(start.small, 255)
            self._factors = Factors(self._still, options)
        self._cells, proven = rounded(halved(self._picture)), isinstance(start, Scene)
        self._counts = np.full(self._cells.shape[:2], MEMORY if proven else 1, np.float32)
        self._latest = Conditions(1)
        self.resting, self.unrest = Resting(self._cells, rest, proven), Unrest(self._cells)

    def look(
        self,
        pixels: Pixels,
        conditions: Conditions,
        marked: np.ndarray,
        seconds: float,
        step: float,
    ) -> Seen:
        """For every frame. `marked` is its mask at half the working size; for the times, see
        `Resting.add`."""
        cells = self._like_picture(self.levels.as_bytes(halved(pixels.small)))
        cells, beyond = self._stage.undo(cells, conditions), None
        if conditions.shift is not None:
            marked = self._stage.undo(marked, Conditions(1, None, conditions.shift))
            shift = rescaled(conditions.shift, self._stage.shape, marked.shape)
            beyond = ~in_view(marked.shape, shift, undone=True)
            cells[beyond] = self._cells[beyond]
        self.resting.add(cells, self._cells, marked, seconds, step)
        return Seen(pixels, conditions, cells, marked, beyond)

    def take_what_rests(self, seen: Seen) -> bool:
        """Clears ghosts and lets in what has lain long enough. True if that changes the mask."""
        region = self.resting.joining(seen.cells, self._cells)
        if region is None:
            return False
        self._blend(seen, region.astype(np.float32), None)
        self._counts[region > 0] = 1
        self.unrest.forget(region)
        return bool((region & seen.marked).any())

    def sample(self, seen: Seen, strays: tuple[np.ndarray, np.ndarray]) -> None:
        """`strays` are its encoded differences in brightness and in chroma."""
        hidden = self.unrest.add(seen.cells, self._cells, seen.marked, strays)
        if seen.beyond is not None:
            hidden |= seen.beyond
        self._counts = np.minimum(self._counts + (hidden == 0), MEMORY)
        grey = self._blend(seen, (hidden == 0) / np.maximum(self._counts, 1), PULL)
        self._factors.add(grey, hidden)
        self._latest = seen.conditions

    def refit(self) -> None:
        self._factors.refit(self._still)

    def spread(self) -> Generator[None, None, np.ndarray]:
        """In short steps."""
        spread = yield from self.unrest.measure()
        self.resting.allow(self.unrest.usual)
        return spread

    def relit(self) -> Draft:
        """A little nearer to the latest light. It must learn nothing more until `adopt`."""
        gain, light, _ = self._latest
        gain, levels = gain**RELIGHT, self.levels
        if self._depth != np.uint8 and self._stage.border(self._still.shape) is None:
            gain, levels = 1, replace(levels, scale=levels.scale * gain)  # It has no fixed range.
        light = np.zeros((1, 1), np.float32) if light is None else light * np.float32(RELIGHT)
        if self._latest.light is None and abs(gain - 1) < 0.001:
            return Draft(self._still, self._picture, levels)
        still, picture = (
            self._stage.apply(image * np.float32(gain), Conditions(gain, light))
            for image in (self._still, self._picture)
        )
        return Draft(still, picture, levels)

    def reaimed(self, seen: Seen) -> Draft:
        """As the camera now points. What is new to it comes from the frame."""
        gain, light, shift = seen.conditions
        assert shift is not None

        def moved(image: np.ndarray, pixels: np.ndarray) -> np.ndarray:
            own = rescaled(shift, self._stage.shape, image.shape)
            image, new = shifted(image, own), ~in_view(image.shape, own)
            frame = self._stage.undo(self.levels.unit(pixels, 255), Conditions(gain, light))
            image[new] = frame[new]
            return image

        picture = moved(self._picture, self._like_picture(seen.pixels.small))
        return Draft(moved(self._still, seen.pixels.grey), picture, self.levels)

    def scene(self, draft: Draft) -> Scene:
        still, picture, levels = draft
        basis, record = self._factors.basis(still), self._factors.record
        return assemble_scene(basis, still, picture, self._stage, levels, self._depth, record)

    def adopt(self, draft: Draft) -> None:
        """From now on, the conditions of frames are those beside this draft's scene."""
        self._still, self._picture, self.levels = draft
        self._cells, self._latest = rounded(halved(self._picture)), Conditions(1)

    def _like_picture(self, image: np.ndarray) -> np.ndarray:
        return (to_rgb if self._picture.ndim == 3 else to_grey)(image)

    def _blend(self, seen: Seen, weights: np.ndarray, most: float | None) -> np.ndarray:
        """Moves the scene towards the frame. Gives the frame's brightness, levelled."""
        for image, pixels in (
            (self._picture, self._like_picture(seen.pixels.small)),
            (self._still, seen.pixels.grey),
        ):
            levelled = self._stage.undo(self.levels.unit(pixels, 255), seen.conditions, sharp=True)
            change = levelled - image
            if most is not None:
                change.clip(-most, most, out=change)
            share = resized(weights, image.shape)
            cv2.accumulateProduct(change, share if image.ndim == 2 else to_rgb(share), image)
        self._cells = rounded(halved(self._picture))
        return levelled
