"""Learns the scene of one view of a camera from the frames so far."""

from collections import deque
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.alignment import Alignment, Warper
from fgbg.background.border import find_border
from fgbg.background.levels import Levels
from fgbg.background.mode_fit import MIN_SAMPLES, ModeSample, fit_modes, sample_probes
from fgbg.background.model import Background
from fgbg.background.modes import NO_MODES
from fgbg.background.online.factors import Factors
from fgbg.background.online.history import History
from fgbg.background.online.resting import Resting
from fgbg.background.solver import assemble_background
from fgbg.core.images import halve, resize_to, to_grey, to_rgb, to_uint8, working_shape
from fgbg.core.options import FitOptions
from fgbg.core.picture import Picture

# Each pixel of the scene is the mean of about this many of the latest samples that showed it.
MEMORY_SAMPLES = 16
# A sample's difference from the scene is capped at this many grey levels before it is averaged in.
# A larger difference is a part of an object that the mask missed.
MAX_DIFFERENCE_LEVELS = 12
# Each update moves the scene's brightness by this share of the way to the latest sample's. The
# scene then follows dusk, even behind objects, but hardly responds to a cloud.
RELIGHT_SHARE = 0.1
# The number of latest samples to which a camera's modes are fitted, and the number of new samples
# after which they are fitted again.
MODE_SAMPLES = 48
NEW_MODE_SAMPLES = 6


class Sample(NamedTuple):
    """An analysed frame, with its alignment and its mask."""

    picture: Picture
    alignment: Alignment
    cells: np.ndarray
    """The frame as uint8 at half the working size, aligned with the scene."""
    marked: np.ndarray
    """The foreground mask as 1 and 0, aligned like `cells`."""
    out_of_view: np.ndarray
    """A boolean mask, aligned like `cells`, of what the camera's shift has put out of view."""
    change: np.ndarray | None
    """What the modes add to the frame, at the working size in the scene's light."""


class Draft(NamedTuple):
    """A proposed empty scene, as float32 in grey levels, that a learner may adopt."""

    still: np.ndarray
    """The scene's brightness, at full size."""
    picture: np.ndarray
    """The scene's colours, at the working size."""
    levels: Levels


class Learner:
    """Keeps a running estimate of one view's scene, factors, noise and modes."""

    def __init__(self, start: Picture | Background, options: FitOptions, rest: float) -> None:
        """Start from a frame or a model. An object joins the scene after lying still for `rest`."""
        if isinstance(start, Background):
            self.levels = start.levels
            self._warper = start.warper
            self._dtype = np.dtype(start.pixel_type)
            self._still = start.image(start.empty, 255)
            colour = start.chroma is not None
            self._picture = start.image(start.empty, 255, working_shape(start.shape), colour)
            self._factors = Factors(self._still, options, (start.basis, start.record))
            self._modes = start.modes.without_rested()
        else:
            greys = start.grey[None]
            self.levels = Levels.of(greys)
            self._dtype = greys.dtype
            self._warper = Warper(greys.shape[1:], find_border(greys, self.levels))
            self._still = self.levels.unit(start.grey, 255)
            self._picture = self.levels.unit(start.small, 255)
            self._factors = Factors(self._still, options)
            self._modes = NO_MODES
        self._cells = to_uint8(halve(self._picture))
        trusted = isinstance(start, Background)
        self._counts = np.full(self._cells.shape[:2], MEMORY_SAMPLES if trusted else 1, np.float32)
        self._latest = Alignment()
        self._mode_samples = deque[ModeSample](maxlen=MODE_SAMPLES)
        self._new_mode_samples = 0
        self.resting = Resting(self._cells, rest, trusted)
        self.history = History(self._cells)

    def align_and_sample(
        self,
        picture: Picture,
        alignment: Alignment,
        marked: np.ndarray,
        beats: float,
        step: float,
        change: np.ndarray | None,
    ) -> Sample:
        """Align an analysed frame with the scene, update the rest timers, and return a `Sample`.

        `marked` is the frame's mask at half the working size, and `change` is what the modes add,
        in grey levels. For `beats` and `step`, see `Resting.add`.
        """
        cells = self._match_channels(self.levels.as_bytes(halve(picture.small)))
        cells = self._warper.align_to_scene(cells, alignment)
        out_of_view = np.zeros(marked.shape, bool)
        if change is not None:
            change = self._match_channels(change) / np.float32(alignment.gain)
            cells = to_uint8(cells - halve(change))
        if alignment.shift is not None:
            marked = self._warper.unshift(marked, alignment.shift)
            out_of_view = ~self._warper.overlap_mask(marked.shape, alignment.shift, undone=True)
            cells[out_of_view] = self._cells[out_of_view]
        self.resting.add(cells, self._cells, marked, beats, step)
        return Sample(picture, alignment, cells, marked, out_of_view, change)

    def absorb_still_regions(self, sample: Sample) -> bool:
        """Clear ghosts and absorb objects at rest. Return whether that changes the mask."""
        region = self.resting.region_to_absorb(sample.cells, self._cells)
        if region is None:
            return False
        self._blend_into_scene(sample, region.astype(np.float32), None)
        self._counts[region > 0] = 1
        self.history.forget(region)
        for mode_sample in self._mode_samples:
            mode_sample.find_objects()[region > 0] = 1
        return bool((region & sample.marked).any())

    def learn(self, sample: Sample, residuals: tuple[np.ndarray, np.ndarray]) -> None:
        """Update the scene, the factors' samples, the noise history and the modes' samples.

        `residuals` are the sample's encoded residuals in brightness and chroma.
        """
        hidden = self.history.add(sample.cells, self._cells, sample.marked, residuals)
        hidden |= sample.out_of_view
        self._counts = np.minimum(self._counts + (hidden == 0), MEMORY_SAMPLES)
        # An unconfirmed pixel may hold a ghost, which is always masked and so would never be
        # updated. Such pixels take a capped step towards each sample: an approximate median filter.
        unconfirmed = self.resting.unconfirmed & ~sample.out_of_view
        self._counts[unconfirmed] = 1
        weights = ((hidden == 0) | unconfirmed) / np.maximum(self._counts, 1)
        grey = self._blend_into_scene(sample, weights, MAX_DIFFERENCE_LEVELS)
        self._factors.add(grey, hidden)
        gain, light, shift = sample.alignment
        frame = self._match_channels(self.levels.as_bytes(sample.picture.small))
        frame = self._warper.align_to_scene(frame, Alignment(shift=shift)).copy()
        residual = gain * (
            to_grey(self._warper.align_to_scene(frame, Alignment(gain, light)))
            - to_grey(self._picture)
        )
        excluded = sample.marked | sample.out_of_view
        self._mode_samples.append(ModeSample(frame, sample_probes(residual), lambda: excluded))
        self._new_mode_samples += 1
        self._latest = sample.alignment

    def refit(self) -> None:
        """Refit U and V to the latest samples."""
        self._factors.refit(self._still)

    def refit_modes(self, step: float) -> Generator[None, None, None]:
        """Refit the modes, rounded to `step`, if enough samples are new. Yield between steps."""
        if len(self._mode_samples) >= MIN_SAMPLES and self._new_mode_samples >= NEW_MODE_SAMPLES:
            self._new_mode_samples = 0
            samples, scene = list(self._mode_samples), self._picture.copy()
            self._modes = yield from fit_modes(samples, scene, step, bool(self._modes))

    def measure_noise_model(self) -> Generator[None, None, np.ndarray]:
        """Measure and return the noise model. The generator yields between short steps."""
        noise = yield from self.history.measure_noise_model()
        self.resting.set_usual_change(self.history.cover)
        return noise

    def draft_in_latest_light(self) -> Draft:
        """Return a draft of the scene that is a little nearer to the latest sample's light.

        The learner must learn nothing more until the draft is passed to `adopt_draft`.
        """
        gain, light, _ = self._latest
        gain = gain**RELIGHT_SHARE
        levels = self.levels
        if self._dtype != np.uint8 and self._warper.border(self._still.shape) is None:
            # A source of over 8 bits has no fixed white level, so rescale its range instead of the
            # scene.
            levels = replace(levels, scale=levels.scale * gain)
            gain = 1
        if light is None and abs(gain - 1) < 0.001:
            return Draft(self._still, self._picture, levels)
        light = np.zeros((1, 1), np.int8) if light is None else light
        light = light * np.float32(RELIGHT_SHARE)
        still, picture = (
            self._warper.apply(image * np.float32(gain), Alignment(gain, light))
            for image in (self._still, self._picture)
        )
        return Draft(still, picture, levels)

    def draft_for_new_aim(self, sample: Sample) -> Draft:
        """Return a draft of the scene for the camera's new aim, with new parts from the sample."""
        gain, light, shift = sample.alignment
        assert shift is not None
        self._modes = NO_MODES

        def shift_to_new_aim(image: np.ndarray, pixels: np.ndarray) -> np.ndarray:
            image = self._warper.shift(image, shift)
            revealed = ~self._warper.overlap_mask(image.shape, shift)
            frame = self._warper.align_to_scene(
                self.levels.unit(pixels, 255), Alignment(gain, light)
            )
            image[revealed] = frame[revealed]
            return image

        picture = shift_to_new_aim(self._picture, self._match_channels(sample.picture.small))
        return Draft(shift_to_new_aim(self._still, sample.picture.grey), picture, self.levels)

    def build_background(self, draft: Draft) -> Background:
        """Build the `Background` of a draft."""
        still, picture, levels = draft
        basis, record = self._factors.basis(still), self._factors.record
        background = assemble_background(
            basis, still, picture, self._warper, levels, self._dtype, record
        )
        return replace(background, modes=self._modes)

    def adopt_draft(self, draft: Draft) -> None:
        """Make a draft the current scene, with which later frames are aligned."""
        self._still, self._picture, self.levels = draft
        self._cells = to_uint8(halve(self._picture))
        self._latest = Alignment()

    def _match_channels(self, image: np.ndarray) -> np.ndarray:
        """Convert an image to RGB or grey, whichever the scene is."""
        return (to_rgb if self._picture.ndim == 3 else to_grey)(image)

    def _blend_into_scene(
        self, sample: Sample, weights: np.ndarray, max_change: float | None
    ) -> np.ndarray:
        """Move the scene towards a sample by per-pixel `weights`. Return the aligned grey frame."""
        for image, pixels in (
            (self._picture, self._match_channels(sample.picture.small)),
            (self._still, sample.picture.grey),
        ):
            aligned = self._warper.align_to_scene(
                self.levels.unit(pixels, 255), sample.alignment, sharp=True
            )
            # Remove the change that the modes explain, so that the scene does not learn it too.
            if sample.change is not None:
                added = sample.change if image is self._picture else to_grey(sample.change)
                aligned = aligned - resize_to(added, image.shape)
            change = aligned - image
            if max_change is not None:
                change.clip(-max_change, max_change, out=change)
            share = resize_to(weights, image.shape)
            cv2.accumulateProduct(change, share if image.ndim == 2 else to_rgb(share), image)
        self._cells = to_uint8(halve(self._picture))
        return aligned
