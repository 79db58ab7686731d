"""The scene of one view of a camera, learnt from the frames so far."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.alignment import Alignment, Warper
from fgbg.background.border import find_border
from fgbg.background.camera_motion import overlap_mask, rescaled, shifted
from fgbg.background.levels import Levels
from fgbg.background.model import Background
from fgbg.background.online.factors import Factors
from fgbg.background.online.history import History
from fgbg.background.online.modes import LiveModes
from fgbg.background.online.resting import Resting
from fgbg.background.settings import LEARNING
from fgbg.background.solver import assemble
from fgbg.core.images import halved, resized, to_grey, to_rgb, to_uint8, working_shape
from fgbg.core.options import FitOptions
from fgbg.core.picture import Picture


class Sample(NamedTuple):
    """One frame, with what masks made of it."""

    picture: Picture
    alignment: Alignment
    cells: np.ndarray
    """uint8 at half the working size, aligned with the scene."""
    marked: np.ndarray
    """Its mask in the same form, as 1 and 0."""
    beyond: np.ndarray | None
    """Boolean in the same form: what the camera's shift has put out of view."""
    change: np.ndarray | None
    """What the modes add to it, at the working size in the scene's light."""


class Draft(NamedTuple):
    """The empty scene, as float32 in grey levels."""

    still: np.ndarray
    """Its brightness, at full size."""
    picture: np.ndarray
    """Its colours, at the working size."""
    levels: Levels


class Learner:
    def __init__(self, start: Picture | Background, options: FitOptions, rest: float) -> None:
        """`rest` is how long a thing lies before it joins the scene."""
        if isinstance(start, Background):
            self.levels, self._warper = start.levels, start.warper
            self._depth, self._still = np.dtype(start.pixel_type), start.image(start.empty, 255)
            colour = start.chroma is not None
            self._picture = start.image(start.empty, 255, working_shape(start.shape), colour)
            self._factors = Factors(self._still, options, (start.basis, start.record))
        else:
            greys = start.grey[None]
            self.levels, self._depth = Levels.of(greys), greys.dtype
            self._warper = Warper(greys.shape[1:], find_border(greys, self.levels))
            self._still = self.levels.unit(start.grey, 255)
            self._picture = self.levels.unit(start.small, 255)
            self._factors = Factors(self._still, options)
        self._cells, proven = to_uint8(halved(self._picture)), isinstance(start, Background)
        self._counts = np.full(
            self._cells.shape[:2], LEARNING.memory_samples if proven else 1, np.float32
        )
        self._latest = Alignment(1)
        self.changes = LiveModes(
            start.without_rested_objects.modes if isinstance(start, Background) else None
        )
        self.resting, self.history = Resting(self._cells, rest, proven), History(self._cells)

    def look(
        self,
        picture: Picture,
        alignment: Alignment,
        marked: np.ndarray,
        beats: float,
        step: float,
        change: np.ndarray | None,
    ) -> Sample:
        """For every frame that is looked at. `marked` is its mask at half the working size. For
        the times, see `Resting.add`. `change` is what the modes add, in grey levels."""
        cells = self._like_picture(self.levels.as_bytes(halved(picture.small)))
        cells, beyond = self._warper.undo(cells, alignment), None
        if change is not None:
            change = self._like_picture(change) / np.float32(alignment.gain)
            cells = to_uint8(cells - halved(change))
        if alignment.shift is not None:
            marked = self._warper.undo(marked, Alignment(1, None, alignment.shift))
            shift = rescaled(alignment.shift, self._warper.shape, marked.shape)
            beyond = ~overlap_mask(marked.shape, shift, undone=True)
            cells[beyond] = self._cells[beyond]
        self.resting.add(cells, self._cells, marked, beats, step)
        return Sample(picture, alignment, cells, marked, beyond, change)

    def take_what_rests(self, sample: Sample) -> bool:
        """Clears ghosts and lets in what has lain long enough. True if that changes the mask."""
        region = self.resting.joining(sample.cells, self._cells)
        if region is None:
            return False
        self._blend(sample, region.astype(np.float32), None)
        self._counts[region > 0] = 1
        self.history.forget(region)
        self.changes.forget(region)
        return bool((region & sample.marked).any())

    def learn(self, sample: Sample, residuals: tuple[np.ndarray, np.ndarray]) -> None:
        """`residuals` are those of brightness and chroma, encoded."""
        hidden = self.history.add(sample.cells, self._cells, sample.marked, residuals)
        if sample.beyond is not None:
            hidden |= sample.beyond
        self._counts = np.minimum(self._counts + (hidden == 0), LEARNING.memory_samples)
        grey = self._blend(
            sample, (hidden == 0) / np.maximum(self._counts, 1), LEARNING.max_difference_levels
        )
        self._factors.add(grey, hidden)
        gain, light, shift = sample.alignment
        frame = self._like_picture(self.levels.as_bytes(sample.picture.small))
        frame = self._warper.undo(frame, Alignment(1, None, shift)).copy()
        left = gain * (
            to_grey(self._warper.undo(frame, Alignment(gain, light))) - to_grey(self._picture)
        )
        beyond = sample.marked if sample.beyond is None else sample.marked | sample.beyond
        self.changes.add(frame, beyond, left)
        self._latest = sample.alignment

    def refit(self) -> None:
        self._factors.refit(self._still)

    def modes(self, step: float) -> Generator[None, None, None]:
        """In short steps."""
        return self.changes.refit(self._picture, step)

    def noise(self) -> Generator[None, None, np.ndarray]:
        """In short steps."""
        noise = yield from self.history.measure()
        self.resting.allow(self.history.cover)
        return noise

    def relit(self) -> Draft:
        """A little nearer to the latest light. It must learn nothing more until `adopt`."""
        gain, light, _ = self._latest
        gain, levels = gain**LEARNING.relight_share, self.levels
        if self._depth != np.uint8 and self._warper.border(self._still.shape) is None:
            gain, levels = 1, replace(levels, scale=levels.scale * gain)  # It has no fixed range.
        if light is None and abs(gain - 1) < 0.001:
            return Draft(self._still, self._picture, levels)
        light = np.zeros((1, 1), np.int8) if light is None else light
        light = light * np.float32(LEARNING.relight_share)
        still, picture = (
            self._warper.apply(image * np.float32(gain), Alignment(gain, light))
            for image in (self._still, self._picture)
        )
        return Draft(still, picture, levels)

    def reaimed(self, sample: Sample) -> Draft:
        """As the camera now points. What is new to it comes from the frame."""
        gain, light, shift = sample.alignment
        assert shift is not None
        self.changes = LiveModes(None)

        def moved(image: np.ndarray, pixels: np.ndarray) -> np.ndarray:
            own = rescaled(shift, self._warper.shape, image.shape)
            image, new = shifted(image, own), ~overlap_mask(image.shape, own)
            frame = self._warper.undo(self.levels.unit(pixels, 255), Alignment(gain, light))
            image[new] = frame[new]
            return image

        picture = moved(self._picture, self._like_picture(sample.picture.small))
        return Draft(moved(self._still, sample.picture.grey), picture, self.levels)

    def background(self, draft: Draft) -> Background:
        still, picture, levels = draft
        basis, record = self._factors.basis(still), self._factors.record
        background = assemble(basis, still, picture, self._warper, levels, self._depth, record)
        return replace(background, modes=self.changes.modes)

    def adopt(self, draft: Draft) -> None:
        """From now on, frames are aligned with this draft's scene."""
        self._still, self._picture, self.levels = draft
        self._cells, self._latest = to_uint8(halved(self._picture)), Alignment(1)

    def _like_picture(self, image: np.ndarray) -> np.ndarray:
        return (to_rgb if self._picture.ndim == 3 else to_grey)(image)

    def _blend(self, sample: Sample, weights: np.ndarray, most: float | None) -> np.ndarray:
        """Moves the scene towards the frame. Gives the frame's brightness, levelled."""
        for image, pixels in (
            (self._picture, self._like_picture(sample.picture.small)),
            (self._still, sample.picture.grey),
        ):
            levelled = self._warper.undo(
                self.levels.unit(pixels, 255), sample.alignment, sharp=True
            )
            if sample.change is not None:  # The modes hold that, and the scene must stay put.
                added = sample.change if image is self._picture else to_grey(sample.change)
                levelled = levelled - resized(added, image.shape)
            change = levelled - image
            if most is not None:
                change.clip(-most, most, out=change)
            share = resized(weights, image.shape)
            cv2.accumulateProduct(change, share if image.ndim == 2 else to_rgb(share), image)
        self._cells = to_uint8(halved(self._picture))
        return levelled
