"""One view of a live camera, with the background model that it learns frame by frame.

Learning is divided into short steps, a few per frame. No frame waits long, and the results do not
depend on the machine's speed.
"""

import math
from collections.abc import Iterator

import numpy as np

from fgbg.background.illumination import BLACK_GAIN
from fgbg.background.model import Background
from fgbg.background.noise import NOISE_SAMPLES
from fgbg.background.online.history import initial_noise
from fgbg.background.online.learner import Learner, Sample
from fgbg.background.online.resting import BEAT_SECONDS
from fgbg.background.scene_change import View
from fgbg.background.signature import GRID, Signature
from fgbg.core.images import half_shape, resize_to, working_shape
from fgbg.core.options import Options
from fgbg.core.picture import Picture
from fgbg.pipeline.separator import Separator
from fgbg.segmentation.calibration import encoded_residuals
from fgbg.segmentation.detector import Foreground
from fgbg.segmentation.masks import ObjectMask
from fgbg.segmentation.residual import Residual

# A live camera's new view or aim is adopted once it has lasted this many seconds. The wait is
# shorter than for a file, because the masks are wrong meanwhile.
STEADY_SECONDS = 1.0
# A live camera's scene is out of date if this share of the frame's blocks differs from it, as after
# a lamp is switched on. Objects at rest are not spread so evenly.
WRONG_BLOCKS_SHARE = 0.75
# A block of a live camera's scene counts as wrong if more than this share of its pixels is still
# and differs from the scene.
WRONG_PIXELS_SHARE = 0.04
# A camera is off its aim if it has shifted by more than this many pixels at the working size.
# Compensating for a smaller shift costs less than moving the scene.
OFF_AIM_PIXELS = 1.5
# A camera's new aim is steady while it varies by less than this many pixels at the working size.
SAME_AIM_PIXELS = 0.5
# The interval between the frames that a live model learns from, as a share of the time since the
# view began. The stored samples then span most of that time.
SPACING_SHARE = 1 / 12
# The longest interval, in seconds, between the frames that a live model learns from. It is not a
# round number, so that the samples do not synchronise with a flashing lamp.
MAX_GAP_SECONDS = 1.37
# The seconds between the frames that a live model learns from while the scene is empty and
# unchanged. There is little to learn then.
QUIET_GAP_SECONDS = 7.3
# A live model's noise is measured again once this share of its samples is new.
NEW_SHARE = 0.08
# A live model does two steps of learning per frame, and not one, while its view is younger than
# this many frames and its masks are not empty.
YOUNG_FRAMES = 25
# A live model does two steps of learning per frame if frames are this many seconds apart, because
# most frames are then samples.
SLOW_SECONDS = 0.5
# A live model's U and V are first refitted after this many frames.
FIRST_REFIT_FRAMES = 100
# The number of frames between later refits of U and V. It is long, because a refit takes as long as
# several frames.
REFIT_FRAMES = 500


class LiveModel:
    """The background of one view, which is rebuilt as its learner takes in frames."""

    def __init__(
        self,
        start: Picture | tuple[Background, np.ndarray],
        options: Options,
        region: np.ndarray | None,
    ) -> None:
        """Start from the first frame, or from a known background with its noise model."""
        assert options.rest is not None
        self._options, self._region, self._rest = options, region, options.rest
        self._trusted = not isinstance(start, Picture)
        """Whether the model began from a known empty scene, and not from a frame."""
        if isinstance(start, Picture):
            self._learner = Learner(start, options.fit, self._rest.amount)
            background = self._learner.build_background(self._learner.draft_in_latest_light())
            noise = initial_noise(half_shape(working_shape(background.shape)))
        else:
            background, noise = start[0].detailed.without_rested_objects, start[1]
            self._learner = Learner(background, options.fit, self._rest.amount)
        self.separator = self._build_separator(background, noise)
        self._view = View(background.signature)
        # The camera's displacement at two corners of the frame, and the view's age when the scene
        # last matched the frames.
        self._offsets = np.zeros((2, 2))
        self._last_match_seconds = 0.0
        self.off_aim = False
        """Whether the latest frame shows the right scene, but shifted."""
        self._noise = noise
        self._measuring: Iterator[None] | None = None
        self._rebuilding: Iterator[None] | None = None
        self._frames, self._age, self._sampled_at_age = 0, 0.0, -math.inf
        self._samples_at_measurement = self._examined_at_frame = 0
        self._stale = False
        """Whether the learner has changed since the separator's background was built."""
        self._noise_stepped = False
        """Whether the noise model has had a step since the background was last rebuilt."""
        self._sample: Sample | None = None

    @property
    def young(self) -> bool:
        """Whether the model is so new that it must learn from every frame."""
        return self._frames < FIRST_REFIT_FRAMES

    @property
    def view(self) -> View:
        """The view that the model shows, with the signature of its empty scene."""
        self._view.signature = self.separator.background.signature
        return self._view

    @property
    def outdated(self) -> bool:
        """Whether the scene has been wrong all over, or the camera off its aim, for a while."""
        return self._age - self._last_match_seconds >= STEADY_SECONDS

    def learn(
        self, residual: Residual, foreground: Foreground | None, seconds: float, frames: int
    ) -> None:
        """Learn from a frame that is `seconds` and `frames` after the previous one.

        `foreground` is None if the frame shows another view.
        """
        learner, picture, background = self._learner, residual.picture, self.separator.background
        self._frames, self._age = self._frames + 1, self._age + seconds
        if foreground and residual.alignment.gain >= BLACK_GAIN:
            marked = _small_mask(
                foreground.object_masks, background.shape, residual.difference.shape
            )
            step = seconds if self._rest.unit == "seconds" else frames
            beats = min(seconds / BEAT_SECONDS, frames)
            change = background.mode_change(residual.state, 255, background.chroma is not None)
            sample = learner.align_and_sample(
                picture, residual.alignment, marked, beats, step, change
            )
            self._sample = sample
            young = self._frames < YOUNG_FRAMES and not self._trusted
            unlearnt = young and bool(foreground.object_masks)
            urgent = unlearnt or seconds / frames >= SLOW_SECONDS
            self._advance_learning(
                sample, residual, urgent, quiet=frames > 1 and not foreground.object_masks
            )
        self._check_scene(residual, foreground is not None)

    def _check_scene(self, residual: Residual, shows_view: bool) -> None:
        """Note whether the scene still suits the frames, and whether the camera has moved."""
        gain, _, shift = residual.alignment
        offsets = np.zeros((2, 2))
        if gain < BLACK_GAIN:
            wrong = Signature.of(residual.picture.small).distinctive
        else:
            blocks = resize_to(self._learner.resting.settled.astype(np.float32), GRID)
            wrong = bool(np.mean(blocks > WRONG_PIXELS_SHARE) >= WRONG_BLOCKS_SHARE)
            if shift is not None:
                shape = self.separator.background.shape
                corners = np.array([(0, 0, 1), (*shape[::-1], 1)])
                offsets = (corners @ shift.T - corners[:, :2]) * working_shape(shape)[0] / shape[0]
        self.off_aim = not wrong and bool(np.abs(offsets).max() > OFF_AIM_PIXELS)
        unsteady = np.abs(offsets - self._offsets).max() >= SAME_AIM_PIXELS
        if unsteady or not shows_view or not (wrong or self.off_aim):
            self._last_match_seconds, self._offsets = self._age, offsets

    def at_new_aim(self) -> "LiveModel":
        """Return a model of the same scene, shifted to where the camera now points."""
        sample, noise = self._sample, self._noise
        assert sample is not None and sample.alignment.shift is not None
        background = self._learner.build_background(self._learner.draft_for_new_aim(sample))
        noise = background.warper.shift(noise, sample.alignment.shift)
        return LiveModel((background, noise), self._options, self._region)

    def _advance_learning(
        self, sample: Sample, residual: Residual, urgent: bool, quiet: bool
    ) -> None:
        """Give the learner a sample if one is due, and do this frame's steps of rebuilding."""
        learner, sampled = self._learner, False
        if self._rebuilding is None:
            longest = QUIET_GAP_SECONDS if quiet else MAX_GAP_SECONDS
            gap = min(SPACING_SHARE * self._age, longest)
            if self._frames > 1 and self._age - self._sampled_at_age >= gap:
                learner.learn(sample, encoded_residuals(residual, self.separator.background))
                self._sampled_at_age, sampled, self._stale = self._age, True, True
            # Look for ghosts and objects at rest in every second frame only.
            if self._frames - self._examined_at_frame >= 2:
                self._examined_at_frame = self._frames
                self._stale |= learner.absorb_still_regions(sample)
        if self._frames % REFIT_FRAMES == FIRST_REFIT_FRAMES:
            learner.refit()
        for _ in range(2 if urgent else 1 - sampled):
            self._run_rebuild_step(sample.picture)

    def _run_rebuild_step(self, picture: Picture) -> None:
        """Do one step of rebuilding the background or the noise model, which take turns."""
        is_backgrounds_turn = self._noise_stepped or self._measuring is None
        if self._stale and is_backgrounds_turn and self._rebuilding is None:
            self._rebuilding = self._rebuild_background(picture)
            self._stale = self._noise_stepped = False
        count = self._learner.history.count
        enough = NEW_SHARE * min(count, NOISE_SAMPLES)
        if self._measuring is None and count - self._samples_at_measurement > enough:
            self._measuring, self._samples_at_measurement = self._measure_noise(), count
        if self._rebuilding is not None:
            next(self._rebuilding, None)
        elif self._measuring is not None:
            self._noise_stepped = True
            next(self._measuring, None)

    def _measure_noise(self) -> Iterator[None]:
        """Measure the noise and refit the modes, yielding between short steps."""
        if not self._trusted or self._learner.history.count >= NOISE_SAMPLES // 2:
            self._noise = yield from self._learner.measure_noise_model()
        yield from self._learner.refit_modes(self.separator.background.precision)
        self._measuring, self._stale = None, True

    def _rebuild_background(self, picture: Picture) -> Iterator[None]:
        """Rebuild the background from the learner's scene, yielding between short steps."""
        draft = self._learner.draft_in_latest_light()
        background = self._learner.build_background(draft)
        yield
        # Estimate one state now, to fill the new background's caches before it is used.
        background.states([picture])
        yield
        self.separator, self._rebuilding = self._build_separator(background, self._noise), None
        self._learner.adopt_draft(draft)

    def _build_separator(self, background: Background, noise: np.ndarray) -> Separator:
        separator = Separator(background, lambda: noise, self._options, self._region)
        _ = separator.detector
        return separator


def _small_mask(
    detections: list[ObjectMask], full: tuple[int, int], shape: tuple[int, ...]
) -> np.ndarray:
    """Return the detections as a smaller mask of 0 and 1, in which each covers at least a pixel."""
    marked = np.zeros(shape, np.uint8)
    for detection in detections:
        box = tuple(
            slice(side.start * small // large, -(-side.stop * small // large))
            for side, small, large in zip(detection.box.slices, shape, full, strict=True)
        )
        part = marked[box]
        part |= resize_to(detection.mask.view(np.uint8) * np.uint8(255), part.shape) > 64
    return marked
