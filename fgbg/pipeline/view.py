"""One view of a live camera, with the background model that it learns frame by frame.

Learning is divided into short steps, a few per frame. No frame waits long, and the results do not
depend on the machine's speed.
"""

import math
from collections.abc import Iterator

import numpy as np

from fgbg.background.camera_motion import apply_shift, rescale_shift
from fgbg.background.model import Background
from fgbg.background.online.changes import LiveChanges
from fgbg.background.online.history import initial_noise
from fgbg.background.online.learner import Learner, Sample
from fgbg.background.settings import LEARNING, LIGHT, NOISE, REST
from fgbg.background.signature import Signature
from fgbg.core.images import half_shape, resize_to, working_shape
from fgbg.core.options import Options, Position
from fgbg.core.picture import Picture
from fgbg.pipeline.separator import Separator
from fgbg.segmentation.calibration import encoded_residuals
from fgbg.segmentation.detections import Detection
from fgbg.segmentation.detector import Foreground
from fgbg.segmentation.residual import Residual


class View:
    def __init__(
        self,
        start: Picture | tuple[Background, np.ndarray],
        options: Options,
        region: np.ndarray | None,
        rest: Position,
    ) -> None:
        """`start` is the first frame, or a known background with its noise model."""
        self._options, self._region, self._rest = options, region, rest
        self._proven = not isinstance(start, Picture)
        if isinstance(start, Picture):
            self._learner = Learner(start, options.fit, rest.amount)
            background = self._learner.background(self._learner.relit())
            noise = initial_noise(half_shape(working_shape(background.shape)))
        else:
            background, noise = start[0].detailed.without_rested_objects, start[1]
            self._learner = Learner(background, options.fit, rest.amount)
        self.separator = self._separator(background, noise)
        self.changes = LiveChanges(self._learner.resting)
        self._noise = noise
        self._measuring: Iterator[None] | None = None
        self._renewing: Iterator[None] | None = None
        self._frames, self._age, self._sampled = 0, 0.0, -math.inf
        self._measured = self._examined = 0
        self._stale = False
        """Whether the learner has changed since the separator's background was built."""
        self._turn = False
        """Whether the noise model has had a step since the background was last rebuilt."""
        self._sample: Sample | None = None

    @property
    def young(self) -> bool:
        """Whether the model is so new that it must learn from every frame."""
        return self._frames < LEARNING.first_refit_frames

    @property
    def signature(self) -> Signature:
        return self.separator.background.signature

    def learn(
        self, residual: Residual, found: Foreground | None, seconds: float, frames: int
    ) -> None:
        """Learn from a frame that is `seconds` and `frames` after the previous one.

        `found` is None if the frame shows another view.
        """
        learner, picture, background = self._learner, residual.picture, self.separator.background
        self._frames, self._age = self._frames + 1, self._age + seconds
        if found and residual.alignment.gain >= LIGHT.black_gain:
            marked = _small_mask(found.detections, background.shape, residual.difference.shape)
            step = seconds if self._rest.unit == "seconds" else frames
            beats = min(seconds / REST.beat_seconds, frames)
            change = background.change(residual.state, 255, background.chroma is not None)
            sample = learner.observe(picture, residual.alignment, marked, beats, step, change)
            self._sample = sample
            young = self._frames < LEARNING.young_frames and not self._proven
            unlearnt = young and bool(found.detections)
            hasty = unlearnt or seconds / frames >= LEARNING.slow_seconds
            self._learn(sample, residual, hasty, quiet=frames > 1 and not found.detections)
        self.changes.update(picture, self._age, frames, background, residual.alignment, not found)

    def draft_for_new_aim(self) -> "View":
        """Return a view of the same scene, shifted to the camera's position in the latest frame."""
        sample, noise = self._sample, self._noise
        assert sample is not None and sample.alignment.shift is not None
        background = self._learner.background(self._learner.draft_for_new_aim(sample))
        noise = apply_shift(
            noise, rescale_shift(sample.alignment.shift, background.shape, noise.shape)
        )
        return View((background, noise), self._options, self._region, self._rest)

    def _learn(self, sample: Sample, residual: Residual, hasty: bool, quiet: bool) -> None:
        learner, sampled = self._learner, False
        if self._renewing is None:
            longest = LEARNING.quiet_gap_seconds if quiet else LEARNING.max_gap_seconds
            gap = min(LEARNING.spacing_share * self._age, longest)
            if self._frames > 1 and self._age - self._sampled >= gap:
                learner.learn(sample, encoded_residuals(residual, self.separator.background))
                self._sampled, sampled, self._stale = self._age, True, True
            if self._frames - self._examined >= 2:  # Every second frame is soon enough.
                self._examined = self._frames
                self._stale |= learner.absorb_still_regions(sample)
        if self._frames % LEARNING.refit_frames == LEARNING.first_refit_frames:
            learner.refit()
        for _ in range(2 if hasty else 1 - sampled):
            self._step(sample.picture)

    def _step(self, picture: Picture) -> None:
        """Do one step of rebuilding the background or the noise model, which take turns."""
        if self._renewing is None and self._stale and (self._turn or self._measuring is None):
            self._renewing, self._stale, self._turn = self._renewal(picture), False, False
        count = self._learner.history.count
        enough = LEARNING.new_share * min(count, NOISE.samples)
        if self._measuring is None and count - self._measured > enough:
            self._measuring, self._measured = self._measure(), count
        if self._renewing is not None:
            next(self._renewing, None)
        elif self._measuring is not None:
            self._turn = True
            next(self._measuring, None)

    def _measure(self) -> Iterator[None]:
        if not self._proven or self._learner.history.count >= NOISE.samples // 2:
            self._noise = yield from self._learner.noise()
        if self._learner.changes.due:
            yield from self._learner.modes(self.separator.background.precision)
        self._measuring, self._stale = None, True

    def _renewal(self, picture: Picture) -> Iterator[None]:
        draft = self._learner.relit()
        background = self._learner.background(draft)
        yield
        background.states([picture])  # For what it works out on first use.
        yield
        self.separator, self._renewing = self._separator(background, self._noise), None
        self._learner.adopt(draft)

    def _separator(self, background: Background, noise: np.ndarray) -> Separator:
        separator = Separator(background, lambda: noise, self._options, self._region)
        _ = separator.detector
        return separator


def _small_mask(
    detections: list[Detection], full: tuple[int, int], shape: tuple[int, ...]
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
