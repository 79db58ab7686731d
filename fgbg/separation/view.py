"""One view of a stream: it takes frames apart, and learns from each in turn.

Learning is cut into short steps, a few to a frame. So no frame waits long, and nothing depends on
how fast the machine is.
"""

import math
from collections.abc import Iterator

import numpy as np

from fgbg.background.learning import Learner, Seen
from fgbg.background.light import BLACK
from fgbg.background.scene import Scene, State
from fgbg.background.shake import rescaled, shifted
from fgbg.background.unrest import SAMPLES, first_spread
from fgbg.background.upsets import Upset, Upsets
from fgbg.foreground.blobs import Blob
from fgbg.foreground.calibration import strays
from fgbg.foreground.evidence import Evidence
from fgbg.foreground.masks import Found
from fgbg.images import half_shape, resized, working_shape
from fgbg.options import Options, Position
from fgbg.pixels import Pixels
from fgbg.separation.separator import Separator

# Samples are this share of the view's age apart, so that they reach back over most of it, but at
# most these seconds. That is no round number, so as not to keep time with a lamp that flashes.
SPACING, FARTHEST = 1 / 12, 1.37
# A new spread is due once this share of the samples is new.
NEW = 0.08
# Ghosts are looked for in one frame of this many.
EXAMINED = 2
# While a view has had fewer frames than this and its masks are not empty, it takes that many steps
# to a frame: most of what they hold may be what it has not learnt yet.
YOUNG, HASTE = 25, 2
# So it does with frames these seconds apart, most of which are samples.
SLOW = 0.5
# Frames before the first refit, and between the later ones. Each takes several frames' time.
FIRST_REFIT, REFIT = 100, 500


class View:
    def __init__(
        self,
        start: Pixels | tuple[Scene, np.ndarray],
        options: Options,
        region: np.ndarray | None,
        rest: Position,
    ) -> None:
        """It starts from a frame, or from a scene and its spread."""
        self._options, self._region, self._rest = options, region, rest
        self._proven = not isinstance(start, Pixels)
        if isinstance(start, Pixels):
            self._learner = Learner(start, options.fit, rest.amount)
            scene = self._learner.scene(self._learner.relit())
            spread = first_spread(half_shape(working_shape(scene.shape)))
        else:
            scene, spread = start[0].detailed, start[1]
            self._learner = Learner(scene, options.fit, rest.amount)
        self.separator = self._separator(scene, spread)
        self.upset: Upset | None = None
        self._upsets = Upsets()
        self._spread = spread
        self._measuring: Iterator[None] | None = None
        self._renewing: Iterator[None] | None = None
        self._frames, self._age, self._sampled = 0, 0.0, -math.inf
        self._measured = self._examined = 0
        self._stale = False
        """Whether more has been learnt than the scene in use knows."""
        self._turn = False
        """Whether the spread has had a step since the last new scene."""
        self._seen: Seen | None = None

    def add(self, pixels: Pixels, seconds: float) -> tuple[Separator, State, Found]:
        """`seconds` have passed since the last frame."""
        separator, learner = self.separator, self._learner
        scene, detect = separator.scene, separator.detector
        state = scene.follow([pixels])[0]
        evidence = Evidence(detect.reference, pixels, state)
        found = detect.judge(evidence)
        self._frames, self._age = self._frames + 1, self._age + seconds
        if evidence.conditions.gain >= BLACK:
            marked = _marked(found.blobs, scene.shape, evidence.difference.shape)
            step = seconds if self._rest.unit == "seconds" else 1
            self._seen = seen = learner.look(pixels, evidence.conditions, marked, seconds, step)
            unlearnt = found.blobs and self._frames < YOUNG and not self._proven
            self._learn(seen, evidence, hasty=bool(unlearnt) or seconds >= SLOW)
        self.upset = self._upsets.add(
            self._age, pixels, scene, evidence.conditions, learner.resting
        )
        return separator, state, found

    def reaimed(self) -> "View":
        """The same scene, where the latest frame had it."""
        assert self._seen is not None and self._seen.conditions.shift is not None
        scene, spread = self._learner.scene(self._learner.reaimed(self._seen)), self._spread
        spread = shifted(spread, rescaled(self._seen.conditions.shift, scene.shape, spread.shape))
        return View((scene, spread), self._options, self._region, self._rest)

    def _learn(self, seen: Seen, evidence: Evidence, hasty: bool) -> None:
        learner, sampled = self._learner, False
        if self._renewing is None:
            if self._frames > 1 and self._age - self._sampled >= min(SPACING * self._age, FARTHEST):
                learner.sample(seen, strays(evidence, self.separator.scene))
                self._sampled, sampled, self._stale = self._age, True, True
            if self._frames - self._examined >= EXAMINED:
                self._examined = self._frames
                self._stale |= learner.take_what_rests(seen)
        if self._frames % REFIT == FIRST_REFIT:
            learner.refit()
        for _ in range(HASTE if hasty else 1 - sampled):
            self._step(seen.pixels)

    def _step(self, pixels: Pixels) -> None:
        """A new scene and a new spread take turns, so that neither holds up the other for long."""
        if self._renewing is None and self._stale and (self._turn or self._measuring is None):
            self._renewing, self._stale, self._turn = self._renewal(pixels), False, False
        count = self._learner.unrest.count
        if self._measuring is None and count - self._measured > NEW * min(count, SAMPLES):
            self._measuring, self._measured = self._measure(), count
        if self._renewing is not None:
            next(self._renewing, None)
        elif self._measuring is not None:
            self._turn = True
            next(self._measuring, None)

    def _measure(self) -> Iterator[None]:
        if not self._proven or self._learner.unrest.count >= SAMPLES // 2:
            self._spread = yield from self._learner.spread()
        self._measuring, self._stale = None, True

    def _renewal(self, pixels: Pixels) -> Iterator[None]:
        draft = self._learner.relit()
        scene = self._learner.scene(draft)
        yield
        scene.follow([pixels])  # For what it works out on first use.
        yield
        self.separator, self._renewing = self._separator(scene, self._spread), None
        self._learner.adopt(draft)

    def _separator(self, scene: Scene, spread: np.ndarray) -> Separator:
        separator = Separator(scene, lambda: spread, self._options, self._region)
        _ = separator.detector
        return separator


def _marked(blobs: list[Blob], full: tuple[int, int], shape: tuple[int, ...]) -> np.ndarray:
    """The mask at a smaller size, as 1 and 0. No blob is too small to show."""
    marked = np.zeros(shape, np.uint8)
    for blob in blobs:
        box = tuple(
            slice(side.start * small // large, -(-side.stop * small // large))
            for side, small, large in zip(blob.box, shape, full, strict=True)
        )
        part = marked[box]
        part |= resized(blob.pixels.view(np.uint8) * np.uint8(255), part.shape) > 64
    return marked
