"""A stream's spread, from a bounded set of its latest samples."""

from collections.abc import Generator

import cv2
import numpy as np

from fgbg.background.ghosts import FLOOR, UNREST
from fgbg.background.spread import CALMER, CODES_AN_OCTAVE, PLANES, encoded, spread_planes
from fgbg.images import distance, rounded, square, temporal_quantile, window

SAMPLES = 32
# With fewer samples than this, leaves cannot be told from someone who walks by. Until then all
# pixels share one usual change, of at most these grey levels: more is a crowd, and no noise.
TELLING, MOST_NOISE = 8, 6
# A spread from n samples is widened by this over n, since a few rarely show the worst.
DOUBT = 2
# A patch is an object whatever the unrest if, in a square of this share of the frame's side, that
# share of the pixels differs by these grey levels. Leaves and waves have gaps.
SOLID_SIDE, SOLID_SHARE, SOLID_LEVELS = 0.1, 0.75, 24
# Elsewhere a pixel of the mask is an object if this share of those around it passes the limit.
MOSTLY = 0.4
# A faint patch in the mask is an object if it is this many pixels wide. Less is a glint.
WIDE = 5
# Grey levels of each plane before anything is known: a poor camera, on a calm day.
AT_FIRST = np.array([1, 4, 4, 3], np.float32)


def first_spread(shape: tuple[int, int]) -> np.ndarray:
    return np.full((*shape, len(PLANES)), encoded(AT_FIRST))


def limit(floor: float, usual: np.ndarray) -> np.ndarray:
    """uint8: what a pixel's difference must pass, to be more than its usual change."""
    return rounded(
        cv2.magnitude(np.full(usual.shape, floor, np.float32), np.float32(UNREST) * usual)
    )


def _share(flags: np.ndarray, sides: tuple[int, ...]) -> np.ndarray:
    """Of those around each pixel, from 0 to 255."""
    return cv2.blur(flags.view(np.uint8) * np.uint8(255), sides)


class Unrest:
    """Images are uint8 at half the working size, under the scene's conditions."""

    def __init__(self, scene: np.ndarray) -> None:
        shape = scene.shape[:2]
        self._stacks = np.zeros((6, SAMPLES, *shape), np.uint8)
        self._last, self.count = scene, 0
        self.usual = np.zeros(shape, np.uint8)
        """Each pixel's usual change when no object is on it."""
        self._limit = limit(FLOOR, self.usual)
        self._smooth, self._margin = (window(shape, 0.018),) * 2, square(window(shape, 0.035))
        self._solid = (window(shape, SOLID_SIDE),) * 2

    def add(
        self,
        frame: np.ndarray,
        scene: np.ndarray,
        marked: np.ndarray,
        strays: tuple[np.ndarray, np.ndarray],
    ) -> np.ndarray:
        """`marked` is its mask, and `strays` its encoded differences in brightness and chroma.
        Gives where objects hide the scene."""
        away, change = distance(frame, scene), distance(frame, self._last)
        share = _share(away > SOLID_LEVELS, self._solid)
        solid = cv2.dilate((share > 255 * SOLID_SHARE).view(np.uint8), np.ones(self._solid))
        self._stacks[:, self.count % SAMPLES] = *strays, marked, solid, away, change
        self._last, self.count = frame, self.count + 1
        return self._hidden(marked, solid, away)

    def forget(self, region: np.ndarray) -> None:
        """The scene was wrong there, so the samples' differences say nothing of it."""
        stacks = self._stacks[:, : self.count]
        typical = np.sort(stacks[:, :, ::16, ::16].reshape(*stacks.shape[:2], -1))
        stacks[:, :, region > 0] = typical[..., [typical.shape[2] // 2]]

    def measure(self) -> Generator[None, None, np.ndarray]:
        """Gives the spread, in short steps. It may be given samples between them."""
        lumas, chromas, marked, solid, away, changes = self._stacks[:, : self.count]
        if len(changes) < TELLING:
            noise = min(np.median(changes[:, ::4, ::4]), MOST_NOISE)
            self.usual = np.full_like(self.usual, noise)
        else:
            # Where objects come and go all the time, change is usual but so is the scene itself.
            apart = 2 * temporal_quantile(away, CALMER, solid.view(bool)).clip(max=127)
            yield
            own = np.minimum(temporal_quantile(changes), apart)
            # The camera's noise is everywhere, also where objects have hidden it so far.
            noise = np.uint8(np.median(own[::4, ::4]))
            self.usual = np.maximum(cv2.blur(own, self._smooth), noise)
            yield
        self._limit = limit(FLOOR, self.usual)
        hidden = np.array(list(map(self._hidden, marked, solid, away))).view(bool)
        planes = []
        for plane in spread_planes(lumas, chromas, hidden):
            planes.append(plane + np.uint8(CODES_AN_OCTAVE * np.log2(1 + DOUBT / len(lumas))))
            yield
        return np.dstack(planes)

    def _hidden(self, marked: np.ndarray, solid: np.ndarray, away: np.ndarray) -> np.ndarray:
        """Not simply the mask: leaves are in that until their sway is known."""
        if not cv2.countNonZero(marked):
            return solid
        beyond = _share(away > self._limit, self._smooth) > 255 * MOSTLY
        wide = cv2.morphologyEx(marked, cv2.MORPH_OPEN, square(WIDE)) & (self._limit < SOLID_LEVELS)
        return cv2.dilate(marked & beyond | wide, self._margin) | solid
